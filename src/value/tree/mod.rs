//! A B+tree with rank counts.
