//! The commands that put values into a document and take them out, whatever their type.

use std::cmp::Ordering;

use super::common::{Sender, Targets, WRONG_TYPE, check_depth, document, edit};
use super::path::{Addition, Path};
use crate::command::arguments::Only;
use crate::command::prelude::*;
use crate::keyspace::Event;
use crate::value::json::{Change, JsonType, Member, Parsed, Patch, Step};
use crate::value::{Edit, Json, JsonRef, Kind};

const NOT_AT_ROOT: Error = Error::fixed("ERR new objects must be created at the root");

/// A value for a path, as a request gives them.
struct Assignment<'a> {
    key: &'a [u8],
    path: Path<'a>,
    parsed: Parsed,
    only: Option<Only>,
    is_merge: bool,
    /// Others of its command may change the document between its plan and its turn.
    is_one_of_many: bool,
}

/// Where an assignment goes, as the document was before the command.
enum Plan {
    Root,
    Replace(Targets),
    /// To the object that this has, if it has one.
    Add(Targets),
    Nothing,
}

impl<'a> Assignment<'a> {
    fn parse(arguments: &mut Arguments<'a>, sender: Sender) -> Result<Self> {
        let [key, path, text] = arguments.words()?;
        let (path, parsed) = (Path::parse(path)?, sender.parse(text)?);
        Ok(Self { key, path, parsed, only: None, is_merge: false, is_one_of_many: false })
    }

    fn plan(&self, document: Option<JsonRef<'_>>, sender: Sender) -> Result<Plan> {
        let allows = |exists| self.only.is_none_or(|only| only.allows(exists));
        let document = match document {
            None if !allows(false) => return Ok(Plan::Nothing),
            None if self.path.is_root() => return Ok(Plan::Root),
            None => return Err(NOT_AT_ROOT),
            Some(_) if self.path.is_root() && !allows(true) => return Ok(Plan::Nothing),
            Some(_) if self.path.is_root() && !self.is_merge => return Ok(Plan::Root),
            Some(document) => document,
        };
        let mut search = sender.search(document);
        let matches = self.path.targets(&mut search)?;
        let (exists, count) = (!matches.is_empty(), matches.len());
        let new_bytes = self.parsed.value.view().text_len();
        if exists && allows(true) {
            // Matches may overlap, so only a lone one is sure to make room.
            let is_replaced = count == 1 && !self.is_merge;
            let old_bytes = if is_replaced { matches[0].value.text_len() } else { 0 };
            sender.check_size(document.text_len() - old_bytes + count.saturating_mul(new_bytes))?;
            let targets = Targets::new(matches, search);
            check_depth(targets.depth().map_or(0, |it| it + self.parsed.depth))?;
            return Ok(Plan::Replace(targets));
        }
        match self.path.addition() {
            _ if !allows(false) => Ok(Plan::Nothing),
            Addition::Unclear => Err(Error::new("wrong static path")),
            _ if exists => Ok(Plan::Nothing),
            Addition::Element => Err(Error::new("array index out of range")),
            Addition::Member(name) => {
                sender.check_size(document.text_len() + name.len() + new_bytes + 2)?;
                let parent = Targets::new(self.path.parent(&mut search)?, search);
                check_depth(parent.depth().map_or(0, |it| it + 1 + self.parsed.depth))?;
                Ok(Plan::Add(parent))
            }
        }
    }

    /// Returns whether it has changed anything. What the plan names may have gone meanwhile.
    fn apply(&self, plan: &Plan, document: &mut Edit<'_, Json>) -> bool {
        let (value, mut has_changed) = (self.parsed.value.view(), false);
        let (targets, change) = match (plan, self.path.addition()) {
            (Plan::Root, _) => {
                document.apply(&[], &Change::Replace(value));
                return true;
            }
            (Plan::Replace(targets), _) if self.is_merge => (targets, Change::Merge(value)),
            (Plan::Replace(targets), _) => (targets, Change::Replace(value)),
            (Plan::Add(parent), Addition::Member(name)) => {
                (parent, Change::Put(Member { name, value }))
            }
            _ => return false,
        };
        let may_overlap = targets.len() > 1 && (self.path.may_nest() || self.path.may_repeat());
        if matches!(plan, Plan::Replace(_)) && !self.is_one_of_many && !may_overlap {
            let patches = targets.addresses().map(|address| Patch { address, change: &change });
            document.apply_all(patches.inspect(|_| has_changed = true));
            return has_changed;
        }
        for address in targets.addresses() {
            let is_possible = document.view().at(&address).is_some_and(|target| match change {
                Change::Put(Member { name, .. }) => {
                    target.json_type() == JsonType::Object && target.member(name).is_none()
                }
                _ => true,
            });
            if is_possible {
                document.apply(&address, &change);
                has_changed = true;
            }
        }
        has_changed
    }

    /// The most that it can add to a document's text.
    fn added_bytes(&self, plan: &Plan) -> usize {
        let each = self.parsed.value.view().text_len() + 6 * self.path.source.len() + 4;
        match plan {
            Plan::Replace(targets) | Plan::Add(targets) => targets.len().saturating_mul(each),
            Plan::Root | Plan::Nothing => 0,
        }
    }

    fn run(&self, call: &mut Call<'_>, command: &'static str) -> Result {
        let sender = Sender::of(call);
        let assign = |document: &mut Edit<'_, Json>| {
            let plan = self.plan(document.existing(), sender)?;
            Ok::<_, Error>(self.apply(&plan, document))
        };
        match call.keyspace.edit_or_create(self.key, command, assign).map_err(|_| WRONG_TYPE)?? {
            true => call.reply.ok(),
            false => call.reply.null(),
        }
        Ok(())
    }
}

/// Redis takes a format here, and reads the value as JSON whichever it is.
fn skip_format(arguments: &mut Arguments<'_>) -> Result {
    match &*arguments.word()?.keyword() {
        "JSON" | "STRING" => Ok(()),
        _ => Err(Error::new("wrong format")),
    }
}

pub fn set(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let mut assignment = Assignment::parse(&mut arguments, Sender::of(call))?;
    while let Some(option) = arguments.next() {
        match (&*option.keyword(), assignment.only) {
            ("NX", None) => assignment.only = Some(Only::IfMissing),
            ("XX", None) => assignment.only = Some(Only::IfPresent),
            ("FORMAT", _) => skip_format(&mut arguments)?,
            _ => return Err(Error::SYNTAX),
        }
    }
    assignment.run(call, arguments.name)
}

pub fn merge(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let assignment = Assignment::parse(&mut arguments, Sender::of(call))?;
    while arguments.accept("FORMAT") {
        skip_format(&mut arguments)?;
    }
    arguments.finish()?;
    Assignment { is_merge: true, ..assignment }.run(call, arguments.name)
}

pub fn mset(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    if !arguments.len().is_multiple_of(3) {
        return Err(arguments.wrong_number());
    }
    let (sender, mut planned) = (Sender::of(call), Vec::new());
    // Several may go to one key, so the biggest document must have room for all that is added.
    let (mut biggest_bytes, mut added_bytes) = (0, 0_usize);
    while !arguments.is_empty() {
        let assignment =
            Assignment { is_one_of_many: true, ..Assignment::parse(&mut arguments, sender)? };
        let document = document(call.keyspace, assignment.key)?;
        let plan = assignment.plan(document, sender)?;
        let base =
            if let Plan::Root = plan { Some(assignment.parsed.value.view()) } else { document };
        biggest_bytes = biggest_bytes.max(base.map_or(0, JsonRef::text_len));
        added_bytes = added_bytes.saturating_add(assignment.added_bytes(&plan));
        sender.check_size(added_bytes.saturating_add(biggest_bytes))?;
        planned.push((assignment, plan));
    }
    for (assignment, plan) in &planned {
        let assign = |document: &mut Edit<'_, Json>| assignment.apply(plan, document);
        call.keyspace.edit_or_create(assignment.key, arguments.name, assign)?;
    }
    call.reply.ok();
    Ok(())
}

pub fn del(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    const EVENT: &str = "json.del";
    let (key, path) = (arguments.word()?, Path::or_root(arguments.next())?);
    let sender = Sender::of(call);
    let deleted = match call.keyspace.kind_of(key) {
        None => 0,
        Some(Kind::Json) if path.is_root() => {
            call.keyspace.remove_with(key, Event::of(Kind::Json, EVENT)).into()
        }
        Some(_) => edit(call, EVENT, key, |document| {
            let targets = Targets::of(&path, document.view(), sender)?;
            let mut addresses = Vec::from_iter(targets.addresses().filter(|it| !it.is_empty()));
            addresses.sort_unstable_by(|left, right| deletion_order(left, right));
            addresses.dedup_by(|later, earlier| later.starts_with(earlier));
            for (last, parent) in addresses.iter().filter_map(|address| address.split_last()) {
                let change = match *last {
                    Step::Name(name) => Change::RemoveMember(name),
                    Step::Index(index) => Change::RemoveElements(index..index + 1),
                };
                document.apply(parent, &change);
            }
            Ok(addresses.len())
        })?,
    };
    call.reply.count(deleted);
    Ok(())
}

/// A value comes before what is in it, and an array is emptied from its end.
fn deletion_order(left: &[Step<'_>], right: &[Step<'_>]) -> Ordering {
    match left.iter().zip(right).find(|(left, right)| left != right) {
        Some((Step::Index(left), Step::Index(right))) => right.cmp(left),
        Some((Step::Name(left), Step::Name(right))) => left.cmp(right),
        _ => left.len().cmp(&right.len()),
    }
}

pub fn clear(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let (key, path) = (arguments.word()?, Path::or_root(arguments.next())?);
    let sender = Sender::of(call);
    let cleared = edit(call, arguments.name, key, |document| {
        let (targets, mut cleared) = (Targets::of(&path, document.view(), sender)?, 0);
        for address in targets.addresses() {
            if let Some(empty) = document.view().at(&address).and_then(emptied) {
                document.apply(&address, &Change::Replace(empty));
                cleared += 1;
            }
        }
        Ok(cleared)
    })?;
    call.reply.count(cleared);
    Ok(())
}

/// What clearing makes of a value, unless it leaves it as it is.
fn emptied(value: JsonRef<'_>) -> Option<JsonRef<'static>> {
    match value.json_type() {
        JsonType::Number => (value.number()?.as_float() != 0.0).then_some(JsonRef::ZERO),
        JsonType::Array => value.members().next().map(|_| JsonRef::EMPTY_ARRAY),
        JsonType::Object => value.members().next().map(|_| JsonRef::EMPTY_OBJECT),
        JsonType::Null | JsonType::Boolean | JsonType::String => None,
    }
}
