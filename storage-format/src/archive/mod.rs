//! The objects of an archive: their names and their bytes. `ARCHIVE.md` is the specification.

mod name;
mod object;
mod piece;
#[cfg(test)]
mod tests;

pub use name::{BASES, BaseId, CLAIMS, LineId, Merged, Name, PieceId};
pub use object::{Claim, Error, decode_part, encode_part};
pub use piece::{Block, Commit, PieceWriter, SEAL_LEN, Unpacked, blocks, encode_piece};
