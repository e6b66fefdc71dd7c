//! Perdura: a durable single-node datastore that works with Redis clients, tools and files.

mod command;
mod engine;
mod keyspace;
mod number;
mod protocol;
mod settings;
mod value;
