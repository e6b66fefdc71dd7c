//! `BACKUP`, whose replies are those of Redis 8.10.

use std::fs;

use crate::support::{Client, Server, wait_until};

const IDLE: &str = "start_time, :0, end_time, :0]";

#[track_caller]
fn wait_for_state(client: &mut Client, state: &str) {
    wait_until(state, || client.run("BACKUP STATUS").contains(state));
}

fn backup_files(server: &Server) -> Vec<String> {
    server.files().into_keys().filter(|name| name.starts_with("backupdir/")).collect()
}

#[test]
fn a_backup_has_the_writes_up_to_its_seal_and_the_tools_take_it() {
    let (mut server, mut client) = Server::started("--appendfsync always");
    assert_eq!(
        client.run("BACKUP LIST; BACKUP SEAL; BACKUP ABORT; BACKUP CLEANUP"),
        "[]; -ERR No backup ready to seal (must be in the incrementing state); \
         -ERR No backup in progress; +OK"
    );
    assert!(client.run("SET k base; MULTI; BACKUP START; BACKUP STATUS; EXEC").contains("pending"));
    wait_for_state(&mut client, "incrementing");
    assert!(client.run("BACKUP LIST").ends_with("/backupdir/appendonly.aof.2.base.rdb]"));
    assert_eq!(
        client.run("BACKUP START; BACKUP CLEANUP; BGREWRITEAOF"),
        "-ERR A backup is already in progress, ABORT it first; -ERR Backup is in progress; \
         +Background append only file rewriting scheduled"
    );
    assert_eq!(client.info("backup_in_progress"), "1");
    // Enough small writes for the log to be padded.
    (0..100).for_each(|_| drop(client.run("INCR n")));
    assert_eq!(client.run("BACKUP SEAL; INCR n"), "+OK; :101");
    assert_eq!(client.run("BACKUP START"), "-ERR A sealed backup exists, CLEANUP it first");
    assert_eq!(client.run("BACKUP LIST").matches("/backupdir/").count(), 3);
    client.wait_until_idle();
    assert!(server.file_ending(".3.base.rdb").exists(), "the rewrite has only waited");

    server.tool("check data/backupdir --load", 0);
    server.stop();
    server.tool("restore data/backupdir --dir data", 0);
    client = server.start("");
    assert_eq!(client.run("MGET k n"), "[base, 100]");
    assert_eq!(
        client.run("BACKUP START"),
        "-ERR Backup directory backupdir is not empty, CLEANUP it first"
    );
    fs::write(server.dir.join("backupdir/notes.txt"), "mine").unwrap();
    assert!(client.run("BACKUP CLEANUP; BACKUP STATUS").starts_with("+OK; [state, idle, error, "));
    assert_eq!(backup_files(&server), ["backupdir/notes.txt"]);
}

#[test]
fn a_backup_that_fails_or_expires_leaves_no_file() {
    let (server, mut client) = Server::started("--backup-sealed-ttl 1");
    for (requests, status) in [
        ("BACKUP ABORT", "failed, error, aborted by user"),
        ("SAVE; DEBUG RELOAD NOSAVE", "failed, error, the log had to be rewritten"),
        ("BACKUP SEAL", IDLE),
        ("CONFIG SET appendonly no", "failed, error, appendonly is stopped"),
    ] {
        assert_eq!(client.run("BACKUP START"), "+OK");
        wait_for_state(&mut client, "incrementing");
        assert!(!client.run(requests).contains('-'));
        wait_for_state(&mut client, status);
        let folder = server.dir.join("backupdir");
        wait_until("its files are gone", || fs::read_dir(&folder).unwrap().next().is_none());
    }
    assert!(client.run("BACKUP START").contains("needs appendonly yes"));
    assert!(Server::new().try_start("--backupdirname appendonlydir").is_err());
}
