//! When to save and when to rewrite.

use std::collections::VecDeque;

use super::Task;
use crate::engine::{Engine, History, Order, Purpose, Source};
use crate::persistence::log::Standing;

const SAVE_RETRY_MS: u64 = 5000;
/// A rewrite that writes are waiting for is retried soon; one that only saves space is not.
const URGENT_BACKOFF_MS: (u64, u64) = (100, 5000);
const REWRITE_BACKOFF_MS: (u64, u64) = (5000, 3_600_000);

/// The snapshot to start now, if any.
pub fn due_snapshot(engine: &Engine, standing: Standing) -> Option<Purpose> {
    let (settings, desk, now_ms) = (engine.settings(), &engine.persistence, engine.host.now_ms());
    let has_waited = |history: History, (first_ms, most_ms): (u64, u64)| {
        let Some(doublings) = history.consecutive_failures.checked_sub(1) else { return true };
        now_ms.abs_diff(history.last_ended_ms) >= (first_ms << doublings.min(20)).min(most_ms)
    };

    let lacks_log = settings.appendonly && standing != Standing::Listed;
    if lacks_log && has_waited(desk.rewrites, URGENT_BACKOFF_MS) {
        return Some(Purpose::Rewrite);
    }
    if desk.scheduled_save.is_some() {
        return Some(Purpose::Save);
    }
    if desk.is_rewrite_scheduled {
        return Some(Purpose::Rewrite);
    }
    if !desk.backup_waiters.is_empty() {
        return Some(Purpose::Backup);
    }

    let changes = engine.keyspace.changes_to_save() - desk.changes_at_last_save;
    let age_seconds = now_ms.saturating_sub(desk.last_save_ms) / 1000;
    let is_save_due =
        settings.save.iter().any(|rule| changes >= rule.changes && age_seconds >= rule.seconds);
    // Writes stay refused until a save succeeds, so that cannot wait for more changes.
    if (is_save_due || engine.is_stopped_by_failed_save())
        && has_waited(desk.saves, (SAVE_RETRY_MS, SAVE_RETRY_MS))
    {
        return Some(Purpose::Save);
    }

    let growth_percent = u128::from(desk.log.current.saturating_sub(desk.log.base)) * 100
        / u128::from(desk.log.base.max(1));
    let has_grown = standing == Standing::Listed
        && settings.auto_aof_rewrite_percentage > 0
        && desk.log.current > settings.auto_aof_rewrite_min_size
        && growth_percent >= settings.auto_aof_rewrite_percentage.into();
    (has_grown && has_waited(desk.rewrites, REWRITE_BACKOFF_MS)).then_some(Purpose::Rewrite)
}

/// The tasks that carry out an order.
pub fn plan(order: Order, engine: &Engine, standing: Standing) -> VecDeque<Task> {
    let settings = engine.settings();
    let (save, rewrite) = (Task::Snapshot(Purpose::Save), Task::Snapshot(Purpose::Rewrite));
    let lacks_log = settings.appendonly && standing != Standing::Listed;
    let tasks = match order {
        // The log is closed last, so that the server can go on if anything before that fails.
        Order::Shutdown(shutdown) => [
            lacks_log.then_some(rewrite),
            shutdown.save.unwrap_or(!settings.save.is_empty()).then_some(save),
            Some(Task::CloseLog),
        ],
        Order::Reload { source, save_first } => [
            if source == Source::Log {
                lacks_log.then_some(rewrite)
            } else {
                save_first.then_some(save)
            },
            Some(Task::Reload(source)),
            // The log must follow when memory goes back to an older snapshot.
            (settings.appendonly && source == Source::Snapshot && !save_first).then_some(rewrite),
        ],
    };
    tasks.into_iter().flatten().collect()
}
