//! What the tools write: whose it is, and that it takes the place of nothing unread.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, lchown, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{PROGRAM, Server, damage};

fn stopped() -> Server {
    let (mut server, mut client) = Server::started("--rdbcompression no");
    client.run("SET k saved; SAVE; BGREWRITEAOF");
    client.wait_until_idle();
    client.run("SET j logged");
    server.stop();
    server
}

/// All that is below a folder.
fn tree(folder: &Path) -> Vec<PathBuf> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        paths.extend(if entry.file_type().unwrap().is_dir() {
            tree(&entry.path())
        } else {
            Vec::new()
        });
        paths.push(entry.path());
    }
    paths
}

/// Only root can give files away, so anyone else is the data's owner too.
#[test]
fn what_a_tool_creates_belongs_to_the_datas_owner() {
    for is_folder_shared in [false, true] {
        let server = stopped();
        let own = fs::metadata(&server.dir).unwrap();
        let (user, group) = if own.uid() == 0 { (4321, 8765) } else { (own.uid(), own.gid()) };
        let give = |path: &PathBuf| lchown(path, Some(user), Some(group)).unwrap();
        tree(&server.dir).iter().for_each(give);
        match is_folder_shared {
            true => fs::set_permissions(&server.dir, fs::Permissions::from_mode(0o777)).unwrap(),
            false => give(&server.dir),
        }
        damage(&server.file_ending("base.rdb"), "saved");
        server.tool("repair data --apply", 0);
        server.tool("restore data/dump.rdb --dir data", 0);
        if !is_folder_shared {
            server.tool("convert data/dump.rdb data/copy", 0);
            server.tool("restore data/copy --dir data/new", 0);
        }
        for path in tree(&server.dir) {
            let found = fs::metadata(&path).unwrap();
            assert_eq!((found.uid(), found.gid()), (user, group), "{}", path.display());
        }
    }
}

#[test]
fn a_file_with_a_temporary_name_is_not_overwritten() {
    for (words, name) in [
        ("convert data/temp-perdura-out data/out", "temp-perdura-out"),
        ("restore data/temp-perdura-dump.rdb --dir data", "temp-perdura-dump.rdb"),
        (
            "restore data/appendonlydir --dir data",
            "appendonlydir/temp-perdura-appendonly.aof.manifest",
        ),
        ("repair data --apply", "temp-perdura-dump.rdb"),
    ] {
        let server = stopped();
        let only_copy = b"REDIS0010\0\x01k\x04only\xff\0\0\0\0\0\0\0\0";
        fs::write(server.dir.join(name), only_copy).unwrap();
        damage(&server.dir.join("dump.rdb"), "saved");
        server.tool(words, 0);
        assert!(server.files().values().any(|kept| kept == only_copy), "{words}");
    }
}

#[test]
fn a_link_to_a_disk_that_is_not_mounted_is_not_lost() {
    for (suffix, words) in [
        ("incr.aof", "repair data --apply"),
        ("dump.rdb", "restore data/appendonlydir --dir data"),
        ("dump.rdb", "convert data/appendonlydir data/dump.rdb"),
    ] {
        let server = stopped();
        let (path, far) = (server.file_ending(suffix), server.scratch("unmounted/file"));
        fs::remove_file(&path).unwrap();
        symlink(&far, &path).unwrap();
        let mut command = Command::new(PROGRAM);
        let output = command.args(words.split(' ')).current_dir(server.scratch("")).output();
        let is_the_link = |path: &PathBuf| path.read_link().is_ok_and(|target| target == far);
        assert!(tree(&server.dir).iter().any(is_the_link), "{words}: {output:?}");
    }
}
