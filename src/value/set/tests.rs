use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use super::*;

type Model = BTreeSet<Vec<u8>>;

const TINY: [usize; 3] = [3, 5, 8];
const DEFAULT: [usize; 3] = [512, 128, 64];

fn editor([integers, entries, value]: [usize; 3]) -> Editor {
    Editor::for_tests(Limits {
        set_max_intset_entries: integers,
        set_max_listpack_entries: entries,
        set_max_listpack_value: value,
        ..Limits::default()
    })
}

fn set_of(editor: &mut Editor, members: impl IntoIterator<Item: ToString>) -> Set {
    editor.build::<Set>(|set| {
        for member in members {
            set.insert(Element::Bytes(member.to_string().as_bytes()));
        }
    })
}

fn assert_holds(set: SetRef<'_>, model: &Model) {
    assert_eq!(set.len(), model.len());
    assert_eq!(&set.iter().map(|member| member.text().to_vec()).collect::<Model>(), model);
    let (mut cursor, mut scanned) = (0, Model::new());
    loop {
        cursor = set.scan(cursor, 7, |member| assert!(scanned.insert(member.text().to_vec())));
        if cursor == 0 {
            break;
        }
    }
    assert_eq!(&scanned, model);
}

#[test]
fn behaves_like_a_model_in_every_encoding() {
    let mut encodings = BTreeSet::new();
    for seed in 0..24 {
        let mut random = Rng::with_seed(seed);
        let mut editor = editor([TINY, DEFAULT][seed as usize % 2]);
        let (range, words) = ([4, 40, 1500][seed as usize % 3], seed >= 12);
        let (mut set, mut model, mut clones) = (Set::default(), Model::new(), Vec::new());
        for step in 0..2000 {
            let prefix = if words { ["", "", "0", "m"][random.usize(..4)] } else { "" };
            let text = format!("{prefix}{}", random.i64(-range..range) * 70).into_bytes();
            let member = if random.bool() { Element::from_bytes } else { Element::Bytes }(&text);
            assert_eq!(set.view().contains(member), model.contains(&text));

            let (mut edit, before) = (editor.edit(&mut set), model.len());
            match random.u8(..20) {
                0..14 => assert_eq!(edit.insert(member), model.insert(text.clone())),
                14..19 => assert_eq!(edit.remove(member), model.remove(&text)),
                _ => {
                    let count = random.usize(..4);
                    edit.pop(count, |member| assert!(model.remove(&*member.text())));
                    assert_eq!(model.len(), before.saturating_sub(count));
                }
            }
            assert_eq!(editor.take_tally().changes, model.len().abs_diff(before) as u64);
            encodings.insert(set.view().encoding());
            if step % 400 == 399 {
                clones.push((set.clone(), model.clone()));
            }
        }
        clones.iter().for_each(|(set, model)| assert_holds(set.view(), model));
    }
    assert_eq!(encodings.len(), 3);
}

#[test]
fn changes_encoding_at_each_limit() {
    let cases = [
        ("1 2 3", "intset"),
        ("1 2 3 4", "hashtable"),
        ("1 2 3 a", "listpack"),
        ("01", "listpack"),
        ("a 1 2 3 4", "listpack"),
        ("a 1 2 3 4 5", "hashtable"),
        ("abcdefgh", "listpack"),
        ("abcdefghi", "hashtable"),
        ("123456789", "intset"),
        ("123456789 a", "hashtable"),
    ];
    for (members, encoding) in cases {
        let set = set_of(&mut editor(TINY), members.split(' '));
        assert_eq!(set.view().encoding(), encoding, "{members}");
    }
}

#[test]
fn a_set_from_a_file_keeps_to_the_limits() {
    for (len, encoding) in [(3, "intset"), (4, "hashtable")] {
        let set = set_of(&mut editor(DEFAULT), 0..len).within_limits(&mut editor(TINY));
        assert_eq!((set.view().len(), set.view().encoding()), (len, encoding));
    }
}

#[test]
fn only_a_shared_set_displaces_bytes() {
    let mut editor = editor(DEFAULT);
    let mut set = set_of(&mut editor, 0..5000);
    editor.edit(&mut set).remove(Element::Integer(1));
    assert_eq!(editor.take_tally().displaced_bytes, 0);
    let snapshot = set.clone();
    editor.edit(&mut set).remove(Element::Integer(2));
    let displaced = editor.take_tally().displaced_bytes;
    assert!((1..snapshot.view().estimated_bytes() / 8).contains(&displaced), "{displaced}");
}

#[test]
fn every_way_of_picking_is_fair() {
    const LEN: usize = 24;
    const PICKS: usize = LEN * 300;
    let (mut editor, mut random) = (editor(DEFAULT), Rng::with_seed(7));
    for prefix in ["", "m", &"m".repeat(70)] {
        let set = set_of(&mut editor, (0..LEN).map(|index| format!("{prefix}{index}")));
        let view = set.view();
        for way in 0..5 {
            let mut counts = BTreeMap::new();
            let mut count = |member: Element<'_>| {
                *counts.entry(member.text().to_vec()).or_insert(0) += 1;
            };
            match way {
                0 => (0..PICKS).filter_map(|_| view.pick(&mut random)).for_each(count),
                1 => view.pick_repeatedly(&mut random).take(PICKS).for_each(count),
                2 => (0..PICKS / 3).for_each(|_| view.pick_distinct(3, &mut random, &mut count)),
                3 => (0..PICKS / 12).for_each(|_| view.pick_distinct(12, &mut random, &mut count)),
                _ => (0..PICKS / 4).for_each(|_| editor.edit(&mut set.clone()).pop(4, &mut count)),
            }
            assert_eq!((counts.len(), counts.values().sum()), (LEN, PICKS));
            assert!(counts.values().all(|count| (220..380).contains(count)), "{way}: {counts:?}");
        }
    }
}

#[test]
fn noting_members_tells_new_from_repeated_through_every_encoding() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut editor = Editor::for_tests(Limits::default());
    let (mut plain, mut noted, mut seen) = (Set::default(), Set::default(), Seen::default());
    for step in 0..400 {
        let number = random.i64(0..150);
        let text =
            if step > 40 && random.bool() { format!("m{number}") } else { number.to_string() };
        let member = Element::Bytes(text.as_bytes());
        let spelled = if random.bool() { member } else { Element::from_bytes(text.as_bytes()) };
        let is_new = editor.edit(&mut plain).insert(member);
        assert_eq!(editor.edit(&mut noted).insert_noting(spelled, &mut seen), is_new, "{text}");
    }
    assert_eq!(noted.view().encoding(), "hashtable");
}
