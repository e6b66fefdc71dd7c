//! JSON commands. They answer as Redis's module does, so most ignore words that they have no use for.

mod array;
mod common;
mod output;
mod path;
mod read;
mod scalar;
mod set;
#[cfg(test)]
mod tests;
mod update;

use super::prelude::*;
use super::table::Flag;
use crate::protocol::Reply;

/// The name and version of the module that these commands stand in for. Clients look for them.
pub const MODULE_NAME: &str = "ReJSON";
pub const MODULE_VERSION: i64 = 20803;

const GROW: &[Flag] = &[Write, DenyOom];
const READ: &[Keys] = &[Keys::at(1, KeyUse::READ)];
const UPDATE: &[Keys] = &[Keys::at(1, KeyUse::READ_UPDATE)];

pub const FAMILY: Family = Family::new("json", Some(Category::Json), COMMANDS);

const COMMANDS: &[Command] = &[
    Command::new("json.get", -2, read::get, &[ReadOnly])
        .keys(READ)
        .syntax("key [INDENT indent] [NEWLINE newline] [SPACE space] [FORMAT <STRING | EXPAND1 | EXPAND>] [path]...")
        .about("Returns the values at some paths, as JSON.", "JSON.GET doc INDENT _ $ $..n"),
    Command::new("json.mget", -3, read::mget, &[ReadOnly])
        .keys(&[Keys::range(1, -2, 1, KeyUse::READ)])
        .syntax("key... path")
        .about("Returns the values at one path in several documents.", "JSON.MGET doc new doc $"),
    Command::new("json.type", -2, read::r#type, &[ReadOnly])
        .keys(READ)
        .syntax("key [path]")
        .about("Returns the types of the values at a path.", "JSON.TYPE doc $..*"),
    Command::new("json.resp", -2, read::resp, &[ReadOnly])
        .keys(READ)
        .syntax("key [path]")
        .about("Returns values as nested replies.", "JSON.RESP doc"),
    Command::new("json.strlen", -2, read::strlen, &[ReadOnly])
        .keys(READ)
        .syntax("key [path]")
        .about("Returns the lengths of strings, in bytes.", "JSON.STRLEN doc $.s"),
    Command::new("json.arrlen", -2, read::arrlen, &[ReadOnly])
        .keys(READ)
        .syntax("key [path]")
        .about("Returns the lengths of arrays.", "JSON.ARRLEN doc $.a"),
    Command::new("json.arrindex", -4, read::arrindex, &[ReadOnly])
        .keys(READ)
        .syntax("key path value [start [end]]")
        .about("Finds the first index of a value in arrays.", "JSON.ARRINDEX doc $.a 2"),
    Command::new("json.objlen", -2, read::objlen, &[ReadOnly])
        .keys(READ)
        .syntax("key [path]")
        .about("Counts the members of objects.", "JSON.OBJLEN doc $.o"),
    Command::new("json.objkeys", -2, read::objkeys, &[ReadOnly])
        .keys(READ)
        .syntax("key [path]")
        .about("Returns the names of the members of objects.", "JSON.OBJKEYS doc $.o"),
    Command::new("json.set", -4, set::set, GROW)
        .keys(UPDATE)
        .syntax("key path value [NX | XX]")
        .about("Stores a document, or sets the values at a path.", "JSON.SET doc $.o.new [1]"),
    Command::new("json.mset", -4, set::mset, GROW)
        .keys(&[Keys::range(1, -1, 3, KeyUse::READ_UPDATE)])
        .syntax("<key path value>...")
        .about("Like JSON.SET, for several keys or paths at once.", "JSON.MSET new $ 1 doc $.a[1] 7"),
    Command::new("json.merge", -4, set::merge, GROW)
        .keys(UPDATE)
        .syntax("key path patch")
        .about("Applies a merge patch of RFC 7396.", r#"JSON.MERGE doc $ '{"o":{"n":null,"m":1}}'"#),
    Command::new("json.del", -2, set::del, &[Write])
        .keys(UPDATE)
        .syntax("key [path]")
        .about("Deletes a document, or the values at a path.", "JSON.DEL doc $..n"),
    Command::new("json.forget", -2, set::del, &[Write])
        .keys(UPDATE)
        .syntax("key [path]")
        .about("Another name of JSON.DEL.", "JSON.FORGET doc"),
    Command::new("json.clear", -2, set::clear, &[Write])
        .keys(UPDATE)
        .syntax("key [path]")
        .about("Empties arrays and objects, and sets numbers to zero.", "JSON.CLEAR doc $.o"),
    Command::new("json.toggle", -3, scalar::toggle, GROW)
        .keys(UPDATE)
        .syntax("key path")
        .about("Flips booleans.", "JSON.TOGGLE doc $.b"),
    Command::new("json.numincrby", -4, scalar::numincrby, &[Write])
        .keys(UPDATE)
        .syntax("key path amount:double")
        .about("Adds to numbers.", "JSON.NUMINCRBY doc $..n 1"),
    Command::new("json.nummultby", -4, scalar::nummultby, &[Write])
        .keys(UPDATE)
        .syntax("key path factor:double")
        .about("Multiplies numbers.", "JSON.NUMMULTBY doc $.a[1] 1.5"),
    Command::new("json.numpowby", -4, scalar::numpowby, &[Write])
        .keys(UPDATE)
        .syntax("key path exponent:double")
        .about("Raises numbers to a power.", "JSON.NUMPOWBY doc .o.n 0.5"),
    Command::new("json.strappend", -3, scalar::strappend, GROW)
        .keys(UPDATE)
        .syntax("key [path] value")
        .about("Adds to the end of strings.", r#"JSON.STRAPPEND doc $.s '"x"'"#),
    Command::new("json.arrappend", -4, array::arrappend, GROW)
        .keys(UPDATE)
        .syntax("key path value...")
        .about("Adds elements at the end of arrays.", "JSON.ARRAPPEND doc $.a 4 []"),
    Command::new("json.arrinsert", -5, array::arrinsert, GROW)
        .keys(UPDATE)
        .syntax("key path index value...")
        .about("Inserts elements before an index.", "JSON.ARRINSERT doc $.a 1 null"),
    Command::new("json.arrpop", -2, array::arrpop, &[Write])
        .keys(UPDATE)
        .syntax("key [FORMAT <STRINGS | EXPAND1 | EXPAND>] [path [index]]")
        .about("Takes an element out of arrays, by default the last.", "JSON.ARRPOP doc $.a 2"),
    Command::new("json.arrtrim", -5, array::arrtrim, &[Write])
        .keys(UPDATE)
        .syntax("key path start end")
        .about("Keeps only the elements between two indexes.", "JSON.ARRTRIM doc $.a 1 -2"),
    Command::container("json.debug", DEBUG).about("Tells how documents are stored.", ""),
];

const DEBUG: &[Command] = &[
    Command::new("json.debug|memory", -3, read::memory, &[ReadOnly])
        .keys(&[Keys::at(2, KeyUse::READ)])
        .syntax("key [path]")
        .about("Estimates the bytes that the values at a path take.", "JSON.DEBUG MEMORY doc"),
    Command::help("json.debug|help"),
];

/// The list of modules in `MODULE LIST` and `HELLO`.
pub fn list_modules(reply: &mut Reply) {
    reply.array(1);
    reply.map(4);
    ["name", MODULE_NAME, "ver"].into_iter().for_each(|word| reply.bulk(word));
    reply.integer(MODULE_VERSION);
    ["path", "", "args"].into_iter().for_each(|word| reply.bulk(word));
    reply.array(0);
}
