//! An indexed min-heap: each member knows its position, so any can be changed or removed.

#[cfg(test)]
mod tests;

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
        let first = position * ARITY + 1;
        (first..self.len.min(first + ARITY)).min_by_key(|&child| self.node(child).0)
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
