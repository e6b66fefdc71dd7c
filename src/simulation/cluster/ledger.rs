//! What has been acknowledged, and what the data was at each point of each stream.

use std::collections::HashMap;

use crate::engine::Engine;
use crate::simulation::data::{Data, Scope};
use crate::value::ValueRef;

/// Each tracked write sets one bit of this key, in database 0.
pub const KEY: &str = "ledger";

#[derive(Default)]
pub struct Ledger {
    pub last_write: usize,
    pub acknowledged: Vec<usize>,
    digests: HashMap<(String, u64), u64>,
    /// How often a state was found on a second node, or after a restart.
    pub comparisons: usize,
}

impl Ledger {
    /// The acknowledged writes that a server lacks.
    pub fn missing_from(&self, engine: &mut Engine) -> Vec<usize> {
        let bits = engine.keyspace.in_database(0, |it| {
            match it.stored_entry(KEY.as_bytes()).map(|it| it.value()) {
                Some(ValueRef::String(string)) => string.text().to_vec(),
                _ => Vec::new(),
            }
        });
        let is_set =
            |bit: usize| bits.get(bit / 8).is_some_and(|byte| byte & 0x80 >> (bit % 8) != 0);
        self.acknowledged.iter().copied().filter(|&bit| !is_set(bit)).collect()
    }

    /// Checks that whoever has been at this server's position has had the same data.
    pub fn note_data(&mut self, engine: &mut Engine) {
        let position = engine.stream_position();
        let digest = digest_of(engine);
        if let Some(earlier) =
            self.digests.insert((position.id.to_string(), position.offset), digest)
        {
            assert_eq!(digest, earlier, "{} has diverged at {position:?}", engine.settings().port);
            self.comparisons += 1;
        }
    }
}

/// What has expired counts too, since only a primary's commands may remove it.
pub fn digest_of(engine: &mut Engine) -> u64 {
    Data::of(engine).digest(Scope::Everything, 0)
}
