//! The server's own log of events, through `tracing`.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU8, Ordering};

use parking_lot::Mutex;
use tracing::Level;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::prelude::*;

use super::syslog::Syslog;
use crate::settings::{LogFormat, LogLevel, Settings};

const LEVELS: [Option<Level>; 5] =
    [Some(Level::TRACE), Some(Level::DEBUG), Some(Level::INFO), Some(Level::WARN), None];

/// An index into [`LEVELS`]. The subscriber belongs to the process, and so does this.
static LEVEL: AtomicU8 = AtomicU8::new(2);

static FILE: OnceLock<LogFile> = OnceLock::new();

/// Set only if the process's events are ours to send.
static SYSLOG: OnceLock<Syslog> = OnceLock::new();

/// `logfile`, which may be moved away and begun again.
struct LogFile {
    path: PathBuf,
    file: Mutex<File>,
}

impl Write for &LogFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.lock().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.lock().flush()
    }
}

fn open(path: &Path) -> io::Result<File> {
    let named = |error| io::Error::other(format!("cannot open {}: {error}", path.display()));
    OpenOptions::new().append(true).create(true).open(path).map_err(named)
}

/// Opens `logfile` again, for log rotation. If that fails, events go on to the old file.
pub fn reopen() {
    let Some(log) = FILE.get() else { return };
    match open(&log.path) {
        Ok(file) => {
            *log.file.lock() = file;
            tracing::info!("Reopened the log file");
        }
        Err(error) => tracing::warn!("Keeping the old log file: {error}"),
    }
}

/// Sends the process's events to `logfile`, or to standard output, and to syslog if that is wanted.
pub fn install(settings: &Settings) -> io::Result<()> {
    set_level(settings.loglevel);
    let writer = match &settings.logfile {
        None => BoxMakeWriter::new(io::stdout),
        Some(path) => {
            let path = settings.dir.join(path);
            let file = Mutex::new(open(&path)?);
            let log = FILE.get_or_init(|| LogFile { path, file });
            BoxMakeWriter::new(move || log)
        }
    };
    let layer = tracing_subscriber::fmt::layer().with_target(false).with_writer(writer);
    let layer = match settings.log_format {
        LogFormat::Text => layer.boxed(),
        LogFormat::Json => layer.json().flatten_event(true).boxed(),
    };
    let syslog = tracing_subscriber::fmt::layer().without_time().with_level(false);
    let syslog = syslog.with_target(false).with_writer(SYSLOG.get_or_init(Syslog::new));
    let is_wanted =
        |level: &Level| LEVELS[usize::from(LEVEL.load(Ordering::Relaxed))] >= Some(*level);
    // The libraries that reach an archive would tell of its endpoint.
    let is_ours = |target: &str| target.starts_with(env!("CARGO_CRATE_NAME"));
    let filter = filter_fn(move |it| is_wanted(it.level()) && is_ours(it.target()));
    let layers = layer.and_then(syslog).with_filter(filter);
    tracing_subscriber::registry().with(layers).try_init().map_err(io::Error::other)?;
    configure(settings);
    Ok(())
}

/// Follows the settings that can change while the server runs.
pub fn configure(settings: &Settings) {
    set_level(settings.loglevel);
    if let Some(Err(error)) = SYSLOG.get().map(|syslog| syslog.configure(settings)) {
        tracing::warn!("Cannot reach syslog: {error}");
    }
}

fn set_level(level: LogLevel) {
    let index = match level {
        LogLevel::Debug => 0,
        LogLevel::Verbose => 1,
        LogLevel::Notice => 2,
        LogLevel::Warning => 3,
        LogLevel::Nothing => 4,
    };
    if LEVEL.swap(index, Ordering::Relaxed) != index {
        tracing::callsite::rebuild_interest_cache();
    }
}
