//! `SORT` and `SORT_RO`.

mod pattern;
#[cfg(test)]
mod tests;

use std::cmp::Ordering;
use std::collections::HashMap;
use std::iter;
use std::ops::Range;
use std::rc::Rc;

use perdura_storage_format::listpack::Element;

use self::pattern::Pattern;
use super::acl;
use super::prelude::*;
use super::string_reply::write_string;
use crate::keyspace::{Event, Keyspace};
use crate::number::parse_double_leniently;
use crate::protocol::{OwnedRequest, Request};
use crate::value::list::End;
use crate::value::{Kind, List, StrRef, ValueRef};

/// A stored result is logged in pushes of this many elements, so that no request is too long.
const ELEMENTS_PER_EFFECT: usize = 1024;
const LONG_TEXT_BYTES: usize = 256;
const NOT_A_NUMBER: Error = Error::fixed("ERR One or more scores can't be converted into double");

const SOURCE: Keys = Keys::at(1, KeyUse::READ);
/// Which keys `BY` and `GET` read depends on the data.
const PATTERNS: Keys = Keys::parsed(|_| Vec::new(), KeyUse::READ);
const CATEGORIES: &[Category] =
    &[Category::Set, Category::SortedSet, Category::List, Category::Dangerous];

pub const FAMILY: Family = Family::new("generic", None, COMMANDS);

const COMMANDS: &[Command] = &[
    Command::server("sort", -2, sort, &[Write, DenyOom])
        .keys(&[SOURCE, PATTERNS, Keys::parsed(find_target, KeyUse::OVERWRITE)])
        .categories(CATEGORIES)
        .syntax(
            "key [BY pattern] [LIMIT offset count] [GET pattern]... [ASC | DESC] [ALPHA] [STORE \
             destination]",
        )
        .about(
            "Sorts a list, set or sorted set, and perhaps stores the result.",
            "SORT set ALPHA DESC LIMIT 1 3 STORE list",
        ),
    Command::server("sort_ro", -2, sort, &[ReadOnly])
        .keys(&[SOURCE, PATTERNS])
        .categories(CATEGORIES)
        .syntax("key [BY pattern] [LIMIT offset count] [GET pattern]... [ASC | DESC] [ALPHA]")
        .about("Sorts a list, set or sorted set.", "SORT_RO list2 BY weight:* GET # GET name:*"),
];

/// What a pattern may read depends on the client's user.
fn sort(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    let options = Options::parse(arguments, acl::may_read_any_key(call, arguments))?;
    sort_key(&mut call.data(), key, options)
}

fn sort_key(call: &mut Call<'_>, key: &[u8], mut options: Options<'_>) -> Result {
    let is_set = call.keyspace.kind_of(key) == Some(Kind::Set);
    // A set has no order of its own, and what is stored or seen by a script must have one.
    if options.keeps_order && is_set && (options.target.is_some() || call.origin.is_atomic()) {
        options = Options { keeps_order: false, alpha: true, by: None, ..options };
    }
    let source = match call.keyspace.lookup(key) {
        Some(entry) => options.read(entry.value())?,
        None => OwnedRequest::default(),
    };
    let mut elements = Vec::from_iter(source.view().iter());
    if !options.keeps_order {
        elements = options.sort(elements, call.keyspace)?;
    }

    let pairs = elements.iter().flat_map(|element| iter::repeat(element).zip(&options.get));
    if let Some(target) = options.target {
        let results = Vec::from_iter(pairs.map(|(element, pattern)| {
            pattern.follow(element, call.keyspace, |value| value.to_vec()).unwrap_or_default()
        }));
        store(call, target, &results);
        return Ok(());
    }
    call.reply.array(elements.len() * options.get.len());
    for (element, pattern) in pairs {
        let write = |value: StrRef<'_>| write_string(call.reply, Some(value));
        pattern.follow(element, call.keyspace, write).unwrap_or_else(|| call.reply.null());
        if call.reply.has_overflowed() {
            break;
        }
    }
    Ok(())
}

/// Logs the result instead of the command: ties and expired weights could sort another way later.
fn store(call: &mut Call<'_>, target: &[u8], elements: &[Vec<u8>]) {
    if call.keyspace.kind_of(target).is_some() {
        call.effects.log("DEL").word(target);
    }
    for chunk in elements.chunks(ELEMENTS_PER_EFFECT) {
        call.effects.log("RPUSH").word(target).words(chunk);
    }
    let list = call.keyspace.editor().build::<List>(|list| {
        elements.iter().for_each(|element| list.push(End::Back, iter::once(&element[..])));
    });
    call.keyspace.store(target, list, Event::of(Kind::List, "sortstore"));
    call.reply.count(elements.len());
}

/// The index of the key after the last `STORE`.
fn find_target(request: Request<'_>) -> Vec<usize> {
    let (mut index, mut target) = (2, None);
    while index + 1 < request.len() {
        index += match &*request[index].keyword() {
            "LIMIT" => 3,
            "BY" | "GET" => 2,
            "STORE" => {
                target = Some(index + 1);
                2
            }
            _ => 1,
        };
    }
    Vec::from_iter(target)
}

#[derive(Default)]
struct Options<'a> {
    by: Option<Pattern<'a>>,
    /// Some `BY` had no `*`, which turns sorting off.
    keeps_order: bool,
    alpha: bool,
    descending: bool,
    offset: usize,
    count: Option<usize>,
    get: Vec<Pattern<'a>>,
    target: Option<&'a [u8]>,
}

/// An element with what it is sorted by.
struct Weighed<'e> {
    score: f64,
    text: Option<Rc<[u8]>>,
    element: &'e [u8],
    /// Its place in the source, which settles any tie that is left.
    index: usize,
}

impl<'a> Options<'a> {
    fn parse(mut arguments: Arguments<'a>, may_read_any_key: bool) -> Result<Self> {
        let denied = |option| {
            Error::new(format_args!(
                "{option} option of SORT denied due to insufficient ACL permissions."
            ))
        };
        let mut options = Self::default();
        while let Some(option) = arguments.next() {
            match &*option.keyword() {
                "ASC" => options.descending = false,
                "DESC" => options.descending = true,
                "ALPHA" => options.alpha = true,
                "LIMIT" => {
                    let [offset, count] = arguments.words()?;
                    options.offset = usize::try_from(offset.integer()?).unwrap_or(0);
                    options.count = usize::try_from(count.integer()?).ok();
                }
                "BY" => match Pattern::new(arguments.word()?) {
                    Pattern::Key { .. } if !may_read_any_key => return Err(denied("BY")),
                    pattern @ Pattern::Key { .. } => options.by = Some(pattern),
                    Pattern::Element | Pattern::Constant => options.keeps_order = true,
                },
                "GET" if !may_read_any_key && !arguments.is_empty() => return Err(denied("GET")),
                "GET" => options.get.push(Pattern::new(arguments.word()?)),
                "STORE" if arguments.name == "sort" => options.target = Some(arguments.word()?),
                _ => return Err(Error::SYNTAX),
            }
        }
        if options.get.is_empty() {
            options.get.push(Pattern::Element);
        }
        Ok(options)
    }

    /// The part of `len` results that `LIMIT` chooses.
    fn window(&self, len: usize) -> Range<usize> {
        let start = self.offset.min(len);
        start..start + self.count.unwrap_or(len).min(len - start)
    }

    /// All the elements if they are to be sorted, and otherwise just those of the result. They
    /// are the words of one buffer.
    fn read(&self, value: ValueRef<'_>) -> Result<OwnedRequest> {
        let len = value.len();
        let window = if self.keeps_order { self.window(len) } else { 0..len };
        let from = if self.keeps_order && self.descending { End::Back } else { End::Front };
        let mut elements = OwnedRequest::default();
        let mut keep = |element: Element<'_>| elements.push(&element.text());
        match value {
            ValueRef::List(list) => list.visit(from, window.start, window.len(), keep),
            ValueRef::Set(set) => set.iter().take(window.end).skip(window.start).for_each(keep),
            ValueRef::SortedSet(sorted_set) if from == End::Front => {
                sorted_set.range(window).for_each(|(member, _)| keep(member));
            }
            ValueRef::SortedSet(sorted_set) => {
                let ranks = len - window.end..len - window.start;
                sorted_set.range(ranks).rev().for_each(|(member, _)| keep(member));
            }
            _ => return Err(Error::WRONG_TYPE),
        }
        Ok(elements)
    }

    /// The elements within `LIMIT`, in order. Those outside it are never put in order.
    fn sort<'e>(&self, elements: Vec<&'e [u8]>, keyspace: &mut Keyspace) -> Result<Vec<&'e [u8]>> {
        let window = self.window(elements.len());
        let mut long_texts = HashMap::new();
        let mut all = Vec::with_capacity(elements.len());
        for (index, element) in elements.into_iter().enumerate() {
            all.push(self.weigh(index, element, keyspace, &mut long_texts)?);
        }
        let compare = |left: &Weighed<'_>, right: &Weighed<'_>| self.compare(left, right);
        if window.end < all.len() {
            all.select_nth_unstable_by(window.end, compare);
            all.truncate(window.end);
        }
        if 0 < window.start && window.start < all.len() {
            all.select_nth_unstable_by(window.start, compare);
        }
        all.drain(..window.start);
        all.sort_unstable_by(compare);
        Ok(all.into_iter().map(|weighed| weighed.element).collect())
    }

    /// `long_texts` has each element's weight once, however often a list repeats the element.
    fn weigh<'e>(
        &self,
        index: usize,
        element: &'e [u8],
        keyspace: &mut Keyspace,
        long_texts: &mut HashMap<&'e [u8], Rc<[u8]>>,
    ) -> Result<Weighed<'e>> {
        let by = self.by.as_ref().unwrap_or(&Pattern::Element);
        if !self.alpha {
            let score = by.follow(element, keyspace, |text| parse_double_leniently(&text.text()));
            let score = score.map_or(Ok(0.0), |score| score.ok_or(NOT_A_NUMBER))?;
            return Ok(Weighed { score, text: None, element, index });
        }
        let keep = |text: StrRef<'_>| {
            let copy = || Rc::from(&*text.text());
            match text.len() {
                ..LONG_TEXT_BYTES => copy(),
                _ => long_texts.entry(element).or_insert_with(copy).clone(),
            }
        };
        let text = self.by.as_ref().and_then(|by| by.follow(element, keyspace, keep));
        Ok(Weighed { score: 0.0, text, element, index })
    }

    fn compare(&self, left: &Weighed<'_>, right: &Weighed<'_>) -> Ordering {
        let order = if self.alpha && self.by.is_some() {
            left.text.cmp(&right.text)
        } else {
            let by_score = left.score.partial_cmp(&right.score).expect("no score is NaN");
            by_score.then_with(|| left.element.cmp(right.element))
        };
        if self.descending { order.reverse() } else { order }.then(left.index.cmp(&right.index))
    }
}
