//! Readers for the encodings that listpack replaced.
