//! When to save and when to rewrite.

use std::collections::VecDeque;
use std::time::Duration;

use super::Task;
use crate::engine::{Engine, FinalSave, Order, Purpose, Source};

/// A wait after a failure, which doubles with each one.
struct Backoff {
    first: Duration,
    longest: Duration,
}

const SAVE_RETRY: Backoff =
    Backoff { first: Duration::from_secs(5), longest: Duration::from_secs(5) };
/// A rewrite that writes are waiting for is retried soon; one that only saves space is not.
const URGENT_RETRY: Backoff =
    Backoff { first: Duration::from_millis(100), longest: Duration::from_secs(5) };
const REWRITE_RETRY: Backoff =
    Backoff { first: Duration::from_secs(5), longest: Duration::from_secs(3600) };

/// Whether a log is wanted, and there is none that a restart would load.
pub fn lacks_log(engine: &Engine) -> bool {
    engine.settings().appendonly && !engine.persistence.log().state().is_on()
}

/// The snapshot to start now, if any.
pub fn due_snapshot(engine: &Engine) -> Option<Purpose> {
    let (settings, now) = (engine.settings(), engine.host.instant());
    let (snapshots, log) = (engine.persistence.snapshots(), engine.persistence.log());
    let has_waited = |purpose, backoff: Backoff| {
        let history = snapshots.history(purpose);
        let Some(doublings) = history.consecutive_failures.checked_sub(1) else { return true };
        let wait = (backoff.first * (1 << doublings.min(20))).min(backoff.longest);
        history.last_ended.is_none_or(|ended| now - ended >= wait)
    };

    if lacks_log(engine) && has_waited(Purpose::Rewrite, URGENT_RETRY) {
        return Some(Purpose::Rewrite);
    }
    let may_start =
        |purpose| purpose != Purpose::Rewrite || !engine.persistence.backup.postpones_rewrites();
    let mut by_urgency = Purpose::BY_URGENCY.into_iter();
    if let Some(purpose) =
        by_urgency.find(|&purpose| snapshots.is_scheduled(purpose) && may_start(purpose))
    {
        return Some(purpose);
    }

    let (changes, age) = (engine.unsaved_changes(), now - snapshots.last_save().ended);
    let is_save_due =
        settings.save.iter().any(|rule| changes >= rule.changes && age.as_secs() >= rule.seconds);
    // Writes stay refused until a save succeeds, so that cannot wait for more changes.
    if (is_save_due || engine.is_stopped_by_failed_save()) && has_waited(Purpose::Save, SAVE_RETRY)
    {
        return Some(Purpose::Save);
    }

    let sizes = log.sizes();
    let growth_percent =
        u128::from(sizes.current.saturating_sub(sizes.base)) * 100 / u128::from(sizes.base.max(1));
    let has_grown = log.state().is_on()
        && may_start(Purpose::Rewrite)
        && settings.auto_aof_rewrite_percentage > 0
        && sizes.current > settings.auto_aof_rewrite_min_size
        && growth_percent >= settings.auto_aof_rewrite_percentage.into();
    (has_grown && has_waited(Purpose::Rewrite, REWRITE_RETRY)).then_some(Purpose::Rewrite)
}

/// The tasks that carry out an order.
pub fn plan(order: Order, engine: &Engine) -> VecDeque<Task> {
    let settings = engine.settings();
    let (save, rewrite) = (Task::Snapshot(Purpose::Save), Task::Snapshot(Purpose::Rewrite));
    match order {
        Order::Shutdown(shutdown) => {
            let saves = match shutdown.save {
                FinalSave::AsConfigured => !settings.save.is_empty(),
                choice => choice == FinalSave::Always,
            };
            // The log is closed last, so that the server can go on if anything before that fails.
            let tasks = [Task::VerifyLog, Task::RepairLog].into_iter().chain(saves.then_some(save));
            tasks.chain([Task::CloseLog]).collect()
        }
        Order::Replace => VecDeque::new(),
        Order::Reload { source: Source::Log, .. } => {
            [Task::RepairLog, Task::Reload(Source::Log)].into()
        }
        Order::Reload { source, save_first: true } => [save, Task::Reload(source)].into(),
        // The log must follow when memory goes back to an older snapshot.
        Order::Reload { source, save_first: false } => [Task::Reload(source)]
            .into_iter()
            .chain(settings.appendonly.then_some(rewrite))
            .collect(),
    }
}
