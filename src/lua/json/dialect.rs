//! What encoding and decoding must agree on, and the options that scripts can change.

/// Each letter that may follow a backslash, with the byte that it stands for.
pub const ESCAPES: [(u8, u8); 8] = [
    (b'"', b'"'),
    (b'\\', b'\\'),
    (b'/', b'/'),
    (b'b', 8),
    (b'f', 12),
    (b'n', 10),
    (b'r', 13),
    (b't', 9),
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Switch {
    Off,
    On,
    /// Only for `encode_invalid_numbers`.
    Null,
}

/// As in Redis, a script's changes to these last until the scripts are flushed.
#[derive(Clone, Copy)]
pub struct Options {
    pub sparse_arrays_as_objects: Switch,
    pub sparse_ratio: usize,
    pub sparse_safe_length: usize,
    pub encode_max_depth: usize,
    pub decode_max_depth: usize,
    pub precision: usize,
    /// Has no effect.
    pub keep_buffer: Switch,
    pub encode_invalid_numbers: Switch,
    pub decode_invalid_numbers: Switch,
    pub mark_arrays: Switch,
}

pub const DEFAULTS: Options = Options {
    sparse_arrays_as_objects: Switch::Off,
    sparse_ratio: 2,
    sparse_safe_length: 10,
    encode_max_depth: 1000,
    decode_max_depth: 1000,
    precision: 14,
    keep_buffer: Switch::On,
    encode_invalid_numbers: Switch::Off,
    decode_invalid_numbers: Switch::On,
    mark_arrays: Switch::Off,
};
