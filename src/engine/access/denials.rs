//! The record of refused requests, for `ACL LOG`.

use std::collections::VecDeque;

/// A refusal joins an equal one that is this recent, in time and in place.
const GROUPING_MS: u64 = 60_000;
const GROUPING_ENTRIES: usize = 10;

/// What was not allowed. Of several selectors' reasons, the last in this order is reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    Auth,
    Command,
    Key,
    Channel,
    /// A client's certificate names no enabled user.
    Certificate,
}

/// One refusal.
#[derive(PartialEq, Eq)]
pub struct Denial {
    pub reason: Reason,
    /// The command, key or channel.
    pub object: Vec<u8>,
    pub username: Vec<u8>,
}

/// Equal refusals that came close together.
pub struct LoggedDenial {
    pub id: u64,
    pub denial: Denial,
    pub context: &'static str,
    pub count: u64,
    pub created_ms: u64,
    pub updated_ms: u64,
    /// The last client that was refused, as `CLIENT INFO` shows it.
    pub client: String,
}

/// The latest refusals, the newest first.
#[derive(Default)]
pub struct Denials {
    pub entries: VecDeque<LoggedDenial>,
    next_id: u64,
}

impl Denials {
    pub fn add(&mut self, denial: Denial, context: &'static str, client: String, now_ms: u64) {
        let is_same = |entry: &LoggedDenial| {
            (&entry.denial, entry.context) == (&denial, context)
                && now_ms.abs_diff(entry.updated_ms) <= GROUPING_MS
        };
        let place = self.entries.iter().take(GROUPING_ENTRIES).position(is_same);
        let (id, count, created_ms) = match place.and_then(|place| self.entries.remove(place)) {
            Some(earlier) => (earlier.id, earlier.count + 1, earlier.created_ms),
            None => {
                self.next_id += 1;
                (self.next_id - 1, 1, now_ms)
            }
        };
        let updated_ms = now_ms;
        let entry = LoggedDenial { id, denial, context, count, created_ms, updated_ms, client };
        self.entries.push_front(entry);
    }
}
