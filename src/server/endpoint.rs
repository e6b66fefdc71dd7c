//! The TCP addresses that the settings ask for, and binding them.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};

use socket2::{Domain, Type};
use tokio::net::TcpListener;

use crate::settings::BindAddress;

pub const NOTHING_TO_LISTEN_ON: &str =
    "there is nothing to listen on: set port and bind, or unixsocket";

/// An address and a port, and what is spoken there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Endpoint {
    pub address: SocketAddr,
    pub is_tls: bool,
}

impl Endpoint {
    pub fn listen(self, backlog: u32) -> io::Result<TcpListener> {
        let socket = bound_socket(self.address)?;
        socket.listen(backlog as i32)?;
        let listener = TcpListener::from_std(socket.into())?;
        tracing::info!("Listening on {}", listener.local_addr()?);
        Ok(listener)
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

/// Whether the two cannot be bound at once.
pub fn overlap(one: SocketAddr, other: SocketAddr) -> bool {
    let has_wildcard = one.ip().is_unspecified() || other.ip().is_unspecified();
    one == other || (has_wildcard && one.is_ipv4() == other.is_ipv4() && one.port() == other.port())
}
