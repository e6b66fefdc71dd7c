use std::collections::BTreeSet;

use super::*;
use crate::settings::row::Row;

#[test]
fn names_are_unique_and_defaults_read_back() {
    let defaults = Settings::default();
    let mut settings = defaults.clone();
    let mut names = BTreeSet::new();
    for row in Row::all() {
        assert!(row.names.iter().all(|name| names.insert(name)), "{row:?}");
        (row.set)(&mut settings, &(row.get)(&defaults)).unwrap();
        assert_eq!(settings, defaults, "{row:?}");
    }
}

#[test]
fn values_are_shown_as_redis_shows_them() {
    for (name, given, shown) in [
        ("appendfsync", "ALWAYS", "always"),
        ("hash-max-ziplist-value", "1KB", "1024"),
        ("auto-aof-rewrite-min-size", "2g", "2000000000"),
        ("save", "", ""),
        ("shutdown-on-sigterm", "FORCE now default nosave", "nosave now force"),
        ("notify-keyspace-events", "KEA", "AKE"),
        ("notify-keyspace-events", "conmdtexzhsl$EK", "$lshzxetdnocKEm"),
        ("notify-keyspace-events", "nA", "An"),
        ("latency-tracking-info-percentiles", "1.23456789 100 0", "1.234568 100 0"),
        (
            "client-output-buffer-limit",
            "replica 1mb 1 1",
            "normal 0 0 0 slave 1048576 1 1 pubsub 33554432 8388608 60",
        ),
        ("maxmemory-clients", "1mb", "1048576"),
        ("maxmemory-clients", "10%", "10%"),
        ("maxmemory-policy", "AllKeys-LRU", "allkeys-lru"),
        ("repl-backlog-size", "2mb", "2097152"),
        ("slave-read-only", "NO", "no"),
    ] {
        let settings = set(&Settings::default(), &[(name, given)]).unwrap();
        assert_eq!(get(&settings, name), shown, "{name}");
    }
}

#[test]
fn refusals_have_the_words_of_redis() {
    let too_large = "argument must be between 0 and 9223372036854775807 inclusive";
    for (name, value, reason) in [
        ("Databases", "1", "can't set immutable config"),
        ("dir", "/", "can't set protected config"),
        ("timeout", "01", "argument couldn't be parsed into an integer"),
        ("timeout", "-1", "argument must be between 0 and 2147483647 inclusive"),
        ("appendonly", "true", "argument must be 'yes' or 'no'"),
        ("appendfsync", "x", "argument(s) must be one of the following: everysec, always, no"),
        ("proto-max-bulk-len", "1.5gb", "argument must be a memory value"),
        ("auto-aof-rewrite-min-size", "99999999999999gb", too_large),
        ("save", "0 1", "Invalid save parameters"),
        (
            "shutdown-on-sigint",
            "save nosave",
            "shutdown options SAVE and NOSAVE can't be used simultaneously",
        ),
        ("save", "1", "Invalid save parameters"),
    ] {
        assert_eq!(
            set(&Settings::default(), &[(name, value)]).unwrap_err(),
            format!("CONFIG SET failed (possibly related to argument '{name}') - {reason}")
        );
    }
}

#[test]
fn names_are_checked_before_values() {
    let error = |pairs| set(&Settings::default(), pairs).unwrap_err();
    let unknown = "Unknown option or number of arguments for CONFIG SET - ";
    assert_eq!(error(&[("timeout", "x"), ("a\r\nb", "1")]), format!("{unknown}'a  b'"));
    assert_eq!(error(&[("user", "x")]), format!("{unknown}'user'"));
    assert!(
        error(&[("timeout", "1"), ("TIMEOUT", "2")]).ends_with("'TIMEOUT') - duplicate parameter")
    );
}

#[test]
fn a_protected_name_cannot_leave_the_folder() {
    let rename = |name: &[u8]| Settings::default().changed(&[(b"dbfilename", name)], true);
    assert_eq!(rename(b"other.rdb").unwrap().dbfilename, "other.rdb");
    for name in [&b"../x"[..], b"a\\b", b"..", b"", b"a\nb", b"a\0", b"\xff"] {
        assert!(rename(name).is_err(), "{name:?}");
    }
}

#[test]
fn callers_learn_which_names_are_idle_or_secret() {
    assert!(has_no_effect(b"HZ") && !has_no_effect(b"save") && !has_no_effect(b"maxmemory"));
    assert!(is_sensitive(b"RequirePass") && is_sensitive(b"primaryauth") && !is_sensitive(b"hz"));
}
