//! Work that no client asks for: the engine's tick, expiry, eviction, defragmentation, and freeing
//! big values.

use std::io;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use super::Shared;
use crate::dispatch;
use crate::engine::{Engine, TICK_INTERVAL_MS};
use crate::keyspace::Garbage;

/// How many keys to expire each time that the lock is taken: about a tenth of a millisecond's worth.
const EXPIRY_SLICE: usize = 200;
/// The longest sleep, and so the latest that a deadline set meanwhile is acted on.
const MAX_SLEEP_MS: u64 = 25;

pub async fn run(shared: Arc<Shared>) {
    let mut next_tick = Instant::now();
    loop {
        let pause_ms = shared
            .with_engine(|engine| {
                if next_tick <= Instant::now() {
                    next_tick = Instant::now() + Duration::from_millis(TICK_INTERVAL_MS);
                    dispatch::tick(engine);
                }
                shared.collect_garbage(engine);
                match expire(engine) {
                    0 => 0,
                    _ if engine.make_room() => 0,
                    pause_ms => engine.defragment().map_or(pause_ms, |due_ms| due_ms.min(pause_ms)),
                }
            })
            .await;
        match pause_ms {
            0 => tokio::task::yield_now().await,
            pause_ms => tokio::time::sleep(Duration::from_millis(pause_ms)).await,
        }
    }
}

/// Returns how long to sleep.
fn expire(engine: &mut Engine) -> u64 {
    if !engine.may_work_unasked() {
        return MAX_SLEEP_MS;
    }
    if engine.expire_due(EXPIRY_SLICE) {
        return 0;
    }
    let next_due = engine.keyspace.next_due().map_or(u64::MAX, |due| due.deadline_ms);
    next_due.saturating_sub(engine.keyspace.now_ms()).saturating_add(1).min(MAX_SLEEP_MS)
}

/// Starts the thread that frees garbage. It ends with the last sender.
pub fn spawn_collector() -> io::Result<mpsc::Sender<Vec<Garbage>>> {
    let (sender, receiver) = mpsc::channel();
    std::thread::Builder::new()
        .name("perdura-free".into())
        .spawn(|| receiver.into_iter().for_each(drop))?;
    Ok(sender)
}
