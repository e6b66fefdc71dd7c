//! Whether this user can reach the files and folders that the settings name.

use std::fs::Metadata;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::SocketAddr;
use std::path::Path;

use rustix::fs::{Access, AtFlags, CWD, accessat};

use super::Findings;
use super::Severity::{Error, Warning};
use crate::server::unix_socket::group_id;
use crate::settings::Settings;

type Outcome<T = ()> = Result<T, String>;

pub(super) fn check(settings: &Settings, findings: &mut Findings) {
    let dir = &settings.dir;
    match readable_folder(dir) {
        Ok(()) => check_data(settings, findings),
        outcome => findings.note(Error, "dir", outcome),
    }
    if let Some(path) = &settings.logfile {
        findings.note(Error, "logfile", writable_file(&dir.join(path)));
    }
    if let Some(path) = &settings.unixsocket {
        findings.note(Error, "unixsocket", socket_file(&dir.join(path)));
        findings.note(Error, "unixsocketgroup", group_id(&settings.unixsocketgroup).map(drop));
    }
    // As in Redis, the server runs without one.
    if let Some(path) = &settings.pidfile {
        findings.note(Warning, "pidfile", writable_file(&dir.join(path)));
    }
}

fn check_data(settings: &Settings, findings: &mut Findings) {
    let (dir, log_folder) = (&settings.dir, settings.dir.join(&settings.appenddirname));
    let has_log_folder = log_folder.is_dir();
    if settings.appendonly && !has_log_folder {
        findings.note(Error, "dir", writable_folder(dir));
    } else if !settings.save.is_empty() {
        findings.note(Warning, "dir", writable_folder(dir));
    }
    let readable = log_files(&log_folder, settings);
    // Such a log loads, and fails at its next rewrite.
    if readable.is_ok() && settings.appendonly && has_log_folder {
        findings.note(Warning, "appenddirname", writable_folder(&log_folder));
    }
    findings.note(Error, "appenddirname", readable);
    findings.note(Error, "dbfilename", data_file(&dir.join(&settings.dbfilename), Access::READ_OK));
    if settings.appendonly && !has_log_folder {
        let old_style_log = dir.join(&settings.appendfilename);
        findings.note(Error, "appendfilename", data_file(&old_style_log, Access::READ_OK));
    }
}

/// The folder and its manifest are read even while the log is off.
fn log_files(folder: &Path, settings: &Settings) -> Outcome {
    if look_up(folder)?.is_none() {
        return Ok(());
    }
    for entry in folder.read_dir().map_err(cannot("open", folder))? {
        let name = entry.map_err(cannot("list", folder))?.file_name();
        let is_read = |rest: &str| {
            let is_data =
                [".base.rdb", ".base.aof", ".incr.aof"].iter().any(|end| rest.ends_with(end));
            rest == ".manifest" || (settings.appendonly && rest.starts_with('.') && is_data)
        };
        if name.to_string_lossy().strip_prefix(&settings.appendfilename).is_some_and(is_read) {
            data_file(&folder.join(name), Access::READ_OK)?;
        }
    }
    Ok(())
}

/// It need not exist.
fn data_file(path: &Path, access: Access) -> Outcome {
    match look_up(path)? {
        None => Ok(()),
        Some(found) if found.is_dir() => Err(format!("{} is a folder", path.display())),
        Some(_) => permitted(path, access).map_err(cannot("open", path)),
    }
}

fn writable_file(path: &Path) -> Outcome {
    match path.metadata() {
        Err(error) if error.kind() == ErrorKind::NotFound => match path.read_link() {
            // Opening it would create what it leads to. Links in a ring are another error.
            Ok(target) => writable_file(&parent(path).join(target)),
            Err(_) => writable_folder(parent(path)),
        },
        _ => data_file(path, Access::WRITE_OK),
    }
}

fn socket_file(path: &Path) -> Outcome {
    SocketAddr::from_pathname(path).map_err(cannot("listen on", path))?;
    if path.symlink_metadata().is_ok_and(|found| !found.file_type().is_socket()) {
        return Err(format!("{} exists, and is not a socket", path.display()));
    }
    writable_folder(parent(path))
}

fn readable_folder(path: &Path) -> Outcome {
    look_up(path)?;
    permitted(&path.join("."), Access::READ_OK).map_err(cannot("open", path))
}

fn writable_folder(path: &Path) -> Outcome {
    permitted(&path.join("."), Access::WRITE_OK).map_err(cannot("write to", path))
}

/// What is there, if anything. A link that leads nowhere may be waiting for a disk to be mounted.
fn look_up(path: &Path) -> Outcome<Option<Metadata>> {
    match path.metadata() {
        Err(error) if error.kind() == ErrorKind::NotFound => match path.read_link() {
            Ok(target) => Err(format!(
                "{} is a link to {}, which is missing",
                path.display(),
                target.display()
            )),
            Err(_) => Ok(None),
        },
        outcome => outcome.map(Some).map_err(cannot("open", path)),
    }
}

/// It also knows of file systems that are read-only.
fn permitted(path: &Path, access: Access) -> io::Result<()> {
    Ok(accessat(CWD, path, access, AtFlags::EACCESS)?)
}

fn parent(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

fn cannot(action: &str, path: &Path) -> impl Fn(io::Error) -> String {
    move |error| format!("cannot {action} {}: {error}", path.display())
}
