//! What `list-max-listpack-size` allows in one listpack.

use crate::value::Limits;

/// The size limit that still holds when the setting counts entries.
const SAFETY_BYTES: usize = 8192;
/// The size limit that -1 stands for. Each step down to -5 doubles it.
const SMALLEST_BYTES: usize = 4096;

#[derive(Clone, Copy)]
pub(super) struct NodeLimit {
    pub bytes: usize,
    entries: Option<usize>,
}

impl NodeLimit {
    #[inline]
    pub fn new(limits: &Limits) -> Self {
        let setting = limits.list_max_listpack_size;
        match usize::try_from(setting) {
            Ok(entries) => Self { bytes: SAFETY_BYTES, entries: Some(entries.max(1)) },
            Err(_) => Self { bytes: SMALLEST_BYTES << (-1 - setting).min(4), entries: None },
        }
    }

    #[inline]
    pub fn allows(self, bytes: usize, entries: usize) -> bool {
        bytes <= self.bytes && self.entries.is_none_or(|limit| entries <= limit)
    }

    /// The limit under which a list turns back into a listpack. The distance between the two
    /// keeps a list of steady length from changing its encoding on every command.
    pub fn halved(self) -> Self {
        match self.entries {
            Some(entries) => Self { entries: Some(entries / 2), ..self },
            None => Self { bytes: self.bytes / 2, ..self },
        }
    }
}
