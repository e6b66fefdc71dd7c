//! The tools' arguments. The comments are their `--help`.

use std::io;
use std::path::{Component, PathBuf};

use clap::builder::{PathBufValueParser, TypedValueParser};
use clap::{Arg, ArgAction, Args, CommandFactory, Parser, Subcommand, ValueEnum, ValueHint};
use clap_complete::Shell;
use jiff::Timestamp;

use crate::persistence::Limit;
use crate::settings;
use crate::tools::Peer;

pub const STANDARD_INPUT: &str = "/dev/stdin";

const EXIT_CODES: &str = "\
A path is a snapshot, any file of a log, a log's folder, a kept generation or a data folder.
A file that stands alone may be compressed with gzip, or come from a pipe: `-` is standard input.
An archive is named by its URL: file:///FOLDER or s3://BUCKET/PREFIX.

Exit codes:
  0  done, or nothing is damaged
  1  a file is damaged
  2  the arguments are wrong, or do not fit the files
  3  a file holds something that is not supported
  4  a server is using the folder
  5  reading or writing failed";

#[derive(Parser)]
#[command(name = "perdura", disable_help_subcommand = true)]
pub struct Arguments {
    #[command(subcommand)]
    pub tool: Tool,
}

#[derive(Subcommand)]
pub enum Tool {
    /// Verify files, and say what any damage would cost
    #[command(after_help = EXIT_CODES)]
    Check {
        #[command(flatten)]
        common: Common,
        /// Also load the data into memory, which finds a command that fails
        #[arg(long)]
        load: bool,
    },
    /// Show what mending damaged files would lose, and mend them
    #[command(after_help = EXIT_CODES)]
    Repair {
        #[command(flatten)]
        common: Common,
        /// Make the changes, keeping the originals. Mending a log's base needs the data in memory
        #[arg(long)]
        apply: bool,
    },
    /// Summarize a snapshot or log, list its commits, or export its keys
    #[command(after_help = EXIT_CODES)]
    Inspect(Inspect),
    /// Write a snapshot in another compression, from a log, or for Redis or Valkey
    #[command(after_help = EXIT_CODES)]
    Convert(Convert),
    /// Make a backup, or a log's past, what the next start serves
    #[command(after_help = EXIT_CODES)]
    Restore(Restore),
    /// Print completions for a shell
    Completions { shell: Shell },
}

#[derive(Args)]
pub struct Common {
    /// What to read
    #[arg(value_parser = source_path(), value_hint = ValueHint::AnyPath)]
    pub path: PathBuf,
    /// The line of an archive to read, if not the newest or the one that was written at --until
    #[arg(long, value_name = "N")]
    pub line: Option<u64>,
    /// Report in JSON
    #[arg(long)]
    pub json: bool,
    /// The server's setting, if it is not the default
    #[arg(long, value_name = "NAME", value_parser = file_name, help_heading = "File names")]
    pub dbfilename: Option<String>,
    /// The server's setting, if it is not the default
    #[arg(long, value_name = "NAME", value_parser = file_name, help_heading = "File names")]
    pub appenddirname: Option<String>,
    /// The server's setting, if it is not the default
    #[arg(long, value_name = "NAME", value_parser = file_name, help_heading = "File names")]
    pub appendfilename: Option<String>,
}

#[derive(Args)]
pub struct Inspect {
    #[command(flatten)]
    pub common: Common,
    /// How many of the biggest keys and prefixes to show
    #[arg(long, value_name = "N", default_value_t = 10)]
    pub top: u16,
    /// Replay a log into memory, to count its final keys instead of its base's
    #[arg(long, group = "mode")]
    pub load: bool,
    /// List each command with its commit and time, from the oldest kept generation on
    #[arg(long, group = "mode")]
    pub commits: bool,
    /// As --commits, but only this command. May be repeated
    #[arg(long, value_name = "COMMAND", conflicts_with_all = ["load", "export"])]
    pub find: Vec<String>,
    /// Print every key as a line of JSON. A log is replayed into memory first
    #[arg(long, group = "mode")]
    pub export: bool,
}

#[derive(Args)]
pub struct Convert {
    #[command(flatten)]
    pub common: Common,
    /// The snapshot to create. Making one from a log needs the data in memory
    #[arg(value_parser = absolute_path(), value_hint = ValueHint::FilePath)]
    pub output: PathBuf,
    /// Redis and Valkey read plain and lzf
    #[arg(long, default_value = "lzf")]
    pub compression: Packing,
    /// The release that must load it, such as redis-7.2 or valkey-9
    #[arg(long = "for", value_name = "RELEASE")]
    pub peer: Option<Peer>,
    /// Drop and list what the output cannot hold, instead of refusing
    #[arg(long)]
    pub skip_unsupported: bool,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Packing {
    Plain,
    Lzf,
    Lz4,
}

#[derive(Args)]
pub struct Restore {
    #[command(flatten)]
    pub common: Common,
    /// The data folder to restore into. Restoring from a log needs the data in memory
    #[arg(long, value_parser = absolute_path(), value_hint = ValueHint::DirPath)]
    pub dir: PathBuf,
    /// Keep the commits up to this time: 2031-05-17T09:30:00Z, with any offset, or Unix seconds
    #[arg(long, value_name = "TIME", value_parser = time_ms, conflicts_with = "before_commit")]
    pub until: Option<u64>,
    /// Keep the commits before this one
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pub before_commit: Option<u64>,
}

impl Tool {
    pub fn common(&mut self) -> Option<&mut Common> {
        match self {
            Self::Check { common, .. }
            | Self::Repair { common, .. }
            | Self::Inspect(Inspect { common, .. })
            | Self::Convert(Convert { common, .. })
            | Self::Restore(Restore { common, .. }) => Some(common),
            Self::Completions { .. } => None,
        }
    }
}

impl Restore {
    pub fn limit(&self) -> Option<Limit> {
        self.until.map(Limit::UntilMs).or(self.before_commit.map(Limit::BeforeCommit))
    }
}

impl Common {
    /// The archive that is named, if it is not a path.
    pub fn url(&self) -> Option<&str> {
        self.path.to_str().filter(|_| self.path.is_relative())
    }
}

/// A script that completes the tools, and the server's settings as flags.
pub fn completions(shell: Shell) -> Vec<u8> {
    let switches = ["check-config", "version"]
        .map(|name| Arg::new(name).long(name).action(ArgAction::SetTrue));
    let mut command = Arguments::command()
        .args(switches)
        .args(settings::names().map(|name| Arg::new(name).long(name).value_name("VALUE")));
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "perdura", &mut script);
    script
}

fn source_path() -> impl TypedValueParser<Value = PathBuf> {
    let resolve = |path: PathBuf| {
        match path.to_str() {
            Some("-") => Ok(STANDARD_INPUT.into()),
            // A URL is judged later, by what does not quote it.
            Some(text) if !text.starts_with(['/', '.']) && text.contains("://") => Ok(path),
            _ => absolute(path),
        }
    };
    PathBufValueParser::new().try_map(resolve)
}

fn absolute_path() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().try_map(absolute)
}

/// The tools find a file's folders by dropping the last parts of its path.
fn absolute(path: PathBuf) -> io::Result<PathBuf> {
    let mut absolute = PathBuf::new();
    for part in std::path::absolute(path)?.components() {
        absolute.push(part);
        if part == Component::ParentDir {
            absolute = absolute.canonicalize()?;
        }
    }
    Ok(absolute)
}

fn file_name(text: &str) -> Result<String, &'static str> {
    let is_name = !matches!(text, "" | "." | "..") && !text.contains(['/', '\\']);
    is_name.then(|| text.to_owned()).ok_or("expected a name, not a path")
}

fn time_ms(text: &str) -> Result<u64, String> {
    let time = text.parse().map_or_else(|_| text.parse(), Timestamp::from_second);
    let time = time.map_err(|error| error.to_string())?;
    time.as_millisecond().try_into().map_err(|_| "the time is before 1970".to_owned())
}
