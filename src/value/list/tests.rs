use std::collections::VecDeque;
use std::iter;

use super::*;
use crate::value::{Edit, Editor, Limits};

type Model = VecDeque<Vec<u8>>;

fn editor(list_max_listpack_size: i64, list_compress_depth: usize) -> Editor {
    Editor::for_tests(Limits { list_max_listpack_size, list_compress_depth, ..Limits::default() })
}

fn contents(list: &List) -> Model {
    let mut elements = Model::new();
    list.view().for_each(0..usize::MAX, |element| elements.push_back(element.text().to_vec()));
    elements
}

/// A list of distinct elements of 16 bytes.
fn filled(editor: &mut Editor, end: End, len: usize) -> List {
    editor.build(|list: &mut Edit<'_, List>| {
        for number in 0..len {
            list.push(end, iter::once(format!("item:{number:011}").as_bytes()));
        }
    })
}

fn nodes(list: &List) -> Vec<Node> {
    match list.clone() {
        List::Listpack(_) => Vec::new(),
        List::Quicklist(quicklist) => quicklist.into_pieces().collect(),
    }
}

fn random_element(random: &mut fastrand::Rng) -> Vec<u8> {
    match random.u8(..40) {
        0 => vec![b'h'; 9000],
        1..10 => vec![b'm'; 300 * random.usize(..4)],
        10..20 => random.i64(-2..3).to_string().into_bytes(),
        _ => format!("{:060}", random.u8(..6)).into_bytes(),
    }
}

/// Makes one random change to both, and returns the number of elements that it touches.
fn mutate(list: &mut Edit<'_, List>, model: &mut Model, random: &mut fastrand::Rng) -> usize {
    let end = if random.bool() { End::Front } else { End::Back };
    let element = random_element(random);
    let count = if random.u8(..30) == 0 { random.usize(..200) } else { random.usize(..4) };
    match random.u8(..10) {
        0..4 => {
            let elements = [element, random_element(random)];
            list.push(end, elements.iter().map(Vec::as_slice));
            for element in elements {
                if end == End::Front { model.push_front(element) } else { model.push_back(element) }
            }
            2
        }
        4..6 => {
            let mut popped = Vec::new();
            list.pop(end, count, |element| popped.push(element.text().to_vec()));
            let pop = || if end == End::Front { model.pop_front() } else { model.pop_back() };
            assert_eq!(popped, iter::from_fn(pop).take(count).collect::<Vec<_>>());
            popped.len()
        }
        6 if !model.is_empty() => {
            let index = random.usize(..model.len());
            list.replace(index, &element);
            model[index] = element;
            1
        }
        7 => {
            let mut doomed: Vec<_> = (0..model.len()).filter(|&at| model[at] == element).collect();
            if end == End::Back {
                doomed.reverse();
            }
            doomed.truncate(count);
            assert_eq!(list.remove_equal(&element, end, count), doomed.len());
            let mut indexes = 0..;
            model.retain(|_| !doomed.contains(&indexes.next().unwrap()));
            doomed.len()
        }
        _ => {
            let index = random.usize(..=model.len());
            list.insert(index, &element);
            model.insert(index, element);
            1
        }
    }
}

fn check_reads(list: ListRef<'_>, model: &Model, random: &mut fastrand::Rng) {
    assert_eq!(list.len(), model.len());
    let skip = random.usize(..model.len() + 2);
    let (mut forwards, mut backwards) = (model.iter().skip(skip), model.iter().rev().skip(skip));
    let mut visits = 0;
    for (end, expected) in
        [(End::Front, &mut forwards as &mut dyn Iterator<Item = _>), (End::Back, &mut backwards)]
    {
        list.visit(end, skip, 5, |element| {
            assert_eq!(Some(&element.text().to_vec()), expected.next());
            visits += 1;
        });
    }
    assert_eq!(visits, 2 * model.len().saturating_sub(skip).min(5));
    let wanted = random_element(random);
    assert_eq!(list.position(&wanted), model.iter().position(|element| *element == wanted));
}

fn check_nodes(list: &List, limits: &Limits) {
    let (nodes, depth) = (nodes(list), limits.list_compress_depth);
    for (slot, node) in nodes.iter().enumerate() {
        // Redis's estimate lets a first listpack pass the limit by the lengths of its last entries.
        let bytes = node.listpack_bytes().saturating_sub(16);
        assert!(node.len() > 0);
        assert!(node.len() == 1 || limit::NodeLimit::new(limits).allows(bytes, node.len()));
        node.read(|listpack| ListpackRef::validate(listpack.as_bytes()).map(drop)).unwrap();
        let is_deep = depth > 0 && slot.min(nodes.len() - 1 - slot) >= depth;
        assert!(node.is_compressed() == is_deep || (is_deep && node.listpack_bytes() < 64));
    }
}

#[test]
fn behaves_like_a_deque_under_every_limit() {
    let settings = [(-2, 0), (-1, 1), (-5, 0), (0, 0), (1, 2), (3, 0), (4, 1), (5, 3), (128, 0)];
    for (seed, (size, depth)) in settings.into_iter().enumerate() {
        let (mut editor, mut random) = (editor(size, depth), fastrand::Rng::with_seed(seed as u64));
        let (mut list, mut model, mut clones) = (List::default(), Model::new(), Vec::new());
        for step in 0..360 {
            let changes = mutate(&mut editor.edit(&mut list), &mut model, &mut random);
            assert_eq!(editor.take_tally().changes, changes as u64);
            check_reads(list.view(), &model, &mut random);
            check_nodes(&list, &editor.limits);
            if step % 40 == 39 {
                clones.push((list.clone(), model.clone()));
            }
        }
        for (clone, model) in clones {
            assert!(contents(&clone) == model, "a clone differs under {size}, {depth}");
        }
    }
}

#[test]
fn changes_encoding_where_redis_does() {
    for (size, most, back_at) in [(-2, 454, 227), (-1, 227, 113), (128, 128, 64)] {
        let mut editor = editor(size, 0);
        assert_eq!(filled(&mut editor, End::Back, most).view().encoding(), "listpack");
        let mut list = filled(&mut editor, End::Back, most + 1);
        assert_eq!(list.view().encoding(), "quicklist");
        editor.edit(&mut list).discard(End::Back, most - back_at);
        assert_eq!(list.view().encoding(), "quicklist");
        editor.edit(&mut list).discard(End::Back, 1);
        assert_eq!((list.view().encoding(), list.view().len()), ("listpack", back_at));
    }
}

#[test]
fn a_long_list_wastes_little_memory() {
    for end in [End::Front, End::Back] {
        let list = filled(&mut editor(-2, 0), end, 30_000);
        assert!((18 * 30_000..555_000).contains(&list.view().estimated_bytes()));
    }
    let compressed = filled(&mut editor(-2, 1), End::Back, 30_000);
    assert!(compressed.view().estimated_bytes() < 8 * 30_000);
}

#[test]
fn removals_merge_the_nodes_that_they_thin_out() {
    let (mut editor, mut list) = (editor(10, 0), List::default());
    let elements = (0..1000).map(|index| if index % 10 == 0 { &b"kept"[..] } else { b"gone" });
    editor.edit(&mut list).push(End::Back, elements);
    assert_eq!(editor.edit(&mut list).remove_equal(b"gone", End::Back, usize::MAX), 900);
    assert_eq!(nodes(&list).len(), 10);
}

#[test]
fn a_snapshot_frees_exactly_what_writes_displaced() {
    for depth in [0, 1] {
        let mut editor = editor(8, depth);
        let mut list = filled(&mut editor, End::Back, 400);
        let pieces = nodes(&list);
        editor.edit(&mut list).replace(200, b"one node is copied");
        let displaced_bytes = editor.tally.displaced_bytes;
        assert!((1..400).contains(&displaced_bytes));

        let (mut model, mut random) = (contents(&list), fastrand::Rng::with_seed(7));
        for _ in 0..30 {
            mutate(&mut editor.edit(&mut list), &mut model, &mut random);
        }
        let freed_bytes: usize = pieces.into_iter().map(Node::release).sum();
        assert_eq!(freed_bytes, editor.take_tally().displaced_bytes);
    }
}

#[test]
fn loading_keeps_the_order_and_obeys_the_limit() {
    let listpack = |numbers: Range<i64>| numbers.map(Element::Integer).collect::<Listpack>();
    let mut editor = editor(4, 1);
    assert_eq!(List::adopt(listpack(0..4), &mut editor).view().encoding(), "listpack");
    assert_eq!(List::adopt(listpack(0..5), &mut editor).view().encoding(), "quicklist");

    let list = editor.build(|list: &mut Edit<'_, List>| {
        for numbers in [0..0, 0..3, 3..3, 3..20, 20..24] {
            list.append_listpack(listpack(numbers));
        }
    });
    check_nodes(&list, &editor.limits);
    assert!(contents(&list).into_iter().eq((0..24).map(|number| number.to_string().into_bytes())));
}
