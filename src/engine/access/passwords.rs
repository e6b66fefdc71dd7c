//! A user's passwords.

use std::collections::BTreeMap;

use subtle::{Choice, ConstantTimeEq};

/// The SHA-256 of a password, which is all that a user keeps of it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct PasswordHash(pub [u8; 32]);

impl PasswordHash {
    pub fn of(password: &[u8]) -> Self {
        Self(hmac_sha256::Hash::hash(password))
    }
}

/// A set that remembers the order of its additions, and that no removal has to renumber.
#[derive(Clone, Default)]
pub struct Passwords {
    /// Each with the count of additions before its own.
    hashes: BTreeMap<PasswordHash, u64>,
    additions: u64,
}

impl Passwords {
    pub fn insert(&mut self, hash: PasswordHash) {
        self.hashes.entry(hash).or_insert(self.additions);
        self.additions += 1;
    }

    /// Returns whether it was there.
    pub fn remove(&mut self, hash: &PasswordHash) -> bool {
        self.hashes.remove(hash).is_some()
    }

    pub fn clear(&mut self) {
        self.hashes.clear();
    }

    /// The oldest first.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &PasswordHash> {
        let mut hashes = Vec::from_iter(&self.hashes);
        hashes.sort_unstable_by_key(|&(_, position)| position);
        hashes.into_iter().map(|(hash, _)| hash)
    }

    /// Its time does not depend on what is given.
    pub(super) fn contains(&self, given: &PasswordHash) -> bool {
        let compare = |found: Choice, known: &PasswordHash| found | known.0.ct_eq(&given.0);
        self.hashes.keys().fold(Choice::from(0), compare).into()
    }
}

impl PartialEq for Passwords {
    fn eq(&self, other: &Self) -> bool {
        self.hashes.keys().eq(other.hashes.keys())
    }
}
