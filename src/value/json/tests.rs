use fastrand::Rng;

use super::node::Released;
use super::*;
use crate::value::{Editor, Limits};

/// A document in the plainest form. Names and scalars are canonical text.
#[derive(Clone)]
enum Model {
    Scalar(String),
    Array(Vec<Model>),
    Object(Vec<(String, Model)>),
}

impl Model {
    /// One of about `size` values.
    fn random(size: usize, random: &mut Rng) -> Self {
        let len = random.usize(..=size);
        let child = |random: &mut Rng| {
            let size = if random.usize(..len) == 0 { size / 2 } else { size / len / 2 };
            Self::random(size, random)
        };
        match random.u8(..if size == 0 { 4 } else { 12 }) {
            0 => Self::Scalar(["null", "true", "-1.5e300"][random.usize(..3)].into()),
            1 | 2 => Self::Scalar(random.i32(..).to_string()),
            3 => Self::Scalar(random_string(random)),
            4..8 => Self::Array((0..len).map(|_| child(random)).collect()),
            _ => Self::Object((0..len).map(|at| (format!("\"n{at}\""), child(random))).collect()),
        }
    }

    fn text(&self) -> String {
        match self {
            Self::Scalar(text) => text.clone(),
            Self::Array(all) => {
                format!("[{}]", Vec::from_iter(all.iter().map(Self::text)).join(","))
            }
            Self::Object(all) => {
                let members = all.iter().map(|(name, value)| format!("{name}:{}", value.text()));
                format!("{{{}}}", Vec::from_iter(members).join(","))
            }
        }
    }

    fn merge(&mut self, patch: &Self) {
        let Self::Object(patch) = patch else { return *self = patch.clone() };
        if !matches!(self, Self::Object(_)) {
            *self = Self::Object(Vec::new());
        }
        let Self::Object(members) = self else { unreachable!() };
        for (name, value) in patch {
            let is_null = matches!(value, Self::Scalar(text) if text == "null");
            match members.iter().position(|member| member.0 == *name) {
                Some(at) if is_null => drop(members.swap_remove(at)),
                Some(at) => members[at].1.merge(value),
                None if is_null => {}
                None => {
                    let mut new = Self::Array(Vec::new());
                    new.merge(value);
                    members.push((name.clone(), new));
                }
            }
        }
    }
}

fn random_string(random: &mut Rng) -> String {
    let repeats = if random.u8(..150) == 0 { random.usize(..2000) } else { random.usize(..4) };
    String::from_utf8(quote(&"é,\"]\\\n".repeat(repeats))).unwrap()
}

fn parse(text: &str) -> Json {
    Syntax { max_depth: MAX_DEPTH, ignores_rest: false }.parse(text.as_bytes()).unwrap().value
}

fn text_of(value: &Json) -> String {
    String::from_utf8(value.view().text().into()).unwrap()
}

/// Makes one change to both, somewhere under `address`.
fn change_both(model: &mut Model, document: &mut Json, address: &[Step<'_>], random: &mut Rng) {
    let goes_deeper = random.bool();
    match model {
        Model::Array(all) if goes_deeper && !all.is_empty() => {
            let index = random.usize(..all.len());
            let address = [address, &[Step::Index(index)]].concat();
            return change_both(&mut all[index], document, &address, random);
        }
        Model::Object(all) if goes_deeper && !all.is_empty() => {
            let index = random.usize(..all.len());
            let (name, value) = &mut all[index];
            let address = [address, &[Step::Name(name.as_bytes())]].concat();
            return change_both(value, document, &address, random);
        }
        _ => {}
    }
    let new = Model::random([0, 0, 0, 5, 20, 200][random.usize(..6)], random);
    let (value, suffix) = (parse(&new.text()), random_string(random));
    let elements = vec![Member::from(value.view()); random.usize(1..3)];
    let long_name = if random.u8(..40) == 0 { "n".repeat(70_000) } else { String::new() };
    let name = format!("\"n{}{long_name}\"", random.usize(..400));
    let change = match (&mut *model, random.u8(..40)) {
        (Model::Array(all), choice @ 0..36) => {
            let start = random.usize(..=all.len());
            let end = all.len().min(start + random.usize(..if choice == 20 { 900 } else { 4 }));
            match choice {
                0..20 => {
                    all.splice(start..start, vec![new; elements.len()]);
                    Change::Insert(start, &elements)
                }
                20..34 => {
                    all.drain(start..end);
                    Change::RemoveElements(start..end)
                }
                _ => {
                    let kept = all.len() / 9..all.len() - all.len() / 9;
                    *all = all[kept.clone()].to_vec();
                    Change::KeepElements(kept)
                }
            }
        }
        (Model::Object(all), choice @ 0..36) => {
            let position = all.iter().position(|member| member.0 == name);
            if choice < 18 {
                position.map(|at| all.swap_remove(at));
                Change::RemoveMember(name.as_bytes())
            } else {
                match position {
                    Some(at) => all[at].1 = new,
                    None => all.push((name.clone(), new)),
                }
                Change::Put(Member { name: name.as_bytes(), value: value.view() })
            }
        }
        (Model::Scalar(text), 0..36) if text.starts_with('"') => {
            *text = format!("{}{}", &text[..text.len() - 1], &suffix[1..]);
            Change::Append(JsonRef::Text(suffix.as_bytes()))
        }
        (model, choice) if choice % 2 == 0 && !address.is_empty() => {
            *model = new;
            Change::Replace(value.view())
        }
        (_, _) if address.is_empty() && !matches!(new, Model::Object(_)) => return,
        (model, _) => {
            model.merge(&new);
            Change::Merge(value.view())
        }
    };
    Editor::for_tests(Limits::default()).edit(document).apply(address, &change);
    let (found, expected) = (document.view().at(address).unwrap(), model.text());
    assert_eq!(found.text_len(), expected.len());
}

/// Every member is found, by its position and by its name.
fn assert_reads(value: JsonRef<'_>, model: &Model) {
    match model {
        Model::Scalar(text) => assert!(*value.text() == *text.as_bytes()),
        Model::Array(all) => {
            assert_eq!((value.len(), value.members().count()), (all.len(), all.len()));
            all.iter()
                .enumerate()
                .for_each(|(at, it)| assert_reads(value.element(at).unwrap(), it));
        }
        Model::Object(all) => {
            assert!(value.len() == all.len() && value.member(b"\"absent\"").is_none());
            all.iter()
                .for_each(|(name, it)| assert_reads(value.member(name.as_bytes()).unwrap(), it));
        }
    }
}

#[test]
fn edits_match_a_model_and_leave_clones_alone() {
    for seed in 0..12 {
        let random = &mut Rng::with_seed(seed);
        let mut model = Model::random([8, 100, 3000][seed as usize % 3], random);
        let mut document = parse(&model.text());
        for _ in 0..4 {
            let (clone, old_text) = (document.clone(), model.text());
            (0..60).for_each(|_| change_both(&mut model, &mut document, &[], random));
            assert!(text_of(&clone) == old_text, "the clone, with seed {seed}");
            assert!(text_of(&document) == model.text(), "seed {seed}");
            assert_reads(document.view(), &model);
        }
        if let Json::Tree(tree) = document {
            let mut text = Vec::new();
            Batches::new(tree).for_each(|it| it.write(&mut |slice| text.extend_from_slice(slice)));
            assert!(text == model.text().as_bytes(), "in batches, with seed {seed}");
        }
    }
}

#[test]
fn any_spelling_becomes_the_canonical_one() {
    for (source, canonical) in [
        (" [ 1 , 1.0, 1e3, -0, 1e16, 1e-7, 0.1 ] ", "[1,1.0,1000.0,-0.0,1e16,1e-7,0.1]"),
        (
            "[18446744073709551615,18446744073709551616]",
            "[18446744073709551615,1.8446744073709552e19]",
        ),
        ("[8.41e21,2.2250738585072011e-308]", "[8.41e21,2.225073858507201e-308]"),
        (r#"{"\u0061":"\u00e9\/\u001F\ud83d\ude00"}"#, r#"{"a":"é/\u001f😀"}"#),
        (r#"[{"a":1,"b":{"":1,"":2},"\u0061":3}]"#, r#"[{"a":3,"b":{"":2}}]"#),
    ] {
        assert_eq!(text_of(&parse(source)), canonical);
    }
}

#[test]
fn a_value_reads_the_same_among_numbers_as_among_other_values() {
    let random = &mut Rng::with_seed(1);
    let read = |text: &str| {
        let parsed = Syntax { max_depth: 4, ignores_rest: false }.parse(text.as_bytes());
        parsed.map(|it| text_of(&it.value).split_off(10)).map_err(|error| error.to_string())
    };
    let digits = |random: &mut Rng, most| {
        String::from_iter(
            (0..random.usize(1..most)).map(|_| ['0', random.digit(10)][random.usize(..2)]),
        )
    };
    let others = [
        "-0",
        "-0.0",
        "1e999",
        "1.5e999",
        "1.",
        "\"\\ud800\"",
        "[[1, 2]]",
        "[[[1]]]",
        "tru",
        "[1,]",
        "",
        "\",]\"",
        "{}",
    ];
    let numbers = (0..30_000).map(|_| {
        let whole = if random.bool() { "0".into() } else { digits(random, 22) };
        let fraction =
            if random.u8(..4) > 0 { format!(".{}", digits(random, 20)) } else { "".into() };
        let exponent = ["", "", "", "", "e5", "E-20"][random.usize(..6)];
        format!("{}{whole}{fraction}{exponent}", ["", "-"][random.usize(..2)])
    });
    for value in others.map(String::from).into_iter().chain(numbers) {
        let after = |first: &str| read(&format!(r#"{{"a":[{first:70},{value} ,[ ],0]}}"#));
        assert_eq!(after("1234"), after("null"), "{value}");
    }
}

#[test]
fn a_repeated_name_keeps_its_first_place_and_last_value_at_any_size() {
    for len in [3, 33, 100, 3000] {
        let rest = String::from_iter((1..len).map(|name| format!(r#","{name}":0"#)));
        let parsed = parse(&format!(r#"{{"0":"{}"{rest},"0":2}}"#, "x".repeat(len * 2)));
        assert!(text_of(&parsed) == format!(r#"{{"0":2{rest}}}"#), "{len}");
    }
}

#[test]
fn a_tree_takes_little_more_than_its_text_even_after_most_of_it_is_removed() {
    let numbers = Vec::from_iter((0..20_000).map(|number| (number * 7919).to_string()));
    let (mut array, mut editor) =
        (parse(&format!("[{}]", numbers.join(","))), Editor::for_tests(Limits::default()));
    assert!(array.view().estimated_bytes() < array.view().text_len() * 4 / 3);
    for index in 0..200 {
        editor.edit(&mut array).apply(&[], &Change::RemoveElements(index..index + 99));
    }
    assert!(array.view().estimated_bytes() < array.view().text_len() * 3);
    assert_eq!(editor.take_tally().displaced_bytes, 0);

    let (bytes, mut released) = (array.view().estimated_bytes(), Released::default());
    array.release(&mut released);
    assert_eq!((released.freed_bytes, released.shared_bytes), (bytes, 0));
}

#[test]
fn a_backup_for_undoing_is_not_counted_as_a_snapshot() {
    let array = parse(&format!("[{}0]", "123456,".repeat(20_000)));
    let (mut edited, mut editor) = (array.clone(), Editor::for_tests(Limits::default()));
    let mut displaced_bytes = || {
        let outcome = editor.edit(&mut edited).all_or_nothing(|edit| {
            edit.apply(&[Step::Index(9999)], &Change::Replace(JsonRef::ZERO));
            Ok::<_, ()>(())
        });
        outcome.map(|()| editor.take_tally().displaced_bytes).unwrap()
    };
    assert!((4000..8000).contains(&displaced_bytes()));
    assert_eq!(displaced_bytes(), 0);
}
