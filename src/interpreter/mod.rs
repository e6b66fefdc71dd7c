//! Lua 5.1's C interface, behind a safe one that works on Lua's stack.
//!
//! Lua raises errors with `longjmp`, which must not cross a Rust frame that has a destructor. So
//! nothing that safe code can ask of Lua raises:
//!
//! - The allocator refuses memory only while Lua code runs or a stack grows, which are both
//!   protected. Rust code is held to the same limit by [`Stack`], which returns
//!   [`Fault::OutOfMemory`].
//! - Tables are read and written raw and no value has a finalizer, so Lua code runs only in
//!   [`Turn::call`], which is protected.
//! - Keys, the sizes of tables and the room on the stack are checked before Lua sees them.
//!
//! A [`Native`] function returns its fault, which is raised once that function's frame is gone.

mod arguments;
mod fault;
mod growth;
mod guards;
mod heap;
mod native;
mod registry;
mod shared;
mod shortcuts;
mod stack;
mod state;
mod value;

pub use arguments::truncate;
pub use fault::{Fault, Result};
pub use native::Native;
pub use registry::{Handle, Name, Slot};
pub use shared::Watcher;
pub use stack::Stack;
pub use state::{Interpreter, Outcome, Turn};
pub use value::{Table, Value};
