//! `INFO replication`, which is also all that Sentinel knows of a server.

use std::time::Instant;

use perdura_storage_format::replication::{Ending, Position, Term};

use super::report::Report;
use crate::engine::{Engine, LinkPhase, MemberStatus, Replica, ReplicaPhase, Upstream};

pub(super) fn section(engine: &Engine, report: &mut Report) {
    let (replication, now) = (&engine.replication, engine.host.instant());
    report.field("role", if replication.is_replica() { "slave" } else { "master" });
    replication.upstream().into_iter().for_each(|upstream| link(engine, upstream, now, report));
    report.field("connected_slaves", replication.replicas().len());
    engine
        .good_replicas()
        .into_iter()
        .for_each(|count| report.field("min_slaves_good_slaves", count));
    for (index, replica) in replication.replicas().iter().enumerate() {
        report.field(format_args!("slave{index}"), describe(replica, now));
    }
    report.field(
        "master_failover_state",
        match replication.failover() {
            None => "no-failover",
            Some(_) if replication.is_replica() => "failover-in-progress",
            Some(_) => "waiting-for-sync",
        },
    );
    stream(engine, report);
    if engine.settings().synchronous_replication {
        group(engine, report);
    }
}

fn link(engine: &Engine, upstream: &Upstream, now: Instant, report: &mut Report) {
    let (is_up, offset) = (upstream.phase == LinkPhase::Streaming, engine.journal.stream_offset());
    let seconds_since =
        |then: Option<Instant>| then.map_or(-1, |then| (now - then).as_secs() as i64);
    let is_syncing = matches!(upstream.phase, LinkPhase::Receiving { .. } | LinkPhase::Installing);
    report.field("master_host", &upstream.address.host);
    report.field("master_port", upstream.address.port);
    report.field("master_link_status", if is_up { "up" } else { "down" });
    report.field("master_last_io_seconds_ago", seconds_since(is_up.then_some(upstream.last_heard)));
    report.flag("master_sync_in_progress", is_syncing);
    report.field("slave_read_repl_offset", offset + upstream.unapplied_bytes as u64);
    report.field("slave_repl_offset", offset);
    if let LinkPhase::Receiving { total_bytes, received_bytes } = upstream.phase {
        let total_bytes = total_bytes.unwrap_or(0);
        let percent = received_bytes.min(total_bytes) as f64 * 100.0 / total_bytes.max(1) as f64;
        report.field("master_sync_total_bytes", total_bytes);
        report.field("master_sync_read_bytes", received_bytes);
        report.field("master_sync_left_bytes", total_bytes.saturating_sub(received_bytes));
        report.field("master_sync_perc", format_args!("{percent:.2}"));
        report.field("master_sync_last_io_seconds_ago", seconds_since(Some(upstream.last_heard)));
    }
    if !is_up {
        report.field("master_link_down_since_seconds", seconds_since(upstream.down_since));
    }
    if let Some(setback) = &upstream.setback {
        report.field("master_link_error", setback.reason());
        report.flag("master_link_needs_operator", upstream.is_stuck());
    }
    report.field("slave_priority", engine.replica_priority());
    report.flag("slave_read_only", true);
    report.flag("replica_announced", engine.settings().replica_announced);
}

fn describe(replica: &Replica, now: Instant) -> String {
    let state = match replica.phase {
        ReplicaPhase::Online => "online",
        ReplicaPhase::Receiving(_) => "send_bulk",
        _ => "wait_bgsave",
    };
    let (host, port) = (&replica.host, replica.introduction.port);
    let offset = if replica.has_acknowledged { replica.acknowledged.offset } else { 0 };
    let lag_seconds = if replica.is_online() { replica.lag(now).as_secs() } else { 0 };
    format!("ip={host},port={port},state={state},offset={offset},lag={lag_seconds}")
}

fn stream(engine: &Engine, report: &mut Report) {
    let state = engine.replication_state();
    let previous = state.ancestors.last().filter(|it| it.ending != Ending::Replacement);
    let previous = previous.map(|ancestor| ancestor.end);
    let Position { id, offset } = state.position;
    let first_offset = engine.journal.backlog().map(|backlog| backlog.offsets().start);
    report.field("master_replid", id);
    report.field("master_replid2", previous.unwrap_or_default().id);
    report.field("master_repl_offset", offset);
    report.field("second_repl_offset", previous.map_or(-1, |end| end.offset as i64 + 1));
    report.flag("repl_backlog_active", first_offset.is_some());
    report.field("repl_backlog_size", engine.settings().repl_backlog_size);
    report.field("repl_backlog_first_byte_offset", first_offset.map_or(0, |first| first + 1));
    report.field("repl_backlog_histlen", first_offset.map_or(0, |first| offset - first));
}

fn group(engine: &Engine, report: &mut Report) {
    report.field("node_id", format_args!("{:016x}", engine.replication.node().id));
    if let Some(Term { drops, promotions }) = engine.replication.group().map(|group| group.term) {
        report.field("term", format_args!("{drops}.{promotions}"));
    }
    if engine.replication.is_replica() {
        return report.flag("is_member", engine.is_fit());
    }
    report.field("members", engine.members().len());
    for (index, member) in engine.members().iter().enumerate() {
        let state = match engine.member_status(member.node) {
            MemberStatus::Absent => "absent",
            MemberStatus::Present if member.is_joining => "joining",
            MemberStatus::Present => "present",
        };
        let (address, node) = (&member.address, member.node.id);
        report.field(
            format_args!("member{index}"),
            format_args!("address={address},node={node:016x},state={state}"),
        );
    }
}
