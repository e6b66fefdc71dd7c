use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use super::*;
use crate::value::Item;

const SPLIT_SLOTS: usize = <Item as Element>::Slots::SPLIT_SLOTS;

type Model = BTreeMap<Vec<u8>, u64>;

fn table(seed: u64, capacity: usize) -> Table<Item> {
    Table::with_capacity(Hasher::from_seed(seed), seed, capacity)
}

fn key(number: usize) -> Vec<u8> {
    format!("key:{number}").into_bytes()
}

fn put(table: &mut Table<Item>, key: &[u8], number: u64) {
    let (hash, item) = (table.hash(key), Item::new(key, b"", Some(number)));
    match table.find(hash, key) {
        Some(place) => table.update(place, |old| *old = item),
        None => table.insert_new(hash, item),
    }
}

fn take(table: &mut Table<Item>, key: &[u8]) -> Option<u64> {
    let place = table.find(table.hash(key), key)?;
    table.remove(place).number()
}

fn contents<'a>(items: impl Iterator<Item = &'a Item>) -> Model {
    items.map(|item| (item.name().to_vec(), item.number().unwrap())).collect()
}

fn filled(seed: u64, count: usize) -> Table<Item> {
    let mut table = table(seed, 0);
    (0..count).for_each(|number| put(&mut table, &key(number), 0));
    table
}

#[test]
fn agrees_with_a_map_while_growing_and_shrinking() {
    for seed in 0..3 {
        let mut random = Rng::with_seed(seed);
        let (mut table, mut model) = (table(seed, seed as usize * 2_000), Model::new());
        let mut copies = Vec::new();
        for insert_percent in [90, 0, 60, 5] {
            for step in 0..12_000 {
                let key = key(random.usize(..4_000));
                if random.u8(..100) < insert_percent {
                    put(&mut table, &key, step);
                    model.insert(key, step);
                } else {
                    assert_eq!(take(&mut table, &key), model.remove(&key));
                }
                assert_eq!(table.len(), model.len());
            }
            assert!(model.iter().all(|(key, &n)| table.get(key).unwrap().number() == Some(n)));
            copies.push((table.clone(), model.clone()));
        }
        for (copy, model) in copies {
            assert_eq!(contents(copy.iter()), model, "a copy changed with the original");
        }
    }
}

#[test]
fn shrinks_back_to_one_segment() {
    let mut table = filled(1, 20_000);
    assert!(table.segments.iter().all(|segment| segment.slots().len() <= SPLIT_SLOTS * 5 / 4));
    (0..20_000).for_each(|number| assert_eq!(take(&mut table, &key(number)), Some(0)));
    assert_eq!((table.segments.len(), table.directory.len()), (1, 1));
    assert!(table.overhead_bytes() < 200);
}

#[test]
fn a_scan_sees_every_lasting_key_through_splits_and_merges() {
    let mut table = filled(2, 600);
    let (mut seen, mut cursor, mut step) = (BTreeSet::new(), 0, 0);
    loop {
        cursor = table.scan(cursor, 25, |item| seen.extend([item.name().to_vec()]));
        if cursor == 0 {
            break;
        }
        assert!(cursor < 1 << 53, "clients keep cursors in doubles");
        for number in 1_000..4_000 {
            match step % 2 {
                0 => put(&mut table, &key(number), 0),
                _ => assert!(take(&mut table, &key(number)).is_some()),
            }
        }
        step += 1;
        if step == 12 {
            cursor = table.scan(cursor, usize::MAX, |item| seen.extend([item.name().to_vec()]));
            assert_eq!(cursor, 0);
            break;
        }
    }
    assert!((0..600).all(|number| seen.contains(&key(number))));
}

#[test]
fn a_scan_of_a_quiet_table_sees_each_key_once() {
    let table = filled(3, 5_000);
    let (mut seen, mut cursor) = (Vec::new(), 0);
    loop {
        let before = seen.len();
        cursor = table.scan(cursor, 10, |item| seen.push(item.name()));
        assert!(seen.len() - before <= 13);
        if cursor == 0 {
            break;
        }
    }
    assert_eq!((seen.len(), seen.iter().collect::<BTreeSet<_>>().len()), (5_000, 5_000));
}

#[test]
fn random_picks_are_even() {
    let (table, mut random) = (filled(4, 900), Rng::with_seed(4));
    let mut picks = BTreeMap::<&[u8], u32>::new();
    for _ in 0..90_000 {
        *picks.entry(table.at(table.random(&mut random).unwrap()).name()).or_default() += 1;
    }
    assert_eq!(picks.len(), 900);
    assert!(picks.values().all(|count| (55..=150).contains(count)));
}

#[test]
fn a_write_to_a_shared_table_copies_one_segment_which_is_then_released_first() {
    let mut table = filled(5, 10_000);
    let frozen = table.clone();
    put(&mut table, &key(7), 1);
    let copied = table.take_copied_bytes();
    assert!((1..=SPLIT_SLOTS * 10).contains(&copied));

    let mut pieces = frozen.into_pieces();
    let first = pieces.next().unwrap();
    let mut saved = contents(first.iter());
    assert_eq!(saved[&key(7)], 0);
    assert_eq!(first.release(), copied + table.get(&key(7)).unwrap().size());
    for piece in pieces {
        saved.extend(contents(piece.iter()));
        assert_eq!(piece.release(), 0);
    }
    assert_eq!(saved.len(), 10_000);
}

#[test]
fn crossing_a_power_of_two_takes_no_lump_of_memory() {
    let slot_bytes = |table: &Table<Item>| table.segments.iter().map(|s| s.slot_bytes()).sum();
    let (mut table, mut biggest_step_bytes) = (table(1, 0), 0);
    for number in 0..20_000 {
        let before: usize = slot_bytes(&table);
        put(&mut table, &key(number), 0);
        biggest_step_bytes = biggest_step_bytes.max(slot_bytes(&table).saturating_sub(before));
    }
    assert!(biggest_step_bytes < slot_bytes(&table) / 20, "{biggest_step_bytes}");
}

#[test]
fn a_roomy_table_gives_its_room_back() {
    let slot_bytes =
        |table: &Table<Item>| table.segments.iter().map(Segment::slot_bytes).sum::<usize>();
    let (plain, mut roomy) = (filled(1, 9000), table(1, 0));
    roomy.set_roomy(true);
    (0..9000).for_each(|number| put(&mut roomy, &key(number), number as u64));
    assert!(slot_bytes(&roomy) > slot_bytes(&plain) * 5 / 4);
    roomy.set_roomy(false);
    assert!(slot_bytes(&roomy) < slot_bytes(&plain) * 11 / 10);
    assert!(plain.iter().all(|item| roomy.get(item.name()).is_some()) && roomy.len() == 9000);
}

#[test]
fn an_undo_list_gives_each_item_once_however_the_table_grows_or_shrinks() {
    use crate::value::{self, Editor, Limits};
    // A bucket becomes several segments in the first, and finer than a tag in the second.
    for (len, kept, added) in [(20, 10, 60_000), (40_000, 30, 0), (5000, 4000, 2000)] {
        let (mut table, mut editor) = (filled(3, len), Editor::for_tests(Limits::default()));
        let (expected, mut undo, mut given) =
            (contents(table.iter()), UndoList::new(&table), Vec::new());
        if len > 1000 {
            given.extend(undo.next_piece(&table).iter().cloned());
        }
        editor.undo = Some(Box::new(value::UndoList::Table(undo)));
        for name in (kept..len).map(key) {
            let place = table.find(table.hash(&name), &name).unwrap();
            editor.edit(&mut table).remove(place);
        }
        for name in (len..len + added).map(key) {
            let hash = table.hash(&name);
            editor.edit(&mut table).insert_new(hash, Item::new(&name, b"", Some(1)));
        }
        let Some(value::UndoList::Table(mut undo)) = editor.undo.take().map(|it| *it) else {
            panic!()
        };
        while !undo.is_finished() {
            given.extend(undo.next_piece(&table).iter().cloned());
        }
        assert_eq!(given.len(), expected.len());
        assert!(contents(given.iter()) == expected);
    }
}
