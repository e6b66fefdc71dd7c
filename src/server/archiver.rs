//! The thread that uploads to the archive.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use tokio::sync::watch;

use super::stores::open_store;
use crate::archive::{Archiver, Next, Opener};
use crate::persistence::{OsDisk, SharedEngine};

/// How long a stop waits for an upload that gets no further.
const PATIENCE: Duration = Duration::from_secs(20);

pub fn opener() -> Opener {
    Arc::new(open_store)
}

/// The thread is told to end when this is dropped. It is never joined, since a store may hang.
pub struct Uploader {
    engine: SharedEngine,
    stop: mpsc::Sender<()>,
    progress: watch::Receiver<()>,
}

impl Uploader {
    pub fn spawn(engine: &SharedEngine) -> io::Result<Self> {
        let ((stop, stops), (steps, progress)) = (mpsc::channel(), watch::channel(()));
        let mut archiver = Archiver::new(engine.clone(), Arc::new(OsDisk), opener());
        thread::Builder::new().name("perdura-archive".into()).spawn(move || {
            loop {
                let pause = match archiver.step() {
                    Next::Step => {
                        steps.send_replace(());
                        Duration::ZERO
                    }
                    Next::Wait(pause) => pause,
                    Next::Exit => return,
                };
                match stops.recv_timeout(pause) {
                    Ok(()) => archiver.stop(),
                    Err(RecvTimeoutError::Timeout) => {}
                    Err(RecvTimeoutError::Disconnected) => return,
                }
            }
        })?;
        Ok(Self { engine: engine.clone(), stop, progress })
    }

    /// Waits until the archive has all of a log that is closed, for as long as it gets further.
    pub async fn finish(mut self) {
        if !self.engine.lock().is_archiving() || self.stop.send(()).is_err() {
            return;
        }
        while let Ok(Ok(())) = tokio::time::timeout(PATIENCE, self.progress.changed()).await {}
        if self.engine.lock().archive_lag() == Some(Duration::ZERO) {
            tracing::info!("The archive has every commit");
        } else {
            tracing::error!(
                "The archive lacks commits, which the next start on this folder uploads"
            );
        }
    }
}
