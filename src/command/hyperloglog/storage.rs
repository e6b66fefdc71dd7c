//! Counters as the values of keys.

use super::counter::Counter;
use crate::command::prelude::*;
use crate::keyspace::Keyspace;
use crate::value::Str;
use crate::value::string::Contiguous;

/// How the counters that went into another were stored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sources {
    AllSparse,
    SomeDense,
}

pub fn get<'a>(keyspace: &'a mut Keyspace, key: &[u8]) -> Result<Option<Counter<Contiguous<'a>>>> {
    keyspace.get::<Str>(key)?.map(Counter::parse).transpose()
}

/// Stores a counter. One that has just turned dense is logged whole, since when that happens
/// depends on a setting that the log does not hold.
pub fn store(
    call: &mut Call<'_>,
    key: &[u8],
    counter: Counter<Vec<u8>>,
    event: Option<&'static str>,
    sources: Sources,
) -> Result {
    if counter.is_dense() && sources == Sources::AllSparse {
        call.effects.log("SET").word(key).word(counter.as_bytes()).word("KEEPTTL");
    }
    let bytes = counter.into_bytes();
    Ok(call.keyspace.edit_or_create::<Str, _>(key, event, |string| string.replace(bytes))?)
}
