//! `INFO persistence`.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::report::Report;
use crate::engine::{ArchiveState, Engine, History, Loading, Purpose, Source};
use crate::keyspace::SnapshotProgress;

pub(super) fn section(engine: &Engine, report: &mut Report) {
    let (persistence, now) = (&engine.persistence, engine.host.instant());
    let (snapshots, log) = (persistence.snapshots(), persistence.log());
    let running_for = |purpose| snapshots.running_since(purpose).map(|started| now - started);
    let (saving, rewriting) = (running_for(Purpose::Save), running_for(Purpose::Rewrite));
    let (saves, rewrites) = (snapshots.history(Purpose::Save), snapshots.history(Purpose::Rewrite));
    let seconds = |duration: Option<Duration>| duration.map_or(-1, |it| it.as_secs() as i64);
    let outcome = |history: &History| status(history.consecutive_failures == 0);
    // A save that has only to be picked up counts, so that waiting for this to clear is enough.
    let is_saving = saving.is_some()
        || (snapshots.is_scheduled(Purpose::Save) && snapshots.running_purpose().is_none());

    report.flag("loading", persistence.loading().is_some());
    report.flag("async_loading", snapshots.running_purpose() == Some(Purpose::Install));
    report.field("current_cow_size", engine.keyspace.snapshot_held_bytes());
    let SnapshotProgress { taken_keys: saved_keys, keys } = engine.keyspace.snapshot_progress();
    let percent = 100.0 * saved_keys as f64 / keys.max(1) as f64;
    report.field("current_fork_perc", format_args!("{percent:.2}"));
    report.field("current_save_keys_processed", saved_keys);
    report.field("current_save_keys_total", keys);
    report.field("snapshot_buffer_limit", engine.settings().snapshot_buffer_limit);
    report.field("rdb_changes_since_last_save", engine.unsaved_changes());
    report.flag("rdb_bgsave_in_progress", is_saving);
    report.field("rdb_last_save_time", snapshots.last_save().time.seconds());
    report.field("rdb_last_bgsave_status", outcome(saves));
    report.field("rdb_last_bgsave_time_sec", seconds(saves.last_duration));
    report.field("rdb_current_bgsave_time_sec", seconds(saving));
    report.field("rdb_saves", saves.started);
    report.field("rdb_saves_consecutive_failures", saves.consecutive_failures);
    report.field("rdb_last_cow_size", saves.last_peak_buffer_bytes);
    report.field("rdb_last_load_keys_expired", persistence.last_load().expired_keys);
    report.field("rdb_last_load_keys_loaded", persistence.last_load().keys);
    report.flag("aof_enabled", engine.settings().appendonly);
    report.flag("aof_rewrite_in_progress", rewriting.is_some());
    report.flag("aof_rewrite_scheduled", snapshots.is_scheduled(Purpose::Rewrite));
    report.field("aof_last_rewrite_time_sec", seconds(rewrites.last_duration));
    report.field("aof_current_rewrite_time_sec", seconds(rewriting));
    report.field("aof_last_bgrewrite_status", outcome(rewrites));
    report.field("aof_rewrites", rewrites.started);
    report.field("aof_rewrites_consecutive_failures", rewrites.consecutive_failures);
    let can_write = log.state().failure().is_none() && log.state().shortage().is_none();
    report.field("aof_last_write_status", status(can_write));
    report.field("aof_last_cow_size", rewrites.last_peak_buffer_bytes);
    report.flag("module_fork_in_progress", false);
    report.field("module_fork_last_cow_size", 0);
    if engine.settings().appendonly {
        let unsynced = engine.journal.last_commit().since(log.synced_commit().unwrap_or_default());
        report.field("aof_current_size", log.sizes().current);
        report.field("aof_base_size", log.sizes().base);
        report.flag("aof_pending_rewrite", snapshots.is_scheduled(Purpose::Rewrite));
        report.field("aof_buffer_length", engine.journal.pending_bytes());
        report.flag("aof_pending_bio_fsync", unsynced > 0);
        report.field("aof_delayed_fsync", log.delayed_syncs());
        report.field("aof_last_commit", engine.journal.last_commit().0);
        report.field("aof_unsynced_commits", unsynced);
        let syncs = engine.stats.log_syncs;
        report.field("aof_fsyncs", syncs.count);
        report.field("aof_fsync_last_usec", syncs.last_us);
        report.field("aof_fsync_mean_usec", syncs.total_us / syncs.count.max(1));
        report.field("aof_fsync_max_usec", syncs.longest_us);
    }
    report.flag("backup_in_progress", persistence.backup.is_in_progress());
    archive(engine, report);
    recovery(engine, report);
    if let Some(loading) = persistence.loading() {
        progress(loading, now, report);
    }
}

fn archive(engine: &Engine, report: &mut Report) {
    let (archive, archived) = (&engine.persistence.archive.report, engine.archived());
    let is_enabled = engine.settings().archive_url.is_some();
    report.flag("archive_enabled", is_enabled);
    if !is_enabled {
        return;
    }
    let state = match archive.state {
        _ if !engine.is_primary() => "standby",
        ArchiveState::Starting => "starting",
        ArchiveState::Following => "ok",
        ArchiveState::Failing => "err",
        ArchiveState::Fenced => "fenced",
    };
    let lag_commits = archived.map(|it| engine.journal.last_commit().since(it.commit));
    let lag_ms = engine.archive_lag().map(|lag| lag.as_micros().div_ceil(1000));
    let or_unknown = |number: Option<u64>| number.map_or(-1, u64::cast_signed);
    report.field("archive_status", state);
    report.field("archive_line", or_unknown(archived.map(|it| it.line)));
    report.field("archive_last_commit", or_unknown(archived.map(|it| it.commit.0)));
    report.field("archive_lag_commits", or_unknown(lag_commits));
    report.field("archive_lag_seconds", lag_ms.map_or(-1.0, |ms| ms as f64 / 1000.0));
    report.field("archive_base_upload_perc", or_unknown(archive.base_percent));
    report.field("archive_uploads", archive.uploads);
    report.field("archive_uploaded_bytes", archive.uploaded_bytes);
    report.field("archive_gaps", archive.gaps);
    report.field("archive_last_error", &archive.last_error);
}

fn recovery(engine: &Engine, report: &mut Report) {
    let recovery = engine.persistence.recovery();
    let source = match recovery.source {
        None => "none",
        Some(Source::Snapshot) => "rdb",
        Some(Source::Log) => "aof",
    };
    report.field("recovery_source", source);
    report.field("recovery_torn_bytes", recovery.torn_bytes);
    report.flag("recovery_passed_over_file", recovery.has_passed_over);
    report.field("recovery_time_milliseconds", recovery.duration.as_millis());
}

fn progress(loading: &Loading, now: Instant, report: &mut Report) {
    let loaded = loading.loaded_bytes.load(Ordering::Relaxed).min(loading.total_bytes);
    let share = loaded as f64 / loading.total_bytes.max(1) as f64;
    let elapsed_seconds = (now - loading.started).as_secs_f64();
    let eta_seconds = if loaded == 0 { 1.0 } else { elapsed_seconds * (1.0 - share) / share };
    report.field("loading_start_time", loading.start_time.seconds());
    report.field("loading_total_bytes", loading.total_bytes);
    report.field("loading_loaded_bytes", loaded);
    report.field("loading_loaded_perc", format_args!("{:.2}", share * 100.0));
    report.field("loading_eta_seconds", eta_seconds as u64);
}

fn status(is_ok: bool) -> &'static str {
    if is_ok { "ok" } else { "err" }
}
