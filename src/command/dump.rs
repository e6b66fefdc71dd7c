//! `DUMP` and `RESTORE`.

use perdura_storage_format::rdb::dump::Payload;
use perdura_storage_format::rdb::{Problem, Usage};

use super::deadline::{TimeForm, invalid_expire_time};
use super::migrate;
use super::prelude::*;
use crate::engine::Effects;
use crate::keyspace::{Entry, Event, Keyspace};
use crate::settings::Compression;
use crate::value::{HashRef, ValueRef, codec};

pub const FAMILY: Family = Family::new(
    "generic",
    Some(Category::Keyspace),
    &[
        Command::new("dump", 2, dump, &[ReadOnly])
            .keys(&[Keys::at(1, KeyUse::READ)])
            .syntax("key")
            .about("Returns a key's value as a payload for RESTORE.", "DUMP list"),
        restore_row("restore").about(
            "Creates a key from a payload that DUMP has made.",
            r#"RESTORE list 5000 "\x00\xc0\n\n\x00n\x9fWE\x0e\xaec\xbb" REPLACE"#,
        ),
        restore_row("restore-asking").about(
            "The same as RESTORE. The nodes of a cluster send it when they move keys.",
            r#"RESTORE-ASKING new 0 "\x00\xc0\n\n\x00n\x9fWE\x0e\xaec\xbb""#,
        ),
        Command::server("migrate", -6, migrate::migrate, &[Write])
            .secrets(migrate::is_secret)
            .keys(&[Keys::parsed(migrate::find_keys, KeyUse::READ_DELETE)])
            .categories(&[Category::Dangerous])
            .syntax(
                "host port <key | \"\"> database milliseconds [COPY] [REPLACE] [AUTH password | \
             AUTH2 username password] [KEYS key...]",
            )
            .about("Moves or copies keys to another server.", "MIGRATE 127.0.0.1 6380 list 0 1000"),
    ],
);

const BAD_DATA: Error = Error::fixed("ERR Bad data format");

const fn restore_row(name: &'static str) -> Command {
    const KEY: &[Keys] = &[Keys::at(1, KeyUse::OVERWRITE)];
    Command::new(name, -4, restore, &[Write, DenyOom])
        .keys(KEY)
        .categories(&[Category::Dangerous])
        .syntax("key milliseconds payload [REPLACE] [ABSTTL] [IDLETIME seconds | FREQ count]")
}

fn dump(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let compress = compresses(call);
    match call.keyspace.value(arguments.word()?) {
        Some(value) => call.reply.bulk_with(|bytes| {
            codec::dump_in_parts(value, compress, |part| bytes.extend_from_slice(&part));
        }),
        None => call.reply.null(),
    }
    Ok(())
}

/// A payload has no room for an LZ4 frame, so that setting gives LZF too.
fn compresses(call: &Call<'_>) -> bool {
    call.settings.rdbcompression != Compression::No
}

#[derive(Default)]
struct RestoreOptions {
    replace: bool,
    is_ttl_absolute: bool,
    idle_seconds: Option<u64>,
    frequency: Option<u8>,
}

impl RestoreOptions {
    fn parse(mut arguments: Arguments<'_>) -> Result<Self> {
        const BAD_IDLE_TIME: Error = Error::fixed("ERR Invalid IDLETIME value, must be >= 0");
        const BAD_FREQUENCY: Error =
            Error::fixed("ERR Invalid FREQ value, must be >= 0 and <= 255");
        let mut options = Self::default();
        while let Some(word) = arguments.next() {
            match &*word.keyword() {
                "REPLACE" => options.replace = true,
                "ABSTTL" => options.is_ttl_absolute = true,
                "IDLETIME" if options.frequency.is_none() => {
                    let seconds = arguments.word()?.integer()?;
                    options.idle_seconds = Some(seconds.try_into().map_err(|_| BAD_IDLE_TIME)?);
                }
                "FREQ" if options.idle_seconds.is_none() => {
                    let frequency = arguments.word()?.integer()?;
                    options.frequency = Some(frequency.try_into().map_err(|_| BAD_FREQUENCY)?);
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(options)
    }

    fn deadline(&self, ttl: &[u8], now_ms: u64) -> Result<Option<u64>> {
        let form =
            if self.is_ttl_absolute { TimeForm::UnixMilliseconds } else { TimeForm::Milliseconds };
        match ttl.integer()? {
            ..0 => Err(Error::fixed("ERR Invalid TTL value, must be >= 0")),
            0 => Ok(None),
            ttl => match form.deadline(ttl, now_ms) {
                Some(deadline) => Ok(Some(deadline.unsigned_abs())),
                None => Err(invalid_expire_time("restore")),
            },
        }
    }
}

fn restore(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, ttl, payload] = arguments.words()?;
    let options = RestoreOptions::parse(arguments)?;
    if !options.replace && call.keyspace.kind_of(key).is_some() {
        return Err(Error::fixed("BUSYKEY Target key name already exists."));
    }
    let now_ms = call.keyspace.now_ms();
    let deadline = options.deadline(ttl, now_ms)?;
    let entry = read_entry(call.keyspace, key, payload, deadline)?;

    if deadline.is_some_and(|deadline| call.keyspace.is_past(deadline)) {
        if call.keyspace.remove(key) {
            call.effects.log("DEL").word(key);
        }
    } else {
        if call.is_logged {
            log_restore(call, key, &entry, deadline, &options);
        }
        let usage = options.idle_seconds.map(Usage::IdleSeconds);
        let usage = usage.or(options.frequency.map(Usage::Frequency));
        entry.set_access(call.keyspace.access_rules().bits(now_ms, usage));
        call.keyspace.insert(key, entry, Event::generic("restore"));
    }
    call.reply.ok();
    Ok(())
}

fn log_restore(
    call: &mut Call<'_>,
    key: &[u8],
    entry: &Entry,
    deadline: Option<u64>,
    options: &RestoreOptions,
) {
    if let ValueRef::Hash(hash) = entry.value()
        && hash.next_deadline().is_some()
    {
        return log_fields(call.effects, key, hash, deadline);
    }
    // The client's payload may be of a version that Redis 7.0 cannot replay.
    let payload = codec::dump(entry.value(), compresses(call));
    let effect = call.effects.log("RESTORE").word(key).integer(deadline.unwrap_or(0));
    effect.word(payload).words(["REPLACE", "ABSTTL"]);
    if let Some(seconds) = options.idle_seconds {
        effect.word("IDLETIME").integer(seconds);
    }
    if let Some(frequency) = options.frequency {
        effect.word("FREQ").integer(frequency);
    }
}

/// Redis and Valkey have no payload in common for a hash whose fields have deadlines.
fn log_fields(effects: &mut Effects, key: &[u8], hash: HashRef<'_>, deadline: Option<u64>) {
    effects.log("DEL").word(key).log("HSET").word(key);
    hash.iter().for_each(|field| _ = effects.word(&*field.name.text()).word(&*field.value.text()));
    for (name, deadline_ms) in hash.iter().filter_map(|it| Some((it.name.text(), it.deadline_ms?)))
    {
        effects
            .log("HPEXPIREAT")
            .word(key)
            .integer(deadline_ms)
            .words(["FIELDS", "1"])
            .word(&*name);
    }
    if let Some(deadline_ms) = deadline {
        effects.log("PEXPIREAT").word(key).integer(deadline_ms);
    }
}

fn read_entry(
    keyspace: &mut Keyspace,
    key: &[u8],
    payload: &[u8],
    deadline: Option<u64>,
) -> Result<Entry> {
    let payload = Payload::verify(payload)
        .map_err(|_| Error::fixed("ERR DUMP payload version or checksum are wrong"))?;
    let outcome = payload.read(|value| {
        let value = codec::decode(value, keyspace.editor())?;
        Ok((!value.view().is_void()).then(|| Entry::new(key, value.into_value(), deadline)))
    });
    match outcome {
        Ok(entry) => entry.ok_or(BAD_DATA),
        Err(problem @ Problem::Unsupported(_)) => {
            Err(Error::new(format_args!("Bad data format: {problem}")))
        }
        Err(_) => Err(BAD_DATA),
    }
}

#[cfg(test)]
mod tests {
    use perdura_storage_format::rdb::{self, Encoder, ValueType};

    use crate::dispatch::testing::{START_MS, Session};

    /// The string `10` in version 10, escaped as replies and effects are.
    const TEN: &str = r"\x00\xc0\n\n\x00n\x9fWE\x0e\xaec\xbb";
    /// The set of `a` as Redis 8.6 dumps it: a listpack, in version 13.
    const NEWER_SET: &str = r"\x14\n\n\x00\x00\x00\x01\x00\x81a\x02\xff\r\x00<\xa9K\x1bc\xc5\xe5=";

    fn payload(value_type: ValueType, write: impl FnOnce(&mut Encoder)) -> String {
        rdb::dump::encode(value_type, false, write).escape_ascii().to_string()
    }

    #[test]
    fn a_collection_takes_the_encoding_that_the_limits_call_for() {
        let hash = payload(ValueType::Hash, |encoder| encoder.raw(b"\x03\x01a\0\x01b\0\x01c\0"));
        for (mut session, encoding) in
            Session::of_each_encoding().into_iter().zip(["listpack", "hashtable"])
        {
            session
                .expect(&format!(r#"RESTORE k 0 "{hash}"; OBJECT ENCODING k => +OK; {encoding}"#));
            let dumped = session.run("DUMP k");
            session.expect(&format!(r#"RESTORE copy 0 "{dumped}"; TYPE copy => +OK; +hash"#));
        }
    }

    #[test]
    fn a_ttl_is_logged_as_a_deadline() {
        let mut session = Session::new();
        session.expect(&format!(
            r#"DUMP k => nil
            RESTORE k 5000 "{TEN}" IDLETIME 100 => +OK
            OBJECT IDLETIME k; PTTL k; DUMP k => :100; :5000; {TEN}
            RESTORE k 5 "{TEN}" ABSTTL REPLACE; EXISTS k => +OK; :0
            RESTORE k 5 "{TEN}" ABSTTL; EXISTS k => +OK; :0"#
        ));
        let deadline = START_MS + 5000;
        let effects = format!("RESTORE k {deadline} {TEN} REPLACE ABSTTL IDLETIME 100; DEL k");
        assert_eq!(session.effects(), effects);
    }

    #[test]
    fn a_newer_payload_is_logged_in_version_10() {
        let mut session = Session::new();
        session.expect(&format!(r#"RESTORE k 0 "{NEWER_SET}"; TYPE k => +OK; +set"#));
        let older = payload(ValueType::Set, |encoder| encoder.raw(b"\x01\x01a"));
        assert_eq!(session.effects(), format!("RESTORE k 0 {older} REPLACE ABSTTL"));
    }

    #[test]
    fn deadlines_of_fields_are_logged_as_commands_that_valkey_knows_too() {
        let mut session = Session::new();
        session.expect("HSET h a 1 b 2; HPEXPIRE h 5 FIELDS 1 a");
        let (dumped, _) = (session.run("DUMP h"), session.effects());
        session.expect(&format!(r#"RESTORE k 9 "{dumped}" => +OK"#));
        let (field, key) = (START_MS + 5, START_MS + 9);
        let effects =
            format!("DEL k; HSET k a 1 b 2; HPEXPIREAT k {field} FIELDS 1 a; PEXPIREAT k {key}");
        assert_eq!(session.effects(), effects);
    }

    #[test]
    fn a_refusal_changes_nothing() {
        let empty = payload(ValueType::Set, |encoder| encoder.length(0));
        let repeated = payload(ValueType::Set, |encoder| encoder.raw(b"\x02\x01a\x01a"));
        Session::new().expect(&format!(
            r#"SET k old
            RESTORE k x y FOO => -ERR syntax error
            RESTORE k x y => -BUSYKEY Target key name already exists.
            RESTORE n x y => -ERR value is not an integer or out of range
            RESTORE n -1 y => -ERR Invalid TTL value, must be >= 0
            RESTORE n 0 y => -ERR DUMP payload version or checksum are wrong
            RESTORE n 0 y IDLETIME -1 => -ERR Invalid IDLETIME value, must be >= 0
            RESTORE n 0 y IDLETIME => -ERR syntax error
            RESTORE n 0 y FREQ 256 => -ERR Invalid FREQ value, must be >= 0 and <= 255
            RESTORE n 0 y FREQ 1 IDLETIME 1 => -ERR syntax error
            RESTORE k 9223372036854775807 "{TEN}" REPLACE => -ERR invalid expire time in 'restore' command
            RESTORE k 0 "{empty}" REPLACE => -ERR Bad data format
            RESTORE k 0 "{repeated}" REPLACE => -ERR Bad data format
            GET k; DBSIZE => old; :1"#
        ));
    }
}
