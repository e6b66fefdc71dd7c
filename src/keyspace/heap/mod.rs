//! An indexed min-heap: each member knows its position, so any can be changed or removed.

#[cfg(test)]
mod tests;

use std::ops::Range;

/// Four nodes fill a cache line, and halve the depth of a binary heap.
const ARITY: usize = 4;
/// Nodes are kept in pages, so that growing never copies the heap and shrinking frees memory.
const PAGE_NODES: usize = 4096;

/// Something that is told its position whenever it moves.
pub trait Member: Copy {
    fn moved_to(self, position: usize);
}

/// Members ordered by when they are due.
pub struct Heap<M> {
    pages: Vec<Vec<(u64, M)>>,
    len: usize,
}

impl<M> Default for Heap<M> {
    fn default() -> Self {
        Self { pages: Vec::new(), len: 0 }
    }
}

impl<M: Member> Heap<M> {
    /// The member that is due first.
    #[inline]
    pub fn first(&self) -> Option<(u64, M)> {
        (self.len > 0).then(|| self.node(0))
    }

    pub fn node_bytes(&self) -> usize {
        self.pages.iter().map(Vec::capacity).sum::<usize>() * size_of::<(u64, M)>()
    }

    /// Every member, starting from a random one.
    pub fn members_from_random(
        &self,
        random: &mut fastrand::Rng,
    ) -> impl Iterator<Item = M> + use<'_, M> {
        let start = random.usize(..self.len.max(1));
        (start..self.len).chain(0..start).map(|position| self.node(position).1)
    }

    /// The member with the least `time`, which is never before it is due. Only the first `limit`
    /// members that could be it are looked at.
    pub fn least_by(&self, limit: usize, time: impl Fn(M) -> Option<u64>) -> Option<M> {
        let mut least: Option<(u64, M)> = None;
        let mut open = Vec::from_iter((self.len > 0).then_some(0));
        for _ in 0..limit {
            let Some(position) = open.pop() else { break };
            let (due, member) = self.node(position);
            if least.is_none_or(|(least, _)| due < least) {
                let timed = time(member).map(|time| (time, member));
                least = least.into_iter().chain(timed).min_by_key(|&(time, _)| time);
                open.extend(self.children(position));
            }
        }
        least.map(|(_, member)| member)
    }

    pub fn push(&mut self, due: u64, member: M) {
        let page = self.len / PAGE_NODES;
        if page == self.pages.len() {
            self.pages.push(Vec::with_capacity(if page == 0 { 0 } else { PAGE_NODES }));
        }
        self.pages[page].push((due, member));
        self.len += 1;
        self.replace(self.len - 1, due, member);
    }

    /// Removes the member at `position`, without calling it.
    pub fn remove(&mut self, position: usize) {
        self.len -= 1;
        let page = self.len / PAGE_NODES;
        let (due, last) = self.pages[page].pop().expect("the heap has this position");
        // An emptied page is kept until the one before it is in use, so that it does not flap.
        self.pages.truncate(page + 1);
        if position < self.len {
            self.replace(position, due, last);
        }
    }

    /// Puts `member` in place of the one at `position`, without calling that one.
    pub fn replace(&mut self, mut position: usize, due: u64, member: M) {
        while position > 0 && self.node((position - 1) / ARITY).0 > due {
            position = self.pull((position - 1) / ARITY, position);
        }
        while let Some(child) = self.earliest_child(position)
            && self.node(child).0 < due
        {
            position = self.pull(child, position);
        }
        self.place(position, (due, member));
    }

    #[inline]
    fn earliest_child(&self, position: usize) -> Option<usize> {
        self.children(position).min_by_key(|&child| self.node(child).0)
    }

    #[inline]
    fn children(&self, position: usize) -> Range<usize> {
        let first = position * ARITY + 1;
        first..self.len.min(first + ARITY)
    }

    /// Moves a node into the hole, and returns where the hole is now.
    #[inline]
    fn pull(&mut self, from: usize, hole: usize) -> usize {
        self.place(hole, self.node(from));
        from
    }

    #[inline]
    fn place(&mut self, position: usize, node: (u64, M)) {
        self.pages[position / PAGE_NODES][position % PAGE_NODES] = node;
        node.1.moved_to(position);
    }

    #[inline]
    fn node(&self, position: usize) -> (u64, M) {
        self.pages[position / PAGE_NODES][position % PAGE_NODES]
    }
}
