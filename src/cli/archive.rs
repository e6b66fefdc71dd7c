//! The tools' reports on an archive, for people.

use std::io;

use super::console::Console;
use super::report::time;
use crate::archive::Overview;
use crate::tools::RestoredArchive;

pub fn overview(console: &mut Console, overview: &Overview) -> io::Result<()> {
    for line in &overview.lines {
        console.line(format_args!(
            "Line {}: history {}, {} bases and {} pieces, {} bytes",
            line.line, line.history, line.bases, line.pieces, line.bytes
        ))?;
        for span in &line.restorable {
            console.line(format_args!(
                "  Restorable from commit {} of {} to commit {} of {}",
                span.first_commit,
                time(span.first_time_ms),
                span.last_commit,
                time(span.last_time_ms)
            ))?;
        }
        if line.restorable.is_empty() {
            console.line("  Nothing of it is restorable")?;
        }
    }
    overview.notes.iter().try_for_each(|note| console.line(note))?;
    overview.damage.iter().try_for_each(|damage| console.line(format_args!("Damage: {damage}")))
}

pub fn restored(console: &mut Console, restored: &RestoredArchive) -> io::Result<()> {
    let RestoredArchive { source, reached, log, old_data } = restored;
    console.line(format_args!(
        "Wrote line {} of {source}, at commit {}, as of {}, to {}",
        reached.line,
        reached.commit,
        time(reached.time_ms),
        log.display()
    ))?;
    console.line("It is a log with no snapshot beside it, so the server needs appendonly yes.")?;
    reached.notes.iter().try_for_each(|note| console.line(note))?;
    super::report::old_data(console, old_data.as_deref())
}
