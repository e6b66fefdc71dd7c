//! Values to RDB and back, for snapshots and for `DUMP` and `RESTORE`, and values as commands.

pub mod commands;
mod decode;
mod encode;
mod json_commands;
mod output;
mod pieces;
pub mod producers;
mod source;
mod stream;
mod stream_commands;
#[cfg(test)]
mod tests;

pub use decode::{Decoded, decode};
pub use encode::{dump, dump_in_parts, write_key};
pub use pieces::PieceEncoder;
pub use source::{BIG_VALUE_BYTES, Input, Source, Step};
