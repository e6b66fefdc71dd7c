//! Starting servers and talking to them.

mod client;
mod port;
#[path = "../../../src/dispatch/testing/render.rs"]
mod render;
mod server;
mod tool;

use std::time::{Duration, Instant};

pub use client::Client;
pub use server::{PROGRAM, Server};
pub use tool::damage;

/// Generous, because it only ever ends a test that has already failed.
pub const PATIENCE: Duration = Duration::from_secs(60);

#[track_caller]
pub fn wait_until(what: &str, mut is_done: impl FnMut() -> bool) {
    let started = Instant::now();
    while !is_done() {
        assert!(started.elapsed() < PATIENCE, "still waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}
