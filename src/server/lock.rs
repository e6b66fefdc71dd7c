//! Taking the engine's lock, which a script may hold for good.
//!
//! No task may block a worker on that lock without limit, or nobody would hear `SCRIPT KILL`.

use parking_lot::MutexGuard;

use super::Shared;
use crate::connection::BUSY_POLL;
use crate::engine::Engine;
use crate::persistence::lock_soon;

impl Shared {
    /// The lock, unless its holder turns out to be a busy script.
    #[inline]
    pub(super) fn lock_unless_busy(&self) -> Option<MutexGuard<'_, Engine>> {
        let mut engine = lock_soon(&self.engine);
        while engine.is_none() && !self.environment.is_script_busy() {
            engine = self.engine.try_lock_for(BUSY_POLL);
        }
        engine
    }

    /// Runs `action` under the lock, as soon as no script is busy.
    pub(super) async fn with_engine<R>(&self, action: impl FnOnce(&mut Engine) -> R) -> R {
        loop {
            if let Some(mut engine) = self.lock_unless_busy() {
                return action(&mut engine);
            }
            tokio::time::sleep(BUSY_POLL).await;
        }
    }
}
