//! The last lines of `check`: what to do, as commands to run.

use std::path::Path;

use super::arguments::Common;
use crate::tools::{Advice, Age, Severity, Survey};

/// What to make of all the surveys of a path.
pub fn conclusion(surveys: &[Survey], common: &Common) -> Vec<String> {
    if let Some(advice) = Advice::of(surveys) {
        return describe(&advice, common);
    }
    let worst = surveys.iter().flat_map(|it| &it.findings).map(|it| it.severity).max();
    vec![match worst {
        Some(Severity::Damaged | Severity::Unreadable) => {
            format!("Damaged. Restore a backup, or see {}.", repair(common))
        }
        Some(Severity::Unsupported) => "A start would refuse this.".to_owned(),
        Some(Severity::TornTail) => {
            "Sound, but for a torn tail, which a start sets aside by itself.".to_owned()
        }
        None => "Sound.".to_owned(),
    }]
}

pub fn describe(advice: &Advice<'_>, common: &Common) -> Vec<String> {
    let restore = |source: &Path| {
        let (source, dir) = (quoted(source), quoted(&common.path));
        format!("`perdura restore {source} --dir {dir}{}`", name_flags(common))
    };
    match *advice {
        Advice::IgnoreOldLog { old_log } => vec![format!(
            "The log is sound, and a start does not read {}. Nothing needs a repair.",
            old_log.display()
        )],
        Advice::UseLog { log, snapshot, snapshot_age: Age::Later, .. } => vec![
            format!(
                "The log is sound, but {} has later writes, so a start refuses.",
                snapshot.display()
            ),
            format!("{} serves the log's data, whole but earlier.", restore(log)),
            format!("{} shows what is left of the later data.", repair(common)),
        ],
        Advice::UseLog { log, snapshot, snapshot_age, is_damaged } => {
            let snapshot = snapshot.display();
            let mut lines = vec![format!(
                "The log is sound, and a start with `appendonly yes` loads it without {snapshot}."
            )];
            lines.push(match snapshot_age {
                Age::Unknown => "Nothing shows which is later. Unless the server has run with `appendonly no` since, nothing is lost.",
                _ => "It has every write that the snapshot had, so nothing is lost and no repair is needed.",
            }.to_owned());
            lines.extend(is_damaged.then(|| {
                format!(
                    "For a sound snapshot, send SAVE, or stop the server and run {}.",
                    restore(log)
                )
            }));
            lines
        }
        Advice::RestoreSnapshot { snapshot } => vec![format!(
            "The log is damaged. The snapshot is sound, and has all that a repair would keep: run {}.",
            restore(snapshot)
        )],
        Advice::Compare { snapshot, snapshot_age } => vec![
            format!("The log is damaged. {} shows what can be kept of it.", repair(common)),
            format!(
                "The snapshot is sound, but {}. {} serves it instead.",
                if snapshot_age == Age::Earlier { "earlier" } else { "may be earlier" },
                restore(snapshot)
            ),
        ],
        Advice::ChooseAfterRepair { log } => vec![
            format!(
                "The log and the snapshot are damaged. Restore a backup, or see {}.",
                repair(common)
            ),
            format!(
                "After a repair, a start serves what is left of the snapshot, which is the later. {} then serves what is left of the log instead.",
                restore(log)
            ),
        ],
        Advice::RebuildManifest => vec![format!(
            "Only the manifest is damaged. {} makes a new one from the log's files.",
            repair(common)
        )],
    }
}

fn repair(common: &Common) -> String {
    format!("`perdura repair {}{}`", quoted(&common.path), name_flags(common))
}

/// The advice must be about the same files as the report.
fn name_flags(Common { dbfilename, appenddirname, appendfilename, .. }: &Common) -> String {
    [
        ("dbfilename", dbfilename),
        ("appenddirname", appenddirname),
        ("appendfilename", appendfilename),
    ]
    .iter()
    .filter_map(|(flag, name)| Some(format!(" --{flag} {}", quoted(name.as_ref()?.as_ref()))))
    .collect()
}

/// As one word of a shell's.
fn quoted(path: &Path) -> String {
    let text = path.to_string_lossy();
    let is_plain = text.chars().all(|letter| letter.is_alphanumeric() || "/._-+".contains(letter));
    if is_plain { text.into_owned() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
