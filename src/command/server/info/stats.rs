//! `INFO stats`.

use super::report::Report;
use crate::engine::{Engine, Topic};

pub(super) fn section(engine: &Engine, report: &mut Report) {
    let (stats, keys, now_ms) = (&engine.stats, engine.keyspace.stats, engine.keyspace.now_ms());
    let kilobytes_per_second = |counter| format!("{:.2}", stats.per_second(counter) / 1024.0);
    let next_due_ms = engine.keyspace.next_due().map_or(u64::MAX, |due| due.deadline_ms);
    report.field("total_connections_received", stats.connections);
    report.field("total_commands_processed", stats.commands);
    report.field("instantaneous_ops_per_sec", stats.per_second(|sample| sample.commands) as u64);
    report.field("total_net_input_bytes", stats.input_bytes);
    report.field("total_net_output_bytes", stats.output_bytes);
    report.field("instantaneous_input_kbps", kilobytes_per_second(|sample| sample.input_bytes));
    report.field("instantaneous_output_kbps", kilobytes_per_second(|sample| sample.output_bytes));
    report.field("rejected_connections", stats.rejected_connections);
    report.field("total_net_repl_input_bytes", stats.replication_input_bytes);
    report.field("total_net_repl_output_bytes", stats.replication_output_bytes);
    report.field("sync_full", stats.full_syncs);
    report.field("sync_partial_ok", stats.partial_syncs);
    report.field("sync_partial_err", stats.refused_partial_syncs);
    report.field("expired_subkeys", keys.expired_fields);
    report.field("expired_keys", keys.expired_keys);
    report.field("expire_cycle_cpu_milliseconds", stats.expiry_us / 1000);
    report.field("expire_lag_milliseconds", now_ms.saturating_sub(next_due_ms));
    report.field("evicted_keys", keys.evicted_keys);
    report.field("evicted_clients", stats.evicted_clients);
    report.field("evicted_scripts", engine.scripts.cache.evictions);
    report.field("keyspace_hits", keys.hits);
    report.field("keyspace_misses", keys.misses);
    report.field("stale_values", engine.keyspace.stale_count());
    report.field("stale_hits", keys.stale_hits);
    report.field("active_defrag_key_hits", keys.repacked_keys);
    report.field("total_active_defrag_time", stats.defragmentation_us / 1000);
    report.field("pubsub_channels", engine.channels().of(Topic::Channel).len());
    report.field("pubsub_patterns", engine.channels().of(Topic::Pattern).len());
    report.field("pubsubshard_channels", engine.channels().of(Topic::Shard).len());
    report.field("latest_fork_usec", 0);
    report.field("total_forks", 0);
    report.field("migrate_cached_sockets", 0);
    report.field("tracking_total_keys", engine.trackers().key_count());
    report.field("tracking_total_items", engine.trackers().reader_count());
    report.field("tracking_total_prefixes", engine.trackers().prefix_count());
    report.field("total_error_replies", stats.error_replies);
    report.field("client_query_buffer_limit_disconnections", stats.input_limit_disconnections);
    report.field("client_output_buffer_limit_disconnections", stats.output_limit_disconnections);
    for (reason, count) in
        ["auth", "cmd", "key", "channel", "tls_cert"].into_iter().zip(stats.denials)
    {
        report.field(format!("acl_access_denied_{reason}"), count);
    }
}
