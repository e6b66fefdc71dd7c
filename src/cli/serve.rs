//! Running the server, with the arguments of `redis-server`.

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::ExitCode;

use crate::command::check_access;
use crate::server::lifecycle::{self, Lifecycle};
use crate::server::{self, ProcessHost, Tls, logging};
use crate::settings;

pub const USAGE: &str = "\
Perdura: a durable datastore that works with Redis clients, tools and files.

Usage: perdura [FILE] [--SETTING VALUE...]...
       perdura --check-config [FILE] [--SETTING VALUE...]...

FILE is in redis.conf syntax, or TOML if it ends in .toml. PERDURA_* variables
override it, and flags override both. --check-config prints each setting with
its source, and starts nothing.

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
    if only_checks {
        loaded.notices.iter().for_each(|notice| eprintln!("{notice}"));
        print!("{}", loaded.describe());
        return ExitCode::SUCCESS;
    }
    let lifecycle = Lifecycle::new(&loaded.settings);
    if lifecycle.must_detach(&loaded.settings) {
        if loaded.has_read_standard_input {
            return fail("daemonize does not work with settings from standard input; use a file");
        }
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

fn fail(error: impl std::fmt::Display) -> ExitCode {
    // Nobody reads a detached server's standard error, and there is nowhere left to say so.
    let _ = writeln!(io::stderr(), "perdura: {error}");
    ExitCode::FAILURE
}
