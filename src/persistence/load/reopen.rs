//! Mending what a crash left at the end of a loaded log, and opening it for more.

use std::io;
use std::ops::Range;

use super::{Replayed, TornTail};
use crate::keyspace::Commit;
use crate::persistence::TempFile;
use crate::persistence::disk::File;
use crate::persistence::folder::{Folder, aside};
use crate::persistence::log::{Offset, Point, Resumption, Tail};

const REWRITE_STEP_BYTES: usize = 1 << 20;

/// Moves a torn tail into a file of its own. After an error its log no longer counts as loaded.
pub fn cut_torn_tail(folder: &Folder, replayed: &Replayed, now_ms: u64) -> io::Result<()> {
    let Some(TornTail { path, damage, extent }) = &replayed.torn else { return Ok(()) };
    let (disk, kept) = (&folder.disk, aside(path, &format!("torn-{}", damage.offset), now_ms));
    let cut = || {
        let mapped = disk.map(path)?.ok_or(io::ErrorKind::NotFound)?;
        let end = extent.unpadded_bytes.map_or(mapped.length(), |end| end as usize);
        let torn = damage.offset.min(mapped.length())..end.min(mapped.length());
        let length = torn.len();
        let mut copy = TempFile::create(disk, &kept)?;
        mapped.try_read(|bytes| copy.append(&bytes[torn]))?;
        copy.install()?;
        drop(mapped);
        let file = disk.open(path)?;
        if extent.unpadded_bytes.is_some() {
            sync_again(&*file, extent.vouched_bytes..damage.offset as u64)?;
        }
        file.truncate(damage.offset as u64)?;
        file.sync().map(|()| length)
    };
    let length = cut().inspect_err(|_| folder.guard.forget(path))?;
    let (path, kept) = (path.display(), kept.display());
    tracing::warn!("{path} has a {damage}; its last {length} bytes are moved to {kept}");
    Ok(())
}

/// Syncs the log, which a killed process may have left in the page cache, and opens its end.
pub fn reopen(folder: &mut Folder, replayed: &Replayed, commit: Commit) -> io::Result<Resumption> {
    let (disk, manifest) = (folder.disk.clone(), folder.manifest.clone().unwrap_or_default());
    let base = manifest.base.as_ref().map(|file| disk.length(&folder.path_of(file)));
    let base_bytes = base.transpose()?.flatten().unwrap_or(0);
    let (mut total_bytes, mut tail) = (base_bytes, None);
    for (file, extent) in manifest.increments.iter().zip(&replayed.extents) {
        let path = folder.path_of(file);
        let (file, padded_length) = (disk.open(&path)?, disk.length(&path)?.unwrap_or(0));
        let length = extent.unpadded_bytes.map_or(padded_length, |end| end.min(padded_length));
        sync_again(&*file, extent.vouched_bytes..length)?;
        if length < padded_length {
            file.truncate(length)?;
            file.sync()?;
        }
        total_bytes += length;
        tail = Some(Tail::new(file, path, Point { end: Offset(length), commit }));
    }
    let mut tail = match tail {
        Some(tail) => tail,
        None => folder.append_increment()?.1,
    };
    tail.start_after(commit);
    let earlier_bytes = total_bytes - tail.length();
    Ok(Resumption { tail, base_bytes, earlier_bytes, ends_with_commit: replayed.ends_with_commit })
}

/// After a failed sync, bytes can be in the page cache alone and yet count as clean, so that no
/// later sync writes them or says so. Writing them again makes this sync mean what it says. Padding
/// is cut off only after it, since it is what tells a reader how a lost sector would look.
fn sync_again(file: &dyn File, range: Range<u64>) -> io::Result<()> {
    let mut bytes = Vec::new();
    range.clone().step_by(REWRITE_STEP_BYTES).try_for_each(|offset| {
        bytes.resize((range.end - offset).min(REWRITE_STEP_BYTES as u64) as usize, 0);
        file.read_at(offset, &mut bytes)?;
        file.write_at(offset, &bytes)
    })?;
    file.sync()
}
