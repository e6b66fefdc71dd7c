//! The `perdura` command line.

mod serve;

use std::ffi::OsString;
use std::process::ExitCode;

/// Runs the `perdura` program with these arguments, which do not include its own name.
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> ExitCode {
    let arguments: Vec<_> = arguments.into_iter().collect();
    match arguments.first().and_then(|first| first.to_str()) {
        Some("--help" | "-h") => println!("{}", serve::USAGE),
        Some("--version" | "-v" | "-V") => println!("perdura {}", env!("CARGO_PKG_VERSION")),
        _ => return serve::run(arguments),
    }
    ExitCode::SUCCESS
}
