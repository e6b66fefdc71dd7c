//! The real clock and process, as the engine sees them.

use std::io;
use std::net::{TcpStream, ToSocketAddrs};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

use super::allocator::{self, Meter};
use super::descriptors::Descriptors;
use super::lifecycle::Lifecycle;
use super::listeners::Listeners;
use super::tls::Tls;
use super::{logging, process};
use crate::engine::{CpuTimes, Host, Outbound, Stage, Usage};
use crate::persistence::{Disk, OsDisk, TempFile};
use crate::settings::{ConfigFile, Settings, Syntax, rewrite};
use crate::value::IsSparse;

/// There is one allocator, however many hosts.
static METER: Meter = Meter::new();

/// The process that the server runs in.
#[derive(Default)]
pub struct ProcessHost {
    pub config: Option<ConfigFile>,
    pub lifecycle: Lifecycle,
    pub tls: Tls,
    pub descriptors: Descriptors,
    pub listeners: Listeners,
}

impl Host for ProcessHost {
    #[inline]
    fn now_us(&self) -> u64 {
        // Every command comes here, and `SystemTime` takes half as long again.
        let now = clock_gettime(ClockId::Realtime);
        now.tv_sec.max(0) as u64 * 1_000_000 + now.tv_nsec as u64 / 1000
    }

    fn sleep(&self, duration: Duration) {
        std::thread::sleep(duration);
    }

    /// Tokio hands the worker's tasks to another thread, which needs a moment to take them.
    fn stand_aside(&self) {
        tokio::task::block_in_place(|| std::thread::sleep(Duration::from_millis(1)));
    }

    /// A figure that the system does not give is zero.
    fn usage(&self) -> Usage {
        Usage {
            allocated_bytes: METER.measure(),
            allocator_active_bytes: allocator::active_bytes(),
            allocator_resident_bytes: allocator::resident_bytes(),
            resident_bytes: process::resident_bytes(),
            system_memory_bytes: process::system_memory_bytes(),
        }
    }

    fn cpu_times(&self) -> CpuTimes {
        process::cpu_times()
    }

    fn measure_allocated_bytes(&self) -> u64 {
        METER.measure()
    }

    fn estimate_allocated_bytes(&self) -> u64 {
        METER.estimate()
    }

    fn active_bytes(&self) -> u64 {
        allocator::active_bytes()
    }

    fn repack(&self, moves: &mut dyn FnMut(IsSparse<'_>)) {
        if let Err(error) = allocator::repack(moves) {
            tracing::warn!("The allocator does not help to defragment: {error}");
            moves(&|_| false);
        }
    }

    fn purge_allocator(&self) -> Result<(), String> {
        allocator::purge().map_err(|error| format!("Error purging dirty pages: {error}"))
    }

    fn describe_allocator(&self) -> Result<String, String> {
        allocator::report().map_err(|error| format!("The allocator has no statistics: {error}"))
    }

    fn apply_settings(
        &self,
        names: &[&[u8]],
        old: &Settings,
        new: &Settings,
    ) -> Result<(), String> {
        let refuse = |name: &[u8], reason: &str| {
            let name = name.escape_ascii();
            format!("CONFIG SET failed (possibly related to argument '{name}') - {reason}")
        };
        if old.dir != new.dir {
            if old.appendonly && new.appendonly {
                return Err(refuse(b"dir", "set appendonly to no first, and back to yes after"));
            }
            if !new.dir.is_dir() {
                return Err(refuse(b"dir", "No such file or directory"));
            }
        }
        let changes = [
            ("port", old.port != new.port),
            ("tls-port", old.tls_port != new.tls_port),
            ("bind", old.bind != new.bind),
        ];
        let moved = changes.into_iter().find_map(|(name, has_changed)| has_changed.then_some(name));
        if new.maxclients > old.maxclients || moved.is_some() {
            self.descriptors.grow(new).map_err(|reason| refuse(b"maxclients", &reason))?;
        }
        let old_tls = self.tls.config();
        // Setting a path to what it was is how a renewed certificate is taken up.
        if let Some(name) = names.iter().find(|name| name.to_ascii_lowercase().starts_with(b"tls-"))
        {
            self.tls.configure(new).map_err(|reason| refuse(name, &reason))?;
        }
        if let Some(name) = moved
            && let Err(error) = self.listeners.follow(new)
        {
            tracing::warn!("The setting {name} stays as it was: {error}");
            self.tls.restore(old_tls);
            let reason = match name {
                "bind" => "Failed to bind to specified addresses.",
                _ => "Unable to listen on this port. Check server logs.",
            };
            return Err(refuse(name.as_bytes(), reason));
        }
        allocator::warn_if_needed_and_unused(new);
        logging::configure(new);
        Ok(())
    }

    fn config_file(&self) -> Option<&Path> {
        self.config.as_ref().map(|file| &*file.path)
    }

    fn is_under_systemd(&self) -> bool {
        self.lifecycle.is_under_systemd()
    }

    fn announce(&self, stage: Stage) {
        self.lifecycle.announce(stage);
    }

    fn connect(&self, place: (&str, u16), timeout: Duration) -> io::Result<Box<dyn Outbound>> {
        let mut outcome = Err(io::ErrorKind::AddrNotAvailable.into());
        for address in place.to_socket_addrs()? {
            outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, timeout));
        }
        let stream = outcome?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(timeout))?;
        stream.set_write_timeout(Some(timeout))?;
        Ok(Box::new(stream))
    }

    fn list_folder(&self, path: &Path) -> io::Result<Vec<String>> {
        OsDisk.list(path)
    }

    fn read_file(&self, path: &Path) -> io::Result<Vec<u8>> {
        std::fs::read(path)
    }

    /// A file that exists keeps its permissions, and a link to it stays a link.
    fn replace_file(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        let disk: Arc<dyn Disk> = Arc::new(OsDisk);
        if !path.try_exists()? {
            return TempFile::replace(&disk, path, bytes);
        }
        let path = path.canonicalize()?;
        let mut file = TempFile::create(&disk, &path)?;
        std::fs::set_permissions(TempFile::path_for(&path), path.metadata()?.permissions())?;
        file.append(bytes)?;
        file.install()
    }

    fn rewrite_config(&self, settings: &Settings) -> Result<(), String> {
        let ConfigFile { path, includes } =
            self.config.as_ref().ok_or("The server is running without a config file")?;
        let rewritten = || -> Result<(), Box<dyn std::error::Error>> {
            let text = rewrite(settings, &std::fs::read(path)?, Syntax::of(path), includes)?;
            Ok(self.replace_file(path, &text)?)
        };
        rewritten().map_err(|error| format!("Rewriting config file: {error}"))
    }
}
