//! HyperLogLog: strings that estimate how many distinct elements they have been shown.
//!
//! The bytes, the hash and the estimator are Redis's, so a counter can move between the two and go
//! on counting.

mod counter;
mod debug;
mod dense;
mod estimate;
mod sparse;
mod storage;
#[cfg(test)]
mod tests;

pub use estimate::Estimator;

use counter::{CACHE, Counter};
use estimate::{Observation, REGISTERS, Registers};
use storage::{Sources, get, store};

use super::durability::{check_log_room, check_persistence, check_role_allows_writes};
use super::prelude::*;
use crate::engine::Origin;
use crate::keyspace::Keyspace;
use crate::value::Str;

pub const FAMILY: Family = Family::new("hyperloglog", Some(Category::HyperLogLog), COMMANDS);

const COMMANDS: &[Command] = &[
    Command::new("pfadd", -2, pfadd, &[Write, DenyOom, Fast])
        .keys(&[Keys::at(1, KeyUse::INSERT)])
        .syntax("key [element]...")
        .about("Shows elements to a counter.", "PFADD new a b c"),
    Command::server("pfcount", -2, pfcount, &[ReadOnly, MayWrite, InStream])
        .keys(&[Keys::from(1, KeyUse(&["RW", "access"]))])
        .syntax("key...")
        .about(
            "Estimates how many distinct elements counters have seen.",
            "PFADD new a; PFCOUNT new",
        ),
    Command::new("pfmerge", -2, pfmerge, &[Write, DenyOom])
        .keys(&[Keys::at(1, KeyUse(&["RW", "access", "insert"])), Keys::from(2, KeyUse::READ)])
        .syntax("destination [source]...")
        .about("Adds to a counter all that others have seen.", "PFADD new a b; PFMERGE newer new"),
    Command::new("pfdebug", 3, debug::pfdebug, &[Write, DenyOom, Admin])
        .keys(&[Keys::at(2, KeyUse(&["RW", "access"]))])
        .syntax("<GETREG | DECODE | ENCODING | TODENSE> key")
        .about("Shows or changes how a counter is stored.", "PFADD new a; PFDEBUG TODENSE new"),
    Command::new("pfselftest", 1, debug::pfselftest, &[Admin])
        .about("Tests the counters' encodings and their accuracy.", "PFSELFTEST"),
];

/// `PFADD key [element ...]`
fn pfadd(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let (key, sparse_limit) = (arguments.word()?, call.settings.hll_sparse_max_bytes);
    let observations = arguments.map(Observation::of);
    let changed = match get(call.keyspace, key)? {
        Some(counter) if counter.is_dense() => add_in_place(call, key, observations)?,
        found => {
            // Damage may come to light half way, so the work is done on a copy.
            let is_new = found.is_none();
            let mut counter = found.map_or_else(Counter::new, Counter::copy);
            let changed = counter.observe(observations, sparse_limit)? || is_new;
            if changed {
                store(call, key, counter, Some("pfadd"), Sources::AllSparse)?;
            }
            changed
        }
    };
    call.reply.integer(changed);
    Ok(())
}

fn add_in_place(
    call: &mut Call<'_>,
    key: &[u8],
    observations: impl Iterator<Item = Observation>,
) -> Result<bool> {
    let mut changed = false;
    call.keyspace.edit::<Str, _>(key, "pfadd", |string| {
        for observation in observations {
            if counter::is_news_to_dense(&string.view().text(), observation) {
                let bytes = string.flat_mut().expect("a dense counter is shorter than a chunk");
                counter::record_in_dense(bytes, observation);
                changed = true;
            }
        }
    })?;
    Ok(changed)
}

/// `PFCOUNT key [key ...]`
fn pfcount(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let count = match arguments.len() {
        1 => count_and_cache(call, arguments.word()?, arguments)?,
        _ => estimate::cardinality(&union(&mut call.engine.keyspace, arguments)?.registers),
    };
    call.reply.integer(count);
    Ok(())
}

fn count_and_cache(call: &mut ServerCall<'_>, key: &[u8], arguments: Arguments<'_>) -> Result<i64> {
    let Some(counter) = get(&mut call.engine.keyspace, key)? else { return Ok(0) };
    if let Some(count) = counter.cached_count() {
        return Ok(count);
    }
    let count = estimate::cardinality(&counter.registers()?);
    // The cache is part of the string, so it is stored only if it can be logged too.
    let may_write = check_role_allows_writes(call.engine)
        .and_then(|()| check_persistence(call.engine))
        .and_then(|()| check_log_room(call.engine, arguments.request));
    if may_write.is_ok() || call.origin == Origin::Primary {
        let bytes = count.to_le_bytes();
        let Call { keyspace, effects, .. } = call.data();
        keyspace.edit::<Str, _>(key, None, |string| string.write_at(CACHE.start, &bytes))?;
        effects.log("SETRANGE").word(key).integer(CACHE.start).word(bytes);
    }
    Ok(count)
}

/// `PFMERGE destination [source ...]`
fn pfmerge(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let Union { registers, sources } = union(call.keyspace, arguments)?;
    let (key, sparse_limit) = (arguments.word()?, call.settings.hll_sparse_max_bytes);
    let mut counter = get(call.keyspace, key)?.map_or_else(Counter::new, Counter::copy);
    if sources == Sources::SomeDense {
        counter.make_dense(&registers);
    } else {
        let all = registers.iter().enumerate().map(|(index, &rank)| Observation { index, rank });
        counter.observe(all.filter(|observation| observation.rank > 0), sparse_limit)?;
    }
    counter.forget_count();
    store(call, key, counter, Some("pfadd"), sources)?;
    call.reply.ok();
    Ok(())
}

/// The greatest value of each register among some counters.
struct Union {
    registers: Registers,
    sources: Sources,
}

fn union(keyspace: &mut Keyspace, keys: Arguments<'_>) -> Result<Union> {
    let (mut registers, mut sources) = ([0; REGISTERS], Sources::AllSparse);
    for key in keys {
        if let Some(counter) = get(keyspace, key)? {
            counter.merge_into(&mut registers)?;
            if counter.is_dense() {
                sources = Sources::SomeDense;
            }
        }
    }
    Ok(Union { registers, sources })
}
