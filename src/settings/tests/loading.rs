use super::*;

#[test]
fn later_layers_override_earlier_ones() {
    let folder = Folder::with("a.conf", "port 1\ntimeout 1\nMaxClients 1\nsave 1 1\n");
    let variables = [("PERDURA_TIMEOUT", "2"), ("PERDURA_PORT", "2"), ("PERDURA_SAVE", "2 2")];
    let loaded = folder.load_with("@/a.conf --port 9 --port 3", &variables).unwrap();
    let settings = &loaded.settings;
    assert_eq!((settings.maxclients, settings.timeout, settings.port), (1, 2, 3));
    assert_eq!(settings.save, [SaveRule { seconds: 2, changes: 2 }]);
    assert_eq!(
        loaded.notices,
        [folder.expand("PERDURA_SAVE replaces the save rules of @/a.conf:4")]
    );
    assert_eq!(loaded.sources["maxclients"], folder.expand("@/a.conf:3"));
    assert_eq!(
        [&loaded.sources["timeout"], &loaded.sources["port"]],
        ["PERDURA_TIMEOUT", "--port"]
    );
    assert_eq!(loaded.file.unwrap().path, folder.path("a.conf"));
}

#[test]
fn save_lines_and_flags_add_up() {
    let folder = Folder::with("a.conf", "save 1 1\nsave \"\"\nsave 2 2\nsave 3 3 4 4\n");
    for (flags, rules) in [
        ("", "2 2 3 3 4 4"),
        ("--save 5 5 --save '6 6'", "2 2 3 3 4 4 5 5 6 6"),
        ("--save '' --save 5 5", "5 5"),
        ("--save 5 5 --save '\"\"'", ""),
        ("--save \"''\"", ""),
        ("--save ''", ""),
        ("--save", ""),
        ("--save --port 1", ""),
    ] {
        assert_eq!(get(&folder.load(&format!("@/a.conf {flags}")).unwrap(), "save"), rules);
    }
}

#[test]
fn one_argument_that_holds_several_words_may_quote_them() {
    for (name, argument, value) in [
        ("bind", r#""""#, ""),
        ("bind", r#""127.0.0.1" "::1""#, "127.0.0.1 ::1"),
        ("latency-tracking-info-percentiles", r#""""#, ""),
        ("client-output-buffer-limit", r#""normal" 1 2 3"#, "normal 1 2 3 slave"),
        ("requirepass", r#""""#, r#""""#),
    ] {
        let found = get(&Folder::new().load(&format!("--{name} '{argument}'")).unwrap(), name);
        assert_eq!(found.split(" 268").next(), Some(value), "{name} {argument}");
    }
}

#[test]
fn a_user_whose_rules_are_replaced_earns_a_notice() {
    let folder = Folder::with("a.conf", "user a on >secret\nuser b on");
    let loaded = folder.load_with("@/a.conf --user a off --user b on", &[]).unwrap();
    let notice = folder.expand("--user: the rules for user a replace those of @/a.conf:1");
    assert_eq!(loaded.notices, [notice]);
}

#[test]
fn a_flag_leaves_other_users_and_renames_alone() {
    let text = "user a on\nuser b on #00\nrename-command KEYS \"\"\nclient-output-buffer-limit normal 1 1 1";
    let flags =
        "@/a.conf --user a off --rename-command DEL X --client-output-buffer-limit pubsub 2 2 2";
    let settings = Folder::with("a.conf", text).load(flags).unwrap();
    assert_eq!(settings.user, [vec!["a", "off"], vec!["b", "on", "#00"]]);
    let renames = settings.rename_command.iter().map(|Rename { old, new }| [old, new]);
    assert_eq!(Vec::from_iter(renames), [["KEYS", ""], ["DEL", "X"]]);
    let limits = settings.client_output_buffer_limit;
    assert_eq!((limits.normal.hard_bytes, limits.pubsub.hard_bytes), (1, 2));
}

#[test]
fn flags_take_the_forms_of_redis_server() {
    let flags =
        "'--timeout 5' --port=7 --requirepass --x --bind * -::* --slowlog-log-slower-than -1";
    let settings = Folder::new().load(flags).unwrap();
    assert_eq!((settings.timeout, settings.port, settings.slowlog_log_slower_than), (5, 7, -1));
    assert_eq!(settings.requirepass, "--x");
    assert_eq!(settings.bind[1], BindAddress { host: "::*".into(), optional: true });
    for flags in ["--port", "--port 1 2", "--", "-p 1", "a b", "--port x --port 1", "--include"] {
        assert!(Folder::new().load(flags).is_err(), "{flags}");
    }
}

#[test]
fn a_default_from_the_environment_yields_to_every_other_source() {
    let defaults = [("PERDURA_DEFAULT_BIND", "a"), ("PERDURA_DEFAULT_SAVE", "1 1")];
    let folder = Folder::with("a.conf", "bind b\nsave 2 2");
    for (arguments, expected) in
        [("", ["a", "1 1"]), ("@/a.conf", ["b", "2 2"]), ("--save 3 3", ["a", "3 3"])]
    {
        let settings = folder.load_with(arguments, &defaults).unwrap().settings;
        assert_eq!(["bind", "save"].map(|name| get(&settings, name)), expected);
    }
}

#[test]
fn stray_variables_only_earn_a_notice() {
    let variables = [
        ("PERDURA_PORT", "tcp://10.0.0.1:6379"),
        ("PERDURA_REQUIREPASS", ""),
        ("PERDURA_SERVICE_HOST", "10.0.0.1"),
        ("TIMEOUT", "x"),
    ];
    let folder = Folder::with("a.conf", "requirepass kept");
    let loaded = folder.load_with("@/a.conf", &variables).unwrap();
    assert_eq!((loaded.settings.port, loaded.settings.requirepass.as_str()), (6379, "kept"));
    assert_eq!(loaded.notices.len(), 3);
    assert!(
        folder.load_with("", &[("PERDURA_PORT", "x")]).unwrap_err().starts_with("PERDURA_PORT:")
    );
}

#[test]
fn idle_settings_share_a_notice_and_misleading_ones_stop_the_start() {
    let folder = Folder::with("a.conf", "hz 10\ndynamic-hz no\ncluster-enabled no\nrdma-port 1");
    let loaded = folder.load_with("@/a.conf --rdma-port 0", &[]).unwrap();
    assert_eq!(loaded.notices, ["These settings have no effect in Perdura: dynamic-hz, hz"]);
    assert_eq!(get(&loaded.settings, "dynamic-hz"), "no");
    assert!(folder.load("@/a.conf").unwrap_err().starts_with("@/a.conf:4: rdma-port: RDMA"));
    for flags in ["--cluster-enabled yes", "--loadmodule x.so"] {
        assert!(folder.load(flags).unwrap_err().contains("not supported"), "{flags}");
    }
}

#[test]
fn errors_name_the_line_and_the_remedy() {
    for (name, line, problem) in [
        ("a.conf", "apendonly no", "unknown setting \"apendonly\"; did you mean \"appendonly\"?"),
        ("a.conf", "port 70000", "found \"70000\" (allowed: 0 to 65535)"),
        ("a.conf", "port", "the value is missing"),
        ("a.conf", "bind a # b", "a comment needs a line of its own"),
        ("a.conf", "save 1\nsave 1", "Invalid save parameters"),
        ("a.conf", "requirepass \"secret", "unbalanced quotes"),
        ("a.conf", "requirepass=secret", "without `=`"),
        ("a.conf", "requirepass a secret", "quote it"),
        ("a.conf", "ts-port 1", "did you mean \"tls-port\"?"),
        ("a.conf", "loadmodule /opt/other.so", "modules are not supported"),
        ("a.conf", "include @/none.conf", "cannot read @/none.conf"),
        ("a.conf", "include @/*.conf", "@/a.conf includes itself"),
        ("a.toml", "appendfsync = 1", "(allowed: everysec, always, no)"),
        ("a.toml", "port =\u{a0}1", "no-break space"),
        ("a.toml", "port = [1]", "not a list"),
        ("a.toml", "[network]", "top-level keys"),
        ("a.toml", "requirepass = secret", "invalid TOML"),
        ("a.toml", "bind = ['a']]", "invalid TOML"),
        ("a.toml", "requirepass = [2031-05-17]", "no tables or dates"),
        ("a.toml", "port = 99999999999999999999", "out of range"),
        ("a.toml", "tls.port = 1", "top-level keys"),
        ("a.toml", "bind = [\n'a b!',\n]", "not an address"),
        ("a.toml", "user = ['a', 'on']", "a whole line"),
    ] {
        let error = Folder::with(name, &format!("# one\n\n{line}\n"))
            .load(&format!("@/{name}"))
            .unwrap_err();
        assert!(error.starts_with(&format!("@/{name}:3: ")), "{error}");
        assert!(error.contains(problem) && !error.contains("secret"), "{error}");
    }
}

#[test]
fn includes_are_read_in_place_and_in_order_of_name() {
    let folder =
        Folder::with("a.conf", "port 1\ntimeout 1\ninclude @/d*/*\ninclude @/none/*\ntimeout 4")
            .and("d/2.toml", "port = 3\ntimeout = 3")
            .and("d/1.conf", "port 2\nmaxclients 2")
            .and("d/.hidden", "nonsense");
    let settings = folder.load("@/a.conf").unwrap();
    assert_eq!((settings.maxclients, settings.port, settings.timeout), (2, 3, 4));
    assert_eq!(folder.load("--include @/a.conf").as_ref(), Ok(&settings));
    let variable = ("PERDURA_INCLUDE", &*folder.expand("@/a.conf"));
    assert_eq!(folder.load_with("", &[variable]).unwrap().settings, settings);
}

const CONF: &str = "# caf\u{e9}\nport 7000\nbind a -b\nappendonly no\nunixsocketperm 770\nsave 1 2\nsave 3 4\n\
    requirepass \"p\u{e4} #ss\"\nuser a on \">b c\"\nrename-command KEYS ''\n";
const TOML: &str = "# caf\u{e9}\nPORT = 7_000\nbind = ['a', '-b']\nappendonly = false\nunixsocketperm = 0o770\n\
    save = [\n[1, 2], # ]\n[3, 4],\n]\nrequirepass = \"p\u{e4} #ss\"\nuser = ['a on \">b c\"']\n\
    rename_command = [['KEYS', '']]\n";

#[test]
fn both_syntaxes_read_the_same_however_they_were_saved() {
    let folder = Folder::with("a.conf", CONF);
    let expected = folder.load("@/a.conf").unwrap();
    assert_eq!((expected.requirepass.as_str(), expected.unixsocketperm), ("p\u{e4} #ss", 0o770));
    for (name, text) in [("a.conf", CONF), ("a.TOML", TOML)] {
        let marked = format!("\u{feff}{text}");
        let utf16 =
            |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
        let variants: [Vec<u8>; _] = [
            marked.clone().into(),
            text.replace('\n', "\r\n").into(),
            text.replace('\n', "\r").into(),
            text.replace('\n', " \t\n\t").into(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(text, u16::to_le_bytes),
            [b"# caf\xe9\n", text.as_bytes()].concat(),
        ];
        for bytes in variants {
            folder.write(name, &bytes);
            assert_eq!(folder.load(&format!("@/{name}")).as_ref(), Ok(&expected));
        }
    }
}

#[test]
fn a_value_in_a_legacy_code_page_is_not_guessed_at() {
    let folder = Folder::new();
    for (name, bytes) in [("a.conf", &b"requirepass \xe9"[..]), ("a.toml", b"requirepass = '\xe9'")]
    {
        folder.write(name, bytes);
        assert_eq!(folder.load(&format!("@/{name}")), Err(format!("@/{name}:1: {NOT_UTF8}")));
    }
}

#[test]
fn a_damaged_file_loads_or_fails_on_one_line() {
    let mut random = fastrand::Rng::with_seed(2);
    let folder = Folder::new();
    for (name, text) in [("a.conf", CONF), ("a.toml", TOML)].repeat(150) {
        let mut bytes = text.as_bytes().to_vec();
        for _ in 0..3 {
            bytes[random.usize(..text.len())] = *random.choice(b"\0\n\"'\\[]#=- 9\xff").unwrap();
        }
        folder.write(name, &bytes);
        if let Err(error) = folder.load(&format!("@/{name}")) {
            assert!(error.starts_with("@/a.") && !error.contains(char::is_control), "{error}");
        }
    }
}

#[test]
fn the_description_gives_sources_and_hides_secrets() {
    let flags = "--port 1 --requirepass secret --user a >secret --masterauth secret --hz 5";
    let text = Folder::new().load_with(flags, &[]).unwrap().describe();
    let lines: Vec<_> = text.lines().map(|line| words::join(line.split_whitespace())).collect();
    for line in [
        "port 1 # --port",
        "timeout 0 # default",
        "masterauth (hidden) # --masterauth",
        "hz 5 # --hz (no effect)",
    ] {
        assert!(lines.iter().any(|found| found == line), "{line} is not in {text}");
    }
    assert!(!text.contains("secret"));
}

#[test]
fn the_shipped_files_say_what_they_promise() {
    let shipped = |name| {
        let path = format!("{}/config/{name}.conf", env!("CARGO_MANIFEST_DIR"));
        let loaded = load([path.into()], []).unwrap();
        assert_eq!(loaded.notices.len(), usize::from(name == "snapshot-only"));
        loaded.settings
    };
    let defaults = load([], []).unwrap().settings;
    assert_eq!(shipped("perdura"), defaults);
    assert_eq!(shipped("balanced"), defaults);
    let durable = [("appendfsync", "always"), ("aof-keep-generations", "2")];
    assert_eq!(Ok(shipped("durable")), set(&defaults, &durable));
    assert_eq!(Ok(shipped("snapshot-only")), set(&defaults, &[("appendonly", "no")]));
}
