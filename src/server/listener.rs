//! Listening sockets, and accepting connections from them.

use std::fs::Permissions;
use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use socket2::{Domain, SockRef, TcpKeepalive, Type};
use tokio::net::{TcpListener, TcpStream, UnixListener};

use super::fifo::in_order;
use super::socket::Socket;
use super::tls::TlsStream;
use super::{Shared, connection};
use crate::engine::Peer;
use crate::settings::{BindAddress, Settings};

/// The pause after a failed accept, which usually means that descriptors have run out.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);
/// Descriptors that are not clients': files, listeners, and the runtime's.
const OTHER_DESCRIPTORS: u64 = 64;

enum Listener {
    Tcp(TcpListener),
    Tls(TcpListener),
    Unix(UnixListener, String),
}

/// The sockets that the settings ask for.
pub struct Listeners {
    listeners: Vec<Listener>,
    socket_file: Option<SocketFile>,
}

/// A Unix socket's file, which is deleted when this is dropped.
pub struct SocketFile(PathBuf);

impl Listeners {
    /// With `picks_port`, a `port` of 0 becomes one that is free.
    pub fn bind(settings: &mut Settings, picks_port: bool) -> io::Result<Self> {
        raise_descriptor_limit(settings.maxclients as u64);
        let mut bound = Self { listeners: Vec::new(), socket_file: None };
        if settings.port != 0 || picks_port {
            settings.port = bound.bind_addresses(settings.port, settings, Listener::Tcp)?;
        }
        if settings.tls_port != 0 {
            bound.bind_addresses(settings.tls_port, settings, Listener::Tls)?;
        }
        if let Some(path) = settings.unixsocket.as_ref().map(|path| settings.dir.join(path)) {
            let name = path.display().to_string();
            let listener =
                bind_unix(&path, settings).map_err(|error| cannot_listen(&name, error))?;
            tracing::info!("Listening on {name}");
            bound.listeners.push(Listener::Unix(listener, format!("{name}:0")));
            bound.socket_file = Some(SocketFile(path));
        }
        if bound.listeners.is_empty() {
            return Err(io::Error::other(
                "there is nothing to listen on: set port and bind, or unixsocket",
            ));
        }
        Ok(bound)
    }

    /// Returns the port.
    fn bind_addresses(
        &mut self,
        mut port: u16,
        settings: &Settings,
        kind: fn(TcpListener) -> Listener,
    ) -> io::Result<u16> {
        for address in &settings.bind {
            match bind_tcp(address, port, settings.tcp_backlog) {
                Ok(listener) => {
                    port = listener.local_addr()?.port();
                    self.listeners.push(kind(listener));
                }
                Err(error) if address.optional && error.kind() != io::ErrorKind::AddrInUse => {}
                Err(error) => return Err(cannot_listen(format!("{}:{port}", address.host), error)),
            }
        }
        Ok(port)
    }

    /// Starts accepting connections.
    pub fn spawn(self, shared: &Arc<Shared>) -> Option<SocketFile> {
        for listener in self.listeners {
            tokio::spawn(accept(listener, shared.clone()));
        }
        self.socket_file
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if let Err(error) = std::fs::remove_file(&self.0) {
            tracing::warn!("Cannot delete {}: {error}", self.0.display());
        }
    }
}

fn cannot_listen(place: impl std::fmt::Display, error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot listen on {place}: {error}"))
}

fn bind_tcp(address: &BindAddress, port: u16, backlog: u32) -> io::Result<TcpListener> {
    let address: SocketAddr = match address.host.as_str() {
        "*" => (Ipv4Addr::UNSPECIFIED, port).into(),
        "::*" => (Ipv6Addr::UNSPECIFIED, port).into(),
        host => (host, port).to_socket_addrs()?.next().ok_or(io::ErrorKind::AddrNotAvailable)?,
    };
    let socket = socket2::Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(backlog as i32)?;
    let listener = TcpListener::from_std(socket.into())?;
    tracing::info!("Listening on {}", listener.local_addr()?);
    Ok(listener)
}

fn bind_unix(path: &Path, settings: &Settings) -> io::Result<UnixListener> {
    // A killed server leaves its socket's file. Anything else there is not ours to delete.
    let is_socket = path.symlink_metadata().is_ok_and(|metadata| metadata.file_type().is_socket());
    if is_socket && std::os::unix::net::UnixStream::connect(path).is_err() {
        std::fs::remove_file(path)?;
    }
    let listener = UnixListener::bind(path)?;
    if settings.unixsocketperm != 0 {
        std::fs::set_permissions(path, Permissions::from_mode(settings.unixsocketperm))?;
    }
    Ok(listener)
}

fn raise_descriptor_limit(clients: u64) {
    let (limit, needed) = (getrlimit(Resource::Nofile), clients + OTHER_DESCRIPTORS);
    if limit.current.is_some_and(|current| current < needed) {
        let allowed = needed.min(limit.maximum.unwrap_or(needed));
        if setrlimit(Resource::Nofile, Rlimit { current: Some(allowed), ..limit }).is_err()
            || allowed < needed
        {
            tracing::warn!(
                "maxclients {clients} needs {needed} open files, which is over this process's limit"
            );
        }
    }
}

async fn accept(listener: Listener, shared: Arc<Shared>) {
    loop {
        match listener.accept().await {
            Ok((Socket::Tcp(stream), peer)) if matches!(listener, Listener::Tls(_)) => {
                drop(tokio::spawn(in_order(serve_tls(shared.clone(), stream, peer))))
            }
            Ok((socket, peer)) => {
                drop(tokio::spawn(in_order(connection::serve(shared.clone(), socket, peer))))
            }
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                tracing::warn!("Cannot accept a connection: {error}");
                tokio::time::sleep(ACCEPT_RETRY).await;
            }
        }
    }
}

async fn serve_tls(shared: Arc<Shared>, stream: TcpStream, peer: Peer) {
    let config = shared.host.tls.config().expect("TLS is configured before its port is bound");
    match TlsStream::accept(stream, config).await {
        Ok(stream) => connection::serve(shared, Socket::Tls(Box::new(stream)), peer).await,
        Err(error) => tracing::debug!("The TLS handshake with {} failed: {error}", peer.address),
    }
}

impl Listener {
    async fn accept(&self) -> io::Result<(Socket, Peer)> {
        match self {
            Self::Unix(listener, name) => {
                let peer =
                    Peer { address: name.clone(), local_address: name.clone(), is_local: true };
                Ok((Socket::Unix(listener.accept().await?.0), peer))
            }
            Self::Tcp(listener) | Self::Tls(listener) => {
                let (stream, address) = listener.accept().await?;
                let local_address = stream.local_addr()?.to_string();
                let is_local = address.ip().to_canonical().is_loopback();
                Ok((
                    Socket::Tcp(stream),
                    Peer { address: address.to_string(), local_address, is_local },
                ))
            }
        }
    }
}

/// Sets the options of an accepted socket.
pub fn tune(socket: &Socket, keepalive_seconds: u64) -> io::Result<()> {
    let Some(stream) = socket.tcp() else { return Ok(()) };
    stream.set_nodelay(true)?;
    if keepalive_seconds > 0 {
        // The kernel takes no more than this.
        let idle = Duration::from_secs(keepalive_seconds.min(i16::MAX as u64));
        let keepalive = TcpKeepalive::new()
            .with_time(idle)
            .with_interval((idle / 3).max(Duration::from_secs(1)));
        SockRef::from(stream).set_tcp_keepalive(&keepalive)?;
    }
    Ok(())
}
