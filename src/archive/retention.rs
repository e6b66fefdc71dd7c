//! Which objects no restorable moment needs any more.
//!
//! They go in stages, so that an archive that is left at any point looks shorter, but not damaged.

use perdura_storage_format::archive::{BaseId, LineId, Name};

use super::catalog::{Catalog, Line};

/// What is to stay.
#[derive(Clone, Copy)]
pub struct Retention {
    /// Every moment from this one on.
    pub horizon_ms: u64,
    /// The writer's own, whose claim is the only one that is needed.
    pub epoch: u64,
}

impl Retention {
    /// The objects to delete next, while no base is on its way. Once they are gone, there may be more.
    pub fn expired(self, catalog: &Catalog) -> Vec<Name> {
        // The line that was being written at the horizon. Only a whole base makes one count.
        let is_needed = |(id, line): &(&LineId, &Line)| {
            id.since_ms <= self.horizon_ms && line.whole_bases().next().is_some()
        };
        let oldest_needed = catalog.lines.iter().rfind(is_needed).map(|(&id, _)| id);
        let in_lines = catalog
            .lines
            .iter()
            .map(|(&id, line)| self.expired_in(id, line, Some(id) < oldest_needed));
        let claims = catalog.claims.iter().filter(|&&epoch| epoch < self.epoch);
        in_lines.flatten().chain(claims.map(|&epoch| Name::Claim(epoch))).collect()
    }

    fn expired_in(self, id: LineId, line: &Line, is_expired: bool) -> Vec<Name> {
        let oldest = line.whole_bases().next();
        let kept = line.whole_bases().rfind(|base| base.time_ms <= self.horizon_ms).or(oldest);
        let is_unwanted = |base: BaseId| match is_expired {
            true => Some(base) != oldest || line.pieces.is_empty(),
            false => Some(base) < kept,
        };
        // Without its last part, a base counts as unfinished.
        let finished =
            line.bases.keys().filter(|&&base| line.is_finished(base) && is_unwanted(base));
        let names = Vec::from_iter(finished.map(|&base| Name::Part(id, base, base.parts)));
        if !names.is_empty() {
            return names;
        }

        let abandoned = line.bases.iter().filter(|&(&base, _)| !line.is_finished(base));
        let parts = abandoned
            .flat_map(|(&base, parts)| parts.keys().map(move |&part| Name::Part(id, base, part)));
        let pieces = if is_expired {
            line.pieces.keys().rev().copied().collect()
        } else {
            // The piece with the base's own commit stays: a restart knows its line by the newest one.
            let chain = line.chain();
            let first =
                chain.iter().rfind(|link| kept.is_some_and(|base| link.piece.first <= base.commit));
            let earlier = line
                .pieces
                .keys()
                .take_while(|&&piece| first.is_some_and(|link| piece < link.piece));
            Vec::from_iter(earlier.copied())
        };
        parts.chain(pieces.into_iter().map(|piece| Name::Piece(id, piece))).collect()
    }
}
