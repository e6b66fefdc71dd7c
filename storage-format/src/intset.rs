//! The intset: a sorted array of integers, in the bytes that Redis uses.

use std::fmt;
use std::slice::ChunksExact;

use crate::listpack::reserve_gently;

/// The width of a member (4 bytes) and the member count (4 bytes).
const HEADER_LEN: usize = 8;

/// Why some bytes are not an intset.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The header is cut short, or gives another size than the real one.
    #[error("the intset's size differs from its header")]
    Size,
    /// The members are not 2, 4 or 8 bytes wide.
    #[error("the intset has an unknown encoding")]
    Width,
    /// A member is repeated or out of order.
    #[error("the intset's members are not in ascending order")]
    Order,
}

/// Reads a little-endian two's-complement integer of one to eight bytes.
#[inline(always)]
pub(crate) fn read_signed(bytes: &[u8]) -> i64 {
    let mut wide = [0; 8];
    wide[8 - bytes.len()..].copy_from_slice(bytes);
    i64::from_le_bytes(wide) >> (64 - 8 * bytes.len())
}

/// [`read_signed`], with a plain load for each width that a member can have.
#[inline]
fn read_member(bytes: &[u8]) -> i64 {
    match bytes.len() {
        2 => read_signed(&bytes[..2]),
        4 => read_signed(&bytes[..4]),
        _ => read_signed(&bytes[..8]),
    }
}

fn width_of(value: i64) -> usize {
    match value {
        -0x8000..0x8000 => 2,
        -0x8000_0000..0x8000_0000 => 4,
        _ => 8,
    }
}

fn search<const WIDTH: usize>(members: &[u8], value: i64) -> Result<usize, usize> {
    members.as_chunks::<WIDTH>().0.binary_search_by_key(&value, |member| read_signed(member))
}

/// A borrowed, well-formed intset.
#[derive(Clone, Copy)]
pub struct IntsetRef<'a> {
    bytes: &'a [u8],
}

impl<'a> IntsetRef<'a> {
    /// Checks the width, the size, and that the members strictly ascend.
    pub fn validate(bytes: &'a [u8]) -> Result<Self, Error> {
        let members = bytes.get(HEADER_LEN..).ok_or(Error::Size)?;
        let set = Self { bytes };
        if !matches!(set.width(), 2 | 4 | 8) {
            return Err(Error::Width);
        }
        if set.len().checked_mul(set.width()) != Some(members.len()) {
            return Err(Error::Size);
        }
        if !set.iter().is_sorted_by(|left, right| left < right) {
            return Err(Error::Order);
        }
        Ok(set)
    }

    /// Wraps bytes that were built or validated here. Other bytes may cause a panic later.
    #[inline]
    pub fn from_trusted(bytes: &'a [u8]) -> Self {
        Self { bytes }
    }

    /// The whole encoding.
    #[inline]
    pub fn as_bytes(self) -> &'a [u8] {
        self.bytes
    }

    /// The number of members.
    #[inline]
    pub fn len(self) -> usize {
        read_signed(&self.bytes[4..HEADER_LEN]) as u32 as usize
    }

    /// Whether there are no members.
    #[inline]
    pub fn is_empty(self) -> bool {
        self.bytes.len() == HEADER_LEN
    }

    /// Whether `value` is a member.
    #[inline]
    pub fn contains(self, value: i64) -> bool {
        self.search(value).is_ok()
    }

    /// The member with this rank.
    #[inline]
    pub fn get(self, index: usize) -> Option<i64> {
        self.iter().nth(index)
    }

    /// The members in ascending order.
    #[inline]
    pub fn iter(self) -> Iter<'a> {
        Iter(self.bytes[HEADER_LEN..].chunks_exact(self.width()))
    }

    #[inline]
    fn width(self) -> usize {
        read_signed(&self.bytes[..4]) as u32 as usize
    }

    fn search(self, value: i64) -> Result<usize, usize> {
        let members = &self.bytes[HEADER_LEN..];
        match self.width() {
            2 => search::<2>(members, value),
            4 => search::<4>(members, value),
            _ => search::<8>(members, value),
        }
    }
}

impl fmt::Debug for IntsetRef<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_set().entries(self.iter()).finish()
    }
}

/// The members of an intset, from either end.
#[derive(Clone, Debug)]
pub struct Iter<'a>(ChunksExact<'a, u8>);

impl Iterator for Iter<'_> {
    type Item = i64;

    #[inline]
    fn next(&mut self) -> Option<i64> {
        self.0.next().map(read_member)
    }

    #[inline]
    fn nth(&mut self, index: usize) -> Option<i64> {
        self.0.nth(index).map(read_member)
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl DoubleEndedIterator for Iter<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<i64> {
        self.0.next_back().map(read_member)
    }
}

impl ExactSizeIterator for Iter<'_> {}

/// An owned intset. Read it through [`view`](Self::view).
#[derive(Clone, PartialEq, Eq)]
pub struct Intset {
    bytes: Vec<u8>,
}

impl Intset {
    /// An empty intset.
    pub fn new() -> Self {
        Self { bytes: vec![2, 0, 0, 0, 0, 0, 0, 0] }
    }

    /// Takes bytes that were built or validated here. Other bytes may cause a panic later.
    #[inline]
    pub fn from_trusted(bytes: Vec<u8>) -> Self {
        Self { bytes }
    }

    /// Borrows the intset for reading.
    #[inline]
    pub fn view(&self) -> IntsetRef<'_> {
        IntsetRef { bytes: &self.bytes }
    }

    /// The whole encoding.
    #[inline]
    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }

    /// The size of the allocation in bytes.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    /// Gives spare capacity back.
    pub fn shrink_to_fit(&mut self) {
        self.bytes.shrink_to_fit();
    }

    /// Adds `value`, and returns whether it is new.
    pub fn insert(&mut self, value: i64) -> bool {
        let Err(index) = self.view().search(value) else { return false };
        if width_of(value) > self.view().width() {
            self.widen(width_of(value));
        }
        let width = self.view().width();
        let offset = HEADER_LEN + index * width;
        reserve_gently(&mut self.bytes, width);
        self.bytes.splice(offset..offset, value.to_le_bytes()[..width].iter().copied());
        self.set_len(self.view().len() + 1);
        true
    }

    /// Removes `value`, and returns whether it was a member. The members keep their width.
    pub fn remove(&mut self, value: i64) -> bool {
        let Ok(index) = self.view().search(value) else { return false };
        let width = self.view().width();
        let offset = HEADER_LEN + index * width;
        self.bytes.drain(offset..offset + width);
        self.set_len(self.view().len() - 1);
        true
    }

    fn widen(&mut self, width: usize) {
        let mut bytes = Vec::with_capacity(HEADER_LEN + (self.view().len() + 1) * width);
        bytes.extend_from_slice(&self.bytes[..HEADER_LEN]);
        bytes[0] = width as u8;
        for member in self.view().iter() {
            bytes.extend_from_slice(&member.to_le_bytes()[..width]);
        }
        self.bytes = bytes;
    }

    fn set_len(&mut self, len: usize) {
        let len = u32::try_from(len).expect("an intset has fewer than 2^32 members");
        self.bytes[4..HEADER_LEN].copy_from_slice(&len.to_le_bytes());
    }
}

impl Default for Intset {
    fn default() -> Self {
        Self::new()
    }
}

impl From<IntsetRef<'_>> for Intset {
    fn from(view: IntsetRef<'_>) -> Self {
        Self { bytes: view.bytes.to_vec() }
    }
}

impl fmt::Debug for Intset {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.view().fmt(formatter)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn members_widen_as_in_redis() {
        let mut set = Intset::new();
        set.insert(1);
        set.insert(-2);
        assert_eq!(set.view().as_bytes(), b"\x02\0\0\0\x02\0\0\0\xfe\xff\x01\0");
        set.insert(32_768);
        set.remove(32_768);
        assert_eq!(set.into_bytes(), b"\x04\0\0\0\x02\0\0\0\xfe\xff\xff\xff\x01\0\0\0");
    }

    #[test]
    fn edits_agree_with_an_ordered_set() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..40 {
            let (mut set, mut model) = (Intset::new(), BTreeSet::new());
            for step in 0..128 {
                let value = rng.i64(..) >> rng.u32(63 - step / 2..64);
                assert_eq!(set.view().contains(value), model.contains(&value));
                match rng.u8(..3) {
                    0 => assert_eq!(set.remove(value), model.remove(&value)),
                    _ => assert_eq!(set.insert(value), model.insert(value)),
                }
                let view = IntsetRef::validate(set.view().as_bytes()).unwrap();
                assert!(view.iter().rev().eq(model.iter().rev().copied()));
                let index = rng.usize(..=model.len());
                assert_eq!(view.get(index), model.iter().nth(index).copied());
            }
        }
    }

    #[test]
    fn malformed_sets_are_refused() {
        let error = |bytes| IntsetRef::validate(bytes).err();
        assert_eq!(error(b"\x02\0\0\0"), Some(Error::Size));
        assert_eq!(error(b"\0\0\0\0\0\0\0\0"), Some(Error::Width));
        assert_eq!(error(b"\x08\0\0\0\xff\xff\xff\xff"), Some(Error::Size));
        assert_eq!(error(b"\x02\0\0\0\x02\0\0\0\x01\0\x01\0"), Some(Error::Order));
    }
}
