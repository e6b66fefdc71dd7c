//! `--check-config`: what a start would meet on this machine, found without changing anything.

mod paths;

use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;

use super::descriptors::Budget;
use super::endpoint::{self, overlap};
use crate::settings::Settings;

/// What comes of a [`Finding`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Severity {
    /// The server would not start.
    Error,
    /// It would start and then fail at something, or the obstacle may be gone by then.
    Warning,
}

/// A setting that does not fit this machine, or this user.
pub struct Finding {
    pub severity: Severity,
    pub setting: &'static str,
    pub problem: String,
}

#[derive(Default)]
struct Findings(Vec<Finding>);

impl Findings {
    fn note(
        &mut self,
        severity: Severity,
        setting: &'static str,
        outcome: Result<(), impl Display>,
    ) {
        if let Err(problem) = outcome {
            self.0.push(Finding { severity, setting, problem: problem.to_string() });
        }
    }
}

/// Users and TLS files are left to the code that reads them.
pub fn check(settings: &Settings) -> Vec<Finding> {
    let mut findings = Findings::default();
    paths::check(settings, &mut findings);
    check_addresses(settings, &mut findings);
    match Budget::at_best(settings).check() {
        Ok(warning) => findings.note(Severity::Warning, "maxclients", warning.map_or(Ok(()), Err)),
        Err(error) => findings.note(Severity::Error, "maxclients", Err(error)),
    }
    findings.0
}

fn check_addresses(settings: &Settings, findings: &mut Findings) {
    let ports = [settings.port, settings.tls_port].into_iter().filter(|&port| port != 0);
    let (mut usable, earlier_findings) = (Vec::<SocketAddr>::new(), findings.0.len());
    for (port, address) in ports.flat_map(|port| settings.bind.iter().map(move |to| (port, to))) {
        let mut note = |severity, error| {
            let error = endpoint::cannot_listen(format!("{}:{port}", address.host), error);
            findings.note(severity, "bind", Err(error));
        };
        let tried = endpoint::resolve(address, port).and_then(|resolved| {
            // A socket that never listens keeps no server from its port.
            match endpoint::bound_socket(resolved) {
                // The server that this one is to replace may still be running.
                Err(error) if error.kind() == ErrorKind::AddrInUse => {
                    note(Severity::Warning, error)
                }
                outcome => drop(outcome?),
            }
            Ok(resolved)
        });
        match tried {
            Ok(resolved) if usable.iter().any(|&other| overlap(other, resolved)) => {
                note(Severity::Error, io::Error::other("the settings ask for it twice"));
            }
            Ok(resolved) => usable.push(resolved),
            Err(_) if address.optional => {}
            Err(error) => note(Severity::Error, error),
        }
    }
    if usable.is_empty() && settings.unixsocket.is_none() && findings.0.len() == earlier_findings {
        findings.note(Severity::Error, "port", Err(endpoint::NOTHING_TO_LISTEN_ON));
    }
}
