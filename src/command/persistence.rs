//! Commands that ask something of the persistence manager.

use super::prelude::*;
use super::table::{Answer, BusyCall, Flag};
use crate::engine::{Awaited, FinalSave, Force, Order, Purpose, Shutdown, Waiter};

const SNAPSHOTS: &[Flag] = &[Admin, NoScript, NoAsyncLoading];
const ALREADY_SAVING: Error = Error::fixed("ERR Background save already in progress");

pub const FAMILY: Family = Family::new("server", None, COMMANDS);

const COMMANDS: &[Command] = &[
    Command::server("save", 1, save, &[Admin, NoScript, NoAsyncLoading, NoMulti])
        .about("Saves a snapshot. Only the caller waits for it.", "SAVE"),
    Command::server("bgsave", -1, bgsave, SNAPSHOTS)
        .syntax("[SCHEDULE | CANCEL]")
        .about("Starts saving a snapshot of this instant, or cancels that.", "BGSAVE SCHEDULE"),
    Command::server("bgrewriteaof", 1, bgrewriteaof, SNAPSHOTS)
        .about("Starts replacing the log with a shorter one.", "BGREWRITEAOF"),
    Command::server("lastsave", 1, lastsave, &[Loading, Stale, Fast])
        .categories(&[Category::Admin, Category::Dangerous])
        .about("Returns when the last snapshot was finished.", "LASTSAVE"),
    Command::server(
        "shutdown",
        -1,
        shutdown,
        &[Admin, NoScript, Loading, Stale, NoMulti, AllowBusy],
    )
    .while_busy(shutdown_while_busy)
    .syntax("[NOSAVE | SAVE] [NOW] [FORCE] [ABORT]")
    .about("Finishes the log, perhaps saves, and stops the server.", "SHUTDOWN NOSAVE"),
];

fn save(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    let waiter = Some(Waiter::Requester(call.client_id));
    let snapshots = call.engine.persistence.snapshots();
    match snapshots.running_purpose() {
        None => call.engine.start_snapshot(Purpose::Save, waiter),
        Some(_) if snapshots.is_saving_in_background() => return Err(ALREADY_SAVING),
        Some(_) => call.engine.persistence.schedule(Purpose::Save, waiter),
    }
    call.client().wait_for(Awaited::Manager, None);
    Ok(())
}

fn bgsave(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    if arguments.len() == 1 && arguments.accept("CANCEL") {
        return cancel_save(call);
    }
    // A cut in the middle of a transaction would save half of it.
    let may_start = call.origin.may_wait();
    let schedules = arguments.accept("SCHEDULE") || !may_start;
    arguments.finish()?;
    match call.engine.persistence.snapshots().running_purpose() {
        Some(Purpose::Save) => return Err(ALREADY_SAVING),
        None if may_start => {
            call.engine.start_snapshot(Purpose::Save, None);
            call.reply.status("Background saving started");
        }
        _ if schedules => {
            call.engine.persistence.schedule(Purpose::Save, None);
            call.reply.status("Background saving scheduled");
        }
        _ => {
            return Err(Error::fixed(
                "ERR Another child process is active (AOF?): can't BGSAVE right now. Use BGSAVE \
                 SCHEDULE in order to schedule a BGSAVE whenever possible.",
            ));
        }
    }
    Ok(())
}

fn cancel_save(call: &mut ServerCall<'_>) -> Result {
    if call.engine.persistence.cancel_running_save() {
        call.reply.status("Background saving cancelled");
    } else if call.engine.persistence.cancel_scheduled_save() {
        call.reply.status("Scheduled background saving cancelled");
    } else {
        return Err(Error::new("Background saving is currently not in progress or scheduled"));
    }
    Ok(())
}

fn bgrewriteaof(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    match call.engine.persistence.snapshots().running_purpose() {
        Some(Purpose::Rewrite) => {
            return Err(Error::new("Background append only file rewriting already in progress"));
        }
        None if call.origin.may_wait() && !call.engine.persistence.backup.postpones_rewrites() => {
            call.engine.start_snapshot(Purpose::Rewrite, None);
            call.reply.status("Background append only file rewriting started");
        }
        _ => {
            call.engine.persistence.schedule_rewrite();
            call.reply.status("Background append only file rewriting scheduled");
        }
    }
    Ok(())
}

fn lastsave(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    call.reply.unsigned(call.engine.persistence.snapshots().last_save().time.seconds());
    Ok(())
}

fn shutdown(call: &mut ServerCall<'_>, options: Arguments<'_>) -> Result {
    let mut shutdown = Shutdown::default();
    for option in options {
        match &*option.keyword() {
            "SAVE" if shutdown.save != FinalSave::Never => shutdown.save = FinalSave::Always,
            "NOSAVE" if shutdown.save != FinalSave::Always => shutdown.save = FinalSave::Never,
            "FORCE" => shutdown.force = Force::Always,
            "NOW" => shutdown.is_immediate = true,
            "ABORT" if options.len() == 1 && call.engine.abort_stop() => {
                call.reply.ok();
                return Ok(());
            }
            "ABORT" if options.len() == 1 => return Err(Error::new("No shutdown in progress.")),
            _ => return Err(Error::SYNTAX),
        }
    }
    call.engine.persistence.order(Order::Shutdown(shutdown), Some(call.client_id));
    call.client().wait_for(Awaited::Manager, None);
    Ok(())
}

/// Nothing can be saved in the middle of a script.
fn shutdown_while_busy(call: &mut BusyCall<'_>, options: Arguments<'_>) -> Result<Answer> {
    let mut options = options.rest().iter();
    let is_unsaved = options.clone().any(|option| option.is("NOSAVE"))
        && options.all(|option| matches!(&*option.keyword(), "NOSAVE" | "NOW" | "FORCE"));
    if is_unsaved { Ok(Answer::Exit) } else { Err(call.script.refusal()) }
}
