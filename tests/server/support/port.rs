//! Ports that no other test can take.

use std::net::{Ipv4Addr, SocketAddr};

use socket2::{Domain, Socket, Type};

/// While this lasts, the system gives its number to no listener or connection that lets it choose.
/// A server can still listen there, since the socket that holds it never does.
pub struct ReservedPort {
    pub number: u16,
    _holder: Socket,
}

impl ReservedPort {
    pub fn new() -> Self {
        let holder = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        holder.set_reuse_address(true).unwrap();
        holder.bind(&SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0)).into()).unwrap();
        Self { number: holder.local_addr().unwrap().as_socket().unwrap().port(), _holder: holder }
    }
}
