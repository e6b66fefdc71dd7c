//! The LZ4 frame that may wrap a snapshot.
