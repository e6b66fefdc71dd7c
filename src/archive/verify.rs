//! What can be restored from an archive, and what is wrong with it.

use std::ops::ControlFlow;

use perdura_storage_format::archive::{BaseId, Claim, LineId, Name};
use serde::Serialize;

use super::catalog::{Catalog, Line};
use super::fetch::lacks_base;
use super::store::Store;
use super::walk::{Progress, ReadError, Walk, read_base};

/// How much of an archive is read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Depth {
    /// Only the pieces whose names do not say where they end.
    Names,
    Everything,
}

/// An archive's lines, oldest first.
#[derive(Default, Serialize)]
pub struct Overview {
    pub lines: Vec<LineOverview>,
    /// Each names an object that is missing or altered.
    pub damage: Vec<String>,
    pub notes: Vec<String>,
}

#[derive(Serialize)]
pub struct LineOverview {
    pub line: u64,
    pub history: String,
    pub bases: usize,
    pub pieces: usize,
    pub bytes: u64,
    /// One, unless there is damage.
    pub restorable: Vec<Span>,
}

/// Commits, any of which can be restored.
#[derive(Clone, Copy, Serialize)]
pub struct Span {
    pub first_commit: u64,
    pub first_time_ms: u64,
    pub last_commit: u64,
    pub last_time_ms: u64,
}

struct Verifier<'a> {
    store: &'a dyn Store,
    progress: &'a dyn Progress,
    depth: Depth,
    overview: Overview,
}

pub fn verify(
    store: &dyn Store,
    depth: Depth,
    progress: &dyn Progress,
) -> Result<Overview, ReadError> {
    let catalog = Catalog::list(store)?;
    if catalog.claims.is_empty() && catalog.lines.is_empty() {
        return Err(ReadError::Refused("it holds no data".into()));
    }
    let read_bytes = |line: &Line| match depth {
        Depth::Names => line.pieces.values().sum(),
        Depth::Everything => size_of_line(line),
    };
    progress.begin(catalog.lines.values().map(read_bytes).sum());
    let mut verifier = Verifier { store, progress, depth, overview: Overview::default() };
    if let Some(&epoch) = catalog.claims.last()
        && let Some(object) = store.get(&Name::Claim(epoch).to_string())?
    {
        verifier.note(
            Claim::decode(epoch, &object).map_err(|error| ReadError::of(Name::Claim(epoch), error)),
        )?;
    }
    let mut previous: Option<(LineId, Span)> = None;
    for (&id, line) in &catalog.lines {
        let restorable = verifier.line(id, line)?;
        if let Some(((earlier, end), start)) = previous.zip(restorable.first())
            && earlier.history == id.history
            && end.last_commit + 1 < start.first_commit
        {
            let (first, last) = (end.last_commit + 1, start.first_commit - 1);
            verifier.overview.notes.push(format!(
                "There is a gap before line {}: its base has what commits {first} to {last} did, but \
                 they cannot be restored one by one.",
                id.number
            ));
        }
        previous = restorable.last().map(|&span| (id, span)).or(previous);
        verifier.overview.lines.push(LineOverview {
            line: id.number,
            history: format!("{:016x}", id.history),
            bases: line.whole_bases().count(),
            pieces: line.pieces.len(),
            bytes: size_of_line(line),
            restorable,
        });
    }
    Ok(verifier.overview)
}

fn size_of_line(line: &Line) -> u64 {
    line.bases.values().flat_map(|parts| parts.values()).chain(line.pieces.values()).sum()
}

impl Verifier<'_> {
    /// Notes damage, and passes on any other error.
    fn note<T>(&mut self, outcome: Result<T, ReadError>) -> Result<Option<T>, ReadError> {
        match outcome {
            Err(ReadError::Damaged(detail)) => self.overview.damage.push(detail),
            outcome => return outcome.map(Some),
        }
        Ok(None)
    }

    /// Whether there still is such a base. Retention may have taken it since the listing.
    fn has_base(&self, id: LineId, is_wanted: impl Fn(BaseId) -> bool) -> Result<bool, ReadError> {
        let mut catalog = Catalog::default();
        catalog.relist_bases(self.store)?;
        let line = catalog.line(id);
        Ok(line.bases.keys().any(|&base| line.is_finished(base) && is_wanted(base)))
    }

    fn sound_bases(&mut self, id: LineId, line: &Line) -> Result<Vec<BaseId>, ReadError> {
        let mut sound = Vec::new();
        for (&base, parts) in &line.bases {
            let missing = (1..=base.parts).find(|part| !parts.contains_key(part));
            let outcome = match missing.map(|part| Name::Part(id, base, part)) {
                Some(name) if !line.is_finished(base) => {
                    self.overview.notes.push(format!("A base is unfinished, and lacks {name}."));
                    continue;
                }
                Some(name) => Err(ReadError::missing(name)),
                None if self.depth == Depth::Names => Ok(()),
                None => read_base(self.store, self.progress, (id, base), &mut |_| Ok(())),
            };
            if outcome.is_ok() || self.has_base(id, |other| other == base)? {
                sound.extend(self.note(outcome)?.map(|()| base));
            }
        }
        Ok(sound)
    }

    fn line(&mut self, id: LineId, line: &Line) -> Result<Vec<Span>, ReadError> {
        let bases = self.sound_bases(id, line)?;
        let Some(oldest) = line.bases.keys().copied().find(|&base| line.is_finished(base)) else {
            self.overview.damage.extend(line.has_data().then(|| lacks_base(id)));
            return Ok(Vec::new());
        };
        if line.chain().get(1).is_some_and(|second| second.piece.first <= oldest.commit) {
            self.overview.notes.push(format!(
                "Line {} has commits before {} whose base is gone.",
                id.number, oldest.commit
            ));
        }
        let mut walk = Walk::new(self.store, self.progress, (id, line), oldest.commit + 1);
        let mut spans = Vec::<Span>::new();
        let mut bases = bases.into_iter().peekable();
        loop {
            let (start, mut last_time_ms) = (walk.next, None);
            let outcome = self.read_run(&mut walk, &mut last_time_ms);
            // The first base that this run of commits goes on from begins a span.
            while let Some(base) = bases.next_if(|base| base.commit < walk.next) {
                let mut span = Span::of(base);
                if base.commit + 1 >= start && base.commit + 1 < walk.next {
                    (span.last_commit, span.last_time_ms) =
                        (walk.next - 1, last_time_ms.unwrap_or(base.time_ms));
                }
                if spans.last().is_none_or(|last| last.last_commit < span.last_commit) {
                    spans.push(span);
                }
            }
            if outcome.is_ok() {
                if let Some(newest) = bases.clone().next_back() {
                    self.note(Err::<(), _>(walk.gap_before(newest.commit + 1)))?;
                }
                break;
            }
            let is_damage = matches!(outcome, Err(ReadError::Damaged(_)));
            if !is_damage || self.has_base(id, |base| base.commit < walk.next)? {
                self.note(outcome)?;
            }
            if !walk.skip() {
                break;
            }
        }
        spans.extend(bases.map(Span::of));
        Ok(spans)
    }

    /// Reads on to the line's end, or to damage.
    fn read_run(
        &self,
        walk: &mut Walk<'_>,
        last_time_ms: &mut Option<u64>,
    ) -> Result<(), ReadError> {
        loop {
            while self.depth == Depth::Names && walk.skim() {}
            let flow = walk.read_piece(&mut |commit| {
                *last_time_ms = Some(commit.time_ms);
                Ok(ControlFlow::Continue(()))
            })?;
            if flow.is_break() {
                return Ok(());
            }
        }
    }
}

impl Span {
    fn of(BaseId { commit, time_ms, .. }: BaseId) -> Self {
        Self {
            first_commit: commit,
            first_time_ms: time_ms,
            last_commit: commit,
            last_time_ms: time_ms,
        }
    }
}
