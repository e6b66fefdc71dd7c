//! The undo list of a table. See [`crate::value::UndoList`].
//!
//! Positions are divided into buckets of an item or so. The reader takes them in order, a segment
//! at a time. The first write to an unread bucket saves its items to the list, and the reader then
//! skips that bucket. A file may have items in any order, so the list is read first and stays short.

use std::collections::VecDeque;
use std::iter;

use super::{Element, Hasher, KeyHash, Piece, Pieces, Place, Segment, Table, position};
use crate::value::Item;

/// The bitmap of saved buckets stops growing at 2 MiB, and buckets take more items instead.
const MAX_BUCKET_BITS: u32 = 24;
const WORD_BITS: usize = u64::BITS as usize;
const MAX_RUN_LEN: usize = 1024;

/// Which of a table's items are unread, and those of them that writes have saved.
pub struct UndoList {
    hasher: Hasher,
    salt: u64,
    /// How many of a position's top bits are its bucket.
    bucket_bits: u32,
    /// The reader has had all the buckets before this.
    next_bucket: usize,
    /// A bit for each bucket, or nothing until the first write.
    saved: Vec<u64>,
    old_items: VecDeque<OldItems>,
    old_item_bytes: usize,
    /// How many items the reader has not had, those in `old_items` among them.
    unread: usize,
}

/// A run of saved items.
#[derive(Default)]
struct OldItems {
    items: Vec<Item>,
    bytes: usize,
}

impl UndoList {
    pub fn new(table: &Table<Item>) -> Self {
        let buckets = (2 * table.len).max(WORD_BITS).next_power_of_two();
        Self {
            hasher: table.hasher.clone(),
            salt: table.salt,
            bucket_bits: buckets.ilog2().min(MAX_BUCKET_BITS),
            next_bucket: 0,
            saved: Vec::new(),
            old_items: VecDeque::new(),
            old_item_bytes: 0,
            unread: table.len,
        }
    }

    pub fn is_finished(&self) -> bool {
        self.unread == 0
    }

    pub fn bytes(&self) -> usize {
        self.old_item_bytes + size_of_val(&self.saved[..])
    }

    pub fn old_item_bytes(&self) -> usize {
        self.old_item_bytes
    }

    /// The oldest of the items that writes have saved.
    pub fn take_old_items(&mut self) -> Option<Piece> {
        let OldItems { items, bytes } = self.old_items.pop_front()?;
        self.unread -= items.len();
        self.old_item_bytes -= bytes;
        Some(Piece { old_items: items, ..Piece::default() })
    }

    pub fn next_piece(&mut self, table: &Table<Item>) -> Piece {
        let mut piece = self.take_old_items().unwrap_or_default();
        if !self.old_items.is_empty() || self.is_finished() {
            return piece;
        }
        assert!(self.next_bucket >> self.bucket_bits == 0, "a table has lost unread items");
        let segment = &table.segments[table.segment_at(self.start_of(self.next_bucket))];
        if u32::from(segment.depth) > self.bucket_bits {
            // The table has grown so much that a bucket is several segments.
            self.save_bucket(table, self.next_bucket);
            self.next_bucket += 1;
            return piece;
        }
        piece.segment = Some(segment.clone());
        self.keep_only_unread(&mut piece);
        self.next_bucket = segment.end().map_or(1 << self.bucket_bits, |end| self.bucket_at(end));
        piece
    }

    /// The rest of a table that no longer changes, given all of its pieces.
    pub fn into_pieces(mut self, mut pieces: Pieces) -> impl Iterator<Item = Piece> {
        iter::from_fn(move || {
            self.take_old_items().or_else(|| {
                let mut piece = pieces.next()?;
                self.keep_only_unread(&mut piece);
                Some(piece)
            })
        })
    }

    /// Comes before an item with this hash is added. Returns the memory that this takes.
    pub(super) fn before_insert(&mut self, table: &Table<Item>, hash: KeyHash) -> usize {
        self.save_bucket(table, self.bucket_at(table.position(hash)))
    }

    /// Comes before an item is changed or removed. Returns the memory that this takes.
    pub(super) fn before_change(&mut self, table: &Table<Item>, place: Place) -> usize {
        self.save_bucket(
            table,
            self.bucket_of(&table.segments[place.segment as usize], table.at(place)),
        )
    }

    fn save_bucket(&mut self, table: &Table<Item>, bucket: usize) -> usize {
        if !self.is_unread(bucket) {
            return 0;
        }
        let mut taken_bytes = 0;
        if self.saved.is_empty() {
            self.saved = vec![0; (1 << self.bucket_bits) / WORD_BITS];
            taken_bytes += size_of_val(&self.saved[..]);
        }
        self.saved[bucket / WORD_BITS] |= 1 << (bucket % WORD_BITS);

        let first = self.start_of(bucket);
        let last = first | u64::MAX >> self.bucket_bits;
        let mut next = Some(first);
        while let Some(position) = next.filter(|&position| position <= last) {
            let segment = &table.segments[table.segment_at(position)];
            let onward = segment.slots()[segment.seek(segment.tag_of(position))..].iter().flatten();
            for item in onward.take_while(|item| segment.position_of(item.tag()) <= last) {
                if self.bucket_of(segment, item) == bucket {
                    self.push(item.clone());
                    taken_bytes += size_of::<Item>();
                }
            }
            next = segment.end();
        }
        taken_bytes
    }

    fn push(&mut self, item: Item) {
        if self.old_items.back().is_none_or(|run| run.items.len() == MAX_RUN_LEN) {
            self.old_items.push_back(OldItems::default());
        }
        let run = self.old_items.back_mut().expect("there is one now");
        run.bytes += size_of::<Item>() + item.size();
        self.old_item_bytes += size_of::<Item>() + item.size();
        run.items.push(item);
    }

    fn keep_only_unread(&mut self, piece: &mut Piece) {
        let Some(segment) = &piece.segment else { return };
        piece.slots = Piece::slots_where(segment, |it| self.is_unread(self.bucket_of(segment, it)));
        self.unread -= piece.slots.len();
    }

    #[inline]
    fn is_unread(&self, bucket: usize) -> bool {
        let word = self.saved.get(bucket / WORD_BITS).unwrap_or(&0);
        bucket >= self.next_bucket && word >> (bucket % WORD_BITS) & 1 == 0
    }

    /// The tag tells, without touching the item, unless the table has shrunk to a small fraction.
    #[inline]
    fn bucket_of(&self, segment: &Segment<Item>, item: &Item) -> usize {
        self.bucket_at(match u32::from(segment.depth) + u16::BITS >= self.bucket_bits {
            true => segment.position_of(item.tag()),
            false => position(self.hasher.hash(item.name()), self.salt),
        })
    }

    #[inline]
    fn bucket_at(&self, position: u64) -> usize {
        (position >> (u64::BITS - self.bucket_bits)) as usize
    }

    fn start_of(&self, bucket: usize) -> u64 {
        (bucket as u64) << (u64::BITS - self.bucket_bits)
    }
}
