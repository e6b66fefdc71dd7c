//! `--check-config`, and what the server says of its settings.

use std::fs::{self, Permissions};
use std::net::TcpListener;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::process::CommandExt;
use std::process::Command;

use crate::support::{PROGRAM, Server};

const CHECK: &str = "--check-config --dir data";

#[test]
fn the_check_refuses_what_a_start_refuses_and_changes_nothing() {
    let mut server = Server::new();
    fs::write(server.dir.join("file"), "").unwrap();
    symlink("/missing/disk", server.dir.join("link")).unwrap();
    let long_name = format!("--unixsocket {}", "s".repeat(120));
    for (flags, problem) in [
        ("--dir missing", "--dir: dir: cannot open "),
        ("--dir /dev/null", "--dir: dir: cannot open /dev/null: Not a directory"),
        ("--appenddirname file", "appenddirname: cannot open "),
        ("--logfile missing/log", "--logfile: logfile: cannot write to "),
        ("--logfile link", "logfile: cannot write to /missing"),
        ("--logfile /", "logfile: / is a folder"),
        ("--unixsocket missing/socket", "unixsocket: cannot write to "),
        ("--unixsocket file", "file exists, and is not a socket"),
        (&long_name, "unixsocket: cannot listen on "),
        ("--aclfile missing", "aclfile: Error loading ACLs"),
        ("--bind 192.0.2.1", "--bind: bind: cannot listen on 192.0.2.1:"),
        ("--bind 127.0.0.1 127.0.0.1", "the settings ask for it twice"),
        ("--bind -192.0.2.1 --unixsocket=", "there is nothing to listen on"),
    ] {
        let printed = server.tool(&format!("{CHECK} {flags}"), 1);
        assert!(printed.contains(problem), "{flags}: {printed}");
        assert_eq!(server.dir.read_dir().unwrap().count(), 2, "{flags}");
        server.spawn(flags);
        assert!(!server.wait_for_exit().success(), "{flags}");
        server.dir.read_dir().unwrap().map(|entry| entry.unwrap().path()).for_each(|path| {
            if !path.ends_with("file") && !path.ends_with("link") {
                fs::remove_file(path).unwrap();
            }
        });
    }
    for flags in ["--dir data/link", "--appenddirname link", "--dbfilename link"] {
        let printed = server.tool(&format!("{CHECK} {flags}"), 1);
        assert!(printed.contains("link is a link to /missing/disk, which is missing"), "{printed}");
    }
}

#[test]
fn the_check_only_warns_of_a_taken_port_and_a_pid_file() {
    let (server, holder) = (Server::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let port = holder.local_addr().unwrap().port();
    let flags = format!("{CHECK} --port {port} --pidfile missing/pid --logfile log --unixsocket s");
    let printed = server.tool(&flags, 0);
    assert!(printed.contains("Warning: --pidfile: pidfile: cannot write to "), "{printed}");
    assert!(printed.contains(&format!("127.0.0.1:{port}: Address already in use")), "{printed}");
    assert!(server.files().is_empty());
}

#[test]
fn the_check_finds_files_that_the_user_may_not_use() {
    let (mut server, mut client) = Server::started("");
    assert_eq!(client.run("SET a 1; SAVE"), "+OK; +OK");
    server.stop();
    let chmod = |path: &_, mode| fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
    let (log, program) = (server.dir.join("appendonlydir"), server.scratch("perdura"));
    // Root may use anything, and another user may not reach the build's folder.
    assert!(Command::new("cp").arg(PROGRAM).arg(&program).status().unwrap().success());
    let check = |flags: &str| {
        let mut command = Command::new(&program);
        if rustix::process::geteuid().is_root() {
            command.uid(65534).gid(65534);
        }
        command.args(CHECK.split(' ')).args(flags.split_whitespace());
        let output = command.current_dir(server.scratch("")).output().unwrap();
        (output.status.success(), String::from_utf8(output.stderr).unwrap())
    };
    let files = Vec::from_iter(server.files().into_keys().map(|name| server.dir.join(name)));
    let all = [&files[..], &[log.clone(), server.dir.clone(), server.scratch("")]].concat();
    all.iter().for_each(|path| chmod(path, 0o777));

    for (path, mode, flags, passes, problem) in [
        (&server.dir, 0o555, "--appenddirname new", false, "dir: cannot write to "),
        (&server.dir, 0o555, "--appendonly no", true, "Warning: --dir: dir: cannot write to "),
        (&log, 0o555, "", true, "appenddirname: cannot write to "),
        (&server.file_ending(".incr.aof"), 0, "", false, "incr.aof: Permission denied"),
        (&server.file_ending(".manifest"), 0, "--appendonly no", false, "manifest: Permission"),
        (&server.file_ending("dump.rdb"), 0, "--appendonly no", false, "dbfilename: cannot open "),
    ] {
        chmod(path, mode);
        let (passed, printed) = check(flags);
        chmod(path, 0o777);
        assert!(passed == passes && printed.contains(problem), "{problem}: {printed}");
    }
    assert!(check("").0);
}

#[test]
fn a_file_that_leaves_the_log_off_earns_a_warning() {
    let (mut server, warning) = (Server::new(), "redis.conf:1: appendonly is no, so a crash loses");
    fs::write(server.scratch("redis.conf"), "appendonly no\n").unwrap();
    assert!(server.tool("--check-config redis.conf", 0).contains(warning));
    server.command.push(server.scratch("redis.conf").display().to_string());
    for (flags, warns) in [("", true), ("--appendonly yes", false), ("--appendonly no", false)] {
        server.start(flags);
        assert_eq!(server.log().contains(warning), warns, "{}", server.log());
    }
}

#[test]
fn a_config_file_wins_over_the_unit_and_the_image() {
    let after = |text: &'static str, start| text.lines().find_map(|line| line.strip_prefix(start));
    let unit = after(include_str!("../../config/perdura.service"), "ExecStart=").unwrap();
    let image = after(include_str!("../../config/Containerfile"), "ENV ").unwrap();
    let ((variable, value), server) = (image.split_once('=').unwrap(), Server::new());
    for (config, expected) in
        [("dir /\nbind 127.0.0.1", ["dir / ", "bind 127.0.0.1 "]), ("", ["dir /", "bind * -::* "])]
    {
        let path = server.scratch("perdura.conf");
        fs::write(
            &path,
            format!(
                "{config}\nport 0\nappendonly no\nunixsocket {}",
                server.socket_path().display()
            ),
        )
        .unwrap();
        let mut command = Command::new(PROGRAM);
        command.arg(path).args(unit.split(' ').skip(2)).arg("--check-config");
        let output =
            command.env(variable, value.trim_matches('"')).current_dir(&server.dir).output();
        let printed = String::from_utf8(output.unwrap().stdout).unwrap();
        for start in expected {
            assert!(printed.lines().any(|line| line.starts_with(start)), "{start}: {printed}");
        }
    }
}
