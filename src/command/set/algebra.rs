//! Intersections, unions and differences. A missing key is an empty set.

use std::cmp::Reverse;
use std::iter;

use perdura_storage_format::listpack::Element;

use super::members::write_set;
use crate::command::prelude::*;
use crate::keyspace::Event;
use crate::protocol::Reply;
use crate::value::set::Seen;
use crate::value::{Edit, Kind, Set, SetRef};

/// How many members are looked up together.
const BATCH_MEMBERS: usize = 64;

pub type Sources<'a> = Vec<Option<SetRef<'a>>>;
/// Fills an empty set with an operation's result.
type Operation = fn(Sources<'_>, &mut Edit<'_, Set>);

/// `SINTER key [key ...]`
pub fn sinter(call: &mut Call<'_>, keys: Arguments<'_>) -> Result {
    let members = intersection(call.keyspace.get_all::<Set>(keys)?);
    call.reply.counted(Reply::set, |reply| members.map(|member| reply.element(member)).count());
    Ok(())
}

/// `SINTERSTORE destination key [key ...]`
pub fn sinterstore(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    store(call, arguments, |sources, result| insert_distinct(result, intersection(sources)))
}

/// `SUNION key [key ...]`
pub fn sunion(call: &mut Call<'_>, keys: Arguments<'_>) -> Result {
    list(call, keys, union)
}

/// `SUNIONSTORE destination key [key ...]`
pub fn sunionstore(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    store(call, arguments, union)
}

/// `SDIFF key [key ...]`
pub fn sdiff(call: &mut Call<'_>, keys: Arguments<'_>) -> Result {
    list(call, keys, difference)
}

/// `SDIFFSTORE destination key [key ...]`
pub fn sdiffstore(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    store(call, arguments, difference)
}

fn list(call: &mut Call<'_>, keys: Arguments<'_>, operation: Operation) -> Result {
    let result = compute(call, keys, operation)?;
    write_set(call.reply, result.view());
    Ok(())
}

fn store(call: &mut Call<'_>, mut arguments: Arguments<'_>, operation: Operation) -> Result {
    let destination = arguments.word()?;
    let result = compute(call, arguments, operation)?;
    call.reply.count(result.view().len());
    call.keyspace.store(destination, result, Event::of(Kind::Set, arguments.name));
    Ok(())
}

fn compute(call: &mut Call<'_>, keys: Arguments<'_>, operation: Operation) -> Result<Set> {
    // The sources borrow the keyspace, and its own editor with it.
    let mut editor = call.keyspace.editor().fork();
    let sources = call.keyspace.get_all::<Set>(keys)?;
    Ok(editor.build(|result| operation(sources, result)))
}

/// Walks the smallest set, and asks the others in the order most likely to refuse early.
pub fn intersection(sources: Sources<'_>) -> impl Iterator<Item = Element<'_>> {
    let mut sets = sources.into_iter().collect::<Option<Vec<_>>>().unwrap_or_default();
    sets.sort_by_key(|set| set.len());
    let smallest = (!sets.is_empty()).then(|| sets.remove(0));
    smallest.map(|smallest| sift(smallest, sets, true)).into_iter().flatten()
}

/// The members of `first` that are in all of the others or, if not `wanted`, in none.
pub fn sift<'a>(
    first: SetRef<'a>,
    others: Vec<SetRef<'a>>,
    wanted: bool,
) -> impl Iterator<Item = Element<'a>> {
    let mut members = first.iter();
    let batches = iter::from_fn(move || {
        let mut batch = Vec::with_capacity(BATCH_MEMBERS.min(first.len()));
        members.by_ref().take(BATCH_MEMBERS).for_each(|member| batch.push(member));
        batch.first()?;
        for other in &others {
            other.sift(&mut batch, wanted);
            if batch.is_empty() {
                break;
            }
        }
        Some(batch)
    });
    batches.flatten()
}

fn union(sources: Sources<'_>, result: &mut Edit<'_, Set>) {
    let lengths = sources.iter().flatten().map(|set| set.len());
    let largest = lengths.clone().max().unwrap_or(0);
    result.reserve(largest, lengths.sum::<usize>().min(largest + largest / 2));
    insert_all(result, sources.into_iter().flatten().flat_map(SetRef::iter));
}

/// Looks each member of the first set up in the others, or takes the others' members out of a
/// copy of it, whichever is less work.
pub fn difference(sources: Sources<'_>, result: &mut Edit<'_, Set>) {
    let [Some(first), others @ ..] = &sources[..] else { return };
    let mut others: Vec<_> = others.iter().flatten().copied().collect();
    // A lookup costs about half of an insertion or a removal.
    let lookup_work = first.len().saturating_mul(1 + others.len()) / 2;
    if lookup_work <= sources.iter().flatten().map(|set| set.len()).sum() {
        others.sort_by_key(|set| Reverse(set.len()));
        return insert_distinct(result, sift(*first, others, false));
    }
    insert_all(result, first.iter());
    for member in others.into_iter().flat_map(|set| set.iter()) {
        if result.remove(member) && result.view().is_empty() {
            break;
        }
    }
}

/// Counting the members first saves the set's table from growing.
fn insert_distinct<'a>(result: &mut Edit<'_, Set>, members: impl Iterator<Item = Element<'a>>) {
    let members = Vec::from_iter(members);
    result.reserve(members.len(), members.len());
    insert_all(result, members.into_iter());
}

/// Fills an empty set.
fn insert_all<'a>(result: &mut Edit<'_, Set>, members: impl Iterator<Item = Element<'a>>) {
    let mut seen = Seen::default();
    members.for_each(|member| _ = result.insert_noting(member, &mut seen));
}
