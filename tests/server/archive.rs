//! An archive in a folder, as an operator meets it.

use std::fs;
use std::path::PathBuf;

use crate::support::{Client, Server, wait_until};

/// The URL of a server's archive, and the flags that name it.
fn archive_of(server: &Server) -> (String, String) {
    let url = format!("file://{}", server.scratch("archive").display());
    (url.clone(), format!("--archive-url {url} --archive-interval 10"))
}

#[track_caller]
fn wait_until_archived(client: &mut Client) {
    wait_until("the archive has every commit", || client.info("archive_lag_commits") == "0");
}

fn lose_machine(server: &mut Server) {
    server.kill();
    fs::remove_dir_all(&server.dir).unwrap();
    fs::create_dir(&server.dir).unwrap();
}

/// The paths of the objects of a kind, in order.
fn objects(server: &Server, kind: &str) -> Vec<PathBuf> {
    let pattern = format!("{}/{kind}/*/*", server.scratch("archive").display());
    glob::glob(&pattern).unwrap().map(Result::unwrap).collect()
}

#[test]
fn a_flush_is_found_and_undone_and_the_abandoned_line_stays() {
    let mut server = Server::new();
    let (url, flags) = archive_of(&server);
    let mut client = server.start(&flags);
    // Otherwise the line could start with the base of the rewrite below.
    wait_until_archived(&mut client);
    client.run("SELECT 3; SET k before");
    client.run("FLUSHALL");
    client.run("SET k after; BGREWRITEAOF");
    client.wait_until_idle();
    wait_until_archived(&mut client);
    assert_eq!(
        (client.info("archive_status"), client.info("archive_lag_seconds")),
        ("ok".into(), "0".into())
    );
    server.tool(&format!("restore {url} --dir data"), 4);
    client.run("SAVE");
    server.stop();

    assert!(server.tool(&format!("inspect {url} --find flushall"), 0).starts_with("2 "));
    let printed = server.tool(&format!("restore {url} --dir data --before-commit 2"), 0);
    assert!(printed.contains("at commit 1,") && printed.contains("data.replaced-"), "{printed}");
    server.tool("check data", 0);
    // Under `everysec`, a slow disk earns a warning.
    client = server.start(&format!("{flags} --appendfsync always"));
    assert_eq!(client.run("SELECT 3; APPEND k !"), "+OK; :7");
    server.stop();
    assert!(!server.log().contains("WARN"), "{}", server.log());

    let printed = server.tool(&format!("inspect {url}"), 0);
    let lines = Vec::from_iter(printed.lines());
    assert!(
        lines[1].contains("to commit 3 of") && lines[3].contains("to commit 2 of"),
        "{printed}"
    );
    assert!(server.tool(&format!("inspect {url} --export"), 0).contains("before!"));
    assert!(server.tool(&format!("inspect {url} --export --line 1"), 0).contains("after"));
    assert!(server.tool(&format!("convert {url} copy.rdb"), 0).contains("Wrote 1 keys"));
    server.tool(&format!("check {url} --load"), 0);
    server.tool(&format!("repair {url}"), 2);
    server.tool("check data --line 1", 2);
}

#[test]
fn a_start_with_no_data_restores_or_refuses_or_is_told_to_take_over() {
    let mut server = Server::new();
    let (_, flags) = archive_of(&server);
    let restores = format!("{flags} --archive-restore yes");
    for count in 1..=3 {
        let mut client = server.start(&format!("{restores} --archive-interval 3600000"));
        // The second of these waits for an hour, or for a clean stop.
        for value in [2 * count - 1, 2 * count] {
            assert_eq!(client.run("INCR n"), format!(":{value}"));
            wait_until("the first is archived", || {
                client.info("archive_last_commit") == (2 * count - 1).to_string()
            });
        }
        server.stop();
        lose_machine(&mut server);
    }
    assert_eq!(objects(&server, "bases").len(), 1, "a restored start goes on with its line");

    let log = server.try_start(&flags).err().unwrap();
    assert!(log.contains("archive-restore yes") && server.files().is_empty(), "{log}");
    let mut client = server.start(&format!("{flags} --archive-takeover yes"));
    wait_until_archived(&mut client);
    assert_eq!((client.run("DBSIZE"), client.info("archive_line")), (":0".into(), "2".into()));

    // An archive that cannot be reached may have data too.
    lose_machine(&mut server);
    let unmounted = server.scratch("unmounted/archive");
    let log = server
        .try_start(&format!("{restores} --archive-url file://{}", unmounted.display()))
        .err()
        .unwrap();
    assert!(log.contains("No such file or directory"), "{log}");
}

#[test]
fn damage_is_named_and_a_restore_then_changes_nothing() {
    let mut server = Server::new();
    let (url, flags) = archive_of(&server);
    let mut client = server.start(&flags);
    for _ in 0..3 {
        client.run("INCR n");
        wait_until_archived(&mut client);
    }
    server.stop();
    assert!(server.tool(&format!("check {url}"), 0).contains("Every object is intact"));
    let (piece, files) = (objects(&server, "log").remove(1), server.files());
    let name = piece.file_name().unwrap().to_str().unwrap();
    fs::write(&piece, "something else").unwrap();
    for tool in ["check", "check --json", "inspect", "restore --dir data"] {
        assert!(server.tool(&format!("{tool} {url}"), 1).contains(&format!("{name} is altered")));
    }
    fs::remove_file(&piece).unwrap();
    assert!(server.tool(&format!("check {url}"), 1).contains("is missing, with commits 2 to 2"));
    assert!(server.files() == files);

    server.tool(&format!("restore {url} --dir data --before-commit 2"), 0);
    assert_eq!(server.start("").run("GET n"), "1");
    lose_machine(&mut server);
    assert!(
        server
            .try_start(&format!("{flags} --archive-restore yes"))
            .err()
            .unwrap()
            .contains("is missing")
    );
}

#[test]
fn the_url_is_protected_needs_the_log_and_never_shows_a_secret() {
    let mut server = Server::new();
    let (url, flags) = archive_of(&server);
    let log = server.try_start(&format!("{flags} --appendonly no")).err().unwrap();
    assert!(log.contains("archive-url needs appendonly yes"), "{log}");
    let log = server.try_start("--archive-url s3://id:hunter2@bucket").err().unwrap();
    assert!(log.contains("archive-url") && !log.contains("hunter2"), "{log}");
    assert!(!server.tool("check s3://id:hunter2@bucket", 2).contains("hunter2"));
    assert!(server.start("").run(&format!("CONFIG SET archive-url {url}")).contains("protected"));

    let mut client = server.start("--enable-protected-configs yes --appendonly no");
    assert_eq!(client.info("archive_enabled"), "0");
    assert!(client.run(&format!("CONFIG SET archive-url {url}")).contains("needs appendonly yes"));
    for line in ["1", "2"] {
        assert_eq!(
            client.run(&format!("INCR n; CONFIG SET archive-url {url} appendonly yes")),
            format!(":{line}; +OK")
        );
        wait_until_archived(&mut client);
        assert_eq!(client.info("archive_line"), line);
        assert!(client.run("CONFIG SET appendonly no").contains("needs appendonly yes"));
        assert_eq!(client.run("CONFIG SET archive-url \"\" appendonly no"), "+OK");
        wait_until("the log is off", || {
            server.log().matches("The log is off").count().to_string() == line
        });
    }
    assert!(server.tool(&format!("inspect {url} --export"), 0).contains("\"value\":\"2\""));
}

#[test]
fn a_padded_log_and_a_base_of_many_parts_come_back() {
    let mut server = Server::new();
    let (url, flags) = archive_of(&server);
    let mut client = server.start(&format!("{flags} --appendfsync always --rdbcompression no"));
    client.run("SETRANGE big 9000000 end; BGREWRITEAOF");
    client.wait_until_idle();
    (0..300).for_each(|_| drop(client.run("INCR n")));
    wait_until_archived(&mut client);
    wait_until("the base is archived", || {
        objects(&server, "bases").iter().any(|it| it.to_string_lossy().ends_with("2-of-2"))
    });
    assert_eq!(client.info("archive_last_error"), "");
    lose_machine(&mut server);
    server.tool(&format!("restore {url} --dir data"), 0);
    assert_eq!(server.start("").run("GET n; GETRANGE big 9000000 -1"), "300; end");
}

#[test]
fn a_replica_uploads_nothing_until_it_is_promoted_and_then_takes_over() {
    let (mut primary, mut replica) = (Server::new(), Server::new());
    let (url, flags) = archive_of(&primary);
    let mut first = primary.start(&flags);
    first.run("SET before 1");
    wait_until_archived(&mut first);
    let mut second = replica.start(&format!("{flags} --replicaof 127.0.0.1 {}", primary.port));
    wait_until("it has synced", || second.run("GET before") == "1");
    assert_eq!(second.info("archive_uploads"), "0");

    primary.kill();
    second.run("REPLICAOF NO ONE; SET after 2");
    wait_until("it has taken over", || second.info("archive_status") == "ok");
    wait_until_archived(&mut second);
    lose_machine(&mut replica);
    replica.tool(&format!("restore {url} --dir data"), 0);
    assert_eq!(replica.start("").run("MGET before after"), "[1, 2]");
}
