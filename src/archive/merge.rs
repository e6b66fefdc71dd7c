//! Joining small pieces, so that a restore needs few requests.

use bytes::Bytes;
use perdura_storage_format::archive::{
    self, Block, LineId, Merged, Name, PieceId, SEAL_LEN, encode_piece,
};

use super::catalog::{Line, Link};

/// How many pieces of one level make one of the next.
pub const MOST_PIECES: usize = if cfg!(test) { 4 } else { 32 };
const MOST_BYTES: u64 = 8 << 20;
/// Pieces so big that fewer than this fit are not worth uploading again.
const FEWEST_PIECES: usize = 4;

/// A merge under way.
pub struct Merge {
    line: LineId,
    pieces: Vec<PieceId>,
    objects: Vec<Bytes>,
}

impl Merge {
    /// The oldest run of pieces that is due, among those that start after the commit `floor`.
    pub fn plan(line: LineId, objects: &Line, floor: u64) -> Option<Self> {
        let mut chain = objects.chain();
        // The newest stays, so that a listing that misses a merge cannot look like a shorter line.
        chain.pop();
        chain.retain(|link| link.piece.first > floor);
        let is_alike = |one: &Link, other: &Link| {
            (one.piece.epoch, level(one.piece)) == (other.piece.epoch, level(other.piece))
                && one.bytes != SEAL_LEN
                && other.bytes != SEAL_LEN
        };
        let run = chain
            .chunk_by(is_alike)
            .find_map(|run| (0..run.len()).find_map(|start| due(&run[start..])))?;
        Some(Self {
            line,
            pieces: run.iter().map(|link| link.piece).collect(),
            objects: Vec::new(),
        })
    }

    /// The piece that is to be downloaded next, if any.
    pub fn wanted(&self) -> Option<Name> {
        self.pieces.get(self.objects.len()).map(|&piece| Name::Piece(self.line, piece))
    }

    /// It needs as much again to finish.
    pub fn held_bytes(&self) -> usize {
        self.objects.iter().map(Bytes::len).sum()
    }

    pub fn take(&mut self, object: Bytes) {
        self.objects.push(object);
    }

    /// The merged piece. The error is the first one that is damaged, or that follows a gap.
    pub fn finish(&self) -> Result<(Name, Bytes), PieceId> {
        let (first, mut all) = (self.pieces[0], Vec::<Block<'_>>::new());
        let mut next = first.first;
        for (&piece, object) in self.pieces.iter().zip(&self.objects) {
            let blocks =
                archive::blocks(Name::Piece(self.line, piece), object).map_err(|_| piece)?;
            // Two merges overlap if the first seemed to fail, and had not.
            let wanted = next;
            all.extend(blocks.iter().filter(|block| block.first >= wanted));
            next = blocks
                .last()
                .filter(|_| blocks.iter().any(|block| block.first == wanted))
                .ok_or(piece)?
                .last
                + 1;
        }
        let merged = Some(Merged { last: next - 1, level: level(first) + 1 });
        let name = Name::Piece(self.line, PieceId { merged, ..first });
        Ok((name, encode_piece(name, all).into()))
    }
}

fn level(piece: PieceId) -> u64 {
    piece.merged.map_or(0, |merged| merged.level)
}

/// The start of a run, if no further piece could join it.
fn due(run: &[Link]) -> Option<&[Link]> {
    let mut total_bytes = 0;
    let fits = |link: &&Link| {
        total_bytes += link.bytes;
        total_bytes <= MOST_BYTES
    };
    let count = run.iter().take(MOST_PIECES).take_while(fits).count();
    (count == MOST_PIECES || (count < run.len() && count >= FEWEST_PIECES)).then(|| &run[..count])
}
