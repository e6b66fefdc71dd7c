//! The tools' reports, for people.

use std::io;
use std::path::{Path, PathBuf};

use jiff::Timestamp;

use super::advice;
use super::arguments::Common;
use super::console::Console;
use crate::tools::{
    Advice, FileReport, Finding, Inspection, Logged, Origin, Remedy, Repair, Restored, Severity,
    Survey, Tally, Truncation, Weight,
};

/// A listed command is cut to this many words, and each to this many bytes. `--json` has them whole.
const SHOWN_WORDS: usize = 12;
const SHOWN_WORD_BYTES: usize = 100;

pub fn check(console: &mut Console, surveys: &[Survey], common: &Common) -> io::Result<()> {
    surveys.iter().try_for_each(|it| survey(console, it))?;
    advice::conclusion(surveys, common).iter().try_for_each(|line| console.line(line))
}

pub fn repair(console: &mut Console, repair: &Repair, common: &Common) -> io::Result<()> {
    repair.surveys.iter().try_for_each(|it| survey(console, it))?;
    for path in &repair.originals {
        console.line(format_args!("An original is kept as {}", path.display()))?;
    }
    if repair.skipped_commands > 0 {
        console.line(format_args!(
            "Commands that failed and were skipped: {}.",
            repair.skipped_commands
        ))?;
    }
    match Advice::of(&repair.surveys) {
        // That advice is to do what is being done.
        None | Some(Advice::RebuildManifest) => {}
        Some(_) if repair.is_applied => {}
        Some(other) => {
            advice::describe(&other, common).iter().try_for_each(|line| console.line(line))?
        }
    }
    let has_remedy =
        repair.surveys.iter().flat_map(|it| &it.findings).any(|it| it.remedy.is_some());
    console.line(match (has_remedy, repair.is_applied) {
        (false, _) => "There is nothing that a repair would change.",
        (true, false) => "Nothing has been changed. Add --apply to repair; the originals are kept.",
        (true, true) => "Repaired.",
    })
}

fn survey(console: &mut Console, survey: &Survey) -> io::Result<()> {
    survey.files.iter().try_for_each(|report| console.line(file(report)))?;
    for Finding { path, severity, detail, remedy } in &survey.findings {
        let verb = match severity {
            Severity::TornTail => "has a",
            Severity::Unsupported => "cannot be loaded:",
            Severity::Damaged => "is damaged:",
            Severity::Unreadable => "cannot be read",
        };
        console.line(format_args!("{} {verb} {detail}", path.display()))?;
        remedy
            .iter()
            .flat_map(describe)
            .try_for_each(|line| console.line(format_args!("  {line}")))?;
    }
    survey.notes.iter().try_for_each(|note| console.line(note))
}

fn file(report: &FileReport) -> String {
    let mut text = format!("{}: {} bytes", report.path.display(), report.bytes);
    text.extend(report.keys.map(|keys| format!(", {keys} keys")));
    text.extend((report.commands > 0).then(|| format!(", {} commands", report.commands)));
    text.extend(
        report
            .first_commit
            .zip(report.last_commit)
            .map(|(first, last)| format!(" in commits {first} to {last}")),
    );
    let times = report.first_time_ms.zip(report.last_time_ms);
    text.extend(times.map(|(first, last)| format!(", from {} to {}", time(first), time(last))));
    text
}

fn describe(remedy: &Remedy) -> Vec<String> {
    let dropping = |files: &[PathBuf]| {
        files.iter().map(|file| format!("It drops {}", file.display())).collect::<Vec<_>>()
    };
    let mut lines = Vec::new();
    match remedy {
        Remedy::RebuildManifest { files } => {
            lines.push("A repair writes a manifest that lists:".to_owned());
            lines.extend(files.iter().map(|file| format!("  {}", file.display())));
        }
        Remedy::Salvage { kept_keys, lost_keys, lost_ranges, is_rest_verified } => {
            let lost = lost_keys.map_or("an unknown number".to_owned(), |keys| keys.to_string());
            lines.push(format!("A repair keeps {kept_keys} keys and loses {lost}."));
            let ranges = lost_ranges.iter().filter(|range| !range.is_empty());
            lines
                .extend(ranges.map(|range| {
                    format!("Bytes {} to {} are unreadable.", range.start, range.end)
                }));
            if !is_rest_verified && *kept_keys > 0 {
                lines.push(
                    "No checksum vouches for the keys that are kept: some may be altered."
                        .to_owned(),
                );
            }
        }
        Remedy::Truncate(Truncation {
            offset,
            lost_bytes,
            last_kept_commit,
            last_kept_time_ms,
            last_intact_commit,
            dropped_files,
        }) => {
            lines.push(format!(
                "A repair cuts the file at byte {offset}, and loses {lost_bytes} bytes."
            ));
            if let Some(kept) = last_kept_commit {
                let (when, first) = (
                    last_kept_time_ms.map(|ms| format!(" of {}", time(ms))),
                    kept.saturating_add(1),
                );
                let lost = match last_intact_commit.filter(|last| last > kept) {
                    Some(last) => format!("commits {first} to {last}"),
                    None => "any after it".to_owned(),
                };
                lines.push(format!(
                    "It keeps all up to commit {kept}{}, and loses {lost}.",
                    when.unwrap_or_default()
                ));
            }
            lines.extend(dropping(dropped_files));
        }
        Remedy::KeepBaseAlone { dropped_files } => {
            lines.push("A repair keeps this base alone.".to_owned());
            lines.extend(dropping(dropped_files));
        }
    }
    lines
}

pub fn origin(console: &mut Console, origin: &Origin, destination: &str) -> io::Result<()> {
    let mut text = format!("Wrote {} keys from {}", origin.keys, origin.source.display());
    text.extend(origin.commit.map(|commit| format!(", at commit {commit}")));
    text.extend(origin.time_ms.map(|time_ms| format!(", as of {}", time(time_ms))));
    console.line(format_args!("{text}, {destination}"))?;
    origin.notes.iter().try_for_each(|note| console.line(note))
}

pub fn restored(console: &mut Console, restored: &Restored) -> io::Result<()> {
    origin(
        console,
        &restored.origin,
        &format!("to {} and {}", restored.snapshot.display(), restored.log.display()),
    )?;
    old_data(console, restored.old_data.as_deref())
}

pub fn old_data(console: &mut Console, path: Option<&Path>) -> io::Result<()> {
    path.iter().try_for_each(|path| {
        console.line(format_args!("The old data is kept in {}", path.display()))
    })
}

pub fn command(console: &mut Console, logged: &Logged<'_>) -> io::Result<()> {
    let commit = logged.commit.map_or("-".to_owned(), |commit| commit.to_string());
    let mut text =
        format!("{commit} {} db{}", logged.time_ms.map_or("-".to_owned(), time), logged.database);
    text.extend(logged.words.iter().take(SHOWN_WORDS).map(|it| format!(" {}", word(it))));
    text.extend((logged.words.len() > SHOWN_WORDS).then_some(" ..."));
    console.line(text)
}

pub fn inspection(console: &mut Console, inspection: &Inspection) -> io::Result<()> {
    inspection.log.iter().try_for_each(|log| survey(console, log))?;
    for generation in &inspection.generations {
        console.line(format_args!("Kept generation: {}", generation.display()))?;
    }
    if let Some(facts) = &inspection.snapshot {
        let mut text = format!("{}: RDB version {}", facts.path.display(), facts.rdb_version);
        text.extend(facts.is_lz4.then_some(" in LZ4"));
        text.extend(facts.created_ms.map(|ms| format!(", made {}", time(ms.cast_unsigned()))));
        text.extend(
            facts
                .commit
                .zip(facts.history.as_ref())
                .map(|(commit, history)| format!(", commit {commit} of history {history}")),
        );
        console.line(text)?;
    }
    if inspection.log.is_some() && !inspection.is_replayed {
        console.line(
            "The log's commands are not applied to the keys counted here. --load replays them.",
        )?;
    }
    inspection.notes.iter().try_for_each(|note| console.line(note))?;
    inspection.contents.iter().try_for_each(|tally| contents(console, tally))
}

/// A line of a table.
struct Row {
    bytes: u64,
    count: u64,
    name: String,
}

fn contents(console: &mut Console, tally: &Tally) -> io::Result<()> {
    let Tally { keys, keys_with_ttl, function_libraries, unsupported, .. } = tally;
    console.line(format_args!("{keys} keys, {keys_with_ttl} with a TTL; {function_libraries} function libraries; {unsupported} unsupported"))?;
    let mut table = |title: &str, unit: &str, rows: Vec<Row>| {
        if !rows.is_empty() {
            console.line("")?;
            console.line(format_args!("{:>14} {unit:>12}  {title}", "memory"))?;
        }
        rows.iter().try_for_each(|Row { bytes, count, name }| {
            console.line(format_args!("{bytes:>14} {count:>12}  {name}"))
        })
    };
    let row = |name: String, weight: &Weight| Row { bytes: weight.bytes, count: weight.keys, name };
    table(
        "type",
        "keys",
        tally.types.iter().map(|(name, it)| row(name.to_string(), it)).collect(),
    )?;
    table(
        "database",
        "keys",
        tally.databases.iter().map(|(name, it)| row(name.to_string(), it)).collect(),
    )?;
    let keys = tally.biggest_keys.iter().map(|it| Row {
        bytes: it.bytes,
        count: it.length as u64,
        name: format!("db{} {} {}", it.database, it.kind, word(&it.key.0)),
    });
    table("biggest keys", "length", keys.collect())?;
    let title = if tally.are_prefixes_estimated {
        "biggest prefixes (at least)"
    } else {
        "biggest prefixes"
    };
    table(
        title,
        "keys",
        tally.biggest_prefixes.iter().map(|it| row(word(&it.prefix.0), &it.weight)).collect(),
    )
}

fn word(bytes: &[u8]) -> String {
    let (shown, rest) = bytes.split_at(bytes.len().min(SHOWN_WORD_BYTES));
    let (text, more) = (shown.escape_ascii().to_string(), if rest.is_empty() { "" } else { "..." });
    let is_plain = !text.is_empty() && !text.contains([' ', '\\']) && rest.is_empty();
    if is_plain { text } else { format!("\"{text}\"{more}") }
}

pub fn time(time_ms: u64) -> String {
    let time =
        i64::try_from(time_ms).ok().and_then(|time_ms| Timestamp::from_millisecond(time_ms).ok());
    time.map_or_else(|| format!("{time_ms} ms"), |time| format!("{time:.3}"))
}
