//! Workloads on private parts, for `benches/parts.rs`. Each call of one does `count` operations.

use std::hint::black_box;

use perdura_storage_format::log::write_command;

use crate::dispatch::BATCH_REQUESTS;
use crate::keyspace::{Entry, Heap, Member};
use crate::protocol::{Input, InputLimits};
use crate::value::StrRef;
use crate::value::table::{Hasher, Table};

#[derive(Clone, Copy)]
struct Unindexed;

impl Member for Unindexed {
    fn moved_to(self, position: usize) {
        black_box(position);
    }
}

fn keys(count: usize) -> Vec<Vec<u8>> {
    (0..count).map(|number| format!("key:{number:012}").into_bytes()).collect()
}

fn table_of(keys: &[Vec<u8>]) -> Table<Entry> {
    let secret = std::array::from_fn(|_| fastrand::u8(..));
    let mut table = Table::with_capacity(Hasher::new(secret), 0, 0);
    for key in keys {
        table.insert_new(table.hash(key), Entry::string(key, StrRef::Whole(key), None));
    }
    table
}

/// Parses a pipeline of `SET`s.
pub fn parse_requests(count: usize) -> impl FnMut() {
    let (mut pipeline, mut input) = (Vec::new(), Input::default());
    for key in keys(count) {
        write_command(&mut pipeline, [b"SET", &key[..], &[b'x'; 100]].iter());
    }
    let limits = InputLimits { max_word_length: usize::MAX, authenticated: true };
    move || {
        input.buffer(0).extend_from_slice(&pipeline);
        while !input.is_drained() {
            input.parse(limits, BATCH_REQUESTS).expect("well-formed requests");
            let parsed = input.waiting().len();
            input.consume(parsed);
        }
    }
}

/// Grows a table from nothing, and frees it.
pub fn fill_table(count: usize) -> impl FnMut() {
    let keys = keys(count);
    move || drop(black_box(table_of(&keys)))
}

/// Looks up every key of a table, without prefetching.
pub fn search_table(count: usize) -> impl FnMut() {
    let keys = keys(count);
    let table = table_of(&keys);
    move || assert!(keys.iter().all(|key| table.get(key).is_some()))
}

/// Takes the earliest deadline out of a full heap, and adds a later one.
pub fn cycle_heap(count: usize) -> impl FnMut() {
    let (mut heap, mut random) = (Heap::default(), fastrand::Rng::with_seed(1));
    (0..count).for_each(|_| heap.push(random.u64(..1 << 20), Unindexed));
    move || {
        for _ in 0..count {
            let (due, member) = heap.first().expect("it is never empty");
            heap.remove(0);
            heap.push(due + random.u64(..1 << 20), member);
        }
    }
}
