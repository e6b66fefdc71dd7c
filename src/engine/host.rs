//! What the engine needs to ask of the world around it.

use std::io;
use std::path::Path;
use std::time::{Duration, Instant};

use crate::settings::Settings;
use crate::value::IsSparse;

/// The process's use of memory.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub allocated_bytes: u64,
    /// The pages that hold allocations.
    pub allocator_active_bytes: u64,
    /// Those, the free pages that the allocator keeps, and its own records.
    pub allocator_resident_bytes: u64,
    pub resident_bytes: u64,
    pub system_memory_bytes: u64,
}

/// How long the process has run, in its own code and in the kernel.
#[derive(Clone, Copy, Debug, Default)]
pub struct CpuTimes {
    pub user: Duration,
    pub system: Duration,
}

/// A reading of the wall clock. It can be set back, so intervals are between [`Instant`]s instead.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UnixTime {
    pub milliseconds: u64,
}

impl UnixTime {
    pub fn seconds(self) -> u64 {
        self.milliseconds / 1000
    }
}

/// How far the server has got.
#[derive(Clone, Copy, Debug)]
pub enum Stage {
    Listening {
        port: u16,
    },
    /// The data is loaded, or a shutdown has failed and the server goes on.
    Ready,
    Stopping,
    Stopped,
}

/// A connection that this server has opened to another.
pub trait Outbound: io::Read + io::Write {}

impl<T: io::Read + io::Write> Outbound for T {}

/// The clock and the process, so that tests can supply their own.
///
/// Commands call it under the engine's lock, so every client waits for a method that sleeps, connects
/// or uses a file.
pub trait Host: Send + Sync {
    /// Unix time in microseconds.
    fn now_us(&self) -> u64;

    fn now_ms(&self) -> u64 {
        self.now_us() / 1000
    }

    fn unix_time(&self) -> UnixTime {
        UnixTime { milliseconds: self.now_ms() }
    }

    /// A clock for intervals, which nobody can set.
    fn instant(&self) -> Instant {
        Instant::now()
    }

    fn sleep(&self, duration: Duration);

    /// Lets other threads take over what waits behind this one, which a script is keeping busy.
    fn stand_aside(&self) {}

    fn usage(&self) -> Usage {
        Usage::default()
    }

    fn cpu_times(&self) -> CpuTimes {
        CpuTimes::default()
    }

    /// Asks the allocator, which takes many microseconds.
    fn measure_allocated_bytes(&self) -> u64 {
        0
    }

    /// The last measurement, corrected at next to no cost by what the callers' own threads have
    /// allocated and freed since.
    fn estimate_allocated_bytes(&self) -> u64 {
        self.measure_allocated_bytes()
    }

    /// The bytes of the pages that hold allocations, as of the last measurement.
    fn active_bytes(&self) -> u64 {
        0
    }

    /// Runs `moves` so that what it allocates fills gaps, and what it frees leaves its page.
    fn repack(&self, moves: &mut dyn FnMut(IsSparse<'_>)) {
        moves(&|_| true);
    }

    /// Gives the allocator's free pages back to the system.
    fn purge_allocator(&self) -> Result<(), String> {
        Ok(())
    }

    /// The allocator's statistics, for people to read.
    fn describe_allocator(&self) -> Result<String, String> {
        Ok(String::new())
    }

    /// Puts into effect the settings that concern the process. `names` are those that were set, if
    /// only to what they were. An error is `CONFIG SET`'s reply.
    fn apply_settings(
        &self,
        _names: &[&[u8]],
        _old: &Settings,
        _new: &Settings,
    ) -> Result<(), String> {
        Ok(())
    }

    /// The path of the config file, if there is one.
    fn config_file(&self) -> Option<&Path> {
        None
    }

    fn is_under_systemd(&self) -> bool {
        false
    }

    /// Tells whoever supervises the process.
    fn announce(&self, _stage: Stage) {}

    /// Connects to a host and port. `timeout` applies to that, and to each read and write.
    fn connect(&self, _place: (&str, u16), _timeout: Duration) -> io::Result<Box<dyn Outbound>> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// The names in a folder, or none if there is no such folder.
    fn list_folder(&self, _path: &Path) -> io::Result<Vec<String>> {
        Ok(Vec::new())
    }

    fn read_file(&self, _path: &Path) -> io::Result<Vec<u8>> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Makes `bytes` the whole of a file, atomically and durably.
    fn replace_file(&self, _path: &Path, _bytes: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Writes the settings into the config file. An error is `CONFIG REWRITE`'s reply.
    fn rewrite_config(&self, settings: &Settings) -> Result<(), String>;
}
