//! Becoming an archive's one writer. `docs/archive.md` has the decision table.
//!
//! The last writer is first fenced with a seal, which takes the name of its next piece. Then a claim
//! begins a new epoch. Every name has its writer's epoch in it, so two servers never share one.

use std::io;
use std::ops::ControlFlow;

use bytes::Bytes;
use perdura_storage_format::archive::{self, Claim, LineId, Name, PieceId, encode_piece};
use xxhash_rust::xxh3::xxh3_128_with_seed;

use super::base::Base;
use super::catalog::Catalog;
use super::fault::{Fault, TAKEN_OVER};
use super::source::{Cursor, Source};
use super::store::{Created, Store, put};
use super::walk::{ReadError, Walk};

/// How many pieces a running writer may get ahead by, before it is left to find the claim instead.
const SEAL_ATTEMPTS: usize = 100;

/// What a server brings to an archive.
pub struct Candidate {
    pub writer: u64,
    /// It has been this archive's writer, since it started or was told to start afresh.
    pub has_claimed: bool,
    /// An operator, a restore or a promotion says that its data is to be the newest.
    pub has_consent: bool,
    pub was_empty: bool,
    /// An archive has fenced its data before, perhaps before it started.
    pub was_fenced: bool,
}

/// A claim that has succeeded.
pub struct Claimed {
    pub catalog: Catalog,
    pub line: LineId,
    pub epoch: u64,
    pub cursor: Cursor,
    /// What a new line starts with.
    pub first_base: Option<Base>,
}

/// The last claim before ours.
#[derive(Clone, Copy)]
struct Predecessor {
    epoch: u64,
    claim: Claim,
    /// The last commit that it is known to have.
    head: u64,
}

/// How the log stands to the newest line.
#[derive(Clone, Copy)]
enum Relation {
    Continues(Cursor),
    /// It may be the same data, later on. No commit is there to show it.
    Follows,
    Unrelated,
}

struct Claimant<'a> {
    store: &'a dyn Store,
    source: &'a Source,
    candidate: &'a Candidate,
    catalog: Catalog,
    base: Base,
}

impl Candidate {
    pub fn claim(
        &mut self,
        store: &dyn Store,
        source: &Source,
        now_ms: u64,
    ) -> Result<Claimed, Fault> {
        let (base, catalog) = (Base::open(source, now_ms)?, Catalog::list(store)?);
        let mut claimant = Claimant { store, source, candidate: self, catalog, base };
        let mut predecessor = claimant.predecessor()?;
        let mut relation = claimant.relate(predecessor)?;
        if claimant.candidate.was_fenced
            && !matches!(relation, Relation::Continues(_))
            && !claimant.has_consent(predecessor)
            && claimant.catalog.has_data()
        {
            return Err(Fault::Fenced("it was fenced before, and may lack the archive's commits"));
        }
        if !matches!(relation, Relation::Continues(_)) && source.has_unframed_commands()? {
            return Err(Fault::NeedsRewrite("Redis has written to it".into()));
        }
        if let Some(predecessor) = &mut predecessor {
            relation = claimant.seal(predecessor, relation)?;
        }

        let Claimant { mut catalog, base, .. } = claimant;
        let earlier =
            predecessor.map(|it| it.claim.line).max(catalog.lines.keys().next_back().copied());
        let new_line = |since_ms| LineId {
            number: earlier.map_or(1, |line| line.number + 1),
            history: source.lineage.history,
            since_ms,
        };
        let (line, cursor) = match (relation, earlier) {
            (Relation::Continues(cursor), Some(line)) => (line, cursor),
            (_, None) => (new_line(base.time_ms), source.start()),
            // An old base must not make it look as if the lines before the last had ended long ago.
            (Relation::Follows, Some(line)) => {
                (new_line(base.time_ms.max(line.since_ms)), source.start())
            }
            _ => (new_line(now_ms), source.start()),
        };
        let epoch = catalog.last_epoch() + 1;
        let object = Bytes::from(
            Claim { line, first: cursor.commit + 1, writer: self.writer }.encode(epoch),
        );
        if put(store, Name::Claim(epoch), &object)?.is_some() {
            return Err(io::Error::other("another claim to it has come first").into());
        }
        (self.has_claimed, self.has_consent) = (true, false);
        if store.create(&Name::Claim(epoch).to_string(), &object)? == Created::New {
            tracing::warn!(
                "The archive's store ignores conditional writes. Never let two servers use it at once"
            );
        }
        catalog.add(Name::Claim(epoch), object.len() as u64);
        let first_base = (Some(line) != earlier).then_some(base);
        Ok(Claimed { catalog, line, epoch, cursor, first_base })
    }
}

impl Claimant<'_> {
    /// A claim or a piece that is damaged is no reason to go without an archive.
    fn predecessor(&mut self) -> Result<Option<Predecessor>, Fault> {
        let Some(&epoch) = self.catalog.claims.last() else { return Ok(None) };
        let object = self.store.get(&Name::Claim(epoch).to_string())?.ok_or(Fault::Changing)?;
        let claim =
            Claim::decode(epoch, &object).map_err(|error| ReadError::of(Name::Claim(epoch), error));
        let Some(claim) = unless_damaged(claim)? else { return Ok(None) };
        let mut predecessor = Predecessor { epoch, claim, head: claim.first - 1 };
        let newest = self.catalog.line(claim.line).chain().pop();
        if let Some(piece) = newest.map(|link| link.piece).filter(|piece| piece.epoch == epoch) {
            let name = Name::Piece(claim.line, piece);
            let object = self.store.get(&name.to_string())?.ok_or(Fault::Changing)?;
            predecessor.head = last_commit_of(name, &object)?.unwrap_or(piece.first - 1);
        }
        Ok(Some(predecessor))
    }

    /// A server needs none to follow its own claim.
    fn has_consent(&self, predecessor: Option<Predecessor>) -> bool {
        self.candidate.has_consent
            || predecessor.is_some_and(|it| it.claim.writer == self.candidate.writer)
    }

    fn relate(&mut self, predecessor: Option<Predecessor>) -> Result<Relation, Fault> {
        let (history, has_consent) = (self.source.lineage.history, self.has_consent(predecessor));
        let overrule = |fault| if has_consent { Ok(Relation::Unrelated) } else { Err(fault) };
        let newest =
            predecessor.map(|it| it.claim.line).max(self.catalog.lines.keys().next_back().copied());
        let Some(newest) = newest else { return Ok(Relation::Unrelated) };
        if self.candidate.has_claimed && predecessor.is_some() && !has_consent {
            return Err(TAKEN_OVER);
        } else if newest.history != history {
            return if self.catalog.lines.keys().any(|line| line.history == history) {
                overrule(TAKEN_OVER)
            } else if self.candidate.was_empty && self.catalog.has_data() {
                overrule(Fault::Fenced("it has data, and this server has started empty"))
            } else {
                Ok(Relation::Unrelated)
            };
        }

        const DIVERGED: Fault = Fault::Fenced("it has commits that this server lacks");
        let Some(Predecessor { head, .. }) = predecessor.filter(|it| it.claim.line == newest)
        else {
            return Ok(Relation::Follows);
        };
        let line = self.catalog.line(newest);
        if head > self.source.synced {
            return overrule(DIVERGED);
        } else if line.whole_bases().next().is_none() {
            return Ok(Relation::Follows);
        } else if head == self.base.commit && line.whole_bases().any(|base| self.base.is(base)) {
            return Ok(Relation::Continues(self.source.start()));
        }
        match (self.archived_digest(newest, head)?, self.logged_digest(head)?) {
            (Some(archived), Some((logged, cursor))) if archived == logged => {
                Ok(Relation::Continues(cursor))
            }
            (Some(_), Some(_)) => overrule(DIVERGED),
            _ => Ok(Relation::Follows),
        }
    }

    fn archived_digest(&mut self, line: LineId, commit: u64) -> Result<Option<u128>, Fault> {
        let objects = self.catalog.line(line);
        if objects.pieces.keys().all(|piece| piece.first > commit) {
            return Ok(None);
        }
        let (mut walk, mut found) = (Walk::new(self.store, &(), (line, objects), commit), None);
        unless_damaged(walk.read_piece(&mut |commit| {
            found = Some(digest(commit));
            Ok(ControlFlow::Break(()))
        }))?;
        Ok(found)
    }

    fn logged_digest(&self, commit: u64) -> Result<Option<(u128, Cursor)>, Fault> {
        let (Some(previous), mut found) = (commit.checked_sub(1), 0) else { return Ok(None) };
        let outcome = self.source.read(Cursor::after(previous), &mut |commit| {
            found = digest(commit);
            ControlFlow::Break(())
        });
        match outcome {
            Err(Fault::Gap(_)) => Ok(None),
            outcome => Ok(Some((found, outcome?))),
        }
    }

    /// Ends the predecessor's epoch. What it uploads meanwhile may change how we stand to it.
    fn seal(
        &mut self,
        predecessor: &mut Predecessor,
        mut relation: Relation,
    ) -> Result<Relation, Fault> {
        for _ in 0..SEAL_ATTEMPTS {
            let piece =
                PieceId { epoch: predecessor.epoch, first: predecessor.head + 1, merged: None };
            let name = Name::Piece(predecessor.claim.line, piece);
            let seal = Bytes::from(encode_piece(name, []));
            let found = put(self.store, name, &seal)?;
            self.catalog.add(name, found.as_ref().unwrap_or(&seal).len() as u64);
            let Some(found) = found else { return Ok(relation) };
            let Some(last) = last_commit_of(name, &found)? else { break };
            predecessor.head = last;
            if !matches!(relation, Relation::Unrelated) {
                relation = self.relate(Some(*predecessor))?;
            }
        }
        Ok(if matches!(relation, Relation::Unrelated) { relation } else { Relation::Follows })
    }
}

fn digest(commit: archive::Commit<'_>) -> u128 {
    xxh3_128_with_seed(commit.payload, commit.time_ms)
}

/// None for a seal, or for a piece that is damaged.
fn last_commit_of(name: Name, object: &[u8]) -> Result<Option<u64>, Fault> {
    let blocks =
        unless_damaged(archive::blocks(name, object).map_err(|error| ReadError::of(name, error)))?;
    Ok(blocks.and_then(|blocks| Some(blocks.last()?.last)))
}

fn unless_damaged<T>(outcome: Result<T, ReadError>) -> Result<Option<T>, Fault> {
    match outcome {
        Ok(value) => Ok(Some(value)),
        Err(ReadError::Io(error)) => Err(error.into()),
        Err(ReadError::Unsupported(_)) => Err(Fault::Fenced("a newer Perdura has written to it")),
        Err(error) => {
            tracing::warn!("The archive is damaged: {error}");
            Ok(None)
        }
    }
}
