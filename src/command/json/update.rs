//! The loop that changes each match of a path.

use super::common::{Sender, Targets, check_depth, edit};
use super::path::{Found, Path, Trail, Trails};
use crate::command::prelude::*;
use crate::value::json::{Change, JsonType, Patch};
use crate::value::{Edit, Json, JsonRef};

pub const OUT_OF_BOUNDS: Error = Error::fixed("ERR index out of bounds");
pub const NOT_A_NUMBER: Error = Error::fixed("ERR result is not a number");
const OUT_OF_REACH: Error =
    Error::fixed("ERR Path does not exist: a write cannot filter the members of an object");

/// A write to every match of one type.
pub struct Update<'a> {
    pub command: &'static str,
    pub key: &'a [u8],
    pub path: &'a Path<'a>,
    pub json_type: JsonType,
    /// How many levels it may add under a match.
    pub depth: usize,
    /// Whether a match that no write can reach has no answer. Otherwise it is an error.
    pub skips_unreachable: bool,
}

/// What to do to a match, and the answer for it.
pub struct Outcome<'c, R> {
    pub change: Option<Change<'c>>,
    pub answer: R,
}

impl<'c, R> Outcome<'c, R> {
    pub fn new(change: Change<'c>, answer: R) -> Result<Self> {
        Ok(Self { change: Some(change), answer })
    }
}

impl<'a> Update<'a> {
    pub fn new(arguments: &Arguments<'a>, path: &'a Path<'a>, json_type: JsonType) -> Self {
        let key = arguments.request.get(1).unwrap_or_default();
        Self { command: arguments.name, key, path, json_type, depth: 0, skips_unreachable: false }
    }

    /// Returns an answer for each match. One of another type has none. An error changes nothing,
    /// but for the two of [`keeping_changes`].
    pub fn run<'c, R>(
        self,
        call: &mut Call<'_>,
        mut decide: impl FnMut(JsonRef<'_>) -> Result<Outcome<'c, R>>,
    ) -> Result<Vec<Option<R>>> {
        let sender = Sender::of(call);
        edit(call, self.command, self.key, |document| {
            let mut search = sender.search(document.view());
            let matches = self.path.targets(&mut search)?;
            let has_members = matches!(self.json_type, JsonType::Array | JsonType::Object);
            if matches.len() > 1 && (self.path.may_repeat() || has_members && self.path.may_nest())
            {
                let targets = Targets::new(matches, search);
                return self.run_in_turn(document, &targets, sender, &mut decide);
            }
            // No change bears on another, so all can be decided before any is made.
            let (trails, mut plan) = (search.trails, Plan::new(document.view(), matches.len()));
            let answers = matches
                .into_iter()
                .map(|found| self.plan(&mut plan, found, &trails, sender, &mut decide));
            let answers: Result<_> = answers.collect();
            if answers.as_ref().err().is_none_or(keeps_changes) {
                plan.carry_out(document, &trails);
            }
            answers
        })
    }

    /// Decides on each match as the changes to the earlier ones have left it.
    fn run_in_turn<'c, R>(
        &self,
        document: &mut Edit<'_, Json>,
        Targets { trails, matches }: &Targets,
        sender: Sender,
        decide: &mut impl FnMut(JsonRef<'_>) -> Result<Outcome<'c, R>>,
    ) -> Result<Vec<Option<R>>> {
        let mut update = |document: &mut Edit<'_, Json>, &(trail, json_type)| {
            if json_type != self.json_type {
                return Ok(None);
            }
            let Some(address) = trails.address(trail) else { return self.unreachable() };
            let Some(value) = document.view().at(&address) else { return Ok(None) };
            let (found, mut plan) =
                (Found { value, trail: Some(trail) }, Plan::new(document.view(), 1));
            let answer = self.plan(&mut plan, found, trails, sender, decide)?;
            plan.carry_out(document, trails);
            Ok(answer)
        };
        document.all_or_nothing(|document| {
            match matches.iter().map(|target| update(document, target)).collect() {
                Err(error) if !keeps_changes(&error) => Err(error),
                kept => Ok(kept),
            }
        })?
    }

    /// Decides on one match, and returns its answer.
    fn plan<'c, R>(
        &self,
        plan: &mut Plan<'c>,
        Found { value, trail }: Found<'_>,
        trails: &Trails,
        sender: Sender,
        decide: &mut impl FnMut(JsonRef<'_>) -> Result<Outcome<'c, R>>,
    ) -> Result<Option<R>> {
        let Some(trail) = trail.filter(|_| value.json_type() == self.json_type) else {
            return Ok(None);
        };
        let Some(depth) = trails.depth(trail) else { return self.unreachable() };
        let Outcome { change, answer } = decide(value)?;
        if let Some(change) = change {
            if !matches!(change, Change::RemoveElements(_) | Change::KeepElements(_)) {
                plan.most_bytes += change.added_bytes();
                check_depth(depth + self.depth)?;
                sender.check_size(plan.most_bytes)?;
            }
            plan.changes.push((trail, change));
        }
        Ok(Some(answer))
    }

    fn unreachable<R>(&self) -> Result<Option<R>> {
        if self.skips_unreachable { Ok(None) } else { Err(OUT_OF_REACH) }
    }
}

/// Changes that have been decided on, and not made.
struct Plan<'c> {
    changes: Vec<(Trail, Change<'c>)>,
    /// The document's text will be no longer than this.
    most_bytes: usize,
}

impl Plan<'_> {
    fn new(document: JsonRef<'_>, matches: usize) -> Self {
        Self { changes: Vec::with_capacity(matches), most_bytes: document.text_len() }
    }

    fn carry_out(self, document: &mut Edit<'_, Json>, trails: &Trails) {
        document.apply_all(self.changes.iter().map(|(trail, change)| Patch {
            address: trails.address(*trail).expect("it has been reached"),
            change,
        }));
    }
}

fn keeps_changes(error: &Error) -> bool {
    *error == OUT_OF_BOUNDS || *error == NOT_A_NUMBER
}

/// Runs a write that may meet [`OUT_OF_BOUNDS`] or [`NOT_A_NUMBER`]. As in Redis, the matches before
/// that one stay changed. So the request is logged, and its replay stops at the same match.
pub fn keeping_changes(call: &mut Call<'_>, write: impl FnOnce(&mut Call<'_>) -> Result) -> Result {
    let changes = call.keyspace.changes();
    match write(call) {
        Err(error) if call.keyspace.changes() != changes => match Sender::of(call) {
            Sender::Client => call.reply.error(error.text()),
            // It has done what it did at first. An error would stop a replica.
            Sender::Server => call.reply.null(),
        },
        outcome => outcome?,
    }
    Ok(())
}
