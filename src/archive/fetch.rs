//! Bringing a moment back from an archive, as the files of a log.
//!
//! Nothing is replayed: the base is copied as it is, and the commits after it become one increment.

use std::io;
use std::ops::ControlFlow;

use perdura_storage_format::archive::{BaseId, Commit, LineId};
use perdura_storage_format::log::write_header;
use perdura_storage_format::manifest::File;
use perdura_storage_format::rdb::Snapshot;
use serde::Serialize;

use super::catalog::{Catalog, Line};
use super::store::Store;
use super::walk::{Progress, ReadError, Walk, read_base};
use crate::keyspace;
use crate::persistence::folder::{Folder, NewBase};
use crate::persistence::{Limit, TempFile};

const WRITE_BYTES: usize = 1 << 20;

/// The moment that is wanted. The default is the newest.
#[derive(Clone, Copy, Default)]
pub struct Selection {
    pub line: Option<u64>,
    pub limit: Option<Limit>,
    /// All of the line's commits are wanted, and not only the data that they lead to.
    pub starts_from_oldest_base: bool,
}

/// The moment that has been fetched.
#[derive(Serialize)]
pub struct Reached {
    pub line: u64,
    pub commit: u64,
    pub time_ms: u64,
    pub notes: Vec<String>,
}

/// A log whose files are whole and synced, but still have temporary names.
pub struct Fetched {
    pub history: u64,
    pub reached: Reached,
    base: NewBase,
    increment: File,
    commits: TempFile,
}

impl Fetched {
    /// Makes it the folder's log, under the folder's history.
    pub fn install(self, folder: &mut Folder) -> io::Result<Reached> {
        folder.install(self.base, Some(self.increment), 0)?;
        drop(self.commits);
        Ok(self.reached)
    }
}

/// Downloads and verifies a moment into `folder`, and changes none of the data there.
pub fn fetch(
    store: &dyn Store,
    selection: Selection,
    folder: &mut Folder,
    progress: &dyn Progress,
) -> Result<Fetched, ReadError> {
    let catalog = Catalog::list(store)?;
    let mut notes = Vec::new();
    let (id, line) = choose_line(&catalog, selection, &mut notes)?;
    let mut bases = bases_for(line, selection.limit);
    if !selection.starts_from_oldest_base {
        bases.reverse();
    }
    folder.create_log_folder()?;
    let mut damage = None;
    for &base in &bases {
        let mut walk = Walk::new(store, progress, (id, line), base.commit + 1);
        progress.begin(line.bases[&base].values().sum::<u64>() + walk.remaining_bytes());
        let new_base = match fetch_base(store, progress, (id, base), folder) {
            Err(ReadError::Damaged(detail)) => {
                notes.push(format!("{detail}, so another base is used."));
                damage.get_or_insert(detail);
                continue;
            }
            outcome => outcome?,
        };
        let increment = folder.next_increment();
        let mut commits = TempFile::create(&folder.disk, &folder.path_of(&increment))?;
        let mut reached =
            Reached { line: id.number, commit: base.commit, time_ms: base.time_ms, notes };
        let is_cut = fetch_commits(&mut walk, selection.limit, &mut commits, &mut reached)?;
        // A base that could not be used still shows that there were commits up to it.
        let known = bases.iter().map(|base| base.commit).max();
        if let Some(known) = known.filter(|&known| !is_cut && reached.commit < known) {
            return Err(walk.gap_before(known + 1));
        }
        review(selection.limit.filter(|_| !is_cut), &mut reached)?;
        commits.sync()?;
        return Ok(Fetched { history: id.history, reached, base: new_base, increment, commits });
    }
    Err(ReadError::Damaged(damage.unwrap_or_else(|| lacks_base(id))))
}

pub(super) fn lacks_base(line: LineId) -> String {
    format!("bases/{line} is missing the base that the line's commits follow")
}

fn choose_line<'a>(
    catalog: &'a Catalog,
    Selection { line: number, limit, .. }: Selection,
    notes: &mut Vec<String>,
) -> Result<(LineId, &'a Line), ReadError> {
    let refuse = |reason: &str| Err(ReadError::Refused(reason.into()));
    let mut lines = Vec::from_iter(catalog.lines.iter().rev().map(|(&id, line)| (id, line)));
    lines.retain(|(id, _)| number.is_none_or(|number| id.number == number));
    for (id, _) in lines.iter().take_while(|(_, line)| !line.has_data()) {
        notes.push(format!("Line {} is newer, but its first base is unfinished.", id.number));
    }
    lines.retain(|(_, line)| line.has_data());
    let Some(&(newest, line)) = lines.first() else {
        return refuse(if number.is_some() { "it has no such line" } else { "it holds no data" });
    };
    let oldest = lines[lines.len() - 1].0;
    let is_chosen = |&(id, line): &(LineId, &Line)| match limit {
        // The line that was being written at that time.
        Some(Limit::UntilMs(time_ms)) => id.since_ms <= time_ms || id == oldest,
        // Numbers compare only within a history.
        _ => id.history == newest.history && !bases_for(line, limit).is_empty(),
    };
    if limit.is_none() {
        return Ok((newest, line));
    }
    match lines.into_iter().find(is_chosen) {
        Some((id, line)) if !bases_for(line, limit).is_empty() => Ok((id, line)),
        _ => refuse(
            "it does not reach back to that point. `perdura inspect` shows its lines, and --line picks one",
        ),
    }
}

/// The bases that are not beyond the limit, oldest first.
fn bases_for(line: &Line, limit: Option<Limit>) -> Vec<BaseId> {
    let is_within = |base: &BaseId| !excludes(limit, base.commit, base.time_ms);
    line.bases.keys().copied().filter(|&base| line.is_finished(base)).filter(is_within).collect()
}

fn excludes(limit: Option<Limit>, commit: u64, time_ms: u64) -> bool {
    limit.is_some_and(|limit| match limit {
        Limit::BeforeCommit(first) => commit >= first,
        Limit::UntilMs(last_ms) => time_ms > last_ms,
    })
}

fn fetch_base(
    store: &dyn Store,
    progress: &dyn Progress,
    (line, base): (LineId, BaseId),
    folder: &mut Folder,
) -> Result<NewBase, ReadError> {
    let mut copy = None;
    read_base(store, progress, (line, base), &mut |bytes| {
        let copy = match &mut copy {
            Some(copy) => copy,
            None => {
                let file = folder.next_base(Snapshot::is_recognized(bytes));
                let contents = TempFile::create(&folder.disk, &folder.path_of(&file))?;
                copy.insert(NewBase { file, contents, commit: keyspace::Commit(base.commit) })
            }
        };
        copy.contents.append(bytes)
    })?;
    let copy = copy.expect("a base has a part");
    copy.contents.sync()?;
    Ok(copy)
}

/// Returns whether the limit was met, rather than the line's end.
fn fetch_commits(
    walk: &mut Walk<'_>,
    limit: Option<Limit>,
    file: &mut TempFile,
    reached: &mut Reached,
) -> Result<bool, ReadError> {
    let (mut frames, mut is_cut) = (Vec::new(), false);
    loop {
        // What follows the wanted commits does not matter, even if it is damaged.
        is_cut |= limit == Some(Limit::BeforeCommit(walk.next));
        let mut write = |Commit { sequence, time_ms, payload }: Commit<'_>| {
            if excludes(limit, sequence, time_ms) {
                return Ok(ControlFlow::Break(()));
            }
            // The whole file is synced before it is listed, so each commit vouches for those before.
            let offset = file.length() + frames.len() as u64;
            write_header(&mut frames, offset, sequence, time_ms, offset, payload);
            frames.extend_from_slice(payload);
            if frames.len() >= WRITE_BYTES {
                file.append(&frames)?;
                frames.clear();
            }
            (reached.commit, reached.time_ms) = (sequence, time_ms);
            Ok(ControlFlow::Continue(()))
        };
        let mut visit = |commit: Commit<'_>| write(commit).inspect(|flow| is_cut = flow.is_break());
        if limit == Some(Limit::BeforeCommit(walk.next)) || walk.read_piece(&mut visit)?.is_break()
        {
            file.append(&frames)?;
            return Ok(is_cut);
        }
    }
}

/// Judges a limit that the line has ended before.
fn review(unmet: Option<Limit>, reached: &mut Reached) -> Result<(), ReadError> {
    let (line, last) = (reached.line, reached.commit);
    match unmet {
        Some(Limit::BeforeCommit(commit)) => Err(ReadError::Refused(format!(
            "line {line} has no commit {commit}: it ends with commit {last}"
        ))),
        Some(Limit::UntilMs(_)) => {
            reached.notes.push(format!(
                "Line {line} has nothing later than that time, so all of it is used."
            ));
            Ok(())
        }
        None => Ok(()),
    }
}
