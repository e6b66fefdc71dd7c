//! `INFO`.

mod persistence;

use std::fmt::Display;

use super::REDIS_VERSION;
use crate::command::prelude::*;
use crate::command::table::listed;

type Section = fn(&Engine, &mut Report);

/// Each section's title, and whether a plain `INFO` has it.
const SECTIONS: &[(&str, bool, Section)] = &[
    ("Server", true, server),
    ("Clients", true, clients),
    ("Memory", true, memory),
    ("Persistence", true, persistence::section),
    ("Stats", true, stats),
    ("Replication", true, replication),
    ("CPU", true, cpu),
    ("Commandstats", false, command_stats),
    ("Errorstats", true, error_stats),
    ("Cluster", true, |_, report| report.field("cluster_enabled", 0)),
    ("Keyspace", true, keyspace),
];

#[derive(Default)]
struct Report(String);

impl Report {
    fn field(&mut self, name: impl Display, value: impl Display) {
        self.0 += &format!("{name}:{value}").replace(['\r', '\n'], " ");
        self.0 += "\r\n";
    }

    fn flag(&mut self, name: &str, value: bool) {
        self.field(name, u8::from(value));
    }

    fn bytes(&mut self, name: &str, bytes: u64) {
        self.field(name, bytes);
        let unit = (bytes.max(1).ilog2() / 10).min(5);
        let human = match unit {
            0 => format!("{bytes}B"),
            _ => format!(
                "{:.2}{}",
                bytes as f64 / (1_u64 << (10 * unit)) as f64,
                &" KMGTP"[unit as usize..][..1]
            ),
        };
        self.field(format_args!("{name}_human"), human);
    }
}

pub fn info(engine: &mut Engine, names: Arguments<'_>) -> Result {
    let asks = |name: &str| names.rest().iter().any(|asked| asked.is(name));
    let (all, default) = (asks("all") || asks("everything"), asks("default") || names.is_empty());
    let mut report = Report::default();
    for &(title, is_default, section) in SECTIONS {
        if all || (default && is_default) || asks(title) {
            let separator = if report.0.is_empty() { "" } else { "\r\n" };
            report.0 += &format!("{separator}# {title}\r\n");
            section(engine, &mut report);
        }
    }
    engine.reply.text(report.0);
    Ok(())
}

fn server(engine: &Engine, report: &mut Report) {
    let uptime_seconds = engine.keyspace.now_ms().saturating_sub(engine.stats.started_ms) / 1000;
    report.field("redis_version", REDIS_VERSION);
    report.field("perdura_version", env!("CARGO_PKG_VERSION"));
    report.field("redis_mode", "standalone");
    report.field("arch_bits", usize::BITS);
    report.field("process_id", std::process::id());
    report.field("run_id", &engine.stats.run_id);
    report.field("tcp_port", engine.settings().port);
    report.field("server_time_usec", engine.host.now_us());
    report.field("uptime_in_seconds", uptime_seconds);
    report.field("uptime_in_days", uptime_seconds / 86_400);
}

fn clients(engine: &Engine, report: &mut Report) {
    let count =
        |test: fn(&&crate::engine::Client) -> bool| engine.clients.iter().filter(test).count();
    report.field("connected_clients", engine.clients.len());
    report.field("maxclients", engine.settings().maxclients);
    report.field("blocked_clients", count(|client| client.wait.is_some()));
    report.field("watching_clients", count(|client| !client.watches.is_empty()));
}

fn memory(engine: &Engine, report: &mut Report) {
    let usage = engine.host.usage();
    report.bytes("used_memory", usage.allocated_bytes);
    report.bytes("used_memory_rss", usage.resident_bytes);
    report.bytes("total_system_memory", usage.system_memory_bytes);
    report.bytes("maxmemory", 0);
    report.field("maxmemory_policy", "noeviction");
}

fn stats(engine: &Engine, report: &mut Report) {
    let (stats, keys) = (&engine.stats, engine.keyspace.stats);
    report.field("total_connections_received", stats.connections);
    report.field("total_commands_processed", stats.commands);
    report.field("total_net_input_bytes", stats.input_bytes);
    report.field("total_net_output_bytes", stats.output_bytes);
    report.field("rejected_connections", stats.rejected_connections);
    report.field("expired_subkeys", keys.expired_fields);
    report.field("expired_keys", keys.expired_keys);
    report.field("keyspace_hits", keys.hits);
    report.field("keyspace_misses", keys.misses);
    report.field("total_error_replies", stats.error_replies);
}

fn replication(_: &Engine, report: &mut Report) {
    report.field("role", "master");
    report.field("connected_slaves", 0);
}

fn cpu(engine: &Engine, report: &mut Report) {
    let usage = engine.host.usage();
    report.field("used_cpu_sys", format_args!("{:.6}", usage.system_cpu.as_secs_f64()));
    report.field("used_cpu_user", format_args!("{:.6}", usage.user_cpu.as_secs_f64()));
}

fn command_stats(engine: &Engine, report: &mut Report) {
    let used = listed().iter().zip(&engine.stats.by_command);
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

fn error_stats(engine: &Engine, report: &mut Report) {
    for (code, count) in &engine.stats.errors_by_code {
        let code = code.escape_ascii().to_string().replace([':', '#'], "_");
        report.field(format_args!("errorstat_{code}"), format_args!("count={count}"));
    }
}

fn keyspace(engine: &Engine, report: &mut Report) {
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
