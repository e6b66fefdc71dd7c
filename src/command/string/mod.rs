//! String commands.

mod bounded;
mod counter;
mod lcs;
mod options;
mod set;
#[cfg(test)]
mod stale_tests;
#[cfg(test)]
mod tests;

use perdura_storage_format::rdb::MAX_STRING_LEN;

use super::prelude::*;
use super::string_reply::{write_range, write_string};
use super::table::{Extent, Flag};
use crate::value::{Str, StrRef, Type};

const READ_FAST: &[Flag] = &[ReadOnly, Fast];
const GROW: &[Flag] = &[Write, DenyOom];
const GROW_FAST: &[Flag] = &[Write, DenyOom, Fast];
const READ: &[Keys] = &[Keys::at(1, KeyUse::READ)];
const READ_UPDATE: &[Keys] = &[Keys::at(1, KeyUse::READ_UPDATE)];
const OVERWRITE: &[Keys] = &[Keys::at(1, KeyUse::OVERWRITE)];

pub const FAMILY: Family = Family::new("string", Some(Category::String), COMMANDS);

const COMMANDS: &[Command] = &[
    Command::new("get", 2, get, READ_FAST)
        .keys(READ)
        .syntax("key")
        .about("Returns a string.", "GET string"),
    Command::new("mget", -2, mget, READ_FAST)
        .keys(&[Keys::from(1, KeyUse::READ)])
        .syntax("key...")
        .about("Returns several strings.", "MGET string counter list"),
    Command::new("getstale", 2, getstale, READ_FAST).keys(READ).syntax("key").about(
        "Returns a string that may have expired, its age, and whether to refresh it.",
        "GETSTALE expiring",
    ),
    Command::new("strlen", 2, strlen, READ_FAST)
        .keys(&[Keys::at(1, KeyUse::PEEK)])
        .syntax("key")
        .about("Returns a string's length.", "STRLEN string"),
    Command::new("getrange", 4, getrange, &[ReadOnly])
        .keys(READ)
        .syntax("key start end")
        .about("Returns part of a string.", "GETRANGE string 1 -2"),
    Command::new("substr", 4, getrange, &[ReadOnly])
        .keys(READ)
        .syntax("key start end")
        .about("The old name of GETRANGE.", "SUBSTR string 1 -2"),
    Command::new("digest", 2, digest, READ_FAST)
        .keys(READ)
        .syntax("key")
        .about("Returns a string's XXH3 hash.", "DIGEST string"),
    Command::new("lcs", -3, lcs::lcs, &[ReadOnly])
        .keys(&[Keys::range(1, 1, 1, KeyUse::READ)])
        .syntax("key1:key key2:key [LEN] [IDX] [MINMATCHLEN length] [WITHMATCHLEN]")
        .about("Finds the longest common subsequence of two strings.", "LCS string expiring IDX"),
    Command::new("set", -3, set::set, GROW)
        .keys(&[Keys::at(1, KeyUse::READ_UPDATE).narrowed(|request| {
            let has = |keyword: &str| request.iter().skip(3).any(|option| option.is(keyword));
            match (has("GET"), ["IFEQ", "IFNE", "IFDEQ", "IFDNE"].into_iter().any(has)) {
                (true, _) => KeyUse::READ_UPDATE,
                (false, true) => KeyUse::UPDATE,
                (false, false) => KeyUse::OVERWRITE,
            }
        })])
        .syntax(
            "key value [NX | XX | IFEQ old-value | IFNE old-value | IFDEQ digest | IFDNE \
             digest] [GET] [EX seconds | PX milliseconds | EXAT unix-seconds | PXAT unix-ms | \
             KEEPTTL]",
        )
        .about(
            "Stores a string, perhaps on a condition or with a TTL.",
            "SET string x IFEQ hello EX 9",
        ),
    Command::new("setnx", 3, set::msetnx, GROW_FAST)
        .keys(&[Keys::at(1, KeyUse::CREATE)])
        .syntax("key value")
        .about("Stores a string if the key does not exist.", "SETNX new x"),
    Command::new("setex", 4, set::setex, GROW)
        .keys(OVERWRITE)
        .syntax("key seconds value")
        .about("Stores a string with a TTL in seconds.", "SETEX list 100 x"),
    Command::new("psetex", 4, set::psetex, GROW)
        .keys(OVERWRITE)
        .syntax("key milliseconds value")
        .about("Stores a string with a TTL in milliseconds.", "PSETEX hash 100000 x"),
    Command::new("getset", 3, set::getset, GROW_FAST)
        .keys(READ_UPDATE)
        .syntax("key value")
        .about("Stores a string and returns the old one.", "GETSET expiring x"),
    Command::new("mset", -3, set::mset, GROW)
        .keys(&[Keys::range(1, -1, 2, KeyUse::OVERWRITE)])
        .syntax("<key value>...")
        .about("Stores several strings.", "MSET string x new y zset z"),
    Command::new("msetnx", -3, set::msetnx, GROW)
        .keys(&[Keys::range(1, -1, 2, KeyUse::CREATE)])
        .syntax("<key value>...")
        .about("Stores several strings if none of the keys exists.", "MSETNX new x newer y"),
    Command::new("msetex", -4, set::msetex, GROW)
        .keys(&[Keys { extent: Extent::Counted { step: 2 }, ..Keys::at(1, KeyUse::OVERWRITE) }])
        .syntax(
            "numkeys <key value>... [NX | XX] [EX seconds | PX milliseconds | EXAT unix-seconds \
             | PXAT unix-ms | KEEPTTL]",
        )
        .about("Stores several strings with one TTL.", "MSETEX 2 string x new y EX 100"),
    Command::new("getex", -2, set::getex, &[Write, Fast])
        .keys(READ_UPDATE)
        .syntax("key [EX seconds | PX milliseconds | EXAT unix-seconds | PXAT unix-ms | PERSIST]")
        .about("Returns a string and changes its TTL.", "GETEX string EX 100"),
    Command::new("getdel", 2, getdel, &[Write, Fast])
        .keys(&[Keys::at(1, KeyUse::READ_DELETE)])
        .syntax("key")
        .about("Returns a string and deletes it.", "GETDEL string"),
    Command::new("delex", -2, delex, &[Write, Fast])
        .keys(&[Keys::at(1, KeyUse::DELETE)
            .narrowed(|request| if request.len() > 2 { KeyUse::DELETE } else { KeyUse::REMOVE })])
        .syntax("key [IFEQ value | IFNE value | IFDEQ digest | IFDNE digest]")
        .about("Deletes a key, perhaps on a condition.", "DELEX string IFEQ hello"),
    Command::new("delifeq", 3, delifeq, &[Write, Fast])
        .keys(&[Keys::at(1, KeyUse::REMOVE)])
        .syntax("key value")
        .about("Deletes a string if it has this value.", "DELIFEQ string hello"),
    Command::new("append", 3, append, GROW_FAST)
        .keys(&[Keys::at(1, KeyUse::INSERT)])
        .syntax("key value")
        .about("Adds to the end of a string.", "APPEND string x"),
    Command::new("setrange", 4, setrange, GROW)
        .keys(&[Keys::at(1, KeyUse::UPDATE)])
        .syntax("key offset value")
        .about("Overwrites part of a string.", "SETRANGE string 6000 x"),
    Command::new("incr", 2, counter::incr, GROW_FAST)
        .keys(READ_UPDATE)
        .syntax("key")
        .about("Adds one to an integer.", "INCR counter"),
    Command::new("decr", 2, counter::decr, GROW_FAST)
        .keys(READ_UPDATE)
        .syntax("key")
        .about("Subtracts one from an integer.", "DECR counter"),
    Command::new("incrby", 3, counter::incrby, GROW_FAST)
        .keys(READ_UPDATE)
        .syntax("key amount")
        .about("Adds to an integer.", "INCRBY counter 1000"),
    Command::new("decrby", 3, counter::decrby, GROW_FAST)
        .keys(READ_UPDATE)
        .syntax("key amount")
        .about("Subtracts from an integer.", "DECRBY counter 1000"),
    Command::new("incrbyfloat", 3, counter::incrbyfloat, GROW_FAST)
        .keys(READ_UPDATE)
        .syntax("key amount:double")
        .about("Adds to a floating-point number.", "INCRBYFLOAT counter 0.1"),
    Command::new("increx", -2, bounded::increx, GROW_FAST)
        .keys(READ_UPDATE)
        .syntax(
            "key [BYINT amount | BYFLOAT amount:double] [LBOUND min] [UBOUND max] [SATURATE] \
             [EX seconds | PX milliseconds | EXAT unix-seconds | PXAT unix-ms | PERSIST] [ENX]",
        )
        .about(
            "Adds to a number within bounds, and may change its TTL.",
            "INCREX counter BYINT 5 UBOUND 12 SATURATE EX 100 ENX",
        ),
];

/// Refuses to let a string grow past `proto-max-bulk-len`, or past what could be loaded again.
pub fn check_length(call: &Call<'_>, length: usize) -> Result {
    // What a log or a primary has accepted must be applied, whatever the setting is here.
    let fits = length <= MAX_STRING_LEN
        && (length <= call.settings.proto_max_bulk_len || call.keyspace.replaying);
    if fits { Ok(()) } else { Err(Error::STRING_TOO_LONG) }
}

fn get(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let string = call.keyspace.get::<Str>(arguments.word()?)?;
    write_string(call.reply, string);
    Ok(())
}

fn mget(call: &mut Call<'_>, keys: Arguments<'_>) -> Result {
    call.reply.array(keys.len());
    for key in keys {
        let string = call.keyspace.lookup(key).and_then(|entry| Str::downcast(entry.value()));
        write_string(call.reply, string);
    }
    Ok(())
}

fn getstale(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    match call.keyspace.get_maybe_stale(arguments.word()?)? {
        Some(string) => {
            call.reply.array(3);
            write_string(call.reply, Some(string.value));
            call.reply.unsigned(string.expired_for_ms);
            call.reply.integer(string.must_refresh);
        }
        None => call.reply.null(),
    }
    Ok(())
}

fn strlen(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let string = call.keyspace.get::<Str>(arguments.word()?)?;
    call.reply.count(string.map_or(0, StrRef::len));
    Ok(())
}

fn getrange(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, first, last] = arguments.words()?;
    let (first, last) = (first.integer()?, last.integer()?);
    let string = call.keyspace.get::<Str>(key)?.unwrap_or(StrRef::Whole(b""));
    let from_start = |index: i64| match index {
        0.. => index as usize,
        _ => string.len().saturating_sub(index.unsigned_abs() as usize),
    };
    let is_backwards = first < 0 && last < 0 && first > last;
    let range = from_start(first)..(from_start(last) + 1).min(string.len());
    write_range(call.reply, string, if is_backwards || range.is_empty() { 0..0 } else { range });
    Ok(())
}

fn digest(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let string = call.keyspace.get::<Str>(arguments.word()?)?;
    call.reply.bulk_or_null(string.map(options::digest));
    Ok(())
}

fn getdel(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    write_string(call.reply, call.keyspace.get::<Str>(key)?);
    if call.keyspace.remove(key) {
        call.effects.log("DEL").word(key);
    }
    Ok(())
}

fn delex(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    let holds = match arguments.len() {
        0 => true,
        2 => {
            let not_string =
                |_| Error::fixed("ERR Key should be of string type if conditions are specified");
            let [keyword, operand] = arguments.words()?;
            match call.keyspace.get::<Str>(key).map_err(not_string)? {
                None => false,
                string => options::Comparison::new(&keyword.keyword(), operand)
                    .ok_or(Error::fixed("ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE"))?
                    .holds_for(string)?,
            }
        }
        _ => return Err(arguments.wrong_number()),
    };
    delete_if(call, key, holds)
}

fn delifeq(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, value] = arguments.words()?;
    let holds = call.keyspace.get::<Str>(key)?.is_some_and(|string| string.is(value));
    delete_if(call, key, holds)
}

fn delete_if(call: &mut Call<'_>, key: &[u8], holds: bool) -> Result {
    let deleted = holds && call.keyspace.remove(key);
    if deleted {
        call.effects.log("DEL").word(key);
    }
    call.reply.integer(deleted);
    Ok(())
}

fn append(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let (key, suffix) = (arguments.word()?, arguments.blob()?);
    let old_length = call.keyspace.get::<Str>(key)?.map(StrRef::len);
    let length = old_length.unwrap_or(0) + suffix.len();
    check_length(call, length)?;
    match old_length {
        None => StrRef::with(suffix, |value| call.keyspace.update_string(key, value, "append")),
        Some(end) => {
            call.keyspace.edit::<Str, _>(key, "append", |string| string.write_at(end, &suffix))?;
        }
    }
    call.reply.count(length);
    Ok(())
}

fn setrange(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, offset, bytes] = arguments.words()?;
    let out_of_range = |_| Error::fixed("ERR offset is out of range");
    let offset = usize::try_from(offset.integer()?).map_err(out_of_range)?;
    let mut length = call.keyspace.get::<Str>(key)?.map_or(0, StrRef::len);
    if !bytes.is_empty() {
        check_length(call, offset + bytes.len())?;
        length = call
            .keyspace
            .edit_or_create::<Str, _>(key, "setrange", |string| string.write_at(offset, bytes))?;
    }
    call.reply.count(length);
    Ok(())
}
