//! `INFO`.

mod memory;
mod persistence;
mod replication;
mod report;
mod stats;

use std::path::PathBuf;
use std::sync::LazyLock;
use std::time::Duration;

use self::Section::{ByCommand, Measured, Plain};
use self::report::Report;
use crate::command::json::{MODULE_NAME, MODULE_VERSION};
use crate::command::prelude::*;
use crate::command::table::Table;
use crate::engine::{REDIS_VERSION, TICK_INTERVAL_MS, Usage};
use crate::keyspace::Keyspace;

/// What writes a section.
#[derive(Clone, Copy)]
enum Section {
    Plain(fn(&Engine, &mut Report)),
    ByCommand(fn(&Engine, &Table, &mut Report)),
    /// It needs a fresh measurement of the memory, which is slow.
    Measured(fn(&Engine, Usage, &mut Report)),
}

/// Each section's title, and whether a plain `INFO` has it.
const SECTIONS: &[(&str, bool, Section)] = &[
    ("Server", true, Plain(server)),
    ("Clients", true, Plain(clients)),
    ("Memory", true, Measured(memory::section)),
    ("Persistence", true, Plain(persistence::section)),
    ("Stats", true, Plain(stats::section)),
    ("Replication", true, Plain(replication::section)),
    ("CPU", true, Plain(cpu)),
    ("Modules", true, Plain(modules)),
    ("Commandstats", false, ByCommand(command_stats)),
    ("Errorstats", true, Plain(error_stats)),
    ("Latencystats", false, ByCommand(latency_stats)),
    ("Cluster", true, Plain(|_, report| report.field("cluster_enabled", 0))),
    ("Keyspace", true, Plain(keyspace)),
];

static EXECUTABLE: LazyLock<PathBuf> =
    LazyLock::new(|| std::env::current_exe().unwrap_or_default());

pub fn info(call: &mut ServerCall<'_>, names: Arguments<'_>) -> Result {
    let asks = |name: &str| names.rest().iter().any(|asked| asked.is(name));
    let (all, default) = (asks("all") || asks("everything"), asks("default") || names.is_empty());
    // The counts of keys tell of every write, so they wait for the log as `DBSIZE` does. While it
    // has failed they are left out instead, so that monitoring still hears of the failure.
    // Nor do they wait for members, since Sentinel must hear from a primary that has lost one.
    let may_wait = !call.engine.has_stranded_writes() && call.engine.members().is_empty();
    if (all || default || asks("keyspace")) && may_wait {
        call.engine.keyspace.observe_everything();
    }
    // A replica that is shown as absent or lagging must count so for the very next write.
    call.engine.review_restrictions();
    let mut report = Report::new();
    for &(title, is_default, section) in SECTIONS {
        if all || (default && is_default) || asks(title) {
            report.begin_section(title);
            match section {
                Plain(write) => write(call.engine, &mut report),
                Measured(write) => {
                    let usage = call.engine.host.usage();
                    call.engine.stats.note_memory(usage.allocated_bytes);
                    write(call.engine, usage, &mut report);
                }
                ByCommand(write) => write(call.engine, call.table, &mut report),
            }
        }
    }
    call.reply.text(report.text());
    Ok(())
}

fn server(engine: &Engine, report: &mut Report) {
    let uptime_seconds = engine.keyspace.now_ms().saturating_sub(engine.stats.started_ms) / 1000;
    report.field("redis_version", REDIS_VERSION);
    // As in a Redis that was not built from a git checkout.
    report.field("redis_git_sha1", "00000000");
    report.flag("redis_git_dirty", false);
    report.field("perdura_version", env!("CARGO_PKG_VERSION"));
    report.field("redis_mode", "standalone");
    report.field("os", format_args!("{} {}", std::env::consts::OS, std::env::consts::ARCH));
    report.field("arch_bits", usize::BITS);
    report.field("multiplexing_api", if cfg!(target_os = "linux") { "epoll" } else { "kqueue" });
    report.field("process_id", std::process::id());
    report
        .field("process_supervised", if engine.host.is_under_systemd() { "systemd" } else { "no" });
    report.field("run_id", &engine.stats.run_id);
    report.field("tcp_port", engine.settings().port);
    report.field("server_time_usec", engine.host.now_us());
    report.field("uptime_in_seconds", uptime_seconds);
    report.field("uptime_in_days", uptime_seconds / 86_400);
    report.field("hz", 1000 / TICK_INTERVAL_MS);
    report.field("configured_hz", 1000 / TICK_INTERVAL_MS);
    report.field("lru_clock", Keyspace::access_clock(engine.keyspace.now_ms(), 0));
    report.field("executable", EXECUTABLE.display());
    report.field("config_file", engine.host.config_file().unwrap_or("".as_ref()).display());
    report.flag("io_threads_active", engine.settings().io_threads > 1);
}

fn clients(engine: &Engine, report: &mut Report) {
    let (census, observed) = (engine.clients.census(), engine.keyspace.observed_keys());
    report.field(
        "connected_clients",
        census.connected.saturating_sub(engine.replication.replicas().len()),
    );
    report.field("cluster_connections", 0);
    report.field("maxclients", engine.settings().maxclients);
    report.field("client_recent_max_input_buffer", census.most_unread_bytes);
    report.field("client_recent_max_output_buffer", census.most_backlog_bytes);
    report.field("blocked_clients", census.blocked);
    report.field("tracking_clients", engine.trackers().client_count());
    report.field("pubsub_clients", census.subscribed);
    report.field("watching_clients", census.watching);
    report.field("clients_in_timeout_table", census.with_timeout);
    report.field("total_watched_keys", observed.watched);
    report.field("total_blocking_keys", observed.awaited);
    report.field("total_blocking_keys_on_nokey", observed.awaited_for_removal);
}

fn modules(_: &Engine, report: &mut Report) {
    let rest = "api=1,filters=0,usedby=[],using=[],options=[]";
    report.field("module", format_args!("name={MODULE_NAME},ver={MODULE_VERSION},{rest}"));
}

fn cpu(engine: &Engine, report: &mut Report) {
    let times = engine.host.cpu_times();
    for (name, time) in [
        ("used_cpu_sys", times.system),
        ("used_cpu_user", times.user),
        // The server starts no process.
        ("used_cpu_sys_children", Duration::ZERO),
        ("used_cpu_user_children", Duration::ZERO),
    ] {
        report.field(name, format_args!("{}.{:06}", time.as_secs(), time.subsec_micros()));
    }
}

fn command_stats(engine: &Engine, table: &Table, report: &mut Report) {
    let used = table.rows().iter().zip(&engine.stats.by_command);
    for (listed, stats) in used.filter(|(_, stats)| stats.calls + stats.rejected > 0) {
        let per_call = stats.duration_us as f64 / stats.calls.max(1) as f64;
        report.field(
            format_args!("cmdstat_{}", listed.command.name),
            format_args!(
                "calls={},usec={},usec_per_call={per_call:.2},rejected_calls={},failed_calls={}",
                stats.calls, stats.duration_us, stats.rejected, stats.failed
            ),
        );
    }
}

fn latency_stats(engine: &Engine, table: &Table, report: &mut Report) {
    let percents = &engine.settings().latency_tracking_info_percentiles;
    if percents.is_empty() || !engine.settings().latency_tracking {
        return;
    }
    let used = table.rows().iter().zip(&engine.stats.by_command);
    for (listed, stats) in used.filter(|(_, stats)| stats.durations.total() > 0) {
        let describe =
            |&percent: &f64| format!("p{percent}={}.000", stats.durations.percentile_us(percent));
        report.field(
            format_args!("latency_percentiles_usec_{}", listed.command.name),
            Vec::from_iter(percents.iter().map(describe)).join(","),
        );
    }
}

fn error_stats(engine: &Engine, report: &mut Report) {
    for (code, count) in &engine.stats.errors_by_code {
        let code = code.escape_ascii().to_string().replace([':', '#'], "_");
        report.field(format_args!("errorstat_{code}"), format_args!("count={count}"));
    }
}

fn keyspace(engine: &Engine, report: &mut Report) {
    if engine.has_stranded_writes() {
        return;
    }
    let databases = engine.keyspace.databases().iter().enumerate();
    for (number, database) in databases.filter(|(_, database)| database.len() > 0) {
        let (keys, census) = (database.len(), database.census());
        let mean_deadline = census.deadline_sum / census.keys_with_deadline.max(1) as u128;
        let mean_ttl = mean_deadline.saturating_sub(engine.keyspace.now_ms().into());
        let (expires, subexpiry) = (census.keys_with_deadline, census.hashes_with_field_deadlines);
        report.field(
            format_args!("db{number}"),
            format_args!("keys={keys},expires={expires},avg_ttl={mean_ttl},subexpiry={subexpiry}"),
        );
    }
}
