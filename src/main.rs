//! The `perdura` program.

use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: tikv_jemallocator::Jemalloc = tikv_jemallocator::Jemalloc;

/// jemalloc's options. With one arena, any thread fills the gaps in what the loader's threads
/// allocated. The background thread returns free pages even when the server is idle. Being "cache
/// oblivious" would add a page to every allocation of 16 KiB or more.
#[allow(unsafe_code)]
#[unsafe(export_name = "_rjem_malloc_conf")]
static ALLOCATOR_OPTIONS: &u8 =
    &b"narenas:1,background_thread:true,dirty_decay_ms:250,cache_oblivious:false\0"[0];

fn main() -> ExitCode {
    perdura::run_command_line(std::env::args_os().skip(1))
}
