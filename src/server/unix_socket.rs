//! The file of `unixsocket`.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{FileTypeExt, PermissionsExt, chown};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use nix::unistd::Group;
use tokio::net::UnixListener;

use crate::settings::Settings;

/// A Unix socket's file, which is deleted when this is dropped.
pub struct SocketFile(PathBuf);

impl Drop for SocketFile {
    fn drop(&mut self) {
        if let Err(error) = fs::remove_file(&self.0) {
            tracing::warn!("Cannot delete {}: {error}", self.0.display());
        }
    }
}

pub fn bind(path: &Path, settings: &Settings) -> io::Result<(UnixListener, SocketFile)> {
    let group = group_id(&settings.unixsocketgroup)?;
    // A killed server leaves its socket's file. Anything else there is not ours to delete.
    let is_socket = path.symlink_metadata().is_ok_and(|metadata| metadata.file_type().is_socket());
    if is_socket && UnixStream::connect(path).is_err() {
        fs::remove_file(path)?;
    }
    let (listener, file) = (UnixListener::bind(path)?, SocketFile(path.into()));
    // Before the permissions, which are meant for this group and no other.
    if group.is_some() {
        chown(path, None, group).map_err(|error| {
            io::Error::other(format!("cannot give it to {}: {error}", settings.unixsocketgroup))
        })?;
    }
    if settings.unixsocketperm != 0 {
        fs::set_permissions(path, Permissions::from_mode(settings.unixsocketperm))?;
    }
    Ok((listener, file))
}

/// The group that `unixsocketgroup` names, if it is set.
pub fn group_id(name: &str) -> io::Result<Option<u32>> {
    if name.is_empty() {
        return Ok(None);
    }
    let id = Group::from_name(name)?.map(|group| group.gid.as_raw()).or_else(|| name.parse().ok());
    id.map(Some).ok_or_else(|| io::Error::other(format!("there is no group {name:?}")))
}
