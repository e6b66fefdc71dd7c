use perdura_storage_format::listpack::Element;

use super::*;
use crate::value::{Editor, Limits};

type Model = Vec<(f64, Vec<u8>)>;

fn plain((member, score): Scored<'_>) -> (f64, Vec<u8>) {
    (score, member.text().to_vec())
}

fn contents(set: &SortedSet) -> Model {
    set.view().iter().map(plain).collect()
}

fn editor(entries: usize) -> Editor {
    Editor::for_tests(Limits { zset_max_listpack_entries: entries, ..Limits::default() })
}

fn any_score(random: &mut fastrand::Rng) -> f64 {
    let special = [f64::NEG_INFINITY, -0.0, 0.0, 5e-324, 1e19, f64::INFINITY];
    special.get(random.usize(..30)).copied().unwrap_or(f64::from(random.i8(-20..20)) / 4.0)
}

fn check_reads(set: SortedSetRef<'_>, model: &Model, random: &mut fastrand::Rng) {
    let [min, max] =
        [(); 2].map(|()| ScoreBound { score: any_score(random), exclusive: random.bool() });
    let expected = model.iter().rev().filter(|(score, _)| {
        (*score > min.score || (*score == min.score && !min.exclusive))
            && (*score < max.score || (*score == max.score && !max.exclusive))
    });
    assert!(set.range(set.ranks_by_score(min, max)).rev().map(plain).eq(expected.cloned()));
    assert_eq!(set.len(), model.len());
}

#[test]
fn every_encoding_behaves_like_a_sorted_vector_and_leaves_its_clones_alone() {
    for entries in [0, 4, 128, 1_000] {
        let (mut editor, mut random) = (editor(entries), fastrand::Rng::with_seed(entries as u64));
        let (mut set, mut model, mut clones) = (SortedSet::default(), Model::new(), Vec::new());
        for step in 0..1_500 {
            let member =
                format!("{}{}", ["", "m"][random.usize(..2)], random.i16(-20..130)).into_bytes();
            let rank = model.iter().position(|(_, name)| *name == member);
            let old = rank.map(|rank| model[rank].0);
            assert_eq!(set.view().rank(&member), rank.zip(old));
            assert_eq!(set.view().score(&member), old);
            let changes = match random.u8(..40) {
                0 => {
                    let start = random.usize(..=model.len());
                    let ranks = start..model.len().min(start + random.usize(..8));
                    editor.edit(&mut set).remove_ranks(ranks.clone());
                    model.drain(ranks).count()
                }
                1..8 => {
                    assert_eq!(editor.edit(&mut set).remove(&member), rank.is_some());
                    rank.map(|rank| model.remove(rank)).iter().count()
                }
                _ => {
                    let score = any_score(&mut random);
                    let outcome = editor.edit(&mut set).update(&member, |_| Some(score));
                    assert_eq!(outcome == Outcome::Added, old.is_none());
                    rank.map(|rank| model.remove(rank));
                    let entry = (score, member);
                    model.insert(model.partition_point(|other| *other < entry), entry);
                    usize::from(old != Some(score))
                }
            };
            let tally = editor.take_tally();
            assert_eq!(tally.changes, changes as u64);
            assert!(tally.displaced_bytes == 0 || !clones.is_empty());
            check_reads(set.view(), &model, &mut random);
            if step >= 700 && step % 100 == 0 {
                clones.push((set.clone(), model.clone()));
            }
        }
        assert_eq!(set.view().encoding(), if entries == 1_000 { "listpack" } else { "skiplist" });
        clones.iter().for_each(|(set, model)| assert_eq!(contents(set), *model));
    }
}

#[test]
fn name_bounds_give_the_same_ranks_in_both_encodings() {
    use NameBound::{Exclusive, Highest, Inclusive, Lowest};
    for entries in [0, 128] {
        let mut builder = SortedSetBuilder::new(&mut editor(entries), 4);
        assert!(["b", "9", "10", "a"].iter().all(|name| builder.insert(name.as_bytes(), 0.0)));
        let set = builder.finish();
        assert_eq!(set.view().ranks_by_name(Lowest, Highest), 0..4);
        assert_eq!(set.view().ranks_by_name(Inclusive(b"9"), Exclusive(b"b")), 1..3);
        assert_eq!(set.view().ranks_by_name(Exclusive(b"9"), Inclusive(b"b")), 2..4);
        assert!(set.view().ranks_by_name(Highest, Lowest).is_empty());
    }
}

#[test]
fn a_listpack_from_outside_is_checked_and_put_in_order() {
    let adopt = |words: &str, entries| {
        let mut listpack = Listpack::new();
        words.split(' ').for_each(|word| listpack.push_back(Element::Bytes(word.as_bytes())));
        SortedSet::from_listpack(listpack, &mut editor(entries))
    };
    for bad in ["a", "a 1 b", "a x", "a nan", "a 1 a 2", "a 1 b 2 a 3"] {
        assert!(adopt(bad, 128).is_none() && adopt(bad, 0).is_none(), "{bad}");
    }
    for (words, entries, encoding) in [
        ("a 1.5 b inf", 2, "listpack"),
        ("b inf a 1.5", 2, "listpack"),
        ("a 1.5 b inf", 1, "skiplist"),
    ] {
        let set = adopt(words, entries).unwrap();
        assert_eq!(contents(&set), [(1.5, b"a".to_vec()), (f64::INFINITY, b"b".to_vec())]);
        assert_eq!(set.view().encoding(), encoding);
    }
}

#[test]
fn scores_from_outside_are_respelled_as_replies_spell_them() {
    let words = "a -0 b 0.10000000000000001 c 1.0 d 2.5 e 9007199254740993 f 5000000000000000000";
    let listpack = words.split(' ').map(|word| Element::Bytes(word.as_bytes())).collect();
    let set = SortedSet::from_listpack(listpack, &mut editor(128)).unwrap();
    let mut texts = Vec::new();
    set.view().visit(0..6, Order::Descending, |_, score| match score {
        StoredScore::Text(text) => texts.push(String::from_utf8(text.text().to_vec()).unwrap()),
        StoredScore::Number(_) => panic!("within the limit"),
    });
    assert_eq!(texts, ["5e+18", "9007199254740992", "2.5", "1", "0.1", "-0"]);
}

#[test]
fn a_snapshot_frees_what_a_write_displaced() {
    let (mut editor, mut set) = (editor(0), SortedSet::default());
    for number in 0..500 {
        editor.edit(&mut set).update(number.to_string().as_bytes(), |_| Some(number.into()));
    }
    let SortedSet::Big(snapshot) = set.clone() else { panic!("over the limit") };
    editor.edit(&mut set).update(b"7", |_| Some(-1.0));
    editor.edit(&mut set).remove_ranks(100..103);
    let (mut total, mut freed) = (0.0, 0);
    for piece in snapshot.into_pieces() {
        total += piece.iter().map(scored).map(|(_, score)| score).sum::<f64>();
        freed += piece.release();
    }
    assert_eq!(total, 124_750.0);
    assert!(freed > 0);
    assert_eq!(freed, editor.take_tally().displaced_bytes);
}
