//! The Lua that scripts run in: its sandbox, its libraries, and its values as replies.
//!
//! It knows no command. What a script calls goes to a [`Server`], which dispatch provides.

mod bit;
mod current;
mod digest;
pub mod header;
mod invocation;
mod json;
mod library;
mod limits;
mod message_pack;
mod number_text;
mod output;
mod random;
mod records;
mod redis;
mod register;
mod reply;
mod returned;
mod run;
mod text;
mod vm;

pub use digest::digest_of;
pub use invocation::{Callee, Invocation};
pub use library::{Policy, load_libraries, load_one, restore_all};
pub use run::Server;
pub use vm::{compile, room_bytes, state};

/// The stack that a thread needs to run any script: Lua nests 200 calls of C functions, some with
/// buffers of 8 KiB, and the innermost may match a pattern or convert a deep table.
pub const SCRIPT_STACK_BYTES: usize = 16 << 20;
