//! `PERDURA_*` variables.

use std::ffi::OsString;

use super::file::Reader;
use super::layer::{Assignment, LoadError, utf8};
use super::row::{Flags, Row};

/// What the variables say, in the two layers that they make.
#[derive(Default)]
pub struct Variables {
    /// From `PERDURA_DEFAULT_*`, for the settings that no other source gives.
    pub defaults: Vec<Assignment>,
    pub overrides: Vec<Assignment>,
}

/// The variables that name a setting. Container platforms add names of their own for a service
/// called `perdura`, so the others are only mentioned in `notices`.
pub fn read(
    mut variables: Vec<(OsString, OsString)>,
    notices: &mut Vec<String>,
) -> Result<Variables, LoadError> {
    variables.sort();
    let mut found = Variables::default();
    for (variable, value) in variables {
        let variable = variable.to_string_lossy();
        let Some(name) = variable.strip_prefix("PERDURA_") else { continue };
        let (name, assignments) = match name.strip_prefix("DEFAULT_") {
            Some(name) => (name, &mut found.defaults),
            None => (name, &mut found.overrides),
        };
        let value = value.into_encoded_bytes();
        let fail = |problem| LoadError::new(&variable, problem);
        if name.eq_ignore_ascii_case("include") {
            assignments
                .extend(Reader::default().include(&[utf8(value).map_err(fail)?], &variable)?);
            continue;
        }
        let reason = match Row::look_up(name) {
            Err(unknown) => unknown,
            Ok(row) if row.name().ends_with("port") && is_service_address(&value) => {
                "it holds the address of a service, not a port".into()
            }
            // This is what a secret that failed to arrive looks like: it must not lift a password.
            Ok(row) if row.is(Flags::SENSITIVE) && value.is_empty() => "it is empty".into(),
            Ok(row) => {
                assignments.push(Assignment::new(row, utf8(value).map_err(fail)?, &variable));
                continue;
            }
        };
        notices.push(format!("Ignoring {}: {reason}", variable.escape_debug()));
    }
    Ok(found)
}

fn is_service_address(value: &[u8]) -> bool {
    ["tcp://", "udp://", "sctp://"].iter().any(|scheme| value.starts_with(scheme.as_bytes()))
}
