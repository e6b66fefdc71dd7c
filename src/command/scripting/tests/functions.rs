use perdura_storage_format::rdb::dump::encode_functions;

use crate::dispatch::testing::Session;
use crate::lua::load_libraries;
use crate::settings::words;

fn returning(name: &str, value: &str) -> String {
    format!("redis.register_function('{name}', function(keys, arguments) return {value} end)")
}

fn payload(libraries: &[(&str, &str)]) -> String {
    let sources = libraries.iter().map(|(name, code)| format!("#!lua name={name}\n{code}"));
    words::quote(&encode_functions(Vec::from_iter(sources).iter().map(String::as_bytes)))
}

#[test]
fn libraries_are_loaded_called_listed_and_deleted() {
    let mut session = Session::new();
    let code = returning("Add", "redis.call('INCRBY', keys[1], arguments[1])")
        + "redis.register_function{function_name='keys', description='d', flags={'no-writes'}, \
        callback=function() return KEYS end}";
    assert_eq!(session.load_library("", "lib", &code), "lib");
    assert!(session.effects().starts_with("FUNCTION LOAD #!lua name=lib\\n"));
    session.expect(
        "
        FCALL add 1 a 5 => :5
        FCALL_RO add 1 a 5 => -ERR Can not execute a script with write flag using *_ro command.
        FCALL_RO keys 0 => -ERR user_function:2: Script attempted to access nonexistent global variable 'KEYS' script: keys, on @user_function:2.
        FCALL add x => -ERR Bad number of keys provided
        FUNCTION LIST LIBRARYNAME L* => [[library_name, lib, engine, LUA, functions, [[name, Add, description, nil, flags, []], [name, keys, description, d, flags, [+no-writes]]]]]
        FUNCTION LIST LIBRARYNAME x => []
        FUNCTION STATS => [running_script, nil, engines, [LUA, [libraries_count, :1, functions_count, :2]]]
        FUNCTION DELETE lib; FUNCTION DELETE lib => +OK; -ERR Library not found
        FCALL add 1 a 5 => -ERR Function not found
        ",
    );
    assert_eq!(session.effects(), "MULTI; INCRBY a 5; EXEC; FUNCTION DELETE lib");
}

#[test]
fn a_load_that_fails_changes_nothing() {
    let mut session = Session::new();
    session.load_library("", "one", &returning("first", "1"));
    session.load_library("", "two", &returning("second", "2"));
    session.effects();
    let registering = "-ERR Error registering functions: ERR";
    for (code, error) in [
        (returning("SECOND", "3"), "-ERR Function SECOND already exists".to_owned()),
        (String::new(), "-ERR No functions registered".to_owned()),
        (
            returning("a", "1").repeat(2),
            format!("{registering} Function already exists in the library"),
        ),
        (
            "redis.register_function{flags={'x'}}".into(),
            format!("{registering} unknown flag given"),
        ),
        (
            "redis.call('SET', 'a', 1)".into(),
            format!(
                "{registering} user_function:2: Script attempted to access nonexistent global variable 'call'"
            ),
        ),
    ] {
        assert_eq!(session.load_library("REPLACE", "one", &code), error);
    }
    assert_eq!(session.load_library("", "one", ""), "-ERR Library 'one' already exists");
    session.expect("FCALL first 0; FCALL second 0 => :1; :2");
    assert_eq!(session.effects(), "");
}

#[test]
fn a_restore_applies_whole_or_not_at_all() {
    let mut session = Session::new();
    let (f, g, h) = (returning("f", "1"), returning("g", "2"), returning("h", "3"));
    let (first, swapped) = (payload(&[("a", &f), ("b", &g)]), payload(&[("a", &g), ("b", &f)]));
    let broken = payload(&[("c", &h), ("d", "")]);
    let (clashing, other) = (payload(&[("c", &h), ("d", &f)]), payload(&[("c", &h)]));
    session.expect(&format!(
        "
        FUNCTION RESTORE {first} => +OK
        FUNCTION RESTORE {swapped} => -ERR Library a already exists
        FUNCTION RESTORE {swapped} REPLACE => +OK
        FUNCTION RESTORE {clashing}; FCALL h 0 => -ERR Function f already exists; -ERR Function not found
        FUNCTION RESTORE {broken} FLUSH; FCALL f 0 => -ERR No functions registered; :1
        FUNCTION RESTORE x FLUSH; FCALL f 0 => -ERR DUMP payload version or checksum are wrong; :1
        FUNCTION RESTORE {other} FLUSH; FCALL h 0; FCALL f 0 => +OK; :3; -ERR Function not found
        "
    ));
    let dumped = encode_functions([format!("#!lua name=c\n{h}").as_bytes()].into_iter());
    assert_eq!(session.run("FUNCTION DUMP"), dumped.escape_ascii().to_string());
}

#[test]
fn a_reload_replaces_the_libraries_and_keeps_the_scripts() {
    let mut session = Session::new();
    session.load_library("", "old", &returning("f", "1"));
    let digest = session.run("SCRIPT LOAD 'return 7'");
    let mut loaded = session.engine.for_loading();
    assert_eq!(
        load_libraries(&mut loaded, &[b"x".to_vec()]).unwrap_err(),
        "ERR Missing library metadata"
    );
    load_libraries(&mut loaded, &[format!("#!lua name=new\n{}", returning("g", "2")).into()])
        .unwrap();
    session.engine.adopt(loaded);
    session.expect(&format!(
        "FCALL f 0; FCALL g 0; EVALSHA {digest} 0 => -ERR Function not found; :2; :7"
    ));
}
