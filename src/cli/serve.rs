//! Running the server, with the arguments of `redis-server`.

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::ExitCode;

use crate::command::check_access;
use crate::server::lifecycle::{self, Lifecycle};
use crate::server::preflight::{self, Finding, Severity};
use crate::server::{self, ProcessHost, Tls, logging};
use crate::settings::{self, Loaded};

pub const USAGE: &str = "\
Perdura: a durable datastore that works with Redis clients, tools and files.

Usage: perdura [FILE] [--SETTING VALUE...]...
       perdura --check-config [FILE] [--SETTING VALUE...]...

FILE is in redis.conf syntax, or TOML if it ends in .toml. PERDURA_* variables
override it, and flags override both. --check-config prints each setting with
its source, and what would stop a start by this user. It changes nothing.

Example: perdura --port 6380 --dir /var/lib/perdura --appendfsync always";

pub fn run(mut arguments: Vec<OsString>) -> ExitCode {
    let only_checks = arguments.extract_if(.., |argument| argument == "--check-config").count() > 0;
    let loaded = match settings::load(arguments.clone(), std::env::vars_os()) {
        Ok(loaded) => loaded,
        Err(error) => return fail(error),
    };
    if let Err(error) = check_access(&loaded.settings, &ProcessHost::default()) {
        let place = loaded.place_of(error.setting, error.subject.as_deref());
        return fail(format_args!("{place}: {error}"));
    }
    let tls = Tls::default();
    if let Err(error) = tls.configure(&loaded.settings) {
        return fail(format_args!("{}: {error}", loaded.place_of("tls-port", None)));
    }
    let lifecycle = Lifecycle::new(&loaded.settings);
    let must_detach = lifecycle.must_detach(&loaded.settings);
    if must_detach && loaded.has_read_standard_input {
        return fail("daemonize does not work with settings from standard input; use a file");
    }
    if only_checks {
        return check(&loaded).unwrap_or_else(fail);
    }
    if must_detach {
        return lifecycle::detach(&arguments).unwrap_or_else(fail);
    }
    if let Err(error) = logging::install(&loaded.settings) {
        return fail(error);
    }
    tracing::info!("Perdura {} is starting, pid {}", env!("CARGO_PKG_VERSION"), std::process::id());
    loaded.notices.iter().for_each(|notice| tracing::warn!("{notice}"));

    let logs_to_file = loaded.settings.logfile.is_some();
    let host = ProcessHost { config: loaded.file, lifecycle, tls, ..ProcessHost::default() };
    match server::run(loaded.settings, host) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            if logs_to_file {
                tracing::error!("{error}");
            }
            fail(error)
        }
    }
}

/// What remains of `--check-config` once the settings, users and TLS files have loaded.
fn check(loaded: &Loaded) -> io::Result<ExitCode> {
    for notice in &loaded.notices {
        writeln!(io::stderr(), "{notice}")?;
    }
    let findings = preflight::check(&loaded.settings);
    for Finding { severity, setting, problem } in &findings {
        let label = if *severity == Severity::Error { "perdura" } else { "Warning" };
        let place = loaded.place_of(setting, None);
        writeln!(io::stderr(), "{label}: {place}: {setting}: {problem}")?;
    }
    if findings.iter().any(|finding| finding.severity == Severity::Error) {
        return Ok(ExitCode::FAILURE);
    }
    match io::stdout().write_all(loaded.describe().as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error),
        _ => Ok(ExitCode::SUCCESS),
    }
}

fn fail(error: impl std::fmt::Display) -> ExitCode {
    // Nobody reads a detached server's standard error, and there is nowhere left to say so.
    let _ = writeln!(io::stderr(), "perdura: {error}");
    ExitCode::FAILURE
}
