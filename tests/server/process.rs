//! The process among its supervisors: PID files, systemd, detaching and log rotation.

use std::fs;
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::process::Command;

use rustix::process::{Pid, Signal, getsid, kill_process};

use crate::support::{PATIENCE, PROGRAM, Server, wait_until};

/// A detached server, which is stopped when this is dropped.
struct Daemon(Pid);

impl Drop for Daemon {
    fn drop(&mut self) {
        kill_process(self.0, Signal::TERM).unwrap();
    }
}

fn read_pid(path: &Path) -> Pid {
    Pid::from_raw(fs::read_to_string(path).unwrap().trim().parse().unwrap()).unwrap()
}

#[test]
fn systemd_hears_of_readiness_and_of_stopping() {
    let mut server = Server::new();
    let systemd = UnixDatagram::bind(server.scratch("notify")).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let hear = || {
        let mut message = [0; 64];
        let length = systemd.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length]).into_owned()
    };
    let variable = format!("NOTIFY_SOCKET={}", server.scratch("notify").display());
    server.command.splice(..0, ["env".into(), variable]);
    let mut client = server.start("--supervised auto --daemonize yes --pidfile pid");
    assert_eq!(hear(), "READY=1\n");
    assert_eq!(client.info("process_supervised"), "systemd");
    let pid_file = server.dir.join("pid");
    assert_eq!(read_pid(&pid_file).as_raw_nonzero().to_string(), client.info("process_id"));
    server.stop();
    assert_eq!(hear(), "STOPPING=1\n");
    assert!(!pid_file.exists());
}

#[test]
fn daemonize_returns_once_the_server_listens_or_has_failed() {
    let (mut server, flags) = (Server::new(), "--daemonize yes --pidfile pid");
    server.spawn(&format!("{flags} --logfile missing/log"));
    assert!(!server.wait_for_exit().success());
    assert!(server.log().starts_with("perdura: cannot open "), "{}", server.log());

    server.spawn(flags);
    assert!(server.wait_for_exit().success(), "{}", server.log());
    let pid_file = server.dir.join("pid");
    let daemon = Daemon(read_pid(&pid_file));
    assert_eq!(getsid(Some(daemon.0)), Ok(daemon.0));
    assert_eq!(server.client().run("ECHO here"), "here");
    drop(daemon);
    wait_until("the server has stopped", || !pid_file.exists());
}

#[test]
fn a_hang_up_reopens_the_log_file() {
    let (mut server, _client) = Server::started("--logfile events");
    let path = server.dir.join("events");
    fs::rename(&path, server.scratch("rotated")).unwrap();
    server.signal(Signal::HUP);
    let has = |text| fs::read_to_string(&path).is_ok_and(|log| log.contains(text));
    wait_until("the log is reopened", || has("Reopened"));
    server.stop();
    assert!(has("Stopped"));
}

#[test]
fn save_flags_add_up() {
    let (mut server, mut client) = Server::started("--save 900 1 --save 60 10000");
    assert_eq!(client.run("CONFIG GET save"), "[save, 900 1 60 10000]");
    assert_eq!(server.start("--save 900 1 --save \"\"").run("CONFIG GET save"), "[save, \"\"]");
}

#[test]
fn each_signal_stops_the_server_with_its_own_options() {
    for (flags, signal, saves) in [
        ("--shutdown-on-sigterm save", Signal::TERM, true),
        ("--shutdown-on-sigterm save", Signal::INT, false),
        ("--save 900 1 --shutdown-on-sigint nosave now", Signal::INT, false),
    ] {
        let (mut server, mut client) = Server::started(flags);
        assert_eq!(client.run("SET a 1"), "+OK");
        server.signal(signal);
        assert!(server.wait_for_exit().success());
        assert_eq!(server.dir.join("dump.rdb").exists(), saves, "{flags}");
        assert_eq!(server.start("").run("GET a"), "1");
    }

    let (mut server, mut client) = Server::started("--appendonly no --save 900 1");
    fs::remove_dir_all(&server.dir).unwrap();
    fs::write(&server.dir, "").unwrap();
    assert_eq!(client.run("SET a 1"), "+OK");
    server.signal(Signal::TERM);
    wait_until("the stop is refused", || server.log().contains("Not stopping"));
    assert_eq!(client.run("CONFIG SET shutdown-on-sigterm force"), "+OK");
    server.stop();
}

#[test]
fn syslog_gets_events_and_a_count_of_those_that_it_missed() {
    let mut server = Server::new();
    let path = server.scratch("syslog");
    let mut client =
        server.start(&format!("--syslog-socket {} --loglevel warning", path.display()));
    let enable = "CONFIG SET syslog-enabled yes syslog-ident shop syslog-facility local3";
    assert_eq!(client.run(&format!("{enable}; DEBUG LOG missed")), "+OK; +OK");
    assert!(server.log().contains("Cannot reach syslog: "), "{}", server.log());

    let logger = UnixDatagram::bind(&path).unwrap();
    logger.set_nonblocking(true).unwrap();
    client.run("DEBUG LOG heard; CONFIG SET syslog-enabled no; DEBUG LOG unwanted");
    let heard = Vec::from_iter(std::iter::from_fn(|| {
        let mut message = [0; 256];
        let length = logger.recv(&mut message).ok()?;
        Some(String::from_utf8_lossy(&message[..length]).into_owned())
    }));
    let texts = ["2 messages could not be sent to syslog", "DEBUG LOG: heard"];
    assert_eq!(
        heard,
        texts.map(|text| format!("<156>shop[{}]: {text}", client.info("process_id")))
    );
}

#[test]
fn the_log_can_leave_out_user_data() {
    // A string whose value is cut short, and a command that does not exist.
    for (name, contents) in [
        ("dump.rdb", &b"REDIS0009\xfe\x00\x00\x07private\x20short"[..]),
        ("appendonly.aof", b"*2\r\n$4\r\nNOPE\r\n$7\r\nprivate\r\n"),
    ] {
        let mut server = Server::new();
        fs::write(server.dir.join(name), contents).unwrap();
        for (hides, is_shown) in [("no", true), ("yes", false)] {
            let log = server.try_start(&format!("--hide-user-data-from-log {hides}")).err();
            let log = log.expect("the start fails");
            assert_eq!(log.contains("private"), is_shown, "{log}");
        }
    }
}

#[test]
fn the_images_entry_point_takes_what_compose_files_say() {
    let server = Server::new();
    let programs = server.scratch("bin");
    fs::create_dir(&programs).unwrap();
    for name in ["perdura", "redis-server"] {
        std::os::unix::fs::symlink(PROGRAM, programs.join(name)).unwrap();
    }
    fs::write(server.dir.join("redis.conf"), "timeout 77").unwrap();
    for command in [
        &["redis-server", "--check-config", "--timeout", "77"][..],
        &["--check-config", "--timeout", "77"],
        &["redis.conf", "--check-config"],
        &["sh", "-c", "redis-server redis.conf --check-config"],
    ] {
        let output = Command::new("/bin/sh")
            .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/config/entrypoint.sh"))
            .args(command)
            .env("PATH", format!("{}:/bin", programs.display()))
            .envs([("PERDURA_PORT", "0"), ("PERDURA_UNIXSOCKET", "socket")])
            .current_dir(&server.dir)
            .output();
        let output = output.unwrap();
        assert!(String::from_utf8_lossy(&output.stdout).contains("\ntimeout 77 "), "{output:?}");
    }
}

#[test]
fn writes_are_refused_while_a_file_has_the_name_of_the_logs_folder() {
    let (mut server, mut client) = Server::started("");
    client.run("SET k 1");
    let folder = server.dir.join("appendonlydir");
    fs::rename(&folder, server.scratch("moved")).unwrap();
    // The server may have made the folder again by now, which is as good.
    if fs::File::create_new(&folder).is_ok() {
        // A write that ran just as the log was given up would be answered only after its repair.
        wait_until("the log has failed", || client.info("aof_last_write_status") == "err");
        assert!(client.run("SET k 1").starts_with("-MISCONF"));
        fs::remove_file(&folder).unwrap();
    }
    wait_until("writes are taken", || client.run("SET k 2") == "+OK");
    server.stop();
    assert_eq!(server.start("").run("GET k"), "2");
}
