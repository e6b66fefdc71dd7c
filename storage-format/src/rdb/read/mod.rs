//! Reading, from the bottom up: bytes, values, records, chunks, the file.

mod chunk;
mod chunks;
mod elements;
mod file;
mod input;
mod module;
mod producers;
mod records;
mod stream;
mod value;

pub use chunk::{Chunk, Receipt};
pub use chunks::{Chunks, salvage};
pub use elements::Elements;
pub use file::{Snapshot, Summary};
pub use input::Buffer;
pub(super) use records::read_lone_functions;
pub(super) use value::read_lone_value;

use super::{Problem, Record};

/// A closure that takes records.
trait Visit: FnMut(Record<'_, '_>) -> Result<(), Problem> {}

impl<F: FnMut(Record<'_, '_>) -> Result<(), Problem>> Visit for F {}
