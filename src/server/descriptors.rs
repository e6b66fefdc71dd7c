//! Sharing out the process's file descriptors, so that no crowd can take those that saving needs.
//!
//! Every accepted socket holds a permit until it is closed, whether or not it becomes a client.

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::settings::Settings;

/// For data files, the log of events, `MIGRATE` and the runtime.
const FILES: u64 = 32;
/// How many TLS handshakes may go on only so that their clients can hear a refusal.
const REFUSALS: usize = 8;
/// How far sockets may outnumber `maxclients`, where the limit leaves room. With that, slow
/// handshakes do not keep clients out.
const SURPLUS: u64 = 1024;

/// The right to keep one socket open.
pub type Permit = OwnedSemaphorePermit;

/// What a TLS connection may go on to, once its handshake is done.
pub enum Turn {
    Service(Permit),
    Refusal(Permit),
}

/// The permits for sockets.
pub struct Descriptors {
    sockets: Arc<Semaphore>,
    refusals: Arc<Semaphore>,
    /// How many permits `sockets` has been given. A lower `maxclients` takes none back.
    issued: Mutex<u64>,
}

impl Default for Descriptors {
    fn default() -> Self {
        let [sockets, refusals] = [0, REFUSALS].map(|permits| Arc::new(Semaphore::new(permits)));
        Self { sockets, refusals, issued: Mutex::new(0) }
    }
}

impl Descriptors {
    /// Lowers `maxclients` to what the limit allows, at the start.
    pub fn fit(&self, settings: &mut Settings) -> io::Result<()> {
        let budget = Budget::raised_for(settings);
        budget.check().map_err(io::Error::other)?.iter().for_each(|line| tracing::warn!("{line}"));
        settings.maxclients = budget.clients() as usize;
        self.issue(&budget);
        Ok(())
    }

    /// Makes room for a higher `maxclients`, or for other listeners. The error is the reason for `CONFIG SET`.
    pub fn grow(&self, settings: &Settings) -> Result<(), String> {
        let budget = Budget::raised_for(settings);
        if budget.clients() < budget.wanted_clients {
            return Err(format!(
                "The operating system is not able to handle the specified number of clients, try \
                 with {}",
                budget.clients()
            ));
        }
        self.issue(&budget);
        Ok(())
    }

    pub fn try_permit(&self) -> Option<Permit> {
        self.sockets.clone().try_acquire_owned().ok()
    }

    /// Waits until there is room to serve a TLS client, or at least to refuse it.
    pub async fn turn(&self) -> Turn {
        tokio::select! {
            biased;
            Ok(permit) = self.sockets.clone().acquire_owned() => Turn::Service(permit),
            Ok(permit) = self.refusals.clone().acquire_owned() => Turn::Refusal(permit),
        }
    }

    fn issue(&self, budget: &Budget) {
        let mut issued = self.issued.lock();
        let more = budget.room().min(budget.wanted_clients + SURPLUS).saturating_sub(*issued);
        self.sockets.add_permits(more as usize);
        *issued += more;
        // New listeners take their descriptors from the surplus.
        *issued -=
            self.sockets.forget_permits(issued.saturating_sub(budget.room()) as usize) as u64;
    }
}

/// What the settings ask of the limit on open files.
pub struct Budget {
    wanted_clients: u64,
    reserved: u64,
    limit: u64,
}

impl Budget {
    /// With the limit that a start could raise this process's to.
    pub fn at_best(settings: &Settings) -> Self {
        let ports = [settings.port, settings.tls_port].iter().filter(|&&port| port != 0).count();
        let listeners =
            settings.bind.len() * ports.max(1) + usize::from(settings.unixsocket.is_some());
        let refusals = if settings.tls_port == 0 { 0 } else { REFUSALS };
        Self {
            wanted_clients: settings.maxclients as u64,
            // A listener also holds the socket that it has just accepted, which has no permit yet.
            reserved: FILES + (2 * listeners + refusals) as u64,
            limit: hard_limit(),
        }
    }

    /// Raises the soft limit as far as is needed and allowed.
    fn raised_for(settings: &Settings) -> Self {
        let (best, old) = (Self::at_best(settings), getrlimit(Resource::Nofile));
        let mut limit = old.current.unwrap_or(u64::MAX);
        let target = best.needed().min(best.limit);
        if target > limit {
            match setrlimit(Resource::Nofile, Rlimit { current: Some(target), ..old }) {
                Ok(()) => {
                    tracing::info!(
                        "Increased maximum number of open files to {target} (it was originally \
                         set to {limit})."
                    );
                    limit = target;
                }
                Err(error) => tracing::warn!(
                    "Server can't set maximum open files to {target} because of OS error: {error}."
                ),
            }
        }
        Self { limit, ..best }
    }

    /// An error if no client fits, and a warning if not all do. The words are Redis's.
    pub fn check(&self) -> Result<Option<String>, String> {
        let (Self { wanted_clients, limit, .. }, needed) = (self, self.needed());
        match self.clients() {
            0 => Err(format!(
                "Your current 'ulimit -n' of {limit} is not enough for the server to start. Please \
                 increase your open file limit to at least {needed}."
            )),
            clients if clients == *wanted_clients => Ok(None),
            clients => Ok(Some(format!(
                "You requested maxclients of {wanted_clients} requiring at least {needed} max file \
                 descriptors. Current maximum open files is {limit}. maxclients has been reduced \
                 to {clients} to compensate for low ulimit. If you need higher maxclients increase \
                 'ulimit -n'."
            ))),
        }
    }

    fn needed(&self) -> u64 {
        self.wanted_clients + self.reserved
    }

    fn room(&self) -> u64 {
        self.limit.saturating_sub(self.reserved)
    }

    fn clients(&self) -> u64 {
        self.wanted_clients.min(self.room())
    }
}

fn hard_limit() -> u64 {
    /// macOS reports no hard limit, and may refuse a soft one above this.
    const OPEN_MAX: u64 = 10_240;
    match getrlimit(Resource::Nofile) {
        Rlimit { maximum: Some(limit), .. } => limit,
        Rlimit { current: Some(limit), .. } if cfg!(target_os = "macos") => limit.max(OPEN_MAX),
        _ => u64::MAX,
    }
}
