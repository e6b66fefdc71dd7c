//! `BACKUP`: a copy of the log in a folder of its own, for other programs to take away.

use super::prelude::*;
use crate::engine::{Awaited, BackupRequest, BackupStage, LocalBackup, Purpose, cause};

pub const FAMILY: Family = Family::new("server", None, COMMANDS);

const COMMANDS: &[Command] =
    &[Command::container("backup", SUBCOMMANDS)
        .about("Copies the log to a folder of its own.", "")];

const SUBCOMMANDS: &[Command] = &[
    Command::server("backup|start", 2, start, &[Admin, NoScript])
        .about("Starts a backup, with a rewrite that makes its base.", "BACKUP START"),
    Command::server("backup|seal", 2, seal, &[Admin, NoScript])
        .about("Adds the writes since the base, and finishes the backup.", "BACKUP SEAL"),
    Command::server("backup|abort", 2, abort, &[Admin, NoScript])
        .about("Gives up a backup that is not sealed.", "BACKUP ABORT"),
    Command::server("backup|cleanup", 2, cleanup, &[Admin, NoScript])
        .about("Deletes the files of a backup that has ended.", "BACKUP CLEANUP"),
    Command::server("backup|status", 2, status, &[Admin, Stale])
        .about("Says how far the backup has got.", "BACKUP STATUS"),
    Command::server("backup|list", 2, list, &[Admin, Stale])
        .about("Returns the paths of the backup's finished files.", "BACKUP LIST"),
    Command::help("backup|help"),
];

fn start(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    let (engine, backup) = (&*call.engine, &call.engine.persistence.backup);
    if backup.is_in_progress() {
        return Err(Error::new("A backup is already in progress, ABORT it first"));
    } else if matches!(backup.stage, BackupStage::Sealed(_)) {
        return Err(Error::new("A sealed backup exists, CLEANUP it first"));
    } else if !engine.settings().appendonly {
        return Err(Error::new("BACKUP needs appendonly yes. redis-cli --rdb does not"));
    }
    let (folder, settings) = (engine.backup_folder(), engine.settings());
    let is_being_cleared = backup
        .requests
        .iter()
        .any(|it| matches!(it, BackupRequest::Clear(path, _) if *path == folder));
    let names = engine.host.list_folder(&folder).map_err(|error| Error::new(cause(&error)))?;
    if !is_being_cleared
        && names.iter().any(|name| LocalBackup::owns(&settings.appendfilename, name))
    {
        let name = &settings.backupdirname;
        return Err(Error::new(format!("Backup directory {name} is not empty, CLEANUP it first")));
    }

    let (rewrites, now) = (engine.started_rewrites(), engine.host.unix_time());
    let backup = &mut call.engine.persistence.backup;
    (backup.stage, backup.folder) = (BackupStage::AwaitingBase { rewrites }, folder);
    backup.start_seconds = now.seconds();
    match call.engine.persistence.snapshots().running_purpose() {
        None if call.origin.may_wait() => call.engine.start_snapshot(Purpose::Rewrite, None),
        _ => call.engine.persistence.schedule_rewrite(),
    }
    call.reply.ok();
    Ok(())
}

fn seal(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    if !call.engine.persistence.backup.postpones_rewrites() {
        return Err(Error::new(LocalBackup::NOT_READY));
    } else if !call.origin.may_wait() {
        return Err(Error::new("BACKUP SEAL is not allowed inside a transaction"));
    }
    call.engine.request_of_backup(BackupRequest::Seal(call.client_id));
    call.client().wait_for(Awaited::Manager, None);
    Ok(())
}

fn abort(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    if !call.engine.persistence.backup.is_in_progress() {
        return Err(Error::new("No backup in progress"));
    }
    call.engine.fail_backup("aborted by user");
    call.reply.ok();
    Ok(())
}

fn cleanup(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    if call.engine.persistence.backup.is_in_progress() {
        return Err(Error::new("Backup is in progress"));
    }
    let waiter = call.origin.may_wait().then_some(call.client_id);
    call.engine.forget_backup(call.engine.backup_folder(), waiter);
    match waiter {
        Some(_) => call.client().wait_for(Awaited::Manager, None),
        None => call.reply.ok(),
    }
    Ok(())
}

fn status(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    let backup = &call.engine.persistence.backup;
    let (state, error) = match &backup.stage {
        BackupStage::Idle => ("idle", ""),
        &BackupStage::AwaitingBase { rewrites } if rewrites == call.engine.started_rewrites() => {
            ("pending", "")
        }
        BackupStage::AwaitingBase { .. } => ("snapshotting", ""),
        BackupStage::Incrementing { .. } => ("incrementing", ""),
        BackupStage::Sealed(_) => ("sealed", ""),
        BackupStage::Failed(reason) => ("failed", &**reason),
    };
    call.reply.map(4);
    for word in ["state", state, "error", error, "start_time"] {
        call.reply.bulk(word);
    }
    call.reply.unsigned(if state == "pending" { 0 } else { backup.start_seconds });
    call.reply.bulk("end_time");
    call.reply.unsigned(backup.end_seconds);
    Ok(())
}

fn list(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    let files = &call.engine.persistence.backup.files;
    call.reply.bulks(files.iter().map(|path| path.as_os_str().as_encoded_bytes()));
    Ok(())
}
