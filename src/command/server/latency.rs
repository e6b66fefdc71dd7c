//! `LATENCY`.

use std::collections::{BTreeMap, BTreeSet};

use crate::command::prelude::*;
use crate::command::table::Flag;
use crate::engine::{Histogram, LatencyEvent};
use crate::protocol::Reply;

const FLAGS: &[Flag] = &[Admin, NoScript, Loading, Stale];
const GRAPH_COLUMNS: usize = 60;

pub const SUBCOMMANDS: &[Command] = &[
    Command::server("latency|latest", 2, latest, FLAGS)
        .about("Returns the latest and the worst delay of each event.", "LATENCY LATEST"),
    Command::server("latency|history", 3, history, FLAGS)
        .syntax("event")
        .about("Returns an event's delays.", "LATENCY HISTORY command"),
    Command::server("latency|reset", -2, reset, FLAGS)
        .syntax("[event]...")
        .about("Forgets some events, or all.", "LATENCY RESET"),
    Command::server("latency|graph", 3, graph, FLAGS)
        .syntax("event")
        .about("Draws an event's delays.", "LATENCY GRAPH command"),
    Command::server("latency|doctor", 2, doctor, FLAGS)
        .about("Sums up the delays, with advice.", "LATENCY DOCTOR"),
    Command::server("latency|histogram", -2, histogram, FLAGS)
        .syntax("[command]...")
        .about("Returns how long commands have taken.", "LATENCY HISTOGRAM set"),
    Command::help("latency|help"),
];

fn event_named<'a>(
    events: &'a BTreeMap<&'static str, LatencyEvent>,
    name: &[u8],
) -> Option<&'a LatencyEvent> {
    events.get(str::from_utf8(name).ok()?)
}

fn latest(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    let (events, reply) = (&call.engine.delays.events, &mut *call.reply);
    reply.array(events.len());
    for (name, event) in events {
        let last = event.samples[event.samples.len() - 1];
        reply.array(4);
        reply.bulk(name);
        reply.unsigned(last.time_seconds);
        reply.unsigned(last.latency_ms);
        reply.unsigned(event.worst_ms);
    }
    Ok(())
}

fn history(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let event = event_named(&call.engine.delays.events, arguments.word()?);
    call.reply.array(event.map_or(0, |event| event.samples.len()));
    for sample in event.into_iter().flat_map(|event| &event.samples) {
        call.reply.array(2);
        call.reply.unsigned(sample.time_seconds);
        call.reply.unsigned(sample.latency_ms);
    }
    Ok(())
}

fn reset(call: &mut ServerCall<'_>, names: Arguments<'_>) -> Result {
    let is_named = |event: &str| names.is_empty() || names.rest().iter().any(|name| name.is(event));
    let count = call.engine.delays.events.extract_if(.., |event, _| is_named(event)).count();
    call.reply.count(count);
    Ok(())
}

fn graph(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let name = arguments.word()?;
    let event = event_named(&call.engine.delays.events, name)
        .ok_or_else(|| Error::quoting("No samples available for event '", name, "'"))?;
    let latencies_ms = || event.samples.iter().map(|sample| sample.latency_ms);
    let (low_ms, high_ms) = (latencies_ms().min().unwrap_or(1), latencies_ms().max().unwrap_or(1));
    let mut text = format!(
        "{} - high {high_ms} ms, low {low_ms} ms (all time high {} ms)\n",
        name.escape_ascii(),
        event.worst_ms
    );
    for sample in &event.samples {
        let age_seconds =
            (call.engine.keyspace.now_ms() / 1000).saturating_sub(sample.time_seconds);
        let share = sample.latency_ms as f64 / high_ms as f64;
        let bar = "#".repeat((share * GRAPH_COLUMNS as f64).ceil() as usize);
        text += &format!("{age_seconds:>6} s ago {bar} {} ms\n", sample.latency_ms);
    }
    call.reply.text(text);
    Ok(())
}

fn doctor(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    let mut text = String::new();
    for (name, event) in &call.engine.delays.events {
        let count = event.samples.len() as u64;
        let mean_ms = event.samples.iter().map(|sample| sample.latency_ms).sum::<u64>() / count;
        let advice = match *name {
            "command" => "SLOWLOG GET names the commands.",
            "fast-command" => "These do little work, so look for swapping or a busy machine.",
            "expire-cycle" => "Many keys expire at once: spread their deadlines.",
            _ => "This waits for the disk: look at what else is using it.",
        };
        text += &format!(
            "{name}: {count} latency spikes, {mean_ms} ms on average, {} ms at worst. {advice}\n",
            event.worst_ms
        );
    }
    match call.engine.settings().latency_monitor_threshold {
        _ if !text.is_empty() => {}
        0 => {
            text += "Latency monitoring is disabled. Set latency-monitor-threshold to turn it on.\n"
        }
        threshold_ms => text += &format!("Nothing has taken {threshold_ms} ms or more.\n"),
    }
    call.reply.text(text);
    Ok(())
}

fn histogram(call: &mut ServerCall<'_>, names: Arguments<'_>) -> Result {
    let named = names.filter_map(|name| call.table.find_by_full_name(name));
    let with_subcommands =
        named.flat_map(|row| [row].into_iter().chain(call.table.subcommands(row)));
    let wanted: BTreeSet<_> = with_subcommands.map(|row| row.index).collect();
    let rows =
        call.table.rows().iter().zip(&call.engine.stats.by_command).filter(|(row, stats)| {
            (names.is_empty() || wanted.contains(&row.index)) && stats.durations.total() > 0
        });
    call.reply.map(rows.clone().count());
    for (row, stats) in rows {
        call.reply.bulk(row.command.name);
        write_histogram(call.reply, &stats.durations);
    }
    Ok(())
}

/// Cumulative counts, at the powers of two where they grow.
fn write_histogram(reply: &mut Reply, durations: &Histogram) {
    let bound = |longest_us: u64| longest_us.checked_next_power_of_two().unwrap_or(u64::MAX);
    let mut buckets = BTreeMap::new();
    buckets.extend(durations.cumulative().map(|(longest_us, count)| (bound(longest_us), count)));
    reply.map(2);
    reply.bulk("calls");
    reply.unsigned(durations.total());
    reply.bulk("histogram_usec");
    reply.map(buckets.len());
    for (bound_us, count) in buckets {
        reply.unsigned(bound_us);
        reply.unsigned(count);
    }
}
