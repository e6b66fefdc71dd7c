//! Replies on their way to the socket.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::buffers;

#[derive(Default)]
pub struct Output {
    bytes: Vec<u8>,
    sent: usize,
    /// The socket did not take all that it was last offered.
    is_blocked: bool,
    /// How much is left, for the engine's limits.
    gauge: Option<Arc<AtomicUsize>>,
}

impl Output {
    pub fn report_to(&mut self, gauge: Arc<AtomicUsize>) {
        self.gauge = Some(gauge);
    }

    #[inline]
    pub fn unsent(&self) -> &[u8] {
        &self.bytes[self.sent..]
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.bytes.len() - self.sent
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn can_send(&self) -> bool {
        !self.is_empty() && !self.is_blocked
    }

    /// Empties `replies`, and takes back the buffer that is left over.
    #[inline]
    pub fn take_from(&mut self, replies: &mut Vec<u8>) {
        if self.bytes.is_empty() && !replies.is_empty() {
            mem::swap(&mut self.bytes, replies);
        } else {
            self.bytes.append(replies);
        }
        buffers::reclaim_output(replies);
        self.is_blocked = false;
        self.report();
    }

    #[inline]
    pub fn note_sent(&mut self, length: usize) {
        self.sent += length;
        self.is_blocked = !self.is_empty();
        self.report();
        // Moving the rest down only once half is sent keeps that linear.
        if self.sent * 2 >= self.bytes.len() {
            self.bytes.drain(..mem::take(&mut self.sent));
            buffers::reclaim_output(&mut self.bytes);
        }
    }

    pub fn note_writable(&mut self) {
        self.is_blocked = false;
    }

    #[inline]
    fn report(&self) {
        self.gauge.iter().for_each(|gauge| gauge.store(self.len(), Ordering::Relaxed));
    }
}
