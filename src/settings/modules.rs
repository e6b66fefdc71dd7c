//! The lines of a config file that are about modules. Redis 8 loads four, whether or not they are used.

use super::lists::{AnyWords, Modules};
use super::row::{Flags, Row};
use super::words;

/// A module that ships with Redis 8, Redis Stack or Valkey's bundle.
pub struct Module {
    /// The names of its file, without `lib` and the extension.
    files: &'static [&'static str],
    /// What users lack without it, if anything.
    pub absent_feature: Option<&'static str>,
}

const BUNDLED: &[Module] = &[
    Module { files: &["rejson", "json"], absent_feature: None },
    Module { files: &["redisearch", "search"], absent_feature: Some("search") },
    Module { files: &["redistimeseries"], absent_feature: Some("time series") },
    Module {
        files: &["redisbloom", "valkey_bloom"],
        absent_feature: Some("Bloom filters or other sketches"),
    },
    // It only makes Redis Stack look like Redis Enterprise.
    Module { files: &["rediscompat"], absent_feature: None },
];

/// How the names of those modules' own settings begin.
const SETTING_PREFIXES: [&str; 7] = ["search-", "ts-", "bf-", "cf-", "search.", "json.", "bf."];

/// Neither is remembered, so `CONFIG REWRITE` leaves their lines as they are.
pub static ROWS: [Row; 2] = [
    Row {
        names: &["loadmodule"],
        flags: Flags::UNLISTED.union(Flags::UNSUPPORTED),
        form: &Modules,
        set: |_, text| match lines_in_force(text).all(|line| Module::of(line).is_some()) {
            true => Ok(()),
            false => Err("modules are not supported".into()),
        },
        get: |_| String::new(),
    },
    Row {
        names: &["module-settings"],
        flags: Flags::UNLISTED.union(Flags::NO_EFFECT),
        form: &AnyWords,
        set: |_, _| Ok(()),
        get: |_| String::new(),
    },
];

impl Module {
    /// The one that the words after `loadmodule` name.
    pub fn of(line: &str) -> Option<&'static Self> {
        let words = words::split(line.as_bytes()).ok()?;
        // A path that came as one argument has not been quoted, and may have spaces.
        let file = words.iter().find_map(|word| {
            let path = word.strip_suffix(b".so").or_else(|| word.strip_suffix(b".dylib"))?;
            path.rsplit(|&byte| byte == b'/').next()
        })?;
        let name = str::from_utf8(file.strip_prefix(b"lib").unwrap_or(file)).ok()?;
        BUNDLED.iter().find(|module| module.files.contains(&name))
    }
}

/// An empty line drops those before it, so that a flag can make a file usable as it stands.
fn lines_in_force(text: &str) -> impl Iterator<Item = &str> {
    text.rsplit('\n').take_while(|line| !line.is_empty())
}

/// The row that stands for every setting of those modules, if `name` is one.
pub fn row_of_setting(name: &str) -> Option<&'static Row> {
    SETTING_PREFIXES.iter().any(|prefix| name.starts_with(prefix)).then_some(&ROWS[1])
}
