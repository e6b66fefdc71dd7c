//! Showing and changing who is the primary.

use std::time::Duration;

use crate::command::prelude::*;
use crate::engine::{Failover, Insistence, LinkPhase, Replica};
use crate::settings::PrimaryAddress;

pub const NOT_A_MEMBER: Error = Error::fixed(
    "ERR This replica is not a member, and so may lack acknowledged writes. REPLICAOF NO ONE FORCE \
     promotes it all the same",
);

/// Whether promoting this server is sure to lose nothing that synchronous replication has promised.
pub fn may_promote(engine: &Engine) -> bool {
    !engine.replication.is_replica()
        || !engine.settings().synchronous_replication
        || engine.is_fit()
}

/// `REPLICAOF <host port | NO ONE> [FORCE]`
pub fn replicaof(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let ([host, port], is_forced) = (arguments.words()?, arguments.accept("FORCE"));
    if !arguments.is_empty() {
        return Err(arguments.wrong_number());
    }
    let engine = &mut *call.engine;
    if engine.replication.failover().is_some() {
        return Err(Error::new("REPLICAOF not allowed while failing over."));
    }
    let address = (!host.is("NO") || !port.is("ONE")).then(|| address(host, port)).transpose()?;
    let is_following = engine.replication.upstream().is_some_and(|upstream| {
        Some(&upstream.address) == address.as_ref() && !upstream.is_stuck()
    });
    match address {
        None if !is_forced && !may_promote(engine) => return Err(NOT_A_MEMBER),
        _ if is_following && !is_forced => {
            call.reply.status("OK Already connected to specified master")
        }
        _ => call.reply.ok(),
    }
    engine
        .set_primary(address, if is_forced { Insistence::Forced } else { Insistence::Consenting });
    Ok(())
}

fn address(host: &[u8], port: &[u8]) -> Result<PrimaryAddress> {
    let port = port.integer().ok().and_then(|port| port.try_into().ok());
    let address = PrimaryAddress::new(host, port.ok_or(Error::fixed("ERR Invalid master port"))?);
    address.ok_or(Error::fixed("ERR Invalid master host"))
}

pub fn role(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    let (engine, reply) = (&*call.engine, &mut *call.reply);
    let offset = engine.journal.stream_offset();
    let Some(upstream) = engine.replication.upstream() else {
        let online =
            Vec::from_iter(engine.replication.replicas().iter().filter(|it| it.is_online()));
        reply.array(3);
        reply.bulk("master");
        reply.unsigned(offset);
        reply.array(online.len());
        for Replica { host, introduction, acknowledged, .. } in online {
            reply.bulks([
                host.clone(),
                introduction.port.to_string(),
                acknowledged.offset.to_string(),
            ]);
        }
        return Ok(());
    };
    reply.array(5);
    reply.bulk("slave");
    reply.bulk(&upstream.address.host);
    reply.integer(upstream.address.port);
    reply.bulk(match upstream.phase {
        LinkPhase::Down => "connect",
        LinkPhase::Handshake => "handshake",
        LinkPhase::Receiving { .. } | LinkPhase::Installing => "sync",
        LinkPhase::Streaming => "connected",
    });
    reply.integer(if upstream.phase == LinkPhase::Streaming { offset as i64 } else { -1 });
    Ok(())
}

/// `FAILOVER [TO host port [FORCE]] [ABORT] [TIMEOUT milliseconds]`
pub fn failover(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let engine = &mut *call.engine;
    if arguments.len() == 1 && arguments.accept("ABORT") {
        engine.replication.failover().ok_or(Error::fixed("ERR No failover in progress."))?;
        engine.abort_failover("a client has aborted it");
    } else {
        let failover = parse_failover(engine, arguments)?;
        check_failover(engine, &failover).map_err(Error::new)?;
        engine.begin_failover(failover);
    }
    call.reply.ok();
    Ok(())
}

fn parse_failover(engine: &Engine, mut arguments: Arguments<'_>) -> Result<Failover> {
    /// Longer than any server runs, and short enough to add to an instant.
    const MAX_TIMEOUT_MS: i64 = 1 << 42;
    let mut failover = Failover { target: None, deadline: None, is_forced: false };
    while let Some(option) = arguments.next() {
        match &*option.keyword() {
            "TIMEOUT" if failover.deadline.is_none() => {
                let timeout_ms @ 1.. = arguments.word()?.integer()? else {
                    return Err(Error::new("FAILOVER timeout must be greater than 0"));
                };
                let timeout = Duration::from_millis(timeout_ms.min(MAX_TIMEOUT_MS) as u64);
                failover.deadline = Some(engine.host.instant() + timeout);
            }
            "TO" if failover.target.is_none() => {
                let [host, port] = arguments.words()?;
                let (host, port) = (String::from_utf8_lossy(host).into(), port.integer()?);
                failover.target = Some(PrimaryAddress { host, port: port.try_into().unwrap_or(0) });
            }
            "FORCE" if !failover.is_forced => failover.is_forced = true,
            _ => return Err(Error::SYNTAX),
        }
    }
    Ok(failover)
}

fn check_failover(engine: &Engine, failover: &Failover) -> std::result::Result<(), &'static str> {
    let (replication, target) = (&engine.replication, failover.target.as_ref());
    let is_target = |replica: &&Replica| target.is_none_or(|it| *it == replica.as_primary());
    let mut targets = replication.replicas().iter().filter(is_target);
    if replication.failover().is_some() {
        Err("FAILOVER already in progress.")
    } else if replication.is_replica() || engine.settings().replicaof.is_some() {
        Err("FAILOVER is not valid when server is a replica.")
    } else if replication.replicas().is_empty() {
        Err("FAILOVER requires connected replicas.")
    } else if failover.is_forced && (target.is_none() || failover.deadline.is_none()) {
        Err("FAILOVER with force option requires both a timeout and target HOST and IP.")
    } else if targets.clone().next().is_none() {
        Err("FAILOVER target HOST and PORT is not a replica.")
    } else if target.is_some() && !targets.clone().any(Replica::is_online) {
        Err("FAILOVER target replica is not online.")
    } else if replication.group().is_some() && !targets.any(|it| engine.can_take_over(it)) {
        Err("FAILOVER requires a replica that is a member.")
    } else {
        Ok(())
    }
}

/// `DROPMEMBER address`, which may also be the node's ID, as `INFO replication` shows both.
pub fn dropmember(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let (name, engine) = (arguments.word()?, &mut *call.engine);
    let members = engine.members().iter();
    let named = members
        .filter(|it| name == it.address.as_bytes() || name.is(&format!("{:016x}", it.node.id)));
    match Vec::from_iter(named.map(|member| member.node))[..] {
        [node] => engine.drop_member(node),
        [] => return Err(Error::new("No such member. INFO replication on the primary lists them")),
        _ => return Err(Error::new("Several members have that address. Name one by its node")),
    }
    call.reply.ok();
    Ok(())
}
