//! Listening sockets, and accepting connections from them.

use std::fs::Permissions;
use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use socket2::{Domain, SockRef, TcpKeepalive, Type};
use tokio::net::{TcpListener, TcpStream, UnixListener};

use super::descriptors::Turn;
use super::fifo::in_order;
use super::socket::{Socket, Stream};
use super::tls::{FailureLog, TlsStream};
use super::{Shared, connection};
use crate::engine::{Engine, Peer, TOO_MANY_CLIENTS};
use crate::settings::{BindAddress, Settings};

/// The pause after a failed accept, which usually means that the system is short of something.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);
pub const NOTHING_TO_LISTEN_ON: &str =
    "there is nothing to listen on: set port and bind, or unixsocket";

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
            return Err(io::Error::other(NOTHING_TO_LISTEN_ON));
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
        let acceptor = Arc::new(Acceptor {
            shared: shared.clone(),
            uncounted: AtomicU64::new(0),
            tls_failures: FailureLog::default(),
        });
        for listener in self.listeners {
            tokio::spawn(acceptor.clone().run(listener));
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

pub fn cannot_listen(place: impl std::fmt::Display, error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot listen on {place}: {error}"))
}

pub fn resolve(address: &BindAddress, port: u16) -> io::Result<SocketAddr> {
    Ok(match address.host.as_str() {
        "*" => (Ipv4Addr::UNSPECIFIED, port).into(),
        "::*" => (Ipv6Addr::UNSPECIFIED, port).into(),
        host => (host, port).to_socket_addrs()?.next().ok_or(io::ErrorKind::AddrNotAvailable)?,
    })
}

pub fn bound_socket(address: SocketAddr) -> io::Result<socket2::Socket> {
    let socket = socket2::Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    Ok(socket)
}

fn bind_tcp(address: &BindAddress, port: u16, backlog: u32) -> io::Result<TcpListener> {
    let socket = bound_socket(resolve(address, port)?)?;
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

/// Gives each new connection a permit and a task, or turns it away.
struct Acceptor {
    shared: Arc<Shared>,
    /// Refusals that the engine's statistics do not have yet.
    uncounted: AtomicU64,
    tls_failures: FailureLog,
}

impl Acceptor {
    async fn run(self: Arc<Self>, listener: Listener) {
        let descriptors = &self.shared.host.descriptors;
        loop {
            match listener.accept().await {
                Ok((Stream::Tcp(stream), peer)) if matches!(listener, Listener::Tls(_)) => {
                    // Meanwhile the others wait in the backlog, where they take no descriptor.
                    let turn = descriptors.turn().await;
                    spawn_connection(self.clone().serve_tls(stream, peer, turn));
                }
                Ok((stream, peer)) => match descriptors.try_permit() {
                    Some(permit) => {
                        let socket = Socket::new(stream, permit);
                        spawn_connection(connection::serve(self.shared.clone(), socket, peer));
                    }
                    None => self.refuse(stream, &peer),
                },
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    tracing::warn!("Cannot accept a connection: {error}");
                    tokio::time::sleep(ACCEPT_RETRY).await;
                }
            }
        }
    }

    async fn serve_tls(self: Arc<Self>, stream: TcpStream, peer: Peer, turn: Turn) {
        let tls = &self.shared.host.tls;
        let config = tls.config().expect("TLS is configured before its port is bound");
        let stream = match TlsStream::accept(stream, config).await {
            Ok(stream) => Stream::Tls(Box::new(stream)),
            Err(error) => return self.tls_failures.record(&peer.address, &error),
        };
        match turn {
            Turn::Service(permit) => {
                connection::serve(self.shared.clone(), Socket::new(stream, permit), peer).await;
            }
            Turn::Refusal(_permit) => self.refuse(stream, &peer),
        }
    }

    /// It does not wait for the engine, which a script may hold.
    fn refuse(self: &Arc<Self>, stream: Stream, peer: &Peer) {
        if self.uncounted.fetch_add(1, Ordering::Relaxed) == 0 {
            let this = self.clone();
            tokio::spawn(async move {
                let count = |engine: &mut Engine| {
                    engine.stats.rejected_connections += this.uncounted.swap(0, Ordering::Relaxed);
                };
                this.shared.with_engine(count).await;
            });
        }
        if let Err(error) = stream.send_now(format!("-{TOO_MANY_CLIENTS}\r\n").as_bytes()) {
            tracing::debug!("The connection from {} ended: {error}", peer.address);
        }
    }
}

/// Unboxed, the connection's state would be stored twice: as an argument, and where it is pinned.
fn spawn_connection(task: impl Future<Output = ()> + Send + 'static) {
    tokio::spawn(in_order(Box::pin(task)));
}

impl Listener {
    async fn accept(&self) -> io::Result<(Stream, Peer)> {
        match self {
            Self::Unix(listener, name) => {
                let peer =
                    Peer { address: name.clone(), local_address: name.clone(), is_local: true };
                Ok((Stream::Unix(listener.accept().await?.0), peer))
            }
            Self::Tcp(listener) | Self::Tls(listener) => {
                let (stream, address) = listener.accept().await?;
                let local_address = stream.local_addr()?.to_string();
                let is_local = address.ip().to_canonical().is_loopback();
                Ok((
                    Stream::Tcp(stream),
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
