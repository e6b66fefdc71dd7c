//! The byte formats of Perdura: bytes in, bytes out, with no I/O runtime and no keyspace.
//!
//! `README.md` in this crate is the byte-level specification. The crate serves the `perdura`
//! server and its tools: the formats are stable, but this Rust API is internal to them and may
//! change in any release.

pub mod archive;
pub mod intset;
pub mod legacy;
pub mod listpack;
pub mod log;
pub mod lz4;
pub mod lzf;
pub mod manifest;
pub mod rdb;
pub mod replication;
