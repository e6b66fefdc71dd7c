//! Finding the values that a path matches, within a bound on the work.

use std::cmp::Ordering;
use std::collections::HashMap;

use regex_automata::meta::Regex;

use super::syntax::{Comparison, Filter, Operand, Segment, Selector};
use super::trails::{Extent, Trail, Trails};
use crate::protocol::error::{Error, Result};
use crate::value::json::{JsonRef, JsonType, Member, Numbers, Step};

/// A step is a look at one value. A command gets this many, and more for each byte of the document.
const BASE_STEPS: usize = 10_000_000;
const STEPS_PER_BYTE: usize = 8;
/// Scanning, comparing or answering with this many bytes is a step too.
const BYTES_PER_STEP: usize = 32;
/// A command may hold this many matches more than the document can have values.
const BASE_MATCHES: usize = 1_000_000;
/// The ways to a write's matches may have this many bytes of names, and more for a big document.
const BASE_TRAIL_NAME_BYTES: usize = 16 << 20;
const MAX_PATTERN_BYTES: usize = 8 << 10;
const MAX_REGEX_BYTES: usize = 2 << 20;
/// To ignore case in a class of characters may take a look at each of them.
const STEPS_PER_FOLDED_CLASS: usize = 200_000;

const TOO_MUCH_WORK: Error = Error::fixed("ERR the path takes too much work on this document");
const TOO_MANY_MATCHES: Error = Error::fixed("ERR the path matches too many values");
const REGEX_TOO_BIG: Error = Error::fixed("ERR the path's regular expression is too big");

#[derive(Clone, Copy)]
pub struct Found<'d> {
    pub value: JsonRef<'d>,
    /// Absent unless it is to be changed.
    pub trail: Option<Trail>,
}

/// One command's searches of one document.
pub struct Search<'d> {
    root: JsonRef<'d>,
    pub trails: Trails,
    steps_left: usize,
    matches_left: usize,
    max_trails: Extent,
    max_pattern_bytes: usize,
    /// One that is not valid matches nothing.
    regexes: HashMap<String, Option<Regex>>,
}

impl<'d> Search<'d> {
    pub fn new(root: JsonRef<'d>) -> Self {
        let bytes = root.text_len();
        Self {
            steps_left: BASE_STEPS + STEPS_PER_BYTE * bytes,
            matches_left: BASE_MATCHES + bytes / 2,
            max_trails: Extent {
                links: 2 * BASE_MATCHES + bytes,
                name_bytes: BASE_TRAIL_NAME_BYTES + 4 * bytes,
            },
            max_pattern_bytes: MAX_PATTERN_BYTES,
            ..Self::unbounded(root)
        }
    }

    pub fn unbounded(root: JsonRef<'d>) -> Self {
        Self {
            root,
            trails: Trails::default(),
            steps_left: usize::MAX,
            matches_left: usize::MAX,
            max_trails: Extent { links: usize::MAX, name_bytes: usize::MAX },
            max_pattern_bytes: usize::MAX,
            regexes: HashMap::new(),
        }
    }

    pub fn find(&mut self, segments: &[Segment], trail: Option<Trail>) -> Result<Vec<Found<'d>>> {
        let matches = self.follow(segments, Found { value: self.root, trail })?;
        self.matches_left = self.matches_left.checked_sub(matches.len()).ok_or(TOO_MANY_MATCHES)?;
        for Found { value, trail } in &matches {
            self.spend((value.text_len() + trail.map_or(0, |it| it.bytes)) / BYTES_PER_STEP)?;
        }
        Ok(matches)
    }

    fn follow(&mut self, segments: &[Segment], start: Found<'d>) -> Result<Vec<Found<'d>>> {
        let (single, rest) =
            segments.split_at(segments.iter().take_while(|it| it.is_single()).count());
        let mut matches = Vec::from_iter(self.descend(single, start)?);
        for Segment { is_recursive, selector } in rest {
            if matches.is_empty() {
                break;
            }
            for found in std::mem::take(&mut matches) {
                match is_recursive {
                    true => self.select_within(selector, found, &mut matches)?,
                    false => self.select(selector, found, &mut matches)?,
                }
            }
        }
        Ok(matches)
    }

    /// Follows segments that are all single.
    fn descend(&mut self, segments: &[Segment], mut found: Found<'d>) -> Result<Option<Found<'d>>> {
        for segment in segments {
            let Some(child) = self.child(&segment.selector, found)? else { return Ok(None) };
            found = child;
        }
        Ok(Some(found))
    }

    /// Applies a name or an index.
    fn child(&mut self, selector: &Selector, parent: Found<'d>) -> Result<Option<Found<'d>>> {
        self.spend_on_scan(parent.value)?;
        let step = match *selector {
            Selector::Name(ref name) => {
                self.spend(name.len() / BYTES_PER_STEP)?;
                Step::Name(name)
            }
            Selector::Index(index @ 0..) => Step::Index(index as usize),
            // As in Redis, an index before the start means the first element.
            Selector::Index(index) => Step::Index(from_end(index, parent.value.len())),
            _ => unreachable!("it selects one value"),
        };
        Ok(parent.value.at(&[step]).map(|value| self.found(parent, Some(step), value)))
    }

    /// Applies a selector to a value and to all that is inside it, each before its own members.
    fn select_within(
        &mut self,
        selector: &Selector,
        start: Found<'d>,
        matches: &mut Vec<Found<'d>>,
    ) -> Result {
        self.select(selector, start, matches)?;
        let mut open = vec![(start, start.value.members().enumerate())];
        while let Some((parent, members)) = open.last_mut() {
            let Some((index, member)) = members.next() else {
                open.pop();
                continue;
            };
            self.spend_on_member(member)?;
            if member.value.has_members() || matches!(selector, Selector::Filter(_)) {
                let found = self.found(*parent, Some(step_to(index, member)), member.value);
                self.select(selector, found, matches)?;
                open.push((found, member.value.members().enumerate()));
            }
        }
        Ok(())
    }

    fn select(
        &mut self,
        selector: &Selector,
        parent: Found<'d>,
        matches: &mut Vec<Found<'d>>,
    ) -> Result {
        let value = parent.value;
        self.spend(1)?;
        match selector {
            Selector::Name(_) | Selector::Index(_) => matches.extend(self.child(selector, parent)?),
            Selector::Union(selectors) => {
                selectors.iter().try_for_each(|selector| self.select(selector, parent, matches))?;
            }
            Selector::Slice { start, end, step } if value.json_type() == JsonType::Array => {
                self.spend_on_scan(value)?;
                let len = value.len();
                let place = |index: i64| usize::try_from(index).unwrap_or(from_end(index, len));
                let (start, end) = (start.map_or(0, place), end.map_or(len, place));
                let elements = value.members().enumerate().take(end).skip(start);
                for (index, element) in elements.step_by(*step) {
                    self.spend(1)?;
                    matches.push(self.found(parent, Some(Step::Index(index)), element.value));
                }
            }
            Selector::Slice { .. } => {}
            Selector::All => {
                for (index, member) in value.members().enumerate() {
                    self.spend_on_member(member)?;
                    matches.push(self.found(parent, Some(step_to(index, member)), member.value));
                }
            }
            Selector::Filter(filter) if value.has_members() => {
                for (index, member) in value.members().enumerate() {
                    self.spend_on_member(member)?;
                    if self.passes(filter, member.value)? {
                        // In Redis, no write reaches an object's member that a filter has picked.
                        let step = member.name.is_empty().then_some(Step::Index(index));
                        matches.push(self.found(parent, step, member.value));
                    }
                }
            }
            Selector::Filter(filter) => {
                matches.extend(self.passes(filter, value)?.then_some(parent))
            }
        }
        if self.trails.exceeds(self.max_trails) {
            return Err(TOO_MUCH_WORK);
        }
        if matches.len() > self.matches_left { Err(TOO_MANY_MATCHES) } else { Ok(()) }
    }

    #[inline]
    fn found(
        &mut self,
        parent: Found<'d>,
        step: Option<Step<'_>>,
        value: JsonRef<'d>,
    ) -> Found<'d> {
        Found { value, trail: parent.trail.map(|trail| self.trails.extend(trail, step)) }
    }

    fn passes(&mut self, filter: &Filter, current: JsonRef<'d>) -> Result<bool> {
        self.spend(1)?;
        match filter {
            Filter::Any(parts) | Filter::All(parts) => {
                let decisive = matches!(filter, Filter::Any(_));
                for part in parts {
                    if self.passes(part, current)? == decisive {
                        return Ok(decisive);
                    }
                }
                Ok(!decisive)
            }
            Filter::Exists(operand) => Ok(self.operand(operand, current)?.is_some()),
            Filter::Compare(left, comparison, right) => {
                match self.operand(left, current)?.zip(self.operand(right, current)?) {
                    Some((left, right)) => self.compare(left, *comparison, right),
                    None => Ok(matches!(comparison, Comparison::NotEqual)),
                }
            }
        }
    }

    fn operand<'p>(
        &mut self,
        operand: &'p Operand,
        current: JsonRef<'d>,
    ) -> Result<Option<JsonRef<'p>>>
    where
        'd: 'p,
    {
        let (segments, value) = match operand {
            Operand::Constant(value) => return Ok(Some(value.view())),
            Operand::Relative(segments) => (segments, current),
            Operand::Absolute(segments) => (segments, self.root),
        };
        self.spend(segments.len())?;
        let start = Found { value, trail: None };
        if segments.iter().all(Segment::is_single) {
            return Ok(self.descend(segments, start)?.map(|found| found.value));
        }
        Ok(if let [only] = self.follow(segments, start)?[..] { Some(only.value) } else { None })
    }

    fn compare(&mut self, left: JsonRef<'_>, how: Comparison, right: JsonRef<'_>) -> Result<bool> {
        if left.json_type() == right.json_type() {
            self.spend((left.text_len() + right.text_len()) / BYTES_PER_STEP)?;
        }
        Ok(match how {
            Comparison::Equal => left.equals(right, Numbers::ByValue),
            Comparison::NotEqual => !left.equals(right, Numbers::ByValue),
            Comparison::Less => left.order(right).is_some_and(Ordering::is_lt),
            Comparison::LessOrEqual => left.order(right).is_some_and(Ordering::is_le),
            Comparison::Greater => left.order(right).is_some_and(Ordering::is_gt),
            Comparison::GreaterOrEqual => left.order(right).is_some_and(Ordering::is_ge),
            Comparison::Matches if left.json_type() != right.json_type() => false,
            Comparison::Matches => match left.string().zip(right.string()) {
                Some((string, pattern)) => self.is_match(&string, &pattern)?,
                None => false,
            },
        })
    }

    fn is_match(&mut self, string: &str, pattern: &str) -> Result<bool> {
        /// What the costs of a regular expression are reckoned from, besides its own size.
        const OVERHEAD_BYTES: usize = 4096;
        /// How many of them it is worth keeping.
        const MAX_KEPT: usize = 16;
        if !self.regexes.contains_key(pattern) {
            if pattern.len() > self.max_pattern_bytes {
                return Err(REGEX_TOO_BIG);
            }
            self.spend(64 * pattern.len() + STEPS_PER_FOLDED_CLASS * folded_classes(pattern))?;
            let config = Regex::config().nfa_size_limit(Some(MAX_REGEX_BYTES));
            let regex = match Regex::builder().configure(config).build(pattern) {
                Err(error) if error.size_limit().is_some() => return Err(REGEX_TOO_BIG),
                regex => regex.ok(),
            };
            self.spend((OVERHEAD_BYTES + regex.as_ref().map_or(0, Regex::memory_usage)) / 8)?;
            if self.regexes.len() == MAX_KEPT {
                self.regexes.clear();
            }
            self.regexes.insert(pattern.to_owned(), regex);
        }
        // At worst, each byte goes through all of its states.
        let size = self.regexes[pattern].as_ref().map_or(0, Regex::memory_usage);
        self.spend(string.len() * (1 + size / OVERHEAD_BYTES) / 8)?;
        Ok(self.regexes[pattern].as_ref().is_some_and(|regex| regex.is_match(string)))
    }

    #[inline]
    fn spend_on_member(&mut self, member: Member<'_>) -> Result {
        self.spend(member.name.len() / BYTES_PER_STEP)?;
        self.spend_on_scan(member.value)
    }

    #[inline]
    fn spend_on_scan(&mut self, value: JsonRef<'_>) -> Result {
        let scanned = if let JsonRef::Text(text) = value { text.len() } else { 0 };
        self.spend(1 + scanned / BYTES_PER_STEP)
    }

    #[inline]
    fn spend(&mut self, steps: usize) -> Result {
        let Some(left) = self.steps_left.checked_sub(steps) else { return Err(TOO_MUCH_WORK) };
        self.steps_left = left;
        Ok(())
    }
}

/// At least the number of a pattern's classes of characters that ignore case.
fn folded_classes(pattern: &str) -> usize {
    let mut flags = pattern.split("(?").skip(1).filter_map(|rest| rest.split([')', ':']).next());
    let may_ignore_case = flags.any(|flags| flags.contains('i'));
    // Each side of an operation on sets is a class too.
    let classes =
        ["[", r"\p", r"\P", "&", "--", "~"].iter().map(|start| pattern.matches(start).count());
    if may_ignore_case { classes.sum() } else { 0 }
}

fn from_end(negative: i64, len: usize) -> usize {
    len.saturating_sub(negative.unsigned_abs() as usize)
}

fn step_to(index: usize, member: Member<'_>) -> Step<'_> {
    if member.name.is_empty() { Step::Index(index) } else { Step::Name(member.name) }
}
