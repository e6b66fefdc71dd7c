use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use super::*;
use crate::value::{Edit, Limits};

type Entry = (Vec<u8>, Option<u64>);
type Model = BTreeMap<Vec<u8>, Entry>;

fn editor(entries: usize) -> Editor {
    Editor::for_tests(Limits { hash_max_listpack_entries: entries, ..Limits::default() })
}

fn entry(field: Field<'_>) -> Entry {
    (field.value.text().to_vec(), field.deadline_ms)
}

fn assert_holds(hash: HashRef<'_>, model: &Model) {
    assert_eq!(hash.len(), model.len());
    let fields = hash.iter().map(|field| (field.name.text().to_vec(), entry(field)));
    assert_eq!(&fields.collect::<Model>(), model);
    if let HashRef::ListpackWithDeadlines(_) = hash {
        assert!(hash.iter().is_sorted_by_key(|field| field.deadline_ms.unwrap_or(u64::MAX)));
    }
}

/// Applies one operation to both, and returns how many changes it should count.
fn step(hash: &mut Edit<'_, Hash>, model: &mut Model, name: Vec<u8>, random: &mut Rng) -> usize {
    let old = model.get(&name).cloned();
    assert_eq!(hash.view().get(&name).map(entry), old);
    let old_ms = old.as_ref().and_then(|old| old.1);
    let deadline_ms = random.bool().then(|| random.u64(1..50));
    match random.u8(..20) {
        0..12 => {
            let value = format!("{}{}", ["", "v"][random.usize(..2)], random.u16(..200));
            let deadline = if random.bool() { NewDeadline::Keep } else { deadline_ms.into() };
            assert_eq!(hash.set(&name, value.as_bytes(), deadline), old.is_none());
            let deadline_ms = if deadline == NewDeadline::Keep { old_ms } else { deadline_ms };
            model.insert(name, (value.into_bytes(), deadline_ms));
            1
        }
        12..15 => {
            assert_eq!(hash.remove(&name), model.remove(&name).is_some());
            old.is_some().into()
        }
        15..19 => {
            let changes = old.is_some() && (old_ms.is_some() || deadline_ms.is_some());
            assert_eq!(hash.set_deadline(&name, deadline_ms), changes);
            model.entry(name).and_modify(|entry| entry.1 = deadline_ms);
            changes.into()
        }
        _ => {
            let (now_ms, limit) = (random.u64(..30), random.usize(..4));
            let deadlines = model.values().filter_map(|entry| entry.1);
            let mut due: Vec<_> = deadlines.filter(|&deadline_ms| deadline_ms < now_ms).collect();
            due.sort();
            due.truncate(limit);
            let mut removed = Vec::new();
            hash.remove_due(now_ms, limit, |name| {
                removed.push(model.remove(name).unwrap().1.unwrap());
            });
            assert_eq!(removed, due);
            due.len()
        }
    }
}

#[test]
fn behaves_like_a_model_in_every_encoding() {
    let mut encodings = BTreeSet::new();
    for (seed, (entries, names, steps)) in
        [(4, 3, 500), (4, 30, 1000), (512, 30, 1000), (0, 30, 1000), (64, 600, 2500)]
            .into_iter()
            .enumerate()
    {
        let (mut editor, mut random) = (editor(entries), Rng::with_seed(seed as u64));
        let (mut hash, mut model, mut clones) = (Hash::default(), Model::new(), Vec::new());
        for index in 0..steps {
            encodings.insert(hash.view().encoding());
            let name = format!("{}{}", ["", "f"][random.usize(..2)], random.u32(..names));
            let changes = step(&mut editor.edit(&mut hash), &mut model, name.into(), &mut random);
            assert_eq!(editor.take_tally().changes, changes as u64);
            assert_eq!(hash.view().next_deadline(), model.values().filter_map(|e| e.1).min());
            if index % 100 == 99 {
                clones.push((hash.clone(), model.clone()));
            }
        }
        clones.iter().for_each(|(hash, model)| assert_holds(hash.view(), model));
    }
    assert_eq!(encodings.len(), 3);
}

#[test]
fn a_table_hides_the_fields_that_have_expired() {
    for lasting in [0, 3, 300] {
        let (mut editor, mut random) = (editor(0), Rng::with_seed(1));
        let (mut hash, mut model) = (Hash::default(), Model::new());
        for number in 0..1000_u64 {
            let (name, deadline_ms) =
                (number.to_string(), (number >= lasting).then_some(number + 1));
            editor.edit(&mut hash).set(name.as_bytes(), b"v", deadline_ms.into());
            model.insert(name.into(), (b"v".into(), deadline_ms));
        }
        for now_ms in [1, 500, 990, 1001] {
            model.retain(|_, (_, deadline_ms)| deadline_ms.is_none_or(|ms| ms >= now_ms));
            let view = hash.view().as_of(now_ms);
            assert_holds(view, &model);
            assert_eq!(view.iter().count(), model.len());
            assert_eq!(view.next_deadline(), model.values().filter_map(|entry| entry.1).min());
            assert_eq!(view.get(b"400").is_some(), model.contains_key(&b"400"[..]));

            let mut met = Vec::new();
            view.scan(0, usize::MAX, |field| met.push(field));
            met.extend(view.pick_repeatedly(&mut random).take(50));
            view.pick_distinct(2, &mut random, |field| met.push(field));
            assert_eq!(met.len(), if model.is_empty() { 0 } else { model.len() + 52 });
            assert!(met.iter().all(|field| model.contains_key(&*field.name.text())));
        }
    }
}

#[test]
fn changes_encoding_at_each_limit() {
    let (short, long) = (&*"x".repeat(64), &*"x".repeat(65));
    let cases = [
        (vec![(short, short), ("b", "2")], "listpack"),
        (vec![("a", "1"), ("b", "2"), ("a", "3")], "listpack"),
        (vec![("a", "1"), ("b", "2"), ("c", "3")], "hashtable"),
        (vec![(long, "1")], "hashtable"),
        (vec![("a", "1"), ("a", long)], "hashtable"),
    ];
    for (fields, encoding) in cases {
        let hash = editor(2).build::<Hash>(|hash| {
            for (name, value) in fields {
                hash.set(name.as_bytes(), value.as_bytes(), NewDeadline::Clear);
            }
        });
        assert_eq!(hash.view().encoding(), encoding);
    }
}

#[test]
fn a_deadline_of_zero_is_still_a_deadline() {
    for entries in [0, 8] {
        let (mut editor, mut hash) = (editor(entries), Hash::default());
        editor.edit(&mut hash).set(b"a", b"1", NewDeadline::At(0));
        editor.edit(&mut hash).remove_due(2, 1, |name| assert_eq!(name, b"a"));
        assert!(hash.view().is_empty());
    }
}

#[test]
fn the_tree_does_not_make_a_field_look_shared() {
    let (mut editor, mut hash) = (editor(0), Hash::default());
    for value in ["1", "2", "longer"] {
        editor.edit(&mut hash).set(b"a", value.as_bytes(), NewDeadline::At(5));
    }
    editor.edit(&mut hash).set_deadline(b"a", Some(6));
    assert_eq!(editor.take_tally().displaced_bytes, 0);

    let snapshot = hash.clone();
    editor.edit(&mut hash).remove(b"a");
    assert!(editor.take_tally().displaced_bytes > 0);
    let Hash::Table(big) = snapshot else { panic!("no listpack is allowed") };
    assert!(big.into_pieces().map(|piece| piece.release()).sum::<usize>() > 0);
}
