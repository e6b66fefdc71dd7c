//! Perdura: a durable single-node datastore that works with Redis clients, tools and files.

mod engine;
mod keyspace;
mod number;
mod protocol;
mod settings;
mod value;
