//! Tests that meet Perdura as its users do: a real process, real sockets and real files.

mod access;
mod clients;
mod connections;
mod durability;
mod formats;
mod memory;
mod operations;
mod pitfalls;
mod process;
mod recovery;
mod scripts;
mod support;
mod tools;
