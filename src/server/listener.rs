//! Accepting connections from a listening socket.

use std::future::poll_fn;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::Poll;
use std::time::Duration;

use parking_lot::Mutex;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpListener, TcpStream, UnixListener};
use tokio::sync::Notify;

use super::descriptors::Turn;
use super::endpoint::Endpoint;
use super::fifo::in_order;
use super::socket::{Socket, Stream};
use super::tls::{FailureLog, TlsStream};
use super::{Shared, connection};
use crate::engine::{Engine, Peer, TOO_MANY_CLIENTS};

/// The pause after a failed accept, which usually means that the system is short of something.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

pub enum Listener {
    Tcp(Arc<TcpSlot>),
    Unix(UnixListener, String),
}

/// A listening socket that can be closed at once, and so be replaced, while its task waits.
pub struct TcpSlot {
    pub endpoint: Endpoint,
    listener: Mutex<Option<TcpListener>>,
    closed: Notify,
}

impl TcpSlot {
    pub fn open(endpoint: Endpoint, backlog: u32) -> io::Result<Arc<Self>> {
        let listener = endpoint.listen(backlog)?;
        let endpoint = Endpoint { address: listener.local_addr()?, ..endpoint };
        Ok(Arc::new(Self { endpoint, listener: Mutex::new(Some(listener)), closed: Notify::new() }))
    }

    pub fn close(&self) {
        *self.listener.lock() = None;
        self.closed.notify_one();
        tracing::info!("No longer listening on {}", self.endpoint.address);
    }

    async fn accept(&self) -> Option<io::Result<(Stream, Peer)>> {
        let accepted = poll_fn(|context| match &*self.listener.lock() {
            Some(listener) => listener.poll_accept(context),
            None => Poll::Pending,
        });
        let accepted = tokio::select! {
            accepted = accepted => accepted,
            () = self.closed.notified() => return None,
        };
        Some(accepted.and_then(|(stream, address)| {
            let peer = Peer {
                address: address.to_string(),
                local_address: stream.local_addr()?.to_string(),
                is_local: address.ip().to_canonical().is_loopback(),
                ..Peer::default()
            };
            Ok((Stream::Tcp(stream), peer))
        }))
    }
}

impl Listener {
    /// None once it is closed.
    async fn accept(&self) -> Option<io::Result<(Stream, Peer)>> {
        match self {
            Self::Tcp(slot) => slot.accept().await,
            Self::Unix(listener, name) => {
                let (address, local_address) = (name.clone(), name.clone());
                let peer = Peer { address, local_address, is_local: true, ..Peer::default() };
                Some(listener.accept().await.map(|(stream, _)| (Stream::Unix(stream), peer)))
            }
        }
    }
}

/// Gives each new connection a permit and a task, or turns it away.
pub struct Acceptor {
    shared: Arc<Shared>,
    /// Refusals that the engine's statistics do not have yet.
    uncounted: AtomicU64,
    tls_failures: FailureLog,
}

impl Acceptor {
    pub(super) fn new(shared: &Arc<Shared>) -> Arc<Self> {
        let (uncounted, tls_failures) = Default::default();
        Arc::new(Self { shared: shared.clone(), uncounted, tls_failures })
    }

    /// Accepts from `listener` until that is closed.
    pub fn spawn(self: &Arc<Self>, listener: Listener) {
        tokio::spawn(self.clone().run(listener));
    }

    async fn run(self: Arc<Self>, listener: Listener) {
        let descriptors = &self.shared.host.descriptors;
        let is_tls = matches!(&listener, Listener::Tcp(slot) if slot.endpoint.is_tls);
        while let Some(accepted) = listener.accept().await {
            match accepted {
                Ok((Stream::Tcp(stream), peer)) if is_tls => {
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

    async fn serve_tls(self: Arc<Self>, stream: TcpStream, mut peer: Peer, turn: Turn) {
        let tls = &self.shared.host.tls;
        let config = tls.config().expect("TLS is configured before its port is bound");
        let stream = match TlsStream::accept(stream, config.server).await {
            Ok(stream) => {
                peer.certified_names = stream.certified_names(config.user_field);
                Stream::Tls(Box::new(stream))
            }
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
