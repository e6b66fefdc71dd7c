//! The intset: a sorted array of integers, in the bytes that Redis uses.
