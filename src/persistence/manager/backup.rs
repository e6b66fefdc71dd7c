//! A snapshot that is sent to clients or replicas instead of being kept.

use std::io;
use std::sync::Arc;

use crate::engine::{Purpose, Waiter};
use crate::persistence::disk::File;
use crate::persistence::{SharedEngine, TempFile};
use crate::settings::{Compression, Settings};

/// How much of the file a connection holds at a time.
const PIECE_BYTES: u64 = 256 * 1024;

/// Makes the settings those of a plain RDB, which any program can load and verify, if it is to be sent.
pub fn adapt(settings: &mut Settings, purpose: Purpose) {
    let compression = match (purpose, settings.rdbcompression) {
        (Purpose::Backup, _) | (Purpose::FullSync, Compression::No) => Compression::No,
        (Purpose::FullSync, _) => Compression::Lzf,
        _ => return,
    };
    (settings.rdbcompression, settings.rdbchecksum) = (compression, true);
}

/// Gives the file to the replicas that wait for it.
pub fn ship(file: TempFile, engine: &SharedEngine) -> io::Result<()> {
    let (length, file) = into_readable(file)?;
    engine.lock().ship_snapshot(length, Box::new(move |offset, bytes| file.read_at(offset, bytes)));
    Ok(())
}

/// Its length, and its contents without a name, which go when nobody needs them any more.
fn into_readable(file: TempFile) -> io::Result<(u64, Arc<dyn File>)> {
    // Without this, a write that failed unseen would be read back as other bytes.
    file.sync()?;
    Ok((file.length(), file.into_nameless()))
}

/// Answers each waiting client with the file's length, and has its connection send the rest.
pub fn hand_over(file: TempFile, engine: &SharedEngine) -> io::Result<()> {
    let (length, file) = into_readable(file)?;
    let mut engine = engine.lock();
    for client in engine.persistence.take_snapshot_waiters().into_iter().map(Waiter::client) {
        let Some(state) = engine.clients.get_mut(client).filter(|state| state.wait.is_some())
        else {
            continue;
        };
        let (file, mut offset) = (file.clone(), 0);
        state.is_closing = true;
        state.download = Some(Box::new(move || {
            let mut piece = vec![0; (length - offset).min(PIECE_BYTES) as usize];
            file.read_at(offset, &mut piece)?;
            offset += piece.len() as u64;
            Ok(piece)
        }));
        engine.answer(client, |reply| reply.bytes.write_header(b'$', length as i64));
    }
    Ok(())
}
