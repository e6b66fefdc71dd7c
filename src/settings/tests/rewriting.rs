use super::*;

/// Starts from `name`, makes `changes`, rewrites the file, and checks that it loads to the same.
fn rewritten(folder: &Folder, name: &str, flags: &str, changes: &[(&str, &str)]) -> Vec<u8> {
    let loaded = folder.load_with(&format!("@/{name} {flags}"), &[]).unwrap();
    let settings = set(&loaded.settings, changes).unwrap();
    let ConfigFile { path, includes } = loaded.file.unwrap();
    let rewrite = |bytes: &[u8]| rewrite(&settings, bytes, Syntax::of(&path), &includes).unwrap();
    let bytes = rewrite(&std::fs::read(&path).unwrap());
    assert_eq!(rewrite(&bytes), bytes, "a second rewrite changes nothing");
    folder.write(name, &bytes);
    assert_eq!(folder.load(&format!("@/{name}")).as_ref(), Ok(&settings));
    assert_eq!(
        folder.load(&format!("@/{name} {flags}")).unwrap().rename_command,
        settings.rename_command
    );
    bytes
}

#[test]
fn only_the_lines_that_differ_change() {
    let folder = Folder::new();
    let old = b"# caf\xe9\r\ndir /\r\nsave 1 1\r\n# two\r\nsave 2 2\r\nProto-Max-Bulk-Len 1mb\r\nmaxmemory 1gb";
    folder.write("a.conf", old);
    let new = rewritten(&folder, "a.conf", "--maxmemory 0", &[("save", "3 3 4 4"), ("hz", "20")]);
    let expected =
        b"# caf\xe9\r\ndir /\r\n# two\r\nsave 3 3\r\nsave 4 4\r\nProto-Max-Bulk-Len 1mb\r\n\
        maxmemory 0\r\n\r\n# Added by CONFIG REWRITE\r\nhz 20\r\n";
    assert_eq!(new.escape_ascii().to_string(), expected.escape_ascii().to_string());
}

#[test]
fn toml_keeps_its_comments() {
    let old =
        "dir = '/'\nrequirepass = 'a#b' # mine\nsave = [ # rules\n  [1, 1], # often\n]\n# end\n";
    let changes = [("requirepass", "\"\n"), ("save", "")];
    let new = rewritten(&Folder::with("a.toml", old), "a.toml", "", &changes);
    let expected =
        "dir = '/'\nrequirepass = \"\\\"\\u000a\" # mine\n# rules\n# often\nsave = \"\"\n# end\n";
    assert_eq!(String::from_utf8(new).unwrap(), expected);
}

#[test]
fn a_user_from_an_included_file_cannot_be_dropped_in_silence() {
    let folder = Folder::with("a.conf", "include @/b.conf").and("b.conf", "user a on");
    let mut loaded = folder.load_with("@/a.conf", &[]).unwrap();
    loaded.settings.user.clear();
    let existing = std::fs::read(folder.path("a.conf")).unwrap();
    let includes = loaded.file.unwrap().includes;
    let error = rewrite(&loaded.settings, &existing, Syntax::Conf, &includes).unwrap_err();
    assert!(error.to_string().contains("an included file has user lines"));
}

#[test]
fn any_changes_survive_a_reload_despite_includes() {
    let choices: [(&str, &[&str]); _] = [
        ("timeout", &["0", "1", "2"]),
        ("save", &["", "1 1", "3600 1 300 100 60 10000"]),
        ("requirepass", &["", "007", "-1", "# \"'\\\r\n\0\u{e9}", "="]),
        ("lua-time-limit", &["5000", "1"]),
        ("notify-keyspace-events", &["", "AKn$"]),
        ("client-output-buffer-limit", &["normal 0 0 0", "pubsub 1 2 3"]),
        ("latency-tracking-info-percentiles", &["", "99.1234567", "1 2"]),
        ("oom-score-adj-values", &["0 200 800", "", "= #1 #2", "\"a\"", "'a #\""]),
        ("proc-title-template", &["a b", ""]),
    ];
    let included = "timeout 2\nsave 9 9\nclient-output-buffer-limit normal 5 5 5\nuser b on\nrename-command A B";
    let flags =
        ["", "--user a on '>x y' --user c --rename-command KEYS '' --unixsocketperm 700 --bind ''"];
    let mut random = fastrand::Rng::with_seed(3);
    for (name, text) in [
        ("a.conf", ""),
        ("a.conf", "timeout 1\nsave 1 1\ninclude @/b.conf\nlua-time-limit 9"),
        ("a.toml", "timeout = 1\ninclude = '@/b.conf'\nsave = [1, 1]\nlua_time_limit = 9"),
    ] {
        let folder = Folder::with(name, text).and("b.conf", included);
        for _ in 0..15 {
            let mut changes = choices.map(|(name, values)| (name, *random.choice(values).unwrap()));
            random.shuffle(&mut changes);
            rewritten(&folder, name, flags[random.usize(..2)], &changes[..4]);
        }
    }
}

#[test]
fn the_lines_of_bundled_modules_load_and_are_kept() {
    let bundled = "dir /\nloadmodule ./modules/redisbloom/redisbloom.so\n\
        loadmodule \"/my modules/redisearch.so\" MAXDOCTABLESIZE 10\nsearch-timeout 500\n";
    let folder = Folder::with("a.conf", bundled);
    let notices =
        folder.load_with("@/a.conf --loadmodule /lib//redistimeseries.so", &[]).unwrap().notices;
    let endings = ["module-settings", "or other sketches", "has no search", "has no time series"];
    assert_eq!(notices.len(), endings.len());
    assert!(notices.iter().zip(endings).all(|(notice, end)| notice.ends_with(end)), "{notices:?}");
    assert_eq!(rewritten(&folder, "a.conf", "", &[]), bundled.as_bytes());

    let folder = Folder::with("a.conf", &format!("loadmodule other.so\n{bundled}"));
    assert!(folder.load("@/a.conf").unwrap_err().contains("modules are not supported"));
    assert_eq!(rewritten(&folder, "a.conf", "--loadmodule=", &[]), b"dir /\nsearch-timeout 500\n");
}
