//! The values that keys hold.

pub mod block;
pub mod codec;
mod edit;
pub mod hash;
mod item;
pub mod list;
pub mod set;
pub mod sorted_set;
pub mod table;
mod tree;

pub use edit::{Edit, Editor, Limits, Tally};
pub use item::Item;
