//! The features whose commands have no rows, so that a refusal can still name the feature.

/// Redis 8.8's. The modules' commands are known by their prefixes.
pub const ARRAY_COMMANDS: &str = "arcount ardel ardelrange arget argetrange argrep arinfo arinsert \
    arlastitems arlen armget armset arnext arop arring arscan arseek arset";

const OTHERS: &[(&str, &str)] = &[
    ("clusterscan", "cluster mode"),
    ("trimslots", "cluster mode"),
    ("himport", "importing hashes"),
    ("hotkeys", "tracking hot keys"),
];

const MODULES: &[(&str, &str)] = &[
    ("ft", "search"),
    ("ts", "time series"),
    ("bf", "Bloom filters"),
    ("cf", "cuckoo filters"),
    ("cms", "count-min sketches"),
    ("topk", "top-k lists"),
    ("tdigest", "t-digests"),
];

/// The feature that a command belongs to, if it is one of these.
pub fn feature_of(name: &[u8]) -> Option<&'static str> {
    let is = |text: &str, word: &[u8]| text.as_bytes().eq_ignore_ascii_case(word);
    match memchr::memchr(b'.', name) {
        Some(dot) => MODULES.iter().find(|(prefix, _)| is(prefix, &name[..dot])).map(|it| it.1),
        None if ARRAY_COMMANDS.split(' ').any(|command| is(command, name)) => Some("arrays"),
        None => OTHERS.iter().find(|(command, _)| is(command, name)).map(|it| it.1),
    }
}
