//! Where each member of a big object is, by the hash of its name.
//!
//! It is a trie of shared buckets, so that a write during a snapshot copies one bucket.

use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, LazyLock};

use super::node::Released;

const LEVEL_BITS: u32 = 4;
const FANOUT: usize = 1 << LEVEL_BITS;
const MAX_BUCKET_LEN: usize = 256;
/// About what one member takes, with its share of spare room and of the nodes.
pub const MEMBER_BYTES: usize = 13;

#[derive(Clone)]
pub struct Index(Arc<Trie>);

#[derive(Clone)]
enum Trie {
    Bucket(Vec<Slot>),
    Fork(Box<[Index; FANOUT]>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Slot {
    hash: u32,
    position: u32,
}

impl Slot {
    pub fn new(name: &[u8], position: usize) -> Self {
        /// Its secret keeps a client from choosing names that collide.
        static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        let position = position.try_into().expect("an object has under 2^32 members");
        Self { hash: HASHER.hash_one(name) as u32, position }
    }

    fn branch(self, shift: u32) -> usize {
        (self.hash >> shift) as usize % FANOUT
    }
}

impl Default for Index {
    fn default() -> Self {
        Self(Arc::new(Trie::Bucket(Vec::new())))
    }
}

impl Index {
    /// The positions of the members whose names hash like the slot's.
    pub fn candidates(&self, like: Slot) -> impl Iterator<Item = usize> {
        let (mut node, mut shift) = (self, 0);
        loop {
            match &*node.0 {
                Trie::Fork(children) => node = &children[like.branch(shift)],
                Trie::Bucket(slots) => {
                    let alike = slots.iter().filter(move |slot| slot.hash == like.hash);
                    return alike.map(|slot| slot.position as usize);
                }
            }
            shift += LEVEL_BITS;
        }
    }

    pub fn insert(&mut self, slot: Slot, released: &mut Released) {
        self.edit(slot, 0, released, |slots| {
            if slots.len() == slots.capacity() {
                slots.reserve_exact(4 + slots.len() / 4);
            }
            slots.push(slot);
        });
    }

    pub fn remove(&mut self, slot: Slot, released: &mut Released) {
        self.edit(slot, 0, released, |slots| {
            // While a member moves, it may have the same slot as the one that it replaces.
            if let Some(at) = slots.iter().position(|other| *other == slot) {
                slots.swap_remove(at);
            }
            slots.shrink_to(2 * slots.len());
        });
    }

    pub fn release(self, released: &mut Released) {
        released.count(self.0.own_bytes(), &self.0);
        if matches!(*self.0, Trie::Fork(_))
            && let Trie::Fork(children) = Arc::unwrap_or_clone(self.0)
        {
            children.into_iter().for_each(|child| child.release(released));
        }
    }

    fn edit(
        &mut self,
        slot: Slot,
        shift: u32,
        released: &mut Released,
        edit: impl FnOnce(&mut Vec<Slot>),
    ) {
        if Arc::strong_count(&self.0) > 1 {
            released.shared_bytes += self.0.own_bytes();
        }
        let trie = Arc::make_mut(&mut self.0);
        match trie {
            Trie::Fork(children) => {
                children[slot.branch(shift)].edit(slot, shift + LEVEL_BITS, released, edit);
            }
            Trie::Bucket(slots) => {
                edit(slots);
                if slots.len() > MAX_BUCKET_LEN && shift < u32::BITS {
                    *trie = Trie::Fork(Box::new(std::array::from_fn(|branch| {
                        let own = slots.iter().filter(|slot| slot.branch(shift) == branch);
                        Self(Arc::new(Trie::Bucket(own.copied().collect())))
                    })));
                }
            }
        }
    }
}

impl Trie {
    fn own_bytes(&self) -> usize {
        size_of::<(Self, [usize; 2])>()
            + match self {
                Self::Bucket(slots) => slots.capacity() * size_of::<Slot>(),
                Self::Fork(_) => size_of::<[Index; FANOUT]>(),
            }
    }
}
