//! The task that drives upkeep, and the thread that frees big values.

use std::io;
use std::sync::{Arc, mpsc};

use super::Shared;
use crate::dispatch;
use crate::keyspace::Garbage;

pub async fn run(shared: Arc<Shared>) {
    loop {
        let rest = shared
            .with_engine(|engine| {
                let rest = dispatch::upkeep(engine);
                shared.collect_garbage(engine);
                rest
            })
            .await;
        match rest.is_zero() {
            true => tokio::task::yield_now().await,
            false => tokio::time::sleep(rest).await,
        }
    }
}

/// Starts the thread that frees garbage. It ends with the last sender.
pub fn spawn_collector() -> io::Result<mpsc::Sender<Vec<Garbage>>> {
    let (sender, receiver) = mpsc::channel();
    std::thread::Builder::new()
        .name("perdura-free".into())
        .spawn(|| receiver.into_iter().for_each(drop))?;
    Ok(sender)
}
