//! `MEMORY`.

use crate::command::prelude::*;
use crate::engine::{Client, Usage};
use crate::keyspace::{Database, Entry};

/// Below this, the allocator's own needs drown out whatever the doctor could find.
const NOTABLE_BYTES: u64 = 32 << 20;

pub const SUBCOMMANDS: &[Command] = &[
    Command::server("memory|usage", -3, usage, &[ReadOnly])
        .keys(&[Keys::at(2, KeyUse::PEEK)])
        .syntax("key [SAMPLES count]")
        .about("Estimates the bytes that a key and its value take.", "MEMORY USAGE hash"),
    Command::server("memory|stats", 2, stats, &[])
        .about("Says what the memory is used for.", "MEMORY STATS"),
    Command::server("memory|doctor", 2, doctor, &[])
        .about("Looks for wasted memory, and gives advice.", "MEMORY DOCTOR"),
    Command::server("memory|purge", 2, purge, &[])
        .about("Gives free pages back to the system.", "MEMORY PURGE"),
    Command::server("memory|malloc-stats", 2, malloc_stats, &[])
        .about("Returns the allocator's statistics.", "MEMORY MALLOC-STATS"),
    Command::help("memory|help"),
];

/// What the memory is used for, in bytes.
pub struct Breakdown {
    pub usage: Usage,
    pub peak: u64,
    pub clients: u64,
    /// All that is not keys and values.
    pub overhead: u64,
}

impl Breakdown {
    pub fn of(engine: &Engine, usage: Usage) -> Self {
        let clients = engine.clients.iter().map(Client::buffered_bytes).sum::<usize>() as u64;
        let indexes: usize = filled_databases(engine).flat_map(|(_, it)| it.overhead_bytes()).sum();
        let overhead = engine.stats.startup_memory_bytes
            + clients
            + engine.uncounted_bytes()
            + (indexes + engine.scripts.memory_bytes()) as u64;
        let peak = engine.stats.peak_memory_bytes.max(usage.allocated_bytes);
        Self { usage, peak, clients, overhead: overhead.min(usage.allocated_bytes) }
    }
}

pub fn ratio(part: u64, whole: u64) -> f64 {
    part as f64 / whole.max(1) as f64
}

fn filled_databases(engine: &Engine) -> impl Iterator<Item = (usize, &Database)> {
    engine.keyspace.databases().iter().enumerate().filter(|(_, database)| database.len() > 0)
}

fn usage(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    // Values keep count of their size, so there is nothing to sample.
    while arguments.accept("SAMPLES") {
        if arguments.word()?.integer()? < 0 {
            return Err(Error::SYNTAX);
        }
    }
    arguments.finish()?;
    match call.engine.keyspace.inspect(key) {
        Some(entry) => {
            let outside_bytes = if entry.is_shared() { entry.value().estimated_bytes() } else { 0 };
            call.reply.count(size_of::<Entry>() + entry.size() + outside_bytes);
        }
        None => call.reply.null(),
    }
    Ok(())
}

fn stats(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    call.engine.keyspace.observe_everything();
    let Breakdown { usage, peak, clients, overhead } =
        Breakdown::of(call.engine, call.engine.host.usage());
    let (used, startup) = (usage.allocated_bytes, call.engine.stats.startup_memory_bytes);
    let (active, resident) = (usage.allocator_active_bytes, usage.allocator_resident_bytes);
    let keys = filled_databases(call.engine).map(|(_, database)| database.len() as u64).sum();
    let grown = used.saturating_sub(startup);
    let sizes = [
        ("peak.allocated", peak),
        ("total.allocated", used),
        ("startup.allocated", startup),
        ("replication.backlog", 0),
        ("clients.slaves", 0),
        ("clients.normal", clients),
        ("aof.buffer", call.engine.journal.buffer_bytes() as u64),
        ("script.VMs", call.engine.scripts.memory_bytes() as u64),
        ("overhead.total", overhead),
        ("keys.count", keys),
        ("keys.bytes-per-key", grown.checked_div(keys).unwrap_or(0)),
        ("dataset.bytes", used - overhead),
        ("allocator.allocated", used),
        ("allocator.active", active),
        ("allocator.resident", resident),
    ];
    let percentages = [
        ("dataset.percentage", ratio(used - overhead, grown)),
        ("peak.percentage", ratio(used, peak)),
    ];
    let excesses = [
        ("allocator-fragmentation.ratio", "allocator-fragmentation.bytes", active, used),
        ("allocator-rss.ratio", "allocator-rss.bytes", resident, active),
        ("rss-overhead.ratio", "rss-overhead.bytes", usage.resident_bytes, resident),
        ("fragmentation", "fragmentation.bytes", usage.resident_bytes, used),
    ];
    let databases = Vec::from_iter(
        filled_databases(call.engine).map(|(number, it)| (number, it.overhead_bytes())),
    );

    let reply = &mut *call.reply;
    reply.map(sizes.len() + databases.len() + percentages.len() + 2 * excesses.len());
    for (name, size) in sizes {
        reply.bulk(name);
        reply.unsigned(size);
    }
    for (number, [table_bytes, heap_bytes]) in databases {
        reply.bulk(format!("db.{number}"));
        reply.map(2);
        reply.bulk("overhead.hashtable.main");
        reply.count(table_bytes);
        reply.bulk("overhead.hashtable.expires");
        reply.count(heap_bytes);
    }
    for (name, share) in percentages {
        reply.bulk(name);
        reply.double(100.0 * share);
    }
    for (ratio_name, bytes_name, outer, inner) in excesses {
        reply.bulk(ratio_name);
        reply.double(ratio(outer, inner));
        reply.bulk(bytes_name);
        reply.integer(outer.wrapping_sub(inner).cast_signed());
    }
    Ok(())
}

fn doctor(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    let Breakdown { usage, clients, .. } = Breakdown::of(call.engine, call.engine.host.usage());
    let (used, active) = (usage.allocated_bytes, usage.allocator_active_bytes);
    let wastes = [
        (
            active.saturating_sub(used),
            "are gaps in pages that deleted keys have left partly empty. New keys of the same \
             sizes will fill them, and `activedefrag yes` closes them.",
        ),
        (
            usage.allocator_resident_bytes.min(usage.resident_bytes).saturating_sub(active),
            "are free, but the allocator has kept them. MEMORY PURGE gives them back.",
        ),
        (
            clients,
            "are in the buffers of clients. CLIENT LIST shows whose, and \
             maxmemory-clients bounds them.",
        ),
        (
            call.engine.uncounted_bytes(),
            "are held for the log or a snapshot, or are about to be freed. If that lasts, the \
             disk is not keeping up: see INFO persistence.",
        ),
    ];
    let mut report = String::new();
    for (bytes, advice) in wastes {
        if bytes >= NOTABLE_BYTES.max(used / 4) {
            report += &format!("{} MiB {advice}\n", bytes >> 20);
        }
    }
    if call.engine.is_out_of_memory() {
        report += "Writes are refused: memory is over maxmemory, and maxmemory-policy lets no key \
                   go. Raise the limit, change the policy, or delete keys.\n";
    }
    call.reply.text(match &*report {
        "" if used < NOTABLE_BYTES => "The server uses too little memory for any to be wasted.\n",
        "" => "No memory is being wasted.\n",
        report => report,
    });
    Ok(())
}

fn purge(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    call.engine.host.purge_allocator().map_err(Error::new)?;
    call.reply.ok();
    Ok(())
}

fn malloc_stats(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    call.reply.text(call.engine.host.describe_allocator().map_err(Error::new)?);
    Ok(())
}
