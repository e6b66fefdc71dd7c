//! Commands that ask something of the persistence manager.

use super::deadline::timeout_in_milliseconds;
use super::prelude::*;
use super::table::{Answer, BusyCall, Flag};
use crate::engine::{
    Awaited, FinalSave, Force, Order, Purpose, Shutdown, Waiter, acknowledgements,
};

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
    Command::server("waitaof", 4, waitaof, &[Blocking])
        .categories(&[Category::Connection])
        .syntax("numlocal:integer numreplicas milliseconds")
        .about("Waits until the caller's writes are synced to disk.", "WAITAOF 0 0 0"),
    Command::server("wait", 3, wait, &[Blocking])
        .categories(&[Category::Connection])
        .syntax("numreplicas milliseconds")
        .about("Waits for replicas, of which there are none.", "WAIT 0 0"),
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

fn waitaof(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let [local, replicas, timeout] = arguments.words()?;
    let needs_local = local.integer_in(0..=1)? == 1;
    let replicas = replicas.count_from(0, Error::NOT_POSITIVE)?;
    let until_ms = timeout_in_milliseconds(timeout, call.engine.keyspace.now_ms())?;
    if needs_local && !call.engine.settings().appendonly {
        return Err(Error::new(
            "WAITAOF cannot be used when numlocal is set but appendonly is disabled.",
        ));
    }
    let commit = call.engine.settled_commit();
    let is_synced = call.engine.persistence.log().synced_commit() >= Some(commit);
    if !call.origin.may_wait() || (replicas == 0 && (is_synced || !needs_local)) {
        acknowledgements(call.reply, is_synced);
    } else if replicas > 0 {
        call.client().wait_for(Awaited::Replicas(Some(commit)), until_ms);
    } else {
        call.engine.persistence.await_sync(call.client_id, commit);
        call.client().wait_for(Awaited::Sync(commit), until_ms);
    }
    Ok(())
}

fn wait(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let [replicas, timeout] = arguments.words()?;
    let replicas = replicas.integer()?;
    let until_ms = timeout_in_milliseconds(timeout, call.engine.keyspace.now_ms())?;
    if replicas > 0 && call.origin.may_wait() {
        call.client().wait_for(Awaited::Replicas(None), until_ms);
    } else {
        call.reply.integer(0);
    }
    Ok(())
}

fn shutdown(call: &mut ServerCall<'_>, options: Arguments<'_>) -> Result {
    let mut shutdown = Shutdown::default();
    for option in options {
        match &*option.keyword() {
            "SAVE" if shutdown.save != FinalSave::Never => shutdown.save = FinalSave::Always,
            "NOSAVE" if shutdown.save != FinalSave::Always => shutdown.save = FinalSave::Never,
            "FORCE" => shutdown.force = Force::Always,
            // This and ABORT concern waiting for replicas.
            "NOW" => {}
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
