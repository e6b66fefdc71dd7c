//! The `perdura` command line.

mod advice;
mod archive;
mod arguments;
mod console;
mod escape;
mod export;
mod report;
mod serve;
mod tools;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use arguments::{Arguments, Tool};
use console::Console;

/// Runs the `perdura` program with these arguments, which do not include its own name.
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> ExitCode {
    let arguments: Vec<_> = arguments.into_iter().collect();
    let text = match arguments.first().and_then(|first| first.to_str()) {
        Some("--help" | "-h") => help(),
        Some("--version" | "-v" | "-V") => format!("perdura {}", env!("CARGO_PKG_VERSION")),
        Some(name) if Tool::has_subcommand(name) => {
            return match Arguments::try_parse_from(["perdura".into()].into_iter().chain(arguments))
            {
                Ok(arguments) => tools::run(arguments),
                Err(error) if error.use_stderr() => console::refuse_arguments(error),
                Err(help) => help.exit(),
            };
        }
        _ => return serve::run(arguments),
    };
    let mut console = Console::default();
    let printed = text.lines().try_for_each(|line| console.line(line));
    console.finish(printed.map(|()| console::Status::Done).map_err(Into::into))
}

fn help() -> String {
    let mut text = format!("{}\n\nTools, each with its own --help:\n", serve::USAGE);
    for tool in Arguments::command().get_subcommands() {
        text += &format!(
            "  perdura {:<12} {}\n",
            tool.get_name(),
            tool.get_about().unwrap_or_default()
        );
    }
    text
}
