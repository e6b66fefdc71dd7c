//! What may be known of a script that runs long, and asked of it, without the engine's lock.

use parking_lot::Mutex;

use super::{AccessCopy, Stats};
use crate::protocol::OwnedRequest;
use crate::protocol::error::Error;

/// The script that has run past `busy-reply-threshold`, if any. It holds the engine's lock, so this
/// is shared with those who wait for that.
pub type Busy = Mutex<Option<BusyScript>>;

/// The two kinds of Lua code that clients run. Each has its own `KILL`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScriptKind {
    Eval,
    Function,
}

/// What other clients may learn of a long script, and ask of it.
pub struct BusyScript {
    pub kind: ScriptKind,
    /// The function's name, or the script's SHA-1.
    pub name: Vec<u8>,
    pub request: OwnedRequest,
    pub duration_ms: u64,
    pub library_count: usize,
    pub function_count: usize,
    pub has_written: bool,
    pub is_killed: bool,
    pub access: AccessCopy,
    /// Counts the requests that are answered meanwhile, for the engine to add when the script ends.
    pub stats: Stats,
}

impl BusyScript {
    /// The reply to a request that cannot run beside it.
    pub fn refusal(&self) -> Error {
        let family = match self.kind {
            ScriptKind::Eval => "SCRIPT",
            ScriptKind::Function => "FUNCTION",
        };
        Error::from_bytes(format!(
            "BUSY Redis is busy running a script. You can only call {family} KILL or SHUTDOWN NOSAVE."
        ))
    }
}
