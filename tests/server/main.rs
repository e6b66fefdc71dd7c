//! Tests that meet Perdura as its users do: a real process, real sockets and real files.

mod connections;
mod durability;
mod recovery;
mod support;
