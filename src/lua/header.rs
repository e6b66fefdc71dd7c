//! The shebang line of a script or library, and the flags that they declare.

use crate::engine::ScriptFlags;
use crate::protocol::error::{Error, Result};
use crate::settings::words;

pub const FLAG_NAMES: [(ScriptFlags, &str); 5] = [
    (ScriptFlags::NO_WRITES, "no-writes"),
    (ScriptFlags::ALLOW_OOM, "allow-oom"),
    (ScriptFlags::ALLOW_STALE, "allow-stale"),
    (ScriptFlags::NO_CLUSTER, "no-cluster"),
    (ScriptFlags::ALLOW_CROSS_SLOT_KEYS, "allow-cross-slot-keys"),
];

pub fn flag_named(name: &[u8]) -> Option<ScriptFlags> {
    FLAG_NAMES.iter().find(|(_, known)| known.as_bytes() == name).map(|&(flag, _)| flag)
}

/// The flags of a script, if it has a shebang, and its code.
pub fn of_script(source: &[u8]) -> Result<(Option<ScriptFlags>, &[u8])> {
    if !source.starts_with(b"#!") {
        return Ok((None, source));
    }
    let (line, code) = first_line(source).ok_or(Error::fixed("ERR Invalid script shebang"))?;
    let words = words::split(line).map_err(|_| Error::new("Invalid engine in script shebang"))?;
    if words[0] != b"#!lua" {
        return Err(Error::quoting("Unexpected engine in script shebang: ", &words[0], ""));
    }
    let mut flags = ScriptFlags::empty();
    for option in &words[1..] {
        let names = option.strip_prefix(b"flags=");
        let names =
            names.ok_or_else(|| Error::quoting("Unknown lua shebang option: ", option, ""))?;
        for name in names.split(|&byte| byte == b',').filter(|_| !names.is_empty()) {
            flags |= flag_named(name)
                .ok_or_else(|| Error::quoting("Unexpected flag in script shebang: ", name, ""))?;
        }
    }
    Ok((Some(flags), code))
}

/// The name of a library, and its code.
pub fn of_library(source: &[u8]) -> Result<(String, &[u8])> {
    const INVALID: Error = Error::fixed("ERR Invalid library metadata");
    if !source.starts_with(b"#!") {
        return Err(Error::new("Missing library metadata"));
    }
    let (line, code) = first_line(source).ok_or(INVALID)?;
    let words = words::split(line).map_err(|_| INVALID)?;
    let mut name = None;
    for option in &words[1..] {
        let (_, value) = (option
            .split_at_checked("name=".len())
            .filter(|(key, _)| key.eq_ignore_ascii_case(b"name=")))
        .ok_or_else(|| Error::quoting("Invalid metadata value given: ", option, ""))?;
        if name.replace(value).is_some() {
            return Err(Error::new(
                "Invalid metadata value, name argument was given multiple times",
            ));
        }
    }
    let name = checked_name(name.ok_or(Error::fixed("ERR Library name was not given"))?)?;
    match &words[0]["#!".len()..] {
        language if language.eq_ignore_ascii_case(b"lua") => Ok((name, code)),
        language => Err(Error::quoting("Engine '", language, "' not found")),
    }
}

/// The name of a library or a function.
pub fn checked_name(name: &[u8]) -> Result<String> {
    if name.is_empty() || !name.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_') {
        return Err(Error::new(
            "Library names can only contain letters, numbers, or underscores(_) and must be at \
             least one character long",
        ));
    }
    Ok(String::from_utf8_lossy(name).into_owned())
}

/// The line break stays with the rest, so that errors count lines as the author does.
fn first_line(source: &[u8]) -> Option<(&[u8], &[u8])> {
    memchr::memchr(b'\n', source).map(|end| source.split_at(end))
}
