//! The work that no client asks for, a slice at a time.

use std::time::Duration;

use super::blocked::serve_waiters;
use crate::engine::Engine;

/// Does a slice of upkeep, and runs the blocked commands that it makes ready. Returns how long to
/// rest until the next. With no rest, clients that are ready should still have a turn.
pub fn upkeep(engine: &mut Engine) -> Duration {
    if engine.is_tick_due() {
        engine.tick();
    }
    let rest = engine.work_unasked();
    if engine.may_work_unasked() {
        serve_waiters(engine);
    }
    if engine.has_stream() {
        engine.attend_to_replicas();
    }
    rest
}
