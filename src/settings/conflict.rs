//! Settings that rule each other out.

use super::Settings;

/// Settings that are each valid, but not together.
pub(super) struct Conflict {
    pub names: [&'static str; 2],
    pub reason: &'static str,
}

impl Settings {
    pub(super) fn conflict(&self) -> Option<Conflict> {
        let (names, reason) = if self.archive_url.is_some() && !self.appendonly {
            (["archive-url", "appendonly"], "archive-url needs appendonly yes")
        } else if self.synchronous_replication && !self.appendonly {
            (
                ["synchronous-replication", "appendonly"],
                "synchronous-replication needs appendonly yes",
            )
        } else if self.backupdirname == self.appenddirname {
            (["backupdirname", "appenddirname"], "backupdirname can't be the log's own folder")
        } else {
            return None;
        };
        Some(Conflict { names, reason })
    }
}
