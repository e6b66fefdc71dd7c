//! Running a tool.

use std::io::{self, Write};
use std::process::ExitCode;
use std::sync::Arc;

use perdura_storage_format::rdb::Compression;
use serde_json::json;

use super::arguments::{Arguments, Common, Convert, Inspect, Packing, Restore, Tool, completions};
use super::console::{Console, Status, unless_closed, warn, with_bar};
use super::{export, report};
use crate::persistence::{Limit, OsDisk};
use crate::server::new_engine;
use crate::settings::{MAX_DATABASES, Settings};
use crate::tools::{Conversion, Item, Logged, Names, Severity, Survey, ToolError, Tools};

type Outcome = Result<Status, ToolError>;

pub fn run(Arguments { tool }: Arguments) -> ExitCode {
    let mut console = Console::default();
    let outcome = match tool {
        Tool::Check { common, load } => check(&mut console, &common, load),
        Tool::Repair { common, apply } => repair(&mut console, &common, apply),
        Tool::Inspect(arguments) => inspect(&mut console, &arguments),
        Tool::Convert(arguments) => convert(&mut console, &arguments),
        Tool::Restore(arguments) => restore(&mut console, &arguments),
        Tool::Completions { shell } => {
            conclude(console.0.write_all(&completions(shell)), Status::Done)
        }
    };
    console.finish(outcome)
}

fn check(console: &mut Console, common: &Common, loads: bool) -> Outcome {
    let surveys = work(common, false, |tools| tools.check(&common.path, loads))?;
    let status = match worst(&surveys) {
        None | Some(Severity::TornTail) => Status::Done,
        Some(Severity::Unsupported) => Status::Unsupported,
        Some(Severity::Damaged) => Status::Damaged,
        Some(Severity::Unreadable) => Status::Failed,
    };
    let printed = match common.json {
        true => console.json(&json!({ "worst": worst(&surveys), "surveys": to_json(&surveys)? })),
        false => report::check(console, &surveys, &common.path),
    };
    conclude(printed, status)
}

fn repair(console: &mut Console, common: &Common, applies: bool) -> Outcome {
    let repair = work(common, false, |tools| match applies {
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
        if common.json { console.json(&repair) } else { report::repair(console, &repair) },
        status,
    )
}

fn inspect(console: &mut Console, arguments: &Inspect) -> Outcome {
    let Inspect { common, top, load, commits, find, export } = arguments;
    if *export {
        let write = &mut |item: Item<'_>| export::item(console, &item);
        work(common, true, |tools| tools.export(&common.path, write))?.notes.iter().for_each(warn);
    } else if *commits || !find.is_empty() {
        let is_wanted = |name: &[u8]| {
            find.is_empty() || find.iter().any(|it| name.eq_ignore_ascii_case(it.as_bytes()))
        };
        let write = &mut |logged: Logged<'_>| match is_wanted(&logged.words[0]) {
            true if common.json => export::command(console, &logged),
            true => report::command(console, &logged),
            false => Ok(()),
        };
        work(common, true, |tools| tools.list_commands(&common.path, write))?;
    } else {
        let found = work(common, false, |tools| tools.inspect(&common.path, (*top).into(), *load))?;
        if common.json { console.json(&found) } else { report::inspection(console, &found) }?;
    }
    Ok(Status::Done)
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
    let origin = work(common, *skip_unsupported, |tools| {
        tools.convert(&common.path, output, conversion, dropped)
    })?;
    let printed = match common.json {
        true => console.json(&origin),
        false => report::origin(console, &origin, &format!("to {}", output.display())),
    };
    conclude(printed, Status::Done)
}

fn restore(
    console: &mut Console,
    Restore { common, dir, until, before_commit }: &Restore,
) -> Outcome {
    let limit = until.map(Limit::UntilMs).or(before_commit.map(Limit::BeforeCommit));
    let restored = work(common, false, |tools| tools.restore(&common.path, dir, limit))?;
    conclude(
        if common.json { console.json(&restored) } else { report::restored(console, &restored) },
        Status::Done,
    )
}

fn work<T>(
    common: &Common,
    prints: bool,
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
    let mut tools =
        Tools::new(Arc::new(OsDisk), new_engine(settings, Arc::default())?, names, threads);
    with_bar(&tools.progress.clone(), prints, || work(&mut tools))
}

/// The status stands even if nobody reads the report.
fn conclude(printed: io::Result<()>, status: Status) -> Outcome {
    Ok(unless_closed(printed).map(|()| status)?)
}

fn worst(surveys: &[Survey]) -> Option<Severity> {
    surveys.iter().flat_map(|survey| &survey.findings).map(|finding| finding.severity).max()
}

/// Unlike `json!`, this does not panic at a path that is not UTF-8.
fn to_json(surveys: &[Survey]) -> io::Result<serde_json::Value> {
    Ok(serde_json::to_value(surveys)?)
}
