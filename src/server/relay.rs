//! Waking the connections whose replies the log has released.
//!
//! A wake from the sync thread costs a system call, and may cost a switch of threads. So that thread
//! wakes one task, which wakes the connections from their own.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Poll, Waker};

use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::engine::Gate;
use crate::keyspace::Commit;

pub struct Relay {
    gate: Arc<Gate>,
    waiters: Mutex<Vec<(Commit, Waker)>>,
    has_waiters: Notify,
}

impl Relay {
    pub fn spawn(gate: Arc<Gate>) -> Arc<Self> {
        let relay = Arc::new(Self { gate, waiters: Mutex::default(), has_waiters: Notify::new() });
        tokio::spawn(relay.clone().run());
        relay
    }

    pub async fn released(&self, commit: Commit) {
        let mut is_listed = false;
        poll_fn(|context| {
            let mut waiters = self.waiters.lock();
            if self.gate.has_released(commit) {
                return Poll::Ready(());
            }
            if !std::mem::replace(&mut is_listed, true) {
                if waiters.is_empty() {
                    self.has_waiters.notify_one();
                }
                waiters.push((commit, context.waker().clone()));
            }
            Poll::Pending
        })
        .await;
    }

    /// It listens to the gate only while somebody waits, since most commits are nobody's concern.
    async fn run(self: Arc<Self>) {
        loop {
            let moved = self.gate.moved();
            match self.wake_released() {
                0 => self.has_waiters.notified().await,
                _ => moved.await,
            }
        }
    }

    /// Returns how many still wait.
    fn wake_released(&self) -> usize {
        let mut waiters = self.waiters.lock();
        let released = waiters.extract_if(.., |(commit, _)| self.gate.has_released(*commit));
        released.for_each(|(_, waker)| waker.wake());
        waiters.len()
    }
}
