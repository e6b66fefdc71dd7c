//! Replies on their way to the socket.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::buffers;
use crate::protocol::Rope;

#[derive(Default)]
pub struct Output {
    unsent: Rope,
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
    pub fn unsent(&self) -> &Rope {
        &self.unsent
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.unsent.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.unsent.is_empty()
    }

    #[inline]
    pub fn can_send(&self) -> bool {
        !self.is_empty() && !self.is_blocked
    }

    /// Empties `replies`, and takes back the buffer that is left over.
    #[inline]
    pub fn take_from(&mut self, replies: &mut Rope) {
        assert!(!replies.has_overflowed(), "its client is dropped");
        self.unsent.append(replies);
        buffers::reclaim_output(replies.tail_mut());
        self.is_blocked = false;
        self.report();
    }

    pub fn push(&mut self, bytes: Vec<u8>) {
        let mut rope = Rope::default();
        rope.share(bytes.into());
        self.take_from(&mut rope);
    }

    #[inline]
    pub fn note_sent(&mut self, length: usize) {
        self.unsent.advance(length);
        self.is_blocked = !self.is_empty();
        self.report();
        buffers::reclaim_output(self.unsent.tail_mut());
    }

    pub fn note_writable(&mut self) {
        self.is_blocked = false;
    }

    #[inline]
    fn report(&self) {
        self.gauge.iter().for_each(|gauge| gauge.store(self.len(), Ordering::Relaxed));
    }
}
