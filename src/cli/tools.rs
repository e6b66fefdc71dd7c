//! Running a tool.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Write};
use std::ops::ControlFlow;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

use perdura_storage_format::rdb::Compression;
use serde_json::json;
use tempfile::TempDir;

use super::arguments::{
    Arguments, Common, Convert, Inspect, Packing, Restore, STANDARD_INPUT, Tool, completions,
};
use super::console::{Console, Status, unless_closed, warn, with_bar};
use super::{advice, archive, export, report};
use crate::archive::{Depth, Selection};
use crate::server::{new_engine, open_store};
use crate::settings::{MAX_DATABASES, Settings};
use crate::tools::{
    Archive, Conversion, Item, Logged, Names, OwningDisk, Severity, Survey, ToolError, Tools,
};

type Outcome = Result<Status, ToolError>;

/// What a tool does while it works.
#[derive(Clone, Copy)]
enum Role {
    /// It prints nothing until it is done.
    Reports,
    Prints,
    /// It writes outside any data folder, where the files nearby do not say whose the output is.
    Converts {
        prints: bool,
    },
}

pub fn run(Arguments { tool }: Arguments) -> ExitCode {
    let mut console = Console::default();
    let outcome = run_tool(&mut console, tool);
    console.finish(outcome)
}

fn run_tool(console: &mut Console, mut tool: Tool) -> Outcome {
    let _copy = match take_archive(console, &mut tool)? {
        ControlFlow::Break(status) => return Ok(status),
        ControlFlow::Continue(copy) => copy,
    };
    match tool {
        Tool::Check { common, load } => check(console, &common, load),
        Tool::Repair { common, apply } => repair(console, &common, apply),
        Tool::Inspect(arguments) => inspect(console, &arguments),
        Tool::Convert(arguments) => convert(console, &arguments),
        Tool::Restore(arguments) => restore(console, &arguments),
        Tool::Completions { shell } => {
            conclude(console.0.write_all(&completions(shell)), Status::Done)
        }
    }
}

/// Does what a tool is asked of an archive. For work that needs files, it downloads a copy instead,
/// and points the tool at that.
fn take_archive(
    console: &mut Console,
    tool: &mut Tool,
) -> Result<ControlFlow<Status, Option<TempDir>>, ToolError> {
    let Some(common) = tool.common() else { return Ok(ControlFlow::Continue(None)) };
    let (Some(url), line) = (common.url(), common.line) else {
        return match common.line {
            Some(_) => Err(ToolError::Refused("--line is for an archive".into())),
            None => Ok(ControlFlow::Continue(None)),
        };
    };
    let url = url.parse().map_err(ToolError::Refused)?;
    let archive = Archive { store: open_store(&url)?, url };
    let mut selection = Selection { line, ..Selection::default() };
    match &*tool {
        Tool::Check { common, load } => {
            let status = verify_archive(console, &archive, common, Depth::Everything, !load)?;
            if !load || status != Status::Done {
                return Ok(ControlFlow::Break(status));
            }
        }
        Tool::Inspect(it) if it.commits || !it.find.is_empty() => {
            selection.starts_from_oldest_base = true
        }
        Tool::Inspect(it) if !it.load && !it.export => {
            return verify_archive(console, &archive, &it.common, Depth::Names, true)
                .map(ControlFlow::Break);
        }
        Tool::Restore(it) => {
            selection.limit = it.limit();
            let restored = work(&it.common, Role::Reports, |tools| {
                tools.restore_archive(&archive, &it.dir, selection)
            })?;
            let printed = if it.common.json {
                console.json(&restored)
            } else {
                archive::restored(console, &restored)
            };
            return conclude(printed, Status::Done).map(ControlFlow::Break);
        }
        Tool::Repair { .. } => {
            return Err(ToolError::Refused(
                "an archive is not repaired: BGREWRITEAOF gives it a new base".into(),
            ));
        }
        Tool::Inspect(_) | Tool::Convert(_) | Tool::Completions { .. } => {}
    }
    let (copy, common) = (tempfile::tempdir()?, tool.common().expect("it has named the archive"));
    let restored = work(common, Role::Reports, |tools| {
        tools.restore_archive(&archive, copy.path(), selection)
    })?;
    restored.reached.notes.iter().for_each(warn);
    warn(format_args!("{} is a temporary copy of {}", copy.path().display(), archive.url));
    common.path = copy.path().into();
    Ok(ControlFlow::Continue(Some(copy)))
}

/// `is_last` says that no other report follows if there is no damage.
fn verify_archive(
    console: &mut Console,
    archive: &Archive,
    common: &Common,
    depth: Depth,
    is_last: bool,
) -> Outcome {
    let mut overview = work(common, Role::Reports, |tools| tools.verify_archive(archive, depth))?;
    overview.lines.retain(|it| common.line.is_none_or(|line| it.line == line));
    let status = if overview.damage.is_empty() { Status::Done } else { Status::Damaged };
    let printed = match common.json {
        true if status == Status::Done && !is_last => Ok(()),
        true => console.json(&overview),
        false => archive::overview(console, &overview).and_then(|()| match (status, depth) {
            (Status::Done, Depth::Everything) => console.line("Every object is intact."),
            _ => Ok(()),
        }),
    };
    conclude(printed, status)
}

fn check(console: &mut Console, common: &Common, loads: bool) -> Outcome {
    let surveys = work(common, Role::Reports, |tools| tools.check(&common.path, loads))?;
    let status = match worst(&surveys) {
        None | Some(Severity::TornTail) => Status::Done,
        Some(Severity::Unsupported) => Status::Unsupported,
        Some(Severity::Damaged) => Status::Damaged,
        Some(Severity::Unreadable) => Status::Failed,
    };
    let printed = match common.json {
        true => console.json(&json!({ "worst": worst(&surveys), "surveys": surveys, "advice": advice::conclusion(&surveys, common) })),
        false => report::check(console, &surveys, common),
    };
    conclude(printed, status)
}

fn repair(console: &mut Console, common: &Common, applies: bool) -> Outcome {
    let repair = work(common, Role::Reports, |tools| match applies {
        true => tools.repair(&common.path),
        false => tools.check(&common.path, false).map(Into::into),
    })?;
    let findings = || repair.surveys.iter().flat_map(|survey| &survey.findings);
    let status = if !applies && findings().any(|finding| finding.remedy.is_some()) {
        Status::Damaged
    } else if findings().any(|finding| finding.remedy.is_none()) {
        Status::Unsupported
    } else {
        Status::Done
    };
    conclude(
        if common.json { console.json(&repair) } else { report::repair(console, &repair, common) },
        status,
    )
}

fn inspect(console: &mut Console, arguments: &Inspect) -> Outcome {
    let Inspect { common, top, load, commits, find, export } = arguments;
    if *export {
        let write = &mut |item: Item<'_>| export::item(console, &item);
        let origin = work(common, Role::Prints, |tools| tools.export(&common.path, write))?;
        origin.notes.iter().for_each(warn);
        if origin.keys == 0 {
            warn(format_args!("{} has no keys", origin.source.display()));
        }
    } else if *commits || !find.is_empty() {
        list_commands(console, common, find)?;
    } else {
        let found =
            work(common, Role::Reports, |tools| tools.inspect(&common.path, (*top).into(), *load))?;
        if common.json { console.json(&found) } else { report::inspection(console, &found) }?;
    }
    Ok(Status::Done)
}

/// Lists the commands that have one of these names or, given no names, all.
fn list_commands(
    console: &mut Console,
    common: &Common,
    names: &[String],
) -> Result<(), ToolError> {
    let (mut searched, mut has_found) = (0_u64, false);
    let write = &mut |logged: Logged<'_>| {
        searched += 1;
        let is_named = |name: &String| logged.words[0].eq_ignore_ascii_case(name.as_bytes());
        if !names.is_empty() && !names.iter().any(is_named) {
            return Ok(());
        }
        has_found = true;
        if common.json {
            export::command(console, &logged)
        } else {
            report::command(console, &logged)
        }
    };
    work(common, Role::Prints, |tools| tools.list_commands(&common.path, write))?;
    if !has_found {
        let missing = match names {
            [] => "no commands".to_owned(),
            _ => format!("no {} among its {searched} commands", names.join(" or ")),
        };
        warn(format_args!(
            "{} has {missing}. The log reaches back to the last rewrite, or to the oldest kept generation",
            common.path.display()
        ));
    }
    Ok(())
}

fn convert(console: &mut Console, arguments: &Convert) -> Outcome {
    let Convert { common, output, compression, peer, skip_unsupported } = arguments;
    let compression = match compression {
        Packing::Plain => Compression::None,
        Packing::Lzf => Compression::Lzf,
        Packing::Lz4 => Compression::Lz4,
    };
    let conversion = Conversion { compression, peer: *peer, skips_unsupported: *skip_unsupported };
    let dropped = &mut |what: &str| {
        unless_closed(match common.json {
            true => console.json(&json!({ "dropped": what })),
            false => console.line(format_args!("Dropped {what}")),
        })
    };
    let origin = work(common, Role::Converts { prints: *skip_unsupported }, |tools| {
        tools.convert(&common.path, output, conversion, dropped)
    })?;
    let printed = match common.json {
        true => console.json(&origin),
        false => report::origin(console, &origin, &format!("to {}", output.display())),
    };
    conclude(printed, Status::Done)
}

fn restore(console: &mut Console, arguments: &Restore) -> Outcome {
    let (Restore { common, dir, .. }, limit) = (arguments, arguments.limit());
    let restored = work(common, Role::Reports, |tools| tools.restore(&common.path, dir, limit))?;
    conclude(
        if common.json { console.json(&restored) } else { report::restored(console, &restored) },
        Status::Done,
    )
}

fn work<T>(
    common: &Common,
    role: Role,
    work: impl FnOnce(&mut Tools) -> Result<T, ToolError>,
) -> Result<T, ToolError> {
    // The tools do not know the server's settings, and must take all that it may have written.
    let settings = Settings { databases: MAX_DATABASES, ..Settings::default() };
    let names = Names {
        dbfilename: common.dbfilename.clone(),
        appenddirname: common.appenddirname.clone(),
        appendfilename: common.appendfilename.clone(),
    };
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let data_names = match role {
        Role::Converts { .. } => Vec::new(),
        Role::Reports | Role::Prints => vec![
            names.appenddirname.clone().unwrap_or_else(|| settings.appenddirname.clone()),
            names.dbfilename.clone().unwrap_or_else(|| settings.dbfilename.clone()),
            names.appendfilename.clone().unwrap_or_else(|| settings.appendfilename.clone()),
        ],
    };
    let disk = Arc::new(OwningDisk { data_names });
    let mut tools = Tools::new(disk, new_engine(settings, Arc::default())?, names, threads);
    read_if_pipe(&mut tools, &common.path)?;
    let prints = matches!(role, Role::Prints | Role::Converts { prints: true });
    with_bar(&tools.progress.clone(), prints, || work(&mut tools))
}

fn read_if_pipe(tools: &mut Tools, path: &Path) -> Result<(), ToolError> {
    if path == Path::new(STANDARD_INPUT) {
        if io::stdin().is_terminal() {
            return Err(ToolError::Refused("standard input is a terminal: pipe a file in".into()));
        }
        return tools.read_stream(path, io::stdin().lock());
    }
    // Whatever keeps the path from being examined is reported when a tool opens it.
    if fs::metadata(path).is_ok_and(|found| found.file_type().is_fifo()) {
        let failed = |error| io::Error::other(format!("cannot open {}: {error}", path.display()));
        tools.read_stream(path, File::open(path).map_err(failed)?)?;
    }
    Ok(())
}

/// The status stands even if nobody reads the report.
fn conclude(printed: io::Result<()>, status: Status) -> Outcome {
    Ok(unless_closed(printed).map(|()| status)?)
}

fn worst(surveys: &[Survey]) -> Option<Severity> {
    surveys.iter().flat_map(|survey| &survey.findings).map(|finding| finding.severity).max()
}
