//! Commands that ask something of the persistence manager.

use super::deadline::timeout_in_milliseconds;
use super::prelude::*;
use super::table::Flag;
use crate::engine::{Awaited, Order, Purpose, Shutdown, acknowledgements};

const SNAPSHOTS: &[Flag] = &[Admin, NoScript, NoAsyncLoading];
const ALREADY_SAVING: Error = Error::fixed("ERR Background save already in progress");

pub const FAMILY: Family = Family::new("server", None, COMMANDS);

const COMMANDS: &[Command] = &[
    Command::new("save", 1, save, &[Admin, NoScript, NoAsyncLoading, NoMulti])
        .about("Saves a snapshot. Only the caller waits for it.", "SAVE"),
    Command::new("bgsave", -1, bgsave, SNAPSHOTS)
        .about("Starts saving a snapshot of this instant.", "BGSAVE SCHEDULE"),
    Command::new("bgrewriteaof", 1, bgrewriteaof, SNAPSHOTS)
        .about("Starts replacing the log with a shorter one.", "BGREWRITEAOF"),
    Command::new("lastsave", 1, lastsave, &[Loading, Stale, Fast])
        .categories(&[Category::Admin, Category::Dangerous])
        .about("Returns when the last snapshot was finished.", "LASTSAVE"),
    Command::new("waitaof", 4, waitaof, &[Blocking])
        .categories(&[Category::Connection])
        .about("Waits until the caller's writes are synced to disk.", "WAITAOF 0 0 0"),
    Command::new("wait", 3, wait, &[Blocking])
        .categories(&[Category::Connection])
        .about("Waits for replicas, of which there are none.", "WAIT 0 0"),
    Command::new("shutdown", -1, shutdown, &[Admin, NoScript, Loading, Stale, NoMulti, AllowBusy])
        .about("Finishes the log, perhaps saves, and stops the server.", "SHUTDOWN NOSAVE"),
];

fn save(engine: &mut Engine, _: Arguments<'_>) -> Result {
    let waiter = Some((engine.caller_id(), true));
    match &engine.persistence.running {
        None => engine.start_snapshot(Purpose::Save, waiter),
        Some(running) if running.purpose == Purpose::Save && running.waiters.is_empty() => {
            return Err(ALREADY_SAVING);
        }
        Some(_) => engine.persistence.schedule_save(waiter),
    }
    engine.wait_for(Awaited::Manager, None);
    Ok(())
}

fn bgsave(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    // A cut in the middle of a transaction would save half of it.
    let may_start = engine.may_wait();
    let schedules = arguments.accept("SCHEDULE") || !may_start;
    arguments.finish()?;
    match engine.persistence.running_purpose() {
        Some(Purpose::Save) => return Err(ALREADY_SAVING),
        None if may_start => {
            engine.start_snapshot(Purpose::Save, None);
            engine.reply.status("Background saving started");
        }
        _ if schedules => {
            engine.persistence.schedule_save(None);
            engine.reply.status("Background saving scheduled");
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

fn bgrewriteaof(engine: &mut Engine, _: Arguments<'_>) -> Result {
    match engine.persistence.running_purpose() {
        Some(Purpose::Rewrite) => {
            return Err(Error::new("Background append only file rewriting already in progress"));
        }
        None if engine.may_wait() => {
            engine.start_snapshot(Purpose::Rewrite, None);
            engine.reply.status("Background append only file rewriting started");
        }
        _ => {
            engine.persistence.schedule_rewrite();
            engine.reply.status("Background append only file rewriting scheduled");
        }
    }
    Ok(())
}

fn lastsave(engine: &mut Engine, _: Arguments<'_>) -> Result {
    engine.reply.unsigned(engine.persistence.last_save_ms / 1000);
    Ok(())
}

fn waitaof(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let [local, replicas, timeout] = arguments.words()?;
    let needs_local = local.integer_in(0..=1)? == 1;
    let replicas = replicas.count_from(0, Error::NOT_POSITIVE)?;
    let until_ms = timeout_in_milliseconds(timeout, engine.keyspace.now_ms())?;
    if needs_local && !engine.settings().appendonly {
        return Err(Error::new(
            "WAITAOF cannot be used when numlocal is set but appendonly is disabled.",
        ));
    }
    let commit = engine.keyspace.observed_commit().min(engine.journal.last_commit());
    let is_synced = engine.persistence.synced_commit >= Some(commit);
    if !engine.may_wait() || (replicas == 0 && (is_synced || !needs_local)) {
        acknowledgements(&mut engine.reply, is_synced);
    } else if replicas > 0 {
        engine.wait_for(Awaited::Replicas(Some(commit)), until_ms);
    } else {
        engine.persistence.sync_waiters.push((engine.caller_id(), commit));
        engine.persistence.log_keeper.wake_by_ref();
        engine.wait_for(Awaited::Sync(commit), until_ms);
    }
    Ok(())
}

fn wait(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let [replicas, timeout] = arguments.words()?;
    let replicas = replicas.integer()?;
    let until_ms = timeout_in_milliseconds(timeout, engine.keyspace.now_ms())?;
    if replicas > 0 && engine.may_wait() {
        engine.wait_for(Awaited::Replicas(None), until_ms);
    } else {
        engine.reply.integer(0);
    }
    Ok(())
}

fn shutdown(engine: &mut Engine, options: Arguments<'_>) -> Result {
    let mut shutdown = Shutdown::default();
    for option in options {
        match &*option.keyword() {
            "SAVE" if shutdown.save != Some(false) => shutdown.save = Some(true),
            "NOSAVE" if shutdown.save != Some(true) => shutdown.save = Some(false),
            "FORCE" => shutdown.force = true,
            // This and ABORT concern waiting for replicas.
            "NOW" => {}
            "ABORT" if options.len() == 1 => return Err(Error::new("No shutdown in progress.")),
            _ => return Err(Error::SYNTAX),
        }
    }
    engine.persistence.order(Order::Shutdown(shutdown), Some(engine.caller_id()));
    engine.wait_for(Awaited::Manager, None);
    Ok(())
}
