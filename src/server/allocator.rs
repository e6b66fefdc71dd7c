//! What jemalloc knows of the process's memory. A figure that it does not give is zero.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use tikv_jemalloc_ctl::thread::{ThreadLocal, allocatedp, deallocatedp};
use tikv_jemalloc_ctl::{arenas, epoch, raw, stats};

use crate::settings::Settings;
use crate::value::IsSparse;
use crate::value::block::Block;

/// The index that stands for all arenas together.
const ALL_ARENAS: u32 = 4096;

thread_local! {
    static COUNTERS: Option<[ThreadLocal<u64>; 2]> =
        allocatedp::read().and_then(|allocated| Ok([allocated, deallocatedp::read()?])).ok();
    /// The measurement that this thread last added to, and its balance then.
    static REPORTED: Cell<(u64, u64)> = const { Cell::new((0, 0)) };
}

/// Follows the allocated bytes from one measurement to the next. To measure takes many
/// microseconds, whereas a thread reads its own counters in a nanosecond or two.
pub struct Meter {
    bytes: AtomicU64,
    measurements: AtomicU64,
}

impl Meter {
    pub const fn new() -> Self {
        Self { bytes: AtomicU64::new(0), measurements: AtomicU64::new(0) }
    }

    pub fn measure(&self) -> u64 {
        let bytes = epoch::advance().and_then(|_| stats::allocated::read()).unwrap_or(0) as u64;
        self.bytes.store(bytes, Relaxed);
        REPORTED.set((self.measurements.fetch_add(1, Relaxed) + 1, thread_balance()));
        bytes
    }

    /// The last measurement, and what the threads that ask have allocated and freed since. They
    /// ask under the engine's lock.
    #[inline]
    pub fn estimate(&self) -> u64 {
        let (measurement, balance) = (self.measurements.load(Relaxed), thread_balance());
        let (earlier_measurement, earlier_balance) = REPORTED.replace((measurement, balance));
        let mut bytes = self.bytes.load(Relaxed);
        if earlier_measurement == measurement {
            let growth = balance.wrapping_sub(earlier_balance).cast_signed();
            bytes = bytes.saturating_add_signed(growth);
            self.bytes.store(bytes, Relaxed);
        }
        bytes
    }
}

/// What this thread has allocated less what it has freed, which may wrap.
#[inline]
fn thread_balance() -> u64 {
    COUNTERS.with(|counters| {
        // SAFETY: they are this thread's, and no destructor of a thread-local comes here.
        counters
            .map_or(0, |[allocated, freed]| unsafe { allocated.get().wrapping_sub(freed.get()) })
    })
}

/// The bytes of the pages that hold allocations, as of the last measurement.
pub fn active_bytes() -> u64 {
    stats::active::read().unwrap_or(0) as u64
}

/// The bytes that jemalloc keeps in memory, free pages included, as of the last measurement.
pub fn resident_bytes() -> u64 {
    stats::resident::read().unwrap_or(0) as u64
}

/// Whether Rust's allocations go to jemalloc, which a program that embeds the server decides.
fn is_in_use() -> bool {
    let before = thread_balance();
    let _probe = std::hint::black_box(Box::new(0_u64));
    thread_balance() != before
}

pub fn warn_if_needed_and_unused(settings: &Settings) {
    if (settings.maxmemory != 0 || settings.activedefrag) && !is_in_use() {
        tracing::warn!("maxmemory and activedefrag have no effect: the allocator is not jemalloc");
    }
}

/// Runs `moves` without this thread's cache, which would hand each freed block straight back.
/// jemalloc then fills its oldest slabs first, and the others empty.
pub fn repack(moves: &mut dyn FnMut(IsSparse<'_>)) -> tikv_jemalloc_ctl::Result<()> {
    const CACHE: &[u8] = b"thread.tcache.enabled\0";
    let mut query = [0; 3];
    raw::name_to_mib(b"experimental.utilization.batch_query\0", &mut query)?;
    let is_in_use = is_in_use();
    // SAFETY: this control is a `bool`.
    let had_cache = unsafe { raw::update(CACHE, false) }?;
    moves(&|block| is_in_use && is_on_sparse_slab(&query, block));
    // SAFETY: as above.
    unsafe { raw::write(CACHE, had_cache) }
}

fn is_on_sparse_slab(query: &[usize; 3], block: Block) -> bool {
    let (mut address, mut answer) = (block.address(), [0_usize; 3]);
    let mut answer_size = size_of_val(&answer);
    // SAFETY: the control takes pointers to jemalloc's allocations, and writes three `size_t` for
    // each. If it fails they stay zero.
    unsafe {
        tikv_jemalloc_sys::mallctlbymib(
            query.as_ptr(),
            query.len(),
            answer.as_mut_ptr().cast(),
            &raw mut answer_size,
            (&raw mut address).cast(),
            size_of_val(&address),
        );
    }
    let [free_regions, regions, _] = answer;
    free_regions * 8 > regions
}

/// Gives free pages back to the system now, by having them decay in no time.
pub fn purge() -> tikv_jemalloc_ctl::Result<()> {
    for arena in 0..arenas::narenas::read()? {
        let name = format!("arena.{arena}.dirty_decay_ms\0");
        // SAFETY: this control is an `ssize_t`.
        unsafe {
            // An arena that no thread has used yet has none.
            if let Ok(decay_ms) = raw::read::<isize>(name.as_bytes()) {
                raw::write(name.as_bytes(), 0_isize)?;
                raw::write(name.as_bytes(), decay_ms)?;
            }
        }
    }
    Ok(())
}

/// The totals, and how full the slabs of each size class are.
pub fn report() -> tikv_jemalloc_ctl::Result<String> {
    epoch::advance()?;
    let mut report = String::new();
    for (name, bytes) in [
        ("allocated", stats::allocated::read()?),
        ("active", stats::active::read()?),
        ("metadata", stats::metadata::read()?),
        ("resident", stats::resident::read()?),
        ("mapped", stats::mapped::read()?),
        ("retained", stats::retained::read()?),
    ] {
        report += &format!("jemalloc {name}: {bytes}\n");
    }
    report += "\n    size  allocations     capacity\n";
    // SAFETY: this control is an `unsigned`.
    for bin in 0..unsafe { raw::read::<u32>(b"arenas.nbins\0") }? {
        let class = |field| format!("arenas.bin.{bin}.{field}\0");
        let count = |field| format!("stats.arenas.{ALL_ARENAS}.bins.{bin}.{field}\0");
        // SAFETY: `nregs` is a `uint32_t`, and the others are `size_t`.
        let (size, per_slab, used, slabs) = unsafe {
            (
                raw::read::<usize>(class("size").as_bytes())?,
                raw::read::<u32>(class("nregs").as_bytes())?,
                raw::read::<usize>(count("curregs").as_bytes())?,
                raw::read::<usize>(count("curslabs").as_bytes())?,
            )
        };
        if slabs > 0 {
            report += &format!("{size:>8} {used:>12} {:>12}\n", slabs * per_slab as usize);
        }
    }
    Ok(report)
}
