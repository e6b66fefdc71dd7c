//! `INFO memory`.

use super::report::Report;
use crate::command::server::memory::{Breakdown, ratio};
use crate::engine::{Engine, Usage};

pub(super) fn section(engine: &Engine, usage: Usage, report: &mut Report) {
    let Breakdown { usage, peak, clients, overhead } = Breakdown::of(engine, usage);
    let (used, resident, scripts) = (usage.allocated_bytes, usage.resident_bytes, &engine.scripts);
    report.bytes("used_memory", used);
    report.bytes("used_memory_rss", resident);
    report.bytes("used_memory_peak", peak);
    report.field("used_memory_peak_perc", format_args!("{:.2}%", 100.0 * ratio(used, peak)));
    report.field("used_memory_overhead", overhead);
    report.field("used_memory_startup", engine.stats.startup_memory_bytes);
    report.field("used_memory_dataset", used - overhead);
    let net_bytes = used.saturating_sub(engine.stats.startup_memory_bytes);
    let dataset_percent = 100.0 * ratio(used - overhead, net_bytes);
    report.field("used_memory_dataset_perc", format_args!("{dataset_percent:.2}%"));
    report.bytes("total_system_memory", usage.system_memory_bytes);
    let eval_bytes = scripts.cache.lua.as_ref().map_or(0, |lua| lua.used_bytes());
    report.bytes("used_memory_lua", eval_bytes as u64);
    report.field("used_memory_vm_eval", eval_bytes);
    report.field("used_memory_vm_functions", scripts.memory_bytes() - eval_bytes);
    report.bytes("used_memory_vm_total", scripts.memory_bytes() as u64);
    let library_bytes: usize = scripts.libraries.iter().map(|library| library.source.len()).sum();
    report.field("used_memory_scripts_eval", scripts.cache.source_bytes());
    report.field("used_memory_functions", library_bytes);
    report.bytes("used_memory_scripts", (scripts.cache.source_bytes() + library_bytes) as u64);
    report.field("number_of_cached_scripts", scripts.cache.len());
    report.field("number_of_functions", scripts.libraries.function_count());
    report.field("number_of_libraries", scripts.libraries.iter().len());
    report.bytes("maxmemory", engine.settings().maxmemory);
    report.field("maxmemory_policy", engine.settings().maxmemory_policy.name());
    report.field("allocator_allocated", used);
    report.field("allocator_active", usage.allocator_active_bytes);
    report.field("allocator_resident", usage.allocator_resident_bytes);
    let active = usage.allocator_active_bytes;
    report.field("allocator_frag_ratio", format_args!("{:.2}", ratio(active, used)));
    report.field("allocator_frag_bytes", active.saturating_sub(used));
    for (name, whole, part) in [
        ("allocator_rss", usage.allocator_resident_bytes, active),
        ("rss_overhead", resident, usage.allocator_resident_bytes),
        ("mem_fragmentation", resident, used),
    ] {
        report.field(format_args!("{name}_ratio"), format_args!("{:.2}", ratio(whole, part)));
        report.field(format_args!("{name}_bytes"), i128::from(whole) - i128::from(part));
    }
    report.field("mem_not_counted_for_evict", engine.uncounted_bytes().min(used));
    report.field("mem_cluster_links", 0);
    report.field("mem_replication_backlog", engine.journal.backlog().map_or(0, |it| it.len()));
    report.field("mem_clients_slaves", 0);
    report.field("mem_clients_normal", clients);
    report.field("mem_aof_buffer", engine.journal.pending_bytes());
    report.field("mem_allocator", "jemalloc");
    report.flag("active_defrag_running", engine.is_defragmenting());
    report.field("lazyfree_pending_objects", engine.keyspace.uncollected_values());
    report.field("lazyfreed_objects", engine.keyspace.stats.lazily_freed);
}
