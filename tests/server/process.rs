//! The process among its supervisors: PID files, systemd, detaching and log rotation.

use std::fs;
use std::os::unix::net::UnixDatagram;
use std::path::Path;

use rustix::process::{Pid, Signal, getsid, kill_process};

use crate::support::{PATIENCE, Server, wait_until};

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
    while !server.wait_for_exit().success() {
        assert!(server.log().contains("already in use"), "{}", server.log());
        server.spawn(flags);
    }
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
