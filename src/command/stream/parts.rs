//! The reply of `XREAD` and `XREADGROUP`, which has a part for each stream with something to say.

use crate::protocol::Reply;

/// How much all the parts may hold together.
#[derive(Clone, Copy)]
pub struct Budget {
    pub entries: usize,
    /// No entry is begun once the reply has this size, except the first.
    pub bytes: usize,
}

impl Budget {
    pub const UNLIMITED: Self = Self { entries: usize::MAX, bytes: usize::MAX };
}

pub struct Parts {
    start: usize,
    count: usize,
    budget: Budget,
    entries: usize,
}

impl Parts {
    pub fn new(reply: &Reply, budget: Budget) -> Self {
        Self { start: reply.bytes.len(), count: 0, budget, entries: 0 }
    }

    pub fn has_room(&self, reply: &Reply) -> bool {
        let size = reply.bytes.len().saturating_sub(self.start);
        self.entries == 0 || (self.entries < self.budget.entries && size < self.budget.bytes)
    }

    /// Adds a part with as many of `entries` as there is room for.
    pub fn add<T>(
        &mut self,
        reply: &mut Reply,
        key: &[u8],
        mut entries: impl Iterator<Item = T>,
        mut write: impl FnMut(&mut Reply, T),
    ) {
        self.count += 1;
        if !reply.is_resp3() {
            reply.array(2);
        }
        reply.bulk(key);
        let earlier = self.entries;
        reply.counted(Reply::array, |reply| {
            while self.has_room(reply)
                && let Some(entry) = entries.next()
            {
                write(reply, entry);
                self.entries += 1;
            }
            self.entries - earlier
        });
    }

    /// Returns false, having written nothing, if there are no parts.
    pub fn finish(self, reply: &mut Reply) -> bool {
        let header = if reply.is_resp3() { Reply::map } else { Reply::array };
        if self.count > 0 {
            reply.insert(self.start, |reply| header(reply, self.count));
        }
        self.count > 0
    }
}
