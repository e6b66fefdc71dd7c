//! The part of replication that `redis-cli --rdb` uses to fetch a backup.

use super::prelude::*;
use crate::engine::{Awaited, Modes, Purpose, Waiter};

const NO_REPLICAS: Error =
    Error::fixed("ERR replication is not supported by Perdura. redis-cli --rdb takes a backup");

pub const FAMILY: Family = Family::new("server", None, COMMANDS);

const COMMANDS: &[Command] = &[
    Command::server("replconf", -1, replconf, &[Admin, NoScript, Loading, Stale, AllowBusy])
        .syntax("[option value]...")
        .about("Says that SYNC is wanted for a backup only.", "REPLCONF rdb-only 1"),
    Command::server("sync", 1, sync, &[Admin, NoScript, NoMulti, NoAsyncLoading]).about(
        "Sends a snapshot and hangs up, after REPLCONF rdb-only 1.",
        "REPLCONF rdb-only 1; SYNC",
    ),
];

fn replconf(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    while !arguments.is_empty() {
        let [option, value] = arguments.words().map_err(|_| Error::SYNTAX)?;
        match &*option.keyword() {
            "RDB-ONLY" => {
                let wants_backup = value.integer_in(0..=1)? == 1;
                call.client().modes.set(Modes::BACKUP, wants_backup);
            }
            // The snapshot is sent with its length, which every client understands.
            "CAPA" => {}
            "RDB-FILTER-ONLY" => return Err(Error::new("a backup cannot be filtered")),
            _ => return Err(NO_REPLICAS),
        }
    }
    call.reply.ok();
    Ok(())
}

fn sync(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    if !call.client().modes.contains(Modes::BACKUP) || !call.origin.may_wait() {
        return Err(NO_REPLICAS);
    }
    let client = call.client_id;
    call.engine.persistence.schedule(Purpose::Backup, Some(Waiter::Requester(client)));
    call.client().wait_for(Awaited::Manager, None);
    Ok(())
}
