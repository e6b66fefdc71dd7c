//! Commands of replication: choosing a role, becoming a replica's link, and waiting for replicas.

mod handshake;
mod role;
#[cfg(test)]
mod tests;
mod wait;

use super::prelude::*;
use super::table::Flag;

const ROLE_CHANGE: &[Flag] = &[Admin, NoScript, Stale, NoAsyncLoading];
const SYNC: &[Flag] = &[Admin, NoScript, NoMulti, NoAsyncLoading];

pub const FAMILY: Family = Family::new("server", None, COMMANDS);

const COMMANDS: &[Command] = &[
    Command::server("replicaof", -3, role::replicaof, ROLE_CHANGE)
        .syntax("<host port | NO ONE> [FORCE]")
        .about("Follows a primary, or becomes one.", "REPLICAOF NO ONE"),
    Command::server("slaveof", -3, role::replicaof, ROLE_CHANGE)
        .syntax("<host port | NO ONE> [FORCE]")
        .about("The old name of REPLICAOF.", "SLAVEOF NO ONE"),
    Command::server("role", 1, role::role, &[NoScript, Loading, Stale, Fast])
        .categories(&[Category::Admin, Category::Dangerous])
        .about("Says whether this is a primary or a replica, and how far it is.", "ROLE"),
    Command::server("failover", -1, role::failover, &[Admin, NoScript, Stale])
        .syntax("[TO host port [FORCE]] [ABORT] [TIMEOUT milliseconds]")
        .about("Trades roles with a replica, losing no write.", "FAILOVER ABORT"),
    Command::server("dropmember", 2, role::dropmember, &[Admin, NoScript, NoMulti])
        .syntax("address")
        .about("Stops writes from waiting for a synchronous replica.", "DROPMEMBER 10.0.0.3:6379"),
    Command::server(
        "replconf",
        -1,
        handshake::replconf,
        &[Admin, NoScript, Loading, Stale, AllowBusy, InStream],
    )
    .syntax("[option value]...")
    .about("Describes a replica to its primary.", "REPLCONF listening-port 6380"),
    Command::server("sync", 1, handshake::sync, SYNC)
        .about("Sends a snapshot, and then every write.", "REPLCONF rdb-only 1; SYNC"),
    Command::server("psync", -3, handshake::psync, SYNC).syntax("id offset [FAILOVER]").about(
        "Sends the writes from an offset on, or else as SYNC.",
        "REPLCONF rdb-only 1; PSYNC ? -1",
    ),
    Command::server("waitaof", 4, wait::waitaof, &[Blocking])
        .categories(&[Category::Connection])
        .syntax("numlocal:integer numreplicas milliseconds")
        .about(
            "Waits until the caller's writes are synced to disk, here and on replicas.",
            "WAITAOF 0 0 0",
        ),
    Command::server("wait", 3, wait::wait, &[Blocking])
        .categories(&[Category::Connection])
        .syntax("numreplicas milliseconds")
        .about("Waits until replicas have the caller's writes.", "WAIT 0 0"),
];
