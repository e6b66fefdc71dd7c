//! Whether a write could be made durable now. Admission asks, and so do the few commands that write
//! without being flagged as writes.

use crate::engine::{Engine, Restrictions};
use crate::protocol::Request;
use crate::protocol::error::{Error, Result};

/// Room for what a request's effects may add to its own words.
pub const LOG_SLACK_BYTES: usize = 1024;
const LOG_BYTES_PER_WORD: usize = 16;

const SAVE_FAILED: Error = Error::fixed(
    "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to \
     disk. Commands that may modify the data set are disabled, because this instance is configured \
     to report errors during writes if RDB snapshotting fails (stop-writes-on-bgsave-error option). \
     Please check the Redis logs for details about the RDB error.",
);

/// Refuses a write that could not be made durable.
#[inline]
pub fn check_persistence(engine: &Engine) -> Result {
    if engine.is_stopped_by_failed_save() {
        return Err(SAVE_FAILED);
    }
    engine.persistence.log().state().failure().map_or(Ok(()), |reason| Err(log_error(reason)))
}

/// Refuses a write on a replica, and on a primary whose replicas would not get it.
pub fn check_role_allows_writes(engine: &Engine) -> Result {
    let restrictions = engine.replication.restrictions();
    if restrictions.contains(Restrictions::READ_ONLY) {
        Err(Error::fixed("READONLY You can't write against a read only replica."))
    } else if restrictions.is_empty() {
        Ok(())
    } else {
        Err(Error::fixed("NOREPLICAS Not enough good replicas to write."))
    }
}

/// About how much of the log a request's effects take.
#[inline]
pub fn log_size(request: Request<'_>) -> usize {
    request.size() + request.len() * LOG_BYTES_PER_WORD
}

/// Refuses a write that cannot be held back, when the disk is known to be full.
pub fn check_log_room(engine: &Engine, request: Request<'_>) -> Result {
    match engine.persistence.log().state().shortage() {
        Some(reason) if !engine.journal.has_room_for(log_size(request) + LOG_SLACK_BYTES) => {
            Err(log_error(reason))
        }
        _ => Ok(()),
    }
}

pub fn log_error(reason: &str) -> Error {
    Error::from_bytes(format!("MISCONF Errors writing to the AOF file: {reason}"))
}
