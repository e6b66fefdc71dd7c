//! Waking the connections whose replies the log has released.
//!
//! A wake from the sync thread costs a system call, and may cost a switch of threads. So that thread
//! wakes one task, which wakes the connections from their own.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::engine::Gate;
use crate::keyspace::Commit;

/// How often those that wait are let go, so that they can look whether anyone still listens.
const PATROL_INTERVAL: Duration = Duration::from_secs(1);

/// What a task waits for the gate to have.
#[derive(Clone, Copy)]
pub enum Passage {
    Logged(Commit),
    Released(Commit),
}

impl Passage {
    fn is_through(self, gate: &Gate) -> bool {
        match self {
            Self::Logged(commit) => gate.has_logged(commit),
            Self::Released(commit) => gate.has_released(commit),
        }
    }
}

#[derive(Default)]
struct Waiters {
    list: Vec<(Passage, Waker)>,
    patrols: u64,
}

pub struct Relay {
    gate: Arc<Gate>,
    waiters: Mutex<Waiters>,
    has_waiters: Notify,
}

impl Relay {
    pub fn spawn(gate: Arc<Gate>) -> Arc<Self> {
        let relay = Arc::new(Self { gate, waiters: Mutex::default(), has_waiters: Notify::new() });
        tokio::spawn(relay.clone().run());
        tokio::spawn(relay.clone().patrol());
        relay
    }

    /// Returns when the gate has it, or else at the next patrol.
    pub async fn wait_for(&self, passage: Passage) {
        let mut listed_after = None;
        poll_fn(|context| {
            let mut waiters = self.waiters.lock();
            if passage.is_through(&self.gate)
                || listed_after.is_some_and(|it| it != waiters.patrols)
            {
                return Poll::Ready(());
            }
            if listed_after.replace(waiters.patrols).is_none() {
                if waiters.list.is_empty() {
                    self.has_waiters.notify_one();
                }
                waiters.list.push((passage, context.waker().clone()));
            }
            Poll::Pending
        })
        .await;
    }

    /// One timer for all, since a timer for each wait would slow every commit.
    async fn patrol(self: Arc<Self>) {
        loop {
            tokio::time::sleep(PATROL_INTERVAL).await;
            let mut waiters = self.waiters.lock();
            waiters.patrols += 1;
            waiters.list.drain(..).for_each(|(_, waker)| waker.wake());
        }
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
        let waiters = &mut self.waiters.lock().list;
        let released = waiters.extract_if(.., |(passage, _)| passage.is_through(&self.gate));
        released.for_each(|(_, waker)| waker.wake());
        waiters.len()
    }
}
