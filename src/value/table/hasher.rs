//! Keyed hashing, so that clients cannot choose keys that collide.

use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64_with_secret;

/// The hash of a key. It is the same for every table of one server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyHash(pub u64);

/// XXH3 under a secret.
#[derive(Clone)]
pub struct Hasher(Arc<[u8; Self::SECRET_LENGTH]>);

impl Hasher {
    pub const SECRET_LENGTH: usize = 192;

    pub fn new(secret: [u8; Self::SECRET_LENGTH]) -> Self {
        Self(Arc::new(secret))
    }

    /// A hasher that is the same in every run.
    #[cfg(any(test, feature = "fuzzing"))]
    pub fn from_seed(seed: u64) -> Self {
        let mut secret = [0; Self::SECRET_LENGTH];
        fastrand::Rng::with_seed(seed).fill(&mut secret);
        Self::new(secret)
    }

    #[inline]
    pub fn hash(&self, key: &[u8]) -> KeyHash {
        KeyHash(xxh3_64_with_secret(key, &self.0[..]))
    }
}
