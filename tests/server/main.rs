//! Tests that meet Perdura as its users do: a real process, real sockets and real files.

mod access;
mod big_values;
mod clients;
mod configuration;
mod connections;
mod durability;
mod embedded;
mod foreign_files;
mod formats;
mod json;
mod limits;
mod listening;
mod memory;
mod migration;
mod monitoring;
mod operations;
mod padding;
mod pitfalls;
mod process;
mod recovery;
mod scripts;
mod support;
mod tool_advice;
mod tool_inputs;
mod tool_outputs;
mod tools;
