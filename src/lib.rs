//! Perdura: a durable single-node datastore that works with Redis clients, tools and files.

mod settings;
mod value;
