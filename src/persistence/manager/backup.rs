//! A snapshot that is sent to clients instead of being kept.

use std::io;

use crate::engine::Waiter;
use crate::persistence::{SharedEngine, TempFile};
use crate::settings::{Compression, Settings};

/// How much of the file a connection holds at a time.
const PIECE_BYTES: u64 = 256 * 1024;

/// Makes the settings those of a plain RDB, which any program can load and verify.
pub fn adapt(settings: &mut Settings) {
    (settings.rdbcompression, settings.rdbchecksum) = (Compression::No, true);
}

/// Answers each waiting client with the file's length, and has its connection send the rest.
pub fn hand_over(file: TempFile, engine: &SharedEngine) -> io::Result<()> {
    // Without this, a write that failed unseen would be read back as other bytes.
    file.sync()?;
    let (length, file) = (file.length(), file.into_nameless());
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
