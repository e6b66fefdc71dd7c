//! The server's own log of events, through `tracing`.

use std::fs::OpenOptions;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};

use tracing::Level;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::prelude::*;

use crate::settings::{LogFormat, LogLevel, Settings};

const LEVELS: [Option<Level>; 5] =
    [Some(Level::TRACE), Some(Level::DEBUG), Some(Level::INFO), Some(Level::WARN), None];

/// An index into [`LEVELS`]. The subscriber belongs to the process, and so does this.
static LEVEL: AtomicU8 = AtomicU8::new(2);

/// Sends the process's events to `logfile`, or to standard output.
pub fn install(settings: &Settings) -> io::Result<()> {
    set_level(settings.loglevel);
    let writer = match &settings.logfile {
        None => BoxMakeWriter::new(io::stdout),
        Some(path) => {
            let path = settings.dir.join(path);
            let file = OpenOptions::new().append(true).create(true).open(&path);
            let named =
                |error| io::Error::other(format!("cannot open {}: {error}", path.display()));
            BoxMakeWriter::new(Arc::new(file.map_err(named)?))
        }
    };
    let layer = tracing_subscriber::fmt::layer().with_target(false).with_writer(writer);
    let layer = match settings.log_format {
        LogFormat::Text => layer.boxed(),
        LogFormat::Json => layer.json().flatten_event(true).boxed(),
    };
    let is_wanted =
        |level: &Level| LEVELS[usize::from(LEVEL.load(Ordering::Relaxed))] >= Some(*level);
    let layer = layer.with_filter(filter_fn(move |event| is_wanted(event.level())));
    tracing_subscriber::registry().with(layer).try_init().map_err(io::Error::other)
}

pub fn set_level(level: LogLevel) {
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
