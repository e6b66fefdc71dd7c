//! The append-only log: RESP commands in checksummed commits.
