//! The append-only log: RESP commands in checksummed commits.
//!
//! A commit is a [header line](write_header) and then its [commands](write_command). Redis takes
//! the line for an annotation and skips it. A [`Reader`] verifies a file and cuts it into
//! [`Record`]s without parsing what a commit holds; [`Commands`] parses a record. The two steps
//! share nothing but the file's bytes, so they can run on different threads.

mod damage;
mod header;
pub mod padding;
mod reader;
mod resp;
#[cfg(test)]
mod tests;

pub use damage::{Damage, DamageKind, Reason, intact_commits};
pub(crate) use header::checksum;
pub use header::{CommitHeader, MAX_HEADER_LEN, write_header};
pub use reader::{Reader, Record};
pub use resp::{Commands, SyntaxError, write_command, write_timestamp};
