//! What the tools can read: gzip, pipes, modules' records, and files that change under them.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::support::{PROGRAM, Server};

const SNAPSHOT: &[u8] = b"REDIS0010\0\x01k\x01v\xff\0\0\0\0\0\0\0\0";
const LOG: &[u8] = b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$1\r\nv\r\n";

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// Runs a script beside the data folder, with the program as `$PERDURA`.
#[track_caller]
fn shell(server: &Server, script: &str, code: i32) -> String {
    let mut command = Command::new("sh");
    command.args(["-c", script]).env("PERDURA", PROGRAM).current_dir(server.scratch(""));
    let output = command.output().unwrap();
    let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert_eq!(output.status.code(), Some(code), "{script}\n{printed}");
    printed
}

#[test]
fn every_tool_reads_gzip_and_pipes() {
    for (bytes, form) in [
        (gzip(SNAPSHOT), "$PERDURA TOOL backup"),
        (SNAPSHOT.to_vec(), "cat backup | $PERDURA TOOL /dev/stdin"),
        (gzip(LOG), "cat backup | $PERDURA TOOL -"),
        (LOG.to_vec(), "cat backup > fifo & $PERDURA TOOL fifo"),
    ] {
        let mut server = Server::new();
        fs::write(server.scratch("backup"), bytes).unwrap();
        shell(&server, "mkfifo fifo", 0);
        let run = |tool, more| shell(&server, &format!("{} {more}", form.replace("TOOL", tool)), 0);
        assert!(run("check", "--load").ends_with("Sound.\n"));
        assert!(run("repair", "").contains("nothing that a repair would change"));
        assert!(run("inspect", "--load").contains("1 keys"));
        assert!(run("convert", "out").contains("Wrote 1 keys"));
        assert!(run("restore", "--dir data").contains("Wrote 1 keys"));
        assert_eq!(server.start("").run("GET k"), "v");
    }
}

#[test]
fn what_cannot_be_done_with_a_pipe_is_explained() {
    let server = Server::new();
    fs::write(server.scratch("backup"), SNAPSHOT).unwrap();
    assert!(shell(&server, "$PERDURA repair - --apply < backup", 2).contains("save it first"));
    assert!(shell(&server, "TMPDIR=none $PERDURA check - < backup", 5).contains("TMPDIR"));
    assert!(shell(&server, ": | $PERDURA restore - --dir data", 2).contains("is empty"));
}

/// What comes out of it is whole, so only gzip's own trailer can tell.
#[test]
fn a_damaged_gzip_file_is_refused_and_repaired_as_gzip() {
    for plain in [SNAPSHOT, LOG] {
        let (server, packed) = (Server::new(), gzip(plain));
        fs::write(server.scratch("backup.gz"), &packed[..packed.len() - 6]).unwrap();
        for tool in ["check", "inspect", "inspect --export", "restore --dir data", "repair"] {
            assert!(server.tool(&format!("{tool} backup.gz"), 1).contains("gzip fails"), "{tool}");
        }
        assert!(server.tool("repair backup.gz --apply", 0).contains("backup.gz.damaged-"));
        assert_eq!(fs::read(server.scratch("backup.gz")).unwrap(), packed);
    }
}

#[test]
fn a_start_says_how_to_unpack_a_gzip_file() {
    for (name, plain) in [("dump.rdb", SNAPSHOT), ("appendonly.aof", LOG)] {
        let mut server = Server::new();
        fs::write(server.dir.join(name), gzip(plain)).unwrap();
        let log = server.try_start("").err().unwrap();
        assert!(log.contains("compressed with gzip") && !log.contains("damaged"), "{log}");
        assert!(server.tool("check data", 3).contains("compressed with gzip"));
        shell(&server, log.split('`').find(|quoted| quoted.starts_with("mv ")).unwrap(), 0);
        assert_eq!(server.start("").run("GET k"), "v");
    }
}

#[test]
fn a_modules_record_outside_any_key_is_dropped_with_a_warning() {
    const RECORD: &[u8] = b"\xf7\x81\xb1\xc7\x6d\xca\x97\xb4\xd0\x01\x02\x02\x02\x00\x00";
    let bytes = [&SNAPSHOT[..9], RECORD, RECORD, &SNAPSHOT[9..]].concat();
    let warns = |text: String| {
        assert!(text.contains("type scdtype00 (search). It is dropped"), "{text}");
        assert!(text.contains("index definitions"), "{text}");
    };
    for name in ["dump.rdb", "appendonly.aof"] {
        let mut server = Server::new();
        fs::write(server.dir.join(name), &bytes).unwrap();
        for words in [
            "check data --load",
            "repair data",
            "inspect data",
            "inspect data --export",
            "convert data out",
            "restore data --dir other",
        ] {
            warns(server.tool(words, 0));
        }
        assert!(!server.tool("check out", 0).contains("dropped"));
        assert_eq!(server.start("").run("GET k"), "v");
        warns(server.log());
    }
}

/// The tool has the file mapped, and waits for its output to be read, when the file goes.
#[test]
fn a_file_that_is_truncated_under_a_tool_is_an_error_and_no_crash() {
    let (mut server, mut client) = Server::started("--appendonly no --rdbcompression no");
    for index in 0..100 {
        client.call(&[b"SET", index.to_string().as_bytes(), &[b'x'; 30_000]]);
    }
    client.run("SAVE");
    server.stop();
    let path = server.dir.join("dump.rdb");
    let mut command = Command::new(PROGRAM);
    command.args(["inspect", "--export"]).arg(&path).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut tool = command.spawn().unwrap();
    let mut lines = BufReader::new(tool.stdout.take().unwrap());
    lines.read_line(&mut String::new()).unwrap();
    fs::File::options().write(true).open(&path).unwrap().set_len(2_000_000).unwrap();
    let mut rest = String::new();
    lines.read_to_string(&mut rest).unwrap();
    let output = tool.wait_with_output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(5), "{message}");
    assert!(message.contains("dump.rdb at byte 2000000"), "{message}");
    assert!(!rest.contains("\\u0000"), "zeros are exported");
}

#[test]
fn a_log_that_is_being_written_and_rewritten_is_sound() {
    for flags in ["--appendfsync always", "--aof-keep-generations 1"] {
        let (server, mut client) = Server::started(flags);
        client.run("SET n 0; SAVE");
        let is_over = AtomicBool::new(false);
        thread::scope(|scope| {
            scope.spawn(|| {
                while !is_over.load(Ordering::Relaxed) {
                    client.run("BGREWRITEAOF");
                    for size in [10, 100_000, 10].repeat(10) {
                        client.call(&[b"SET", b"k", &vec![b'x'; size]]);
                    }
                    // Or a slow rewrite would leave the tools a log of any size.
                    client.wait_until_idle();
                }
            });
            let tools = scope.spawn(|| {
                for _ in 0..4 {
                    assert!(!server.tool("check data --load", 0).contains("damaged"));
                    server.tool("inspect data", 0);
                    server.tool("inspect data --find flushall", 0);
                    server.tool("inspect data --export", 0);
                }
            });
            let outcome = tools.join();
            is_over.store(true, Ordering::Relaxed);
            outcome.unwrap();
        });
    }
}
