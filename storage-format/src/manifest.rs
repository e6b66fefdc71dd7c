//! The manifest that lists the files of a log.
