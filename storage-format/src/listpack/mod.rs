//! The listpack: a packed sequence of strings and integers, in the bytes that Redis uses.
