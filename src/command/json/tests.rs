use perdura_storage_format::log::write_command;

use crate::dispatch::testing::{Session, contents};
use crate::settings::words;
use crate::value::codec::commands::write_value;

const DOCUMENT: &str = r#"{"a":{"b":2},"s":"é","t":true,"n":null,"c":[1,2.0,[3]]}"#;

/// Runs requests whose words are parted by spaces, and gives the replies without their escapes.
fn run(session: &mut Session, requests: &str) -> String {
    let quoted = requests.split("; ").map(|request| words::join(request.split(' ')));
    let replies = session.run(&Vec::from_iter(quoted).join("; "));
    replies.replace(r"\xc3\xa9", "é").replace(r#"\""#, "\"").replace(r"\'", "'")
}

/// Checks lines of `REQUESTS => REPLIES`, each on a new `k` that holds `document`.
#[track_caller]
fn expect(session: &mut Session, document: &str, script: &str) {
    for line in script.lines().map(str::trim) {
        let (requests, replies) = line.split_once(" => ").unwrap();
        assert_eq!(run(session, &format!("FLUSHALL; JSON.SET k $ {document}")), "+OK; +OK");
        assert_eq!(run(session, requests), replies, "{requests}");
    }
}

fn nested(depth: usize, inside: &str) -> String {
    format!("{}{inside}{}", "[".repeat(depth), "]".repeat(depth))
}

#[test]
fn paths_match_what_they_do_in_redis() {
    let document = r#"{"a":{"b":2,"a":{"b":3}},"q'\\":1,"c":[0,1,2,3],"o":[{"x":1,"y":"ab"},{"x":2.0,"y":"b"},{"x":[1]},7]}"#;
    expect(
        &mut Session::new(),
        document,
        r#"JSON.GET k a.b; JSON.GET k .c[1]; JSON.GET k ..b; JSON.GET k ["a"].a => 2; 1; 2; {"b":3}
        JSON.GET k $..b; JSON.GET k $.a..*; JSON.GET k $.x => [2,3]; [2,{"b":3},3]; []
        JSON.GET k $['q\'\\']; JSON.GET k $.a["b",'b',"z"]; JSON.GET k $.c.0 => [1]; [2,2]; []
        JSON.GET k $.c[-1,9,-9]; JSON.GET k $.c[1::2]; JSON.GET k $.c[-9:-2] => [3,0]; [1,3]; [0,1]
        JSON.GET k $.c[?(@==3||@>0&&@<2)]; JSON.GET k $.c[?(@==0||@==1)&&@>0] => [1,3]; [1]
        JSON.GET k $.o[?(@.x==$.a.b)].y; JSON.GET k $.o[?(@.y!="b")].x => ["b"]; [1,[1]]
        JSON.GET k $.o[?(@.*)]; JSON.GET k $.a.b[?(@>=2)]; JSON.GET k $.o[?(@.y>1)] => [{"x":[1]}]; [2]; []
        JSON.GET k $.o[?(@.y=~"(?i)^A\\w")].x; JSON.GET k $.o[?(@.y=~"(")] => [1]; []
        JSON.GET k .x => -ERR Path '$.x' does not exist
        JSON.GET k $.c[0 => -ERR the path '$.c[0' is malformed at byte 5: expected ']'
        JSON.GET k $[::0] => -ERR the path '$[::0]' is malformed at byte 5: expected a positive step"#,
    );
}

#[test]
fn reads_answer_for_one_match_or_for_all() {
    expect(
        &mut Session::new(),
        DOCUMENT,
        r#"JSON.GET k .s .t .s; JSON.GET k .s $.z; JSON.GET no => {".s":"é",".t":true}; {".s":["é"],"$.z":[]}; nil
        JSON.SET k $.a {"[":[],":":[1]}; JSON.GET k INDENT _ NEWLINE | SPACE + .a => +OK; {|_"[":+[],|_":":+[|__1|_]|}
        SET s x; JSON.MGET k s no .t; JSON.MGET k .z; JSON.GET s => +OK; [true, nil, nil]; [nil]; -Existing key has wrong Redis type
        JSON.TYPE k $.c[*]; JSON.TYPE k; JSON.TYPE k .z; TYPE k => [integer, number, array]; object; nil; +ReJSON-RL
        JSON.STRLEN k $['s','t']; JSON.ARRLEN k .c; JSON.OBJLEN k; JSON.OBJKEYS k $.a => [:2, nil]; :3; :5; [[b]]
        JSON.OBJLEN k .z; JSON.STRLEN no; JSON.STRLEN k .t => nil; nil; -WRONGTYPE wrong type of path value - expected string but found boolean
        JSON.ARRINDEX k .c 2; JSON.ARRINDEX k .c 2.0; JSON.ARRINDEX k .c [3] 9; JSON.ARRINDEX k .c [3] 0 -1 => :-1; :1; :2; :-1
        JSON.RESP k $['a','t','c'] => [[+{, b, :2], +true, [+[, :1, 2, [+[, :3]]]
        JSON.DEBUG MEMORY k .a; JSON.DEBUG MEMORY no; SCAN 0 TYPE rejson-rl => :7; :0; [0, [k]]
        MODULE LIST => [[name, ReJSON, ver, :20803, path, "", args, []]]"#,
    );
}

#[test]
fn resp3_has_its_own_replies() {
    let mut session = Session::new();
    session.run("HELLO 3");
    expect(
        &mut session,
        DOCUMENT,
        r#"JSON.TYPE k; JSON.TYPE k $.t; JSON.TYPE no => [object]; [[boolean]]; [nil]
        JSON.NUMINCRBY k .c[*] 1; JSON.NUMINCRBY k .z 1 => [:2, ,3, nil]; []
        JSON.GET k FORMAT EXPAND .a $.t; JSON.GET k FORMAT EXPAND1 $.c[0,2] => [[{b: :2}], [#t]]; [[:1, [3]]]
        JSON.GET k FORMAT EXPAND1 .s; JSON.ARRPOP k FORMAT EXPAND $.c => [["é"]]; [[:3]]"#,
    );
    assert!(session.effects().ends_with("; JSON.ARRPOP k $.c"));
}

#[test]
fn values_are_set_merged_and_deleted() {
    expect(
        &mut Session::new(),
        DOCUMENT,
        r#"EXPIRE k 100; JSON.SET k . 1; TTL k; JSON.SET k $ 2 NX; JSON.SET no $ 1 XX; DBSIZE => :1; +OK; :100; nil; nil; :1
        JSON.SET k .a.z 1 XX; JSON.SET k .a.z 1 NX; JSON.SET k $..b 7; JSON.GET k .a => nil; +OK; +OK; {"b":7,"z":1}
        JSON.SET k .z.z 1; JSON.SET k $..z 1; JSON.SET k .c[3] 1 => nil; -ERR wrong static path; -ERR array index out of range
        JSON.SET no .a 1; EXISTS no => -ERR new objects must be created at the root; :0
        JSON.SET k $ [1]] => -ERR trailing characters at line 1 column 4
        JSON.MSET no $ 1 k .s 2 k .y {} k .y.z 3; JSON.MGET no k .; JSON.GET k .y => +OK; [1, {"a":{"b":2},"s":2,"t":true,"n":null,"c":[1,2.0,[3]],"y":{}}]; {}
        JSON.MSET no $ 1 k .c[9] 2; EXISTS no => -ERR array index out of range; :0
        JSON.MERGE k $ {"a":null,"s":{"q":null,"r":[null]}}; JSON.GET k => +OK; {"c":[1,2.0,[3]],"s":{"r":[null]},"t":true,"n":null}
        JSON.DEL k $.c[0,2,0]; JSON.DEL k $['s','a']; JSON.GET k => :2; :2; {"c":[2.0],"n":null,"t":true}
        JSON.DEL k $..*; JSON.GET k; JSON.FORGET k; JSON.DEL k => :5; {}; :1; :0
        JSON.DEL k $[?(@.b==2)]; JSON.DEL k $.c[?(@>1)] => :0; :1
        JSON.CLEAR k $..*; JSON.CLEAR k $.*; JSON.GET k => :2; :0; {"a":{},"s":"é","t":true,"n":null,"c":[]}"#,
    );
}

#[test]
fn updates_change_each_match_in_turn() {
    expect(
        &mut Session::new(),
        DOCUMENT,
        r#"JSON.NUMINCRBY k $.c[0,0,1,2] 1; JSON.NUMMULTBY k .a.b 0.5; JSON.NUMPOWBY k .c[0] 3 => [2,3,3.0,null]; 1.0; 27
        JSON.NUMMULTBY k $.c[*] 1e308; JSON.GET k .c => -ERR result is not a number; [1e308,2.0,[3]]
        JSON.NUMINCRBY k $.c[1,0] 9223372036854775807; JSON.GET k .c => -ERR numeric overflow; [1,2.0,[3]]
        JSON.NUMINCRBY k .a.b 9223372036854775807; JSON.NUMPOWBY k .a.b -1 => -ERR numeric overflow; -ERR numeric overflow
        JSON.TOGGLE k .t; JSON.TOGGLE k $['t','s']; JSON.TOGGLE k .s => false; [:1, nil]; -ERR Path '$.s' does not exist or not a bool
        JSON.STRAPPEND k .s "x"; JSON.GET k .s => :3; "éx"
        JSON.ARRAPPEND k $.c..* 4 5; JSON.ARRINSERT k .c -1 null; JSON.GET k .c => [nil, nil, :3, nil]; :4; [1,2.0,null,[3,4,5]]
        JSON.SET k .a [1,2]; JSON.ARRINSERT k $['c','a'] 3 0; JSON.GET k .c => +OK; -ERR index out of bounds; [1,2.0,[3],0]
        JSON.ARRPOP k $.c[2,2]; JSON.ARRPOP k .c -9; JSON.ARRPOP k .c 9 => [3, nil]; 1; []
        JSON.ARRTRIM k .c 1 9; JSON.GET k .c; JSON.ARRTRIM k .c 2 9 => :2; [2.0,[3]]; :0"#,
    );
}

#[test]
fn only_a_change_is_logged_and_announced() {
    let mut session = Session::new();
    session.run_as(1, "CONFIG SET notify-keyspace-events Kd; SUBSCRIBE __keyspace@0__:k");
    let changes = "JSON.SET k $ [1]; JSON.ARRPOP k; JSON.FORGET k";
    session.run(&format!("JSON.SET k $ 1 XX; {changes}; JSON.DEL k; JSON.MSET k $ 1 k .a 1"));
    assert_eq!(session.effects(), changes);
    let events =
        ["set", "arrpop", "del"].map(|it| format!("[message, __keyspace@0__:k, json.{it}]"));
    assert_eq!(session.run_as(1, ""), events.join("; "));
}

#[test]
fn what_a_failed_write_has_changed_is_logged() {
    let (mut session, mut log) = (Session::new(), Vec::new());
    let requests = "JSON.SET k $ [[1],[],[2]]; JSON.ARRINSERT k $[*] 1 0";
    assert_eq!(session.run(requests), "+OK; -ERR index out of bounds");
    assert_eq!(session.effects(), requests);
    requests.split("; ").for_each(|it| write_command(&mut log, Vec::from_iter(it.split(' '))));
    assert_eq!(Session::replayed(&log).run("JSON.GET k"), "[[1,0],[],[2]]");
}

#[test]
fn a_member_named_like_an_option_is_logged_as_a_path() {
    let mut session = Session::new();
    run(&mut session, r#"JSON.SET k $ {"format":[1,2]}"#);
    session.run("HELLO 3");
    session.effects();
    assert_eq!(session.run("JSON.ARRPOP k FORMAT STRINGS format 0"), "1");
    assert_eq!(session.effects(), "JSON.ARRPOP k .format 0");
}

#[test]
fn many_matches_are_changed_as_they_would_be_one_at_a_time() {
    let long = format!("\"{}\"", "x".repeat(5000));
    for len in [2, 60, 1500] {
        let items = Vec::from_iter((0..len).map(|it| match it % 50 {
            49 => format!(r#"{{"n":{it},"s":{long},"a":[{it}]}}"#),
            7 => "null".into(),
            _ => format!(r#"{{"n":{it},"s":"","a":[{it},0]}}"#),
        }));
        let mut session = Session::new();
        let document = format!("[{}]", items.join(","));
        run(&mut session, &format!("JSON.SET all $ {document}; JSON.SET each $ {document}"));
        for (command, path, value) in [
            ("NUMINCRBY", ".n", "99999"),
            ("NUMINCRBY", "..n", "0.5"),
            ("STRAPPEND", ".s", "\"y\""),
            ("ARRAPPEND", ".a", "[1]"),
            ("SET", ".a[0]", "{}"),
            ("MERGE", "", r#"{"s":null,"t":1}"#),
        ] {
            run(&mut session, &format!("JSON.{command} all $[*]{path} {value}"));
            let each = (0..len).map(|it| format!("JSON.{command} each $[{it}]{path} {value}"));
            run(&mut session, &Vec::from_iter(each).join("; "));
            assert!(session.run("JSON.GET all") == session.run("JSON.GET each"), "{command} {len}");
        }
    }
}

#[test]
fn long_names_are_not_repeated_for_each_member_in_a_documents_commands() {
    let nulls = Vec::from_iter((0..2000).map(|it| format!(r#""{it}":null"#))).join(",");
    let document = format!(r#"{{"{}":{{{nulls}}}}}"#, "n".repeat(2000));
    let (mut session, mut log) = (Session::new(), Vec::new());
    run(&mut session, &format!("JSON.SET k $ {document}"));
    session.engine.keyspace.scan(0, usize::MAX, |it| write_value(&mut log, it.key(), it.value()));
    assert!(log.len() < document.len());
    assert!(run(&mut Session::replayed(&log), "JSON.GET k") == document);
}

#[test]
fn the_category_grants_the_commands() {
    let mut session = Session::new();
    session
        .expect("ACL SETUSER u on nopass ~k +@json -@write; JSON.SET k $ 1; AUTH u x; JSON.GET k");
    for request in ["JSON.SET k $ 2", "JSON.MGET k other $", "JSON.DEBUG MEMORY other", "GET k"] {
        assert!(session.run(request).starts_with("-NOPERM"), "{request}");
    }
}

#[test]
fn what_redis_has_logged_is_applied_as_it_was_there() {
    let mut log = Vec::new();
    for command in [
        "JSON.SET k $ [9223372036854775807,[1,2]]junk FORMAT JSON",
        "JSON.NUMINCRBY k $[0] 1 junk",
        "JSON.ARRPOP k FORMAT EXPAND $[1] junk",
    ] {
        write_command(&mut log, Vec::from_iter(command.split(' ')));
    }
    assert_eq!(Session::replayed(&log).run("JSON.GET k"), "[-9223372036854775808,[1]]");
}

#[test]
fn a_document_comes_back_from_its_commands_and_from_its_payload() {
    let members =
        String::from_iter((0..900).map(|it| format!(r#""\\\"'\n{it}":{{"n":null}},"{it}":null,"#)));
    let (string, numbers) = (r#"é\""#.repeat(100_000), "1.5,".repeat(3000));
    let deep = nested(120, "{}");
    let mut session = Session::new();
    let document = format!(r#"{{{members}"\\":[{numbers}["{string}"],{{}}],"deep":{deep}}}"#);
    let deeper = format!("{} {}", "[0]".repeat(120), nested(127, "0"));
    let setup = format!("JSON.SET big $ {document}; JSON.SET big $.deep{deeper}");
    let small = format!("JSON.SET small $ {deep}; JSON.SET small ${deeper}; JSON.SET one $ 1");
    assert_eq!(run(&mut session, &format!("{setup}; {small}")), ["+OK"; 5].join("; "));

    let (expected, mut log) = (contents(&mut session.engine.keyspace), Vec::new());
    let mut restores = Vec::new();
    session.engine.keyspace.scan(0, usize::MAX, |entry| {
        write_value(&mut log, entry.key(), entry.value());
        let payload = crate::value::codec::dump(entry.value(), true);
        write_command(&mut restores, [b"RESTORE", entry.key(), b"0", &payload]);
    });
    for log in [log, restores] {
        assert!(contents(&mut Session::replayed(&log).engine.keyspace) == expected);
    }
}

#[test]
fn the_deepest_document_fits_the_stack_of_any_thread() {
    // With a long string at the bottom, every level is a tree.
    let (mut session, bottom) = (Session::new(), format!("\"{}\"", "x".repeat(5000)));
    let path = |depth: usize| format!("${}", "[0]".repeat(depth));
    let sets = [(0, 127), (127, 127), (254, 2)]
        .map(|(at, depth)| format!("JSON.SET k {} {}", path(at), nested(depth, &bottom)));
    assert_eq!(run(&mut session, &sets.join("; ")), "+OK; +OK; +OK");
    for request in
        ["SET k BOTTOM []", "MERGE k BOTTOM {}", "MSET k BOTTOM []", "ARRAPPEND k $..* []"]
    {
        let reply = run(&mut session, &format!("JSON.{}", request.replace("BOTTOM", &path(256))));
        assert_eq!(reply, "-ERR the document would have over 256 levels");
    }
    let reply = run(&mut session, &format!("JSON.SET k $ {}", "[".repeat(50_000)));
    assert!(reply.starts_with("-ERR recursion limit exceeded"));
    let uses =
        format!(r#"COPY k copy; JSON.STRAPPEND k {} "y"; JSON.GET k $[?(@==$[0])].x"#, path(256));
    assert_eq!(run(&mut session, &uses), ":1; [:5001]; []");
    assert_eq!(run(&mut session, "JSON.RESP k").matches("+[").count(), 256);
    assert_eq!(run(&mut session, "JSON.DEL k $[0]; JSON.DEL copy"), ":1; :1");
}

#[test]
fn a_payload_is_refused_unless_it_is_a_document_within_the_limit() {
    use perdura_storage_format::rdb::{ValueType, dump};
    for (text, is_taken) in
        [(nested(256, ""), true), (nested(257, ""), false), ("[1".into(), false)]
    {
        let payload = dump::encode(ValueType::Json, false, |encoder| {
            encoder.json_start();
            encoder.string(text.as_bytes());
            encoder.json_end();
        });
        let reply = Session::new().run(&format!("RESTORE k 0 {}", words::quote(&payload)));
        assert_eq!(reply == "+OK", is_taken, "{reply}");
    }
}

#[test]
fn a_path_and_its_work_have_limits() {
    let (mut session, wide) = (Session::new(), format!("[{}0]", "0,".repeat(999)));
    let long = format!("[\"{}\"]", "x".repeat(600_000));
    let setup = format!(
        "JSON.SET k $ {wide}; JSON.SET long $ {long}; JSON.SET deep $ {}",
        nested(99, &wide)
    );
    let named = format!(r#"JSON.SET named $ [{{"{}":1}}]"#, "n".repeat(600_000));
    assert_eq!(run(&mut session, &format!("{setup}; {named}")), ["+OK"; 4].join("; "));
    for (request, refusal) in [
        (format!("GET long ${wide}"), "the path takes too much work on this document"),
        (
            format!("DEL deep ${}[{}0][*]", "[0]".repeat(98), "0,".repeat(39)),
            "the path takes too much work on this document",
        ),
        (format!("GET k $[?{}", "(".repeat(50_000)), "the path has over 32 nested filters"),
        (format!("GET k $[?{}", "@[?".repeat(9999)), "the path has over 32 nested filters"),
        (format!("GET k ${}", ".a".repeat(70_000)), "the path has over 65536 parts"),
        ("GET long $[?@=~'(a{999}){999}']".into(), "the path's regular expression is too big"),
        (
            format!("GET long $[?@=~'{}']", "a".repeat(9000)),
            "the path's regular expression is too big",
        ),
        (
            format!("GET long $[?@=~'(?i){}']", r"\\p{Any}".repeat(100)),
            "the path takes too much work on this document",
        ),
        (
            format!("DEL named $[{}0].*.x", "0,".repeat(40)),
            "the path takes too much work on this document",
        ),
        (format!("SET k $[*] {long}"), "the document would be over 512 MiB"),
        (format!("MSET k $[:500] {long} k $[500:] {long}"), "the document would be over 512 MiB"),
        (format!("GET deep INDENT {}", "_".repeat(200_000)), "the reply would be over 1 GiB"),
    ] {
        assert_eq!(run(&mut session, &format!("JSON.{request}")), format!("-ERR {refusal}"));
    }
}
