//! Reading a line's commits in order, while its writer may be merging and deleting its pieces.

use std::io;
use std::ops::ControlFlow;

use bytes::Bytes;
use perdura_storage_format::archive::{self, BaseId, Commit, LineId, Name, PieceId};

use super::catalog::{Catalog, Line, Link};
use super::store::Store;

/// How often a line is listed again before something is believed to be missing.
const RELISTINGS: u8 = 2;

/// Why an archive cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error(transparent)]
    Io(#[from] io::Error),
    /// It names the object that is missing or altered.
    #[error("{0}")]
    Damaged(String),
    #[error("{0}")]
    Unsupported(String),
    /// What was asked for is not in it.
    #[error("{0}")]
    Refused(String),
}

impl ReadError {
    pub(super) fn of(name: Name, error: archive::Error) -> Self {
        match error {
            archive::Error::NewerFormat(_) => Self::Unsupported(format!("{name}: {error}")),
            _ => Self::Damaged(format!("{name} is altered: {error}")),
        }
    }

    pub(super) fn missing(name: Name) -> Self {
        Self::Damaged(format!("{name} is missing"))
    }
}

/// Is told how many bytes of a transfer are done.
pub trait Progress {
    fn begin(&self, total_bytes: u64);

    fn advance(&self, bytes: u64);
}

impl Progress for () {
    fn begin(&self, _: u64) {}

    fn advance(&self, _: u64) {}
}

/// A place in a line.
pub(super) struct Walk<'a> {
    store: &'a dyn Store,
    progress: &'a dyn Progress,
    line: LineId,
    chain: Vec<Link>,
    /// The commit that is wanted next.
    pub next: u64,
    /// The piece that was read last, and so has no more.
    exhausted: Option<PieceId>,
}

impl<'a> Walk<'a> {
    pub fn new(
        store: &'a dyn Store,
        progress: &'a dyn Progress,
        (line, objects): (LineId, &Line),
        next: u64,
    ) -> Self {
        Self { store, progress, line, chain: objects.chain(), next, exhausted: None }
    }

    /// The size of the pieces that are still to be read.
    pub fn remaining_bytes(&self) -> u64 {
        self.chain[self.begun().saturating_sub(1)..].iter().map(|link| link.bytes).sum()
    }

    /// Visits the commits of one more piece. It breaks if `visit` does, or at the line's end.
    pub fn read_piece(
        &mut self,
        visit: &mut dyn FnMut(Commit<'_>) -> io::Result<ControlFlow<()>>,
    ) -> Result<ControlFlow<()>, ReadError> {
        let Some((link, object)) = self.fetch()? else { return Ok(ControlFlow::Break(())) };
        let name = Name::Piece(self.line, link.piece);
        let altered = |error| ReadError::of(name, error);
        for block in archive::blocks(name, &object).map_err(altered)? {
            let wanted = self.next..link.end;
            if block.last < wanted.start {
                continue;
            }
            let unpacked = block.unpack().map_err(altered)?;
            for commit in unpacked.commits().filter(|it| wanted.contains(&it.sequence)) {
                if visit(commit)?.is_break() {
                    return Ok(ControlFlow::Break(()));
                }
                self.next += 1;
            }
        }
        self.exhausted = Some(link.piece);
        self.progress.advance(link.bytes);
        Ok(ControlFlow::Continue(()))
    }

    /// Takes a merged piece's name at its word, if one is next and is not the last.
    pub fn skim(&mut self) -> bool {
        let link = self.current().filter(|_| self.begun() < self.chain.len());
        let Some((link, merged)) = link.and_then(|link| Some((link, link.piece.merged?))) else {
            return false;
        };
        self.next = link.end.min(merged.last + 1);
        self.progress.advance(link.bytes);
        true
    }

    /// Goes on with the piece after one that is damaged or missing, if there is any.
    pub fn skip(&mut self) -> bool {
        self.chain.get(self.begun()).map(|link| self.next = link.piece.first).is_some()
    }

    /// How many pieces start at the wanted commit or before.
    fn begun(&self) -> usize {
        self.chain.partition_point(|link| link.piece.first <= self.next)
    }

    fn current(&self) -> Option<Link> {
        let link = *self.chain[..self.begun()].last()?;
        let has_more = link.piece.merged.is_none_or(|merged| merged.last >= self.next);
        (has_more && self.exhausted != Some(link.piece)).then_some(link)
    }

    fn fetch(&mut self) -> Result<Option<(Link, Bytes)>, ReadError> {
        let mut relistings = 0;
        loop {
            let error = match (self.current(), self.chain.get(self.begun())) {
                (Some(link), _) => {
                    let name = Name::Piece(self.line, link.piece);
                    match self.store.get(&name.to_string())? {
                        Some(object) => return Ok(Some((link, object))),
                        None => ReadError::missing(name),
                    }
                }
                (None, Some(later)) => self.gap_before(later.piece.first),
                (None, None) => return Ok(None),
            };
            if relistings == RELISTINGS {
                return Err(error);
            }
            let mut listed = Catalog::list_folder(self.store, &self.line.log_folder())?;
            let chain = listed.line(self.line).chain();
            // A writer never deletes its newest piece.
            if chain.last().map(|link| link.piece) < self.chain.last().map(|link| link.piece) {
                return Err(error);
            }
            (self.chain, relistings) = (chain, relistings + 1);
        }
    }

    pub fn gap_before(&self, commit: u64) -> ReadError {
        let (folder, first, last) = (self.line.log_folder(), self.next, commit - 1);
        ReadError::Damaged(format!(
            "{folder}/{first:015}-* is missing, with commits {first} to {last}"
        ))
    }
}

/// Visits the bytes of a base, part by part.
pub(super) fn read_base(
    store: &dyn Store,
    progress: &dyn Progress,
    (line, base): (LineId, BaseId),
    visit: &mut dyn FnMut(&[u8]) -> io::Result<()>,
) -> Result<(), ReadError> {
    for name in (1..=base.parts).map(|part| Name::Part(line, base, part)) {
        let object = store.get(&name.to_string())?.ok_or_else(|| ReadError::missing(name))?;
        visit(&archive::decode_part(name, &object).map_err(|error| ReadError::of(name, error))?)?;
        progress.advance(object.len() as u64);
    }
    Ok(())
}
