//! The `perdura` program.

use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: tikv_jemallocator::Jemalloc = tikv_jemallocator::Jemalloc;

/// jemalloc's options. With one arena, any thread fills the gaps in what the loader's threads
/// allocated. Being "cache oblivious" would add a page to every allocation of 16 KiB or more.
macro_rules! options {
    ($more:literal) => {
        concat!("narenas:1,dirty_decay_ms:250,cache_oblivious:false", $more, "\0").as_bytes()
    };
}

/// The background thread returns free pages even when the server is idle. On macOS there is none,
/// and jemalloc does not start if it is asked for one.
#[allow(unsafe_code)]
#[unsafe(export_name = "_rjem_malloc_conf")]
static ALLOCATOR_OPTIONS: &u8 =
    &(if cfg!(target_os = "linux") { options!(",background_thread:true") } else { options!("") })
        [0];

fn main() -> ExitCode {
    perdura::run_command_line(std::env::args_os().skip(1))
}
