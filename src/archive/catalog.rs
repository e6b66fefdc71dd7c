//! What an archive holds, as far as names and sizes tell.

use std::collections::BTreeMap;
use std::io;

use perdura_storage_format::archive::{BASES, BaseId, LineId, Name, PieceId, SEAL_LEN};

use super::store::{Listed, Store};
use crate::persistence::disk::TEMP_PREFIX;

/// The objects of an archive.
#[derive(Default)]
pub struct Catalog {
    /// Their epochs, in order.
    pub claims: Vec<u64>,
    pub lines: BTreeMap<LineId, Line>,
    /// Files that a crash has left in an archive that is a folder.
    pub unfinished: Vec<String>,
}

/// The objects of one line, with their sizes.
#[derive(Clone, Default)]
pub struct Line {
    pub bases: BTreeMap<BaseId, BTreeMap<u64, u64>>,
    pub pieces: BTreeMap<PieceId, u64>,
}

/// A piece that a reader of its line needs.
#[derive(Clone, Copy)]
pub struct Link {
    pub piece: PieceId,
    pub bytes: u64,
    /// A later epoch has the commits from this one on.
    pub end: u64,
}

impl Catalog {
    pub fn list(store: &dyn Store) -> io::Result<Self> {
        Self::list_folder(store, "")
    }

    pub fn list_folder(store: &dyn Store, folder: &str) -> io::Result<Self> {
        let mut catalog = Self::default();
        store.list(folder, &mut |Listed { name, bytes }| match Name::parse(name) {
            Some(name) => catalog.add(name, bytes),
            None if is_unfinished(name) => catalog.unfinished.push(name.to_owned()),
            None => {}
        })?;
        catalog.claims.sort_unstable();
        Ok(catalog)
    }

    /// Looks afresh at which bases there are.
    pub fn relist_bases(&mut self, store: &dyn Store) -> io::Result<()> {
        let listed = Self::list_folder(store, BASES)?;
        self.lines.values_mut().for_each(|line| line.bases.clear());
        for (id, line) in listed.lines {
            self.lines.entry(id).or_default().bases = line.bases;
        }
        Ok(())
    }

    pub fn add(&mut self, name: Name, bytes: u64) {
        match name {
            Name::Claim(epoch) => self.claims.push(epoch),
            Name::Part(line, base, part) => {
                self.line(line).bases.entry(base).or_default().insert(part, bytes);
            }
            Name::Piece(line, piece) => drop(self.line(line).pieces.insert(piece, bytes)),
        }
    }

    pub fn remove(&mut self, name: Name) {
        match name {
            Name::Claim(epoch) => self.claims.retain(|&other| other != epoch),
            Name::Part(line, base, part) => {
                let bases = &mut self.line(line).bases;
                bases.entry(base).or_default().remove(&part);
                bases.retain(|_, parts| !parts.is_empty());
            }
            Name::Piece(line, piece) => drop(self.line(line).pieces.remove(&piece)),
        }
    }

    pub fn line(&mut self, line: LineId) -> &mut Line {
        self.lines.entry(line).or_default()
    }

    /// The highest epoch in any name, so that none is used twice even if its claim has been lost.
    pub fn last_epoch(&self) -> u64 {
        let epochs = self.lines.values().flat_map(|line| {
            let of_bases = line.bases.keys().map(|base| base.epoch);
            of_bases.chain(line.pieces.keys().next_back().map(|piece| piece.epoch))
        });
        epochs.chain(self.claims.last().copied()).max().unwrap_or(0)
    }

    pub fn has_data(&self) -> bool {
        self.lines.values().any(Line::has_data)
    }
}

/// Only in a folder of ours, since the archive's root may hold anything else.
fn is_unfinished(name: &str) -> bool {
    name.split_once('/')
        .is_some_and(|(folder, file)| folder == UNFINISHED && file.starts_with(TEMP_PREFIX))
}

/// Where a store that cannot make an object at once keeps it meanwhile.
pub const UNFINISHED: &str = "unfinished";

impl Line {
    /// The bases that have all their parts, oldest first.
    pub fn whole_bases(&self) -> impl DoubleEndedIterator<Item = BaseId> {
        self.bases
            .iter()
            .filter(|(base, parts)| parts.len() as u64 == base.parts)
            .map(|(&base, _)| base)
    }

    /// Parts are uploaded in order, so with the last one there, no other may be missing.
    pub fn is_finished(&self, base: BaseId) -> bool {
        self.bases.get(&base).is_some_and(|parts| parts.contains_key(&base.parts))
    }

    /// Whether it has ever been restorable. No piece is uploaded before a first base.
    pub fn has_data(&self) -> bool {
        self.bases.keys().any(|&base| self.is_finished(base))
            || self.pieces.values().any(|&bytes| bytes != SEAL_LEN)
    }

    /// The pieces to read, in order, without those that a merged one or a later epoch replaces.
    pub fn chain(&self) -> Vec<Link> {
        let (mut chain, mut end) = (Vec::<Link>::new(), u64::MAX);
        for (piece, bytes) in self.unmerged().into_iter().rev() {
            if let Some(later) = chain.last().filter(|later| later.piece.epoch != piece.epoch) {
                end = later.piece.first;
            }
            if piece.first < end {
                chain.push(Link { piece, bytes, end });
            }
        }
        chain.reverse();
        chain
    }

    /// The pieces whose commits are all in a merged one.
    pub fn merged_away(&self) -> Vec<PieceId> {
        let needed = self.unmerged();
        let is_needed = |piece: &PieceId| needed.binary_search_by_key(piece, |&(it, _)| it).is_ok();
        self.pieces.keys().copied().filter(|piece| !is_needed(piece)).collect()
    }

    fn unmerged(&self) -> Vec<(PieceId, u64)> {
        let reach = |piece: PieceId| piece.merged.map_or(piece.first, |merged| merged.last);
        let mut needed = Vec::<(PieceId, u64)>::new();
        for (&piece, &bytes) in &self.pieces {
            // Of those that start alike, the longest comes last.
            needed.pop_if(|(last, _)| (last.epoch, last.first) == (piece.epoch, piece.first));
            if needed
                .last()
                .is_none_or(|&(last, _)| last.epoch != piece.epoch || reach(last) < reach(piece))
            {
                needed.push((piece, bytes));
            }
        }
        needed
    }
}
