use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use perdura_storage_format::listpack::{Element, Listpack};
use perdura_storage_format::rdb::dump::{self, Payload};
use perdura_storage_format::rdb::stream::{Part, State};
use perdura_storage_format::rdb::{self, ChunkBuilder, Problem, ValueType};

use super::*;
use crate::value::codec::{self, PieceEncoder};
use crate::value::{Edit, Editor, Limits, Value, ValueRef};

const GROUP: &[u8] = b"group";
const START: Progress = Progress { last_id: Id::ZERO, entries_read: None };

/// The entries' elements, and the pending entries of the one group.
#[derive(Clone, Debug, Default, PartialEq)]
struct Model {
    entries: BTreeMap<Id, Vec<Vec<u8>>>,
    pending: BTreeMap<Id, Pending>,
}

fn editor(stream_node_max_entries: usize) -> Editor {
    Editor::for_tests(Limits { stream_node_max_entries, ..Limits::default() })
}

fn append(stream: &mut Edit<'_, Stream>, id: Id, elements: &[Vec<u8>]) {
    stream.append(id, elements.chunks(2).map(|pair| (&*pair[0], &*pair[1])));
}

fn check(stream: &Stream, model: &Model, from: Id) {
    let row =
        |entry: Entry<'_>| (entry.id, entry.elements().map(|it| it.text().to_vec()).collect());
    let entries = stream.entries();
    assert!(entries.up_from(Id::ZERO).map(row).eq(model.entries.clone()));
    assert!(entries.up_from(from).map(|it| it.id).eq(model.entries.range(from..).map(|it| *it.0)));
    let below = model.entries.range(..=from).rev().map(|it| *it.0);
    assert!(entries.down_from(from).map(|it| it.id).eq(below));
    assert_eq!(entries.get(from).is_some(), model.entries.contains_key(&from));
    assert_eq!(entries.len(), model.entries.len());
    assert_eq!(entries.first_id(), model.entries.keys().next().copied().unwrap_or_default());

    let group = stream.group(GROUP).unwrap();
    assert!(group.pending_from(Id::ZERO).eq(model.pending.values()));
    for Consumer { name, owned, .. } in group.consumers() {
        let expected = model.pending.values().filter(|pending| pending.owner == *name);
        assert!(owned.iter().eq(expected.map(|pending| &pending.id)));
    }
}

fn change(stream: &mut Edit<'_, Stream>, model: &mut Model, random: &mut fastrand::Rng) -> Id {
    let last_id = stream.entries().last_id;
    let id = Id::new(last_id.time_ms.saturating_sub(random.u64(..40)), random.u64(..3));
    let (consumer, mut removals) = (vec![random.u8(..12)], Removals::default());
    match random.u8(..40) {
        0..16 => {
            let id = last_id.next().unwrap().max(Id::new(last_id.time_ms + random.u64(..2), 0));
            let texts = ["a", "a", "a", "7", "-0", ""];
            let text = |_| random.choice(texts).unwrap().into();
            let elements: Vec<_> = (0..2 + id.time_ms % 3 / 2 * 2).map(text).collect();
            append(stream, id, &elements);
            model.entries.insert(id, elements);
        }
        16..20 => {
            let outcome = stream.delete(id, References::Keep, &mut removals);
            assert_eq!(outcome == Outcome::Deleted, model.entries.remove(&id).is_some());
        }
        20 => {
            let max_len = random.usize(20..120);
            let threshold =
                random.choice([Threshold::MaxLen(max_len), Threshold::MinId(id)]).unwrap();
            let references = random.choice([References::Keep, References::Delete]).unwrap();
            stream.trim(Trim { threshold, is_approximate: false, limit: usize::MAX, references });
            while let Some(&first) = model.entries.keys().next()
                && match threshold {
                    Threshold::MaxLen(max_len) => model.entries.len() > max_len,
                    Threshold::MinId(min_id) => first < min_id,
                }
            {
                model.entries.remove(&first);
                model.pending.retain(|&id, _| id != first || references == References::Keep);
            }
        }
        21 => {
            stream.edit_group(GROUP).unwrap().delete_consumer(&consumer);
            model.pending.retain(|_, pending| *pending.owner != consumer);
        }
        22 => {
            let times = model.pending.values().map(|pending| (pending.delivered_ms, pending.id));
            let mut group = stream.edit_group(GROUP).unwrap();
            assert!(
                group.idlest().map(|it| (it.delivered_ms, it.id)).eq(BTreeSet::from_iter(times))
            );
        }
        23..32 => {
            let (delivered_ms, deliveries) = (random.u64(..9), random.u64(..9));
            let mut group = stream.edit_group(GROUP).unwrap();
            group.create_consumer(&consumer, 0);
            group.assign(id, &consumer, delivered_ms, deliveries);
            model
                .pending
                .insert(id, Pending { id, owner: consumer.into(), delivered_ms, deliveries });
        }
        _ => {
            let was_pending = stream.acknowledge(GROUP, id, &mut removals);
            assert_eq!(was_pending, model.pending.remove(&id).is_some());
        }
    }
    id
}

fn restore(payload: &[u8]) -> Result<Stream, Problem> {
    match Payload::verify(payload)?
        .read(|it| Ok(codec::decode(it, &mut editor(0))?.into_value()))?
    {
        Value::Stream(stream) => Ok(stream),
        _ => panic!("it is a stream"),
    }
}

#[test]
fn a_stream_follows_its_model_and_leaves_its_clones_alone() {
    for (seed, node_entries) in [(1, 1), (2, 3), (3, 100)] {
        let (mut random, mut editor) = (fastrand::Rng::with_seed(seed), editor(node_entries));
        let (mut stream, mut model, mut clones) = (Stream::default(), Model::default(), Vec::new());
        editor.edit(&mut stream).create_group(GROUP, START);
        for step in 0..2000 {
            let id = change(&mut editor.edit(&mut stream), &mut model, &mut random);
            if step % 20 == 0 {
                check(&stream, &model, id);
            }
            if step % 200 == 0 {
                clones.push((stream.clone(), model.clone(), id));
            }
        }
        for (stream, model, id) in clones {
            check(&stream, &model, id);
            check(&restore(&codec::dump(ValueRef::Stream(&stream), true)).unwrap(), &model, id);
        }
    }
}

#[test]
fn the_index_of_groups_agrees_with_asking_each() {
    let (mut editor, mut random) = (editor(4), fastrand::Rng::with_seed(1));
    let (mut stream, mut outcomes) = (Stream::default(), BTreeMap::new());
    for time_ms in 1..3000 {
        let mut stream = editor.edit(&mut stream);
        append(&mut stream, Id::new(time_ms, 0), &[vec![], vec![]]);
        let id = Id::new(time_ms.saturating_sub(random.u64(..30)), 0);
        let (name, progress) = ([random.u8(..14)], Progress { last_id: id, entries_read: None });
        stream.create_group(&name, progress);
        let mut group = stream.edit_group(&name).unwrap();
        group.set_progress(progress);
        group.create_consumer(b"consumer", 0);
        group.assign(id, b"consumer", 0, 1);
        match random.u8(..12) {
            0 => drop(stream.destroy_group(&name)),
            1 => drop(stream.edit_group(&name).unwrap().delete_consumer(b"consumer")),
            2 => drop(stream.acknowledge(&name, id, &mut Removals::default())),
            _ => {}
        }

        let id = Id::new(time_ms.saturating_sub(random.u64(..90)), 0);
        let holders = stream.groups().filter(|group| group.pending(id).is_some());
        let held = Vec::from_iter(holders.map(|group| (group.name.clone(), id)));
        let mut removals = Removals::default();
        if random.u8(..4) == 0 {
            stream.delete(id, References::Delete, &mut removals);
            assert_eq!(removals.acknowledged, held);
        } else {
            let is_needed = !held.is_empty() || stream.groups().any(|it| it.progress.last_id < id);
            let outcome = stream.delete(id, References::Respect, &mut removals);
            assert_eq!(outcome == Outcome::StillNeeded, is_needed);
            *outcomes.entry(is_needed).or_insert(0) += 1;
        }
    }
    assert!(stream.index.is_some() && outcomes[&true] > 100 && outcomes[&false] > 100);
}

/// A thousand entries, ten to a node, all pending.
fn delivered_stream(editor: &mut Editor) -> Stream {
    editor.build(|stream: &mut Edit<'_, Stream>| {
        stream.create_group(GROUP, START);
        for id in (1..=1000).map(|time_ms| Id::new(time_ms, 0)) {
            append(stream, id, &[b"name".to_vec(), vec![b'v'; 100]]);
            let mut group = stream.edit_group(GROUP).unwrap();
            group.create_consumer(b"consumer", 5);
            group.assign(id, b"consumer", 6, 1);
            group.mark_seen(b"consumer", 7, id.time_ms == 1);
        }
        stream.edit_group(GROUP).unwrap().mark_seen(b"consumer", 8, false);
    })
}

#[test]
fn a_write_to_a_shared_stream_copies_only_what_it_touches() {
    let mut editor = editor(10);
    let mut stream = delivered_stream(&mut editor);
    let _snapshot = stream.clone();
    let mut displaced_by_deleting = |time_ms| {
        let id = Id::new(time_ms, 0);
        editor.edit(&mut stream).delete(id, References::Delete, &mut Removals::default());
        editor.take_tally().displaced_bytes
    };
    let first_bytes = displaced_by_deleting(501);
    assert!((1000..5000).contains(&first_bytes), "{first_bytes}");
    assert_eq!(displaced_by_deleting(502), 0);
}

#[test]
fn a_snapshot_frees_a_stream_as_it_goes_and_keeps_active_times() {
    let options = rdb::Options::new(rdb::Compression::None, true);
    let stream = delivered_stream(&mut editor(10));
    let (payload, size) = (codec::dump(ValueRef::Stream(&stream), false), stream.estimated_bytes());
    let (mut chunk, mut sealed, mut freed) = (ChunkBuilder::new(options), Vec::new(), Vec::new());
    let mut encoder = PieceEncoder::begin(
        &mut chunk,
        &rdb::Key::default(),
        Arc::new(crate::value::Value::from(stream)),
    );
    while freed.last().is_none_or(|step: &codec::Step| !step.is_last) {
        freed.push(encoder.step(&mut chunk));
    }
    assert!(freed.iter().all(|step| step.freed_bytes < 2000));
    assert!(freed.iter().map(|step| step.freed_bytes).sum::<usize>() > size * 9 / 10);

    let (mut writer, mut file) = rdb::Writer::begin(&rdb::Head::default(), &[], options);
    file.extend(writer.begin_long_chunk());
    writer.piece(rdb::Sealer::new(options).seal(&mut chunk, &mut sealed));
    file.extend(sealed);
    file.extend(writer.end_long_chunk());
    file.extend(writer.finish());
    let mut times = Vec::new();
    let visit = |record: rdb::Record<'_, '_>, _| {
        if let rdb::Record::Key(_, value) = record
            && let ValueRef::Stream(stream) = codec::decode(value, &mut editor(0))?.view()
        {
            assert!(codec::dump(ValueRef::Stream(stream), false) == payload);
            let consumers = stream.groups().flat_map(Group::consumers);
            times.extend(consumers.map(|consumer| (consumer.seen_ms, consumer.active_ms)));
        }
        Ok(())
    };
    rdb::Snapshot::open(&file).unwrap().read(visit).unwrap();
    assert_eq!(times, [(8, Some(7))]);
}

fn listpack(words: &str) -> Listpack {
    words.split(' ').map(|word| Element::Bytes(word.as_bytes())).collect()
}

/// The entries 5-0 and 6-0, whose names differ, with a deleted one between them.
const NODE: &str = "2 1 1 a 0 2 0 0 x 4 3 0 1 y 4 0 1 0 1 b z 6";

#[test]
fn a_node_has_the_layout_that_redis_gives_it() {
    let stream = editor(100).build(|stream: &mut Edit<'_, Stream>| {
        for (id, words) in [((5, 0), ["a", "x"]), ((5, 1), ["a", "y"]), ((6, 0), ["b", "z"])] {
            append(stream, Id::new(id.0, id.1), &words.map(Vec::from));
        }
        stream.delete(Id::new(5, 1), References::Keep, &mut Removals::default());
    });
    let node = stream.entries().node_from(Id::ZERO).unwrap();
    assert_eq!(node.as_bytes(), listpack(NODE).view().as_bytes());
}

#[test]
fn a_node_with_any_wrong_number_is_refused_or_reads_the_same_both_ways() {
    let words: Vec<_> = NODE.split(' ').collect();
    let mut refusals = 0;
    for index in 0..words.len() {
        for wrong in ["-1", "0", "1", "2", "5", "x", "9223372036854775807"] {
            let mut words = words.clone();
            words[index] = wrong;
            for words in [&words, &words[..=index]] {
                let Some(node) = Node::validate(Id::new(5, 0), listpack(&words.join(" ")).view())
                else {
                    refusals += 1;
                    continue;
                };
                let ids: Vec<_> = node.entries().map(|entry| entry.id).collect();
                assert!(ids.len() == node.len() && ids.is_sorted_by(|a, b| a < b));
                assert!(node.entries_reversed().map(|entry| entry.id).eq(ids.into_iter().rev()));
                assert!(node.entries().all(|it| it.elements().count() == 2 * it.field_count));
            }
        }
    }
    assert!(refusals > 200);
}

#[test]
fn parts_that_disagree_are_refused() {
    let (node, id) = (listpack(NODE), |time_ms| Id::new(time_ms, 0).into());
    let node = Part::Node { base_id: id(5), entries: node.view() };
    let state = State { len: 2, last_id: id(6), entries_added: 3, ..State::default() };
    let load =
        |nodes: usize, state, groups: usize, pending: &[u64], consumers: &[(&str, &[u64])]| {
            restore(&dump::encode(ValueType::Stream, false, |encoder| {
                encoder.length(nodes as u64);
                (0..nodes).for_each(|_| encoder.stream_part(node));
                encoder.stream_part(Part::State(state));
                encoder.length(groups as u64);
                for _ in 0..groups {
                    encoder.stream_part(Part::Group {
                        name: GROUP,
                        last_id: id(6),
                        entries_read: None,
                    });
                    encoder.length(pending.len() as u64);
                    for id in pending.iter().copied().map(id) {
                        encoder.stream_part(Part::Pending {
                            id,
                            delivered_ms: -5,
                            deliveries: u64::MAX,
                        });
                    }
                    encoder.length(consumers.len() as u64);
                    for (name, owned) in consumers {
                        let name = name.as_bytes();
                        encoder.stream_part(Part::Consumer { name, seen_ms: -5, active_ms: 0 });
                        encoder.length(owned.len() as u64);
                        owned
                            .iter()
                            .for_each(|&time_ms| encoder.stream_part(Part::Owned(id(time_ms))));
                    }
                }
            }))
        };
    assert!(load(1, state, 1, &[5, 6], &[("a", &[6]), ("b", &[5])]).is_ok());
    let miscounted = load(1, State { len: 3, entries_added: 1, ..state }, 0, &[], &[]).unwrap();
    assert_eq!((miscounted.len(), miscounted.entries().added), (2, 2));
    let refused = [
        load(2, State { len: 4, entries_added: 9, ..state }, 0, &[], &[]),
        load(1, State { last_id: id(5), ..state }, 0, &[], &[]),
        load(1, state, 2, &[], &[]),
        load(1, state, 1, &[5, 5], &[("a", &[5])]),
        load(1, state, 1, &[5, 6], &[("a", &[5])]),
        load(1, state, 1, &[5], &[("a", &[5, 6])]),
        load(1, state, 1, &[5], &[("a", &[5]), ("b", &[5])]),
        load(1, state, 1, &[], &[("a", &[]), ("a", &[])]),
    ];
    for (index, outcome) in refused.into_iter().enumerate() {
        assert!(matches!(outcome, Err(Problem::Damaged(_))), "case {index}");
    }
}
