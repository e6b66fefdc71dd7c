//! A stream as the commands that would build it.
//!
//! No command makes a deleted entry pending. So such an entry is added as a stand-in, claimed like
//! any other, and deleted again at the end.

use perdura_storage_format::log::write_command;
use perdura_storage_format::rdb::stream::State;

use super::producers;
use super::stream::Piece;
use crate::protocol::OwnedRequest;
use crate::value::stream::{Chunks, Entry, Group, Id, Name, Pending, Stream};

const STAND_INS_PER_STEP: usize = 1024;
const LOWEST_ID: Id = Id::new(0, 1);

/// What must be remembered between the pieces of one stream.
pub(super) struct StreamCommands {
    key: Vec<u8>,
    state: State,
    /// Kept only until every entry is added.
    groups: Chunks<Group>,
    current_group: Name,
    last_added: Id,
    /// The pending ID that was last found to come next.
    next_pending: Option<Id>,
    stand_in_count: u64,
    /// The stand-ins that trimming the front does not remove.
    holes: Vec<Id>,
    producers: Option<producers::Pieces>,
}

impl StreamCommands {
    pub fn new(key: &[u8], stream: &Stream) -> Self {
        Self {
            key: key.to_vec(),
            state: stream.entries().state(),
            groups: stream.groups.clone(),
            current_group: Name::default(),
            last_added: Id::ZERO,
            next_pending: Some(Id::ZERO),
            stand_in_count: 0,
            holes: Vec::new(),
            producers: stream.producers().map(producers::pieces),
        }
    }

    /// Returns false if it has to be called again with the same piece.
    pub fn write(&mut self, out: &mut Vec<u8>, piece: &Piece) -> bool {
        match piece {
            Piece::Node(node) => return self.add_entries(out, node.entries()),
            Piece::State(_) => return self.end_entries(out),
            Piece::Group(name, progress) => {
                self.current_group = name.clone();
                let entries_read = progress.entries_read.map_or(-1, u64::cast_signed).to_string();
                let id = progress.last_id.text();
                self.xgroup(out, "CREATE", &[id.as_ref(), b"ENTRIESREAD", entries_read.as_bytes()]);
            }
            Piece::Pending(chunk) => chunk.iter().for_each(|pending| self.claim(out, pending)),
            Piece::Consumer { name, .. } => self.xgroup(out, "CREATECONSUMER", &[name]),
            // The first of these comes once the stream exists.
            Piece::Length(_) => {
                if let Some(piece) = self.producers.as_mut().and_then(Iterator::next) {
                    piece.write_commands(out, &self.key);
                    return false;
                }
            }
            Piece::Owned(_) => {}
        }
        true
    }

    /// Comes after the last piece.
    pub fn finish(self, out: &mut Vec<u8>) {
        for id in &self.holes {
            write_command(out, [b"XDEL", &self.key[..], id.text().as_ref()]);
        }
        if self.stand_in_count > 0 {
            let len = self.state.len.to_string();
            write_command(out, [b"XTRIM", &self.key[..], b"MAXLEN", len.as_bytes()]);
            self.set_history(out, self.state.last_id.into(), self.state.entries_added);
        }
    }

    fn add_entries<'a>(
        &mut self,
        out: &mut Vec<u8>,
        node: impl Iterator<Item = Entry<'a>>,
    ) -> bool {
        let (resumed_after, mut budget) = (self.last_added, STAND_INS_PER_STEP);
        for entry in node.filter(|entry| entry.id > resumed_after) {
            if !self.add_stand_ins(out, |id| id < entry.id, &mut budget) {
                return false;
            }
            let mut request: OwnedRequest =
                [b"XADD", &self.key[..], entry.id.text().as_ref()].into_iter().collect();
            entry.elements().for_each(|element| request.push(&element.text()));
            write_command(out, request.view().iter());
            self.last_added = entry.id;
        }
        true
    }

    fn end_entries(&mut self, out: &mut Vec<u8>) -> bool {
        let State { len, entries_added, .. } = self.state;
        let (last_id, mut budget) = (self.state.last_id.into(), STAND_INS_PER_STEP);
        // Deleting a stand-in above the last ID would keep `XSETID` from restoring that.
        if !self.add_stand_ins(out, |id| len == 0 || id <= last_id, &mut budget) {
            return false;
        }
        if self.last_added == Id::ZERO {
            self.add_stand_in(out, LOWEST_ID);
        }
        self.groups = Chunks::default();
        // Redis lets no group have read more than was added, so this precedes them.
        let added = entries_added.max(len + self.stand_in_count);
        self.set_history(out, last_id.max(self.last_added), added);
        true
    }

    /// Adds the pending IDs that come next, while they are `wanted` and the budget lasts.
    fn add_stand_ins(
        &mut self,
        out: &mut Vec<u8>,
        wanted: impl Fn(Id) -> bool,
        budget: &mut usize,
    ) -> bool {
        while let Some(id) = self.next_pending().filter(|&id| wanted(id)) {
            let Some(left) = budget.checked_sub(1) else { return false };
            *budget = left;
            self.add_stand_in(out, id);
        }
        true
    }

    fn next_pending(&mut self) -> Option<Id> {
        if self.next_pending? <= self.last_added {
            let start = self.last_added.next()?;
            let firsts = self.groups.iter().filter_map(|group| group.pending_from(start).next());
            self.next_pending = firsts.map(|pending| pending.id).min();
        }
        self.next_pending
    }

    fn add_stand_in(&mut self, out: &mut Vec<u8>, id: Id) {
        write_command(out, [b"XADD", &self.key[..], id.text().as_ref(), b"", b""]);
        let is_hole = self.state.len > 0 && self.state.first_id < Some(id.into());
        self.holes.extend(is_hole.then_some(id));
        (self.last_added, self.stand_in_count) = (id, self.stand_in_count + 1);
    }

    fn set_history(&self, out: &mut Vec<u8>, last_id: Id, added: u64) {
        let max_deleted_id = Id::from(self.state.max_deleted_id).min(self.state.last_id.into());
        let (last_id, added, max_deleted_id) =
            (last_id.text(), added.to_string(), max_deleted_id.text());
        let words: [&[u8]; _] = [
            b"XSETID",
            &self.key,
            last_id.as_ref(),
            b"ENTRIESADDED",
            added.as_bytes(),
            b"MAXDELETEDID",
            max_deleted_id.as_ref(),
        ];
        write_command(out, words);
    }

    fn xgroup(&self, out: &mut Vec<u8>, subcommand: &str, rest: &[&[u8]]) {
        let start: [&[u8]; _] = [b"XGROUP", subcommand.as_bytes(), &self.key, &self.current_group];
        write_command(out, [&start, rest].concat());
    }

    fn claim(&self, out: &mut Vec<u8>, pending: &Pending) {
        let (id, time, deliveries) =
            (pending.id.text(), pending.delivered_ms.to_string(), pending.deliveries.to_string());
        let target: [&[u8]; _] = [b"XCLAIM", &self.key, &self.current_group, &pending.owner, b"0"];
        let options =
            ["TIME", &time, "RETRYCOUNT", &deliveries, "FORCE", "JUSTID"].map(str::as_bytes);
        write_command(out, [&target[..], &[id.as_ref()], &options].concat());
    }
}
