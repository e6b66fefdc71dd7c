//! Counting keys by type, database, size and prefix, in bounded memory.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

use serde::Serialize;

use super::contents::Item;
use super::text::Text;

/// Past this many prefixes, the lighter half is forgotten.
const MAX_PREFIXES: usize = 1 << 16;
const MAX_PREFIX_BYTES: usize = 100;

/// Some keys, and an estimate of the memory that their names and values take.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Weight {
    pub keys: u64,
    pub bytes: u64,
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct BigKey {
    pub bytes: u64,
    pub database: u32,
    pub key: Text<Vec<u8>>,
    #[serde(rename = "type")]
    pub kind: &'static str,
    pub length: usize,
}

#[derive(Serialize)]
pub struct Prefix {
    pub prefix: Text<Vec<u8>>,
    #[serde(flatten)]
    pub weight: Weight,
}

/// What a data set is made of.
#[derive(Default, Serialize)]
pub struct Tally {
    pub keys: u64,
    pub keys_with_ttl: u64,
    pub function_libraries: u64,
    pub unsupported: u64,
    pub types: BTreeMap<&'static str, Weight>,
    pub databases: BTreeMap<u32, Weight>,
    pub biggest_keys: Vec<BigKey>,
    /// A prefix ends with a key's first colon.
    pub biggest_prefixes: Vec<Prefix>,
    /// There were too many prefixes to remember, so their figures may be too low.
    pub are_prefixes_estimated: bool,
    #[serde(skip)]
    prefixes: HashMap<Vec<u8>, Weight>,
    #[serde(skip)]
    top: usize,
}

impl Tally {
    /// Keeps the `top` biggest keys and prefixes.
    pub fn new(top: usize) -> Self {
        Self { top, ..Self::default() }
    }

    pub fn add(&mut self, item: &Item<'_>) {
        let (key, value) = match item {
            Item::Key(key, value) => (key, value.view()),
            Item::Function(_) => return self.function_libraries += 1,
            Item::ModuleData(_) => return,
            Item::Unsupported(_) => return self.unsupported += 1,
        };
        let (kind, bytes) =
            (value.kind().name(), (key.name.len() + value.estimated_bytes()) as u64);
        let count = |weight: &mut Weight| {
            (weight.keys, weight.bytes) = (weight.keys + 1, weight.bytes + bytes)
        };
        self.keys += 1;
        self.keys_with_ttl += u64::from(key.deadline_ms.is_some());
        count(self.types.entry(kind).or_default());
        count(self.databases.entry(key.database).or_default());

        let rank = self.biggest_keys.partition_point(|big| big.bytes >= bytes);
        if rank < self.top {
            let big = BigKey {
                bytes,
                database: key.database,
                key: Text(key.name.to_vec()),
                kind,
                length: value.len(),
            };
            self.biggest_keys.insert(rank, big);
            self.biggest_keys.truncate(self.top);
        }
        if let Some(colon) = key.name.iter().take(MAX_PREFIX_BYTES).position(|&byte| byte == b':') {
            count(self.prefixes.entry(key.name[..=colon].to_vec()).or_default());
            if self.prefixes.len() > MAX_PREFIXES {
                self.prefixes = self.take_heaviest(MAX_PREFIXES / 2).collect();
                self.are_prefixes_estimated = true;
            }
        }
    }

    pub fn finish(mut self) -> Self {
        let heaviest = self.take_heaviest(self.top);
        self.biggest_prefixes =
            heaviest.map(|(prefix, weight)| Prefix { prefix: Text(prefix), weight }).collect();
        self
    }

    fn take_heaviest(&mut self, count: usize) -> impl Iterator<Item = (Vec<u8>, Weight)> + use<> {
        let mut prefixes: Vec<_> = self.prefixes.drain().collect();
        prefixes
            .sort_unstable_by(|a, b| (Reverse(a.1.bytes), &a.0).cmp(&(Reverse(b.1.bytes), &b.0)));
        prefixes.into_iter().take(count)
    }
}
