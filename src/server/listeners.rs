//! The set of listening sockets, which follows `bind`, `port` and `tls-port`.

use std::io::{self, ErrorKind};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::Shared;
use super::endpoint::{Endpoint, NOTHING_TO_LISTEN_ON, cannot_listen, overlap, resolve};
use super::listener::{Acceptor, Listener, TcpSlot};
use super::unix_socket::{self, SocketFile};
use crate::settings::Settings;

/// The sockets of a start, before anything accepts from them.
pub struct Bound {
    tcp: Vec<Arc<TcpSlot>>,
    unix: Option<(Listener, SocketFile)>,
}

/// While this lasts, the Unix socket has its file and the other sockets can change.
pub struct Listening {
    _acceptor: Arc<Acceptor>,
    _socket_file: Option<SocketFile>,
}

/// The TCP sockets in use. Their tasks own them, so that they end with the runtime.
#[derive(Default)]
pub struct Listeners(Mutex<InUse>);

#[derive(Default)]
struct InUse {
    acceptor: Weak<Acceptor>,
    slots: Vec<Weak<TcpSlot>>,
}

impl Bound {
    /// With `picks_port`, a `port` of 0 becomes one that is free.
    pub fn new(settings: &mut Settings, picks_port: bool) -> io::Result<Self> {
        let mut change = Change::default();
        settings.port = change.make(settings, picks_port)?;
        let mut unix = None;
        if let Some(path) = settings.unixsocket.as_ref().map(|path| settings.dir.join(path)) {
            let name = path.display();
            let (listener, file) =
                unix_socket::bind(&path, settings).map_err(|error| cannot_listen(&name, error))?;
            tracing::info!("Listening on {name}");
            unix = Some((Listener::Unix(listener, format!("{name}:0")), file));
        }
        Ok(Self { tcp: change.opened, unix })
    }

    /// Starts accepting connections.
    pub(super) fn spawn(self, shared: &Arc<Shared>) -> Listening {
        let acceptor = Acceptor::new(shared);
        let in_use = &mut *shared.host.listeners.0.lock();
        in_use.acceptor = Arc::downgrade(&acceptor);
        in_use.start(&acceptor, self.tcp);
        let (listener, file) = self.unix.unzip();
        listener.into_iter().for_each(|listener| acceptor.spawn(listener));
        Listening { _acceptor: acceptor, _socket_file: file }
    }
}

impl Listeners {
    /// Opens and closes sockets to fit the settings. Connections go on, and an error changes nothing.
    pub(super) fn follow(&self, settings: &Settings) -> io::Result<()> {
        let in_use = &mut *self.0.lock();
        let acceptor = in_use.acceptor.upgrade().ok_or(ErrorKind::NotConnected)?;
        let unclaimed = in_use.slots.iter().filter_map(Weak::upgrade).collect();
        let mut change = Change { unclaimed, ..Change::default() };
        let outcome = change.make(settings, false);
        match outcome {
            Ok(_) => change.unclaimed.drain(..).for_each(|slot| slot.close()),
            Err(_) => change.undo(settings.tcp_backlog),
        }
        in_use.slots = change.unclaimed.iter().chain(&change.kept).map(Arc::downgrade).collect();
        in_use.start(&acceptor, change.opened);
        outcome.map(drop)
    }
}

impl InUse {
    fn start(&mut self, acceptor: &Arc<Acceptor>, slots: Vec<Arc<TcpSlot>>) {
        for slot in slots {
            self.slots.push(Arc::downgrade(&slot));
            acceptor.spawn(Listener::Tcp(slot));
        }
    }
}

/// The way from one set of sockets to another.
#[derive(Default)]
struct Change {
    /// The old sockets that the new settings have not asked for so far.
    unclaimed: Vec<Arc<TcpSlot>>,
    kept: Vec<Arc<TcpSlot>>,
    opened: Vec<Arc<TcpSlot>>,
    /// Old ones that were closed because they stood in a new one's way.
    displaced: Vec<Endpoint>,
}

impl Change {
    /// Returns the plain port.
    fn make(&mut self, settings: &Settings, picks_port: bool) -> io::Result<u16> {
        let mut port = settings.port;
        if port != 0 || picks_port {
            port = self.claim_port(port, false, settings)?;
        }
        if settings.tls_port != 0 {
            self.claim_port(settings.tls_port, true, settings)?;
        }
        if self.kept.is_empty() && self.opened.is_empty() && settings.unixsocket.is_none() {
            return Err(io::Error::other(NOTHING_TO_LISTEN_ON));
        }
        Ok(port)
    }

    /// Returns the port, which the system picks for 0.
    fn claim_port(&mut self, mut port: u16, is_tls: bool, settings: &Settings) -> io::Result<u16> {
        for wanted in &settings.bind {
            let claim = |address| self.claim(Endpoint { address, is_tls }, settings.tcp_backlog);
            match resolve(wanted, port).and_then(claim) {
                Ok(bound_port) => port = bound_port,
                Err(error) if wanted.optional && error.kind() != ErrorKind::AddrInUse => {}
                Err(error) => return Err(cannot_listen(format!("{}:{port}", wanted.host), error)),
            }
        }
        Ok(port)
    }

    fn claim(&mut self, endpoint: Endpoint, backlog: u32) -> io::Result<u16> {
        if let Some(index) = self.unclaimed.iter().position(|slot| slot.endpoint == endpoint) {
            self.kept.push(self.unclaimed.remove(index));
            return Ok(endpoint.address.port());
        }
        let is_in_way = |slot: &mut Arc<TcpSlot>| overlap(slot.endpoint.address, endpoint.address);
        for slot in self.unclaimed.extract_if(.., is_in_way) {
            slot.close();
            self.displaced.push(slot.endpoint);
        }
        let slot = TcpSlot::open(endpoint, backlog)?;
        let port = slot.endpoint.address.port();
        self.opened.push(slot);
        Ok(port)
    }

    fn undo(&mut self, backlog: u32) {
        self.opened.drain(..).for_each(|slot| slot.close());
        for endpoint in self.displaced.drain(..) {
            match TcpSlot::open(endpoint, backlog) {
                Ok(slot) => self.opened.push(slot),
                Err(error) => {
                    tracing::error!("Cannot listen on {} again: {error}", endpoint.address)
                }
            }
        }
    }
}
