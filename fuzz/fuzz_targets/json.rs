//! A document, a path and a value, one to a line, go through every JSON command. A refusal changes
//! nothing, and what is left is a document that can be saved and replayed from the log.

#![no_main]

use perdura_fuzz::data;

const COMMANDS: &str = "GET k PATH; GET k INDENT _ NEWLINE | PATH $; TYPE k PATH; RESP k PATH; \
    STRLEN k PATH; OBJKEYS k PATH; ARRINDEX k PATH VALUE; NUMINCRBY k PATH VALUE; \
    NUMPOWBY k PATH VALUE; TOGGLE k PATH; STRAPPEND k PATH VALUE; ARRINSERT k PATH 1 VALUE; \
    ARRPOP k PATH 0; ARRAPPEND k PATH VALUE; ARRTRIM k PATH 1 -1; MERGE k PATH VALUE; \
    SET k PATH VALUE; MSET k PATH VALUE k PATH 1; CLEAR k PATH; DEL k PATH";

/// As in Redis, the matches before the one that meets these stay changed.
const KEEPING_CHANGES: [&[u8]; 2] = [b"-ERR index out of bounds", b"-ERR result is not a number"];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [document, path, value] = Vec::from_iter(input.splitn(3, |&byte| byte == b'\n'))[..] else {
        return;
    };
    let mut store = data::store(false);
    store.run(&[b"JSON.SET", b"k", b"$", document]);
    for command in COMMANDS.split("; ").map(|command| format!("JSON.{command}")) {
        let words = command.split(' ').map(|word| match word {
            "PATH" => path,
            "VALUE" => value,
            _ => word.as_bytes(),
        });
        let before = data::contents(&mut store);
        let reply = store.run(&Vec::from_iter(words));
        if reply.starts_with(b"-") && !KEEPING_CHANGES.contains(&reply.trim_ascii_end()) {
            assert_eq!(data::contents(&mut store), before, "after the refusal of {command}");
        }
    }
    data::check(&mut store);
    let (expected, mut copy) = (data::contents(&mut store), data::store(false));
    copy.replay(&store.take_log()).expect("our log replays");
    assert_eq!(data::contents(&mut copy), expected, "after a replay");
});
