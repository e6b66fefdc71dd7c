//! The limits that the conversions of values share.

/// How deep tables may nest where they are converted.
pub const MAX_DEPTH: usize = 1000;
/// The most values that a function returns. Lua gives it a stack of 8,000.
pub const MAX_RESULTS: usize = 7900;
