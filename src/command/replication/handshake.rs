//! What a replica sends before its connection becomes a link, and `redis-cli` to fetch a backup.

use perdura_storage_format::replication::{Position, StreamId};

use super::role::{NOT_A_MEMBER, may_promote};
use crate::command::prelude::*;
use crate::engine::{
    Awaited, Insistence, Introduction, Modes, Origin, Purpose, Resync, Standing, Waiter,
};
use crate::settings::PrimaryAddress;

/// `REPLCONF [option value]...`
pub fn replconf(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let is_from_stream = matches!(call.origin, Origin::Primary | Origin::Log);
    while !arguments.is_empty() {
        let [option, value] = arguments.words()?;
        // A link takes its acknowledgements itself. Neither of these is ever answered.
        if option.is("GETACK") || (option.is("ACK") && !is_from_stream) {
            let upstream = call.engine.replication.upstream_mut().filter(|_| is_from_stream);
            upstream.into_iter().for_each(|it| it.is_acknowledgement_wanted = true);
            return Ok(());
        }
        let introduction = call.client().introduction.get_or_insert_default();
        if is_from_stream || !introduce(introduction, option, value)? {
            return Err(Error::quoting("Unrecognized REPLCONF option: ", option, ""));
        }
    }
    call.reply.ok();
    Ok(())
}

/// Returns whether the option is known.
fn introduce(introduction: &mut Introduction, option: &[u8], value: &[u8]) -> Result<bool> {
    match &*option.keyword() {
        "LISTENING-PORT" => introduction.port = value.integer()?.try_into().unwrap_or(0),
        "IP-ADDRESS" => {
            let refusal = Error::fixed("ERR REPLCONF ip-address is not an address or a host name");
            introduction.host = Some(PrimaryAddress::new(value, 0).ok_or(refusal)?.host);
        }
        // A snapshot is sent with its length, which every replica understands.
        "CAPA" => introduction.takes_new_id |= value.is("PSYNC2"),
        "VERSION" => {
            let major = value.split(|&byte| byte == b'.').next().unwrap_or_default();
            introduction.valkey_version = major.integer().ok().and_then(|it| it.try_into().ok());
        }
        "RDB-ONLY" => introduction.wants_snapshot_only = value.integer_in(0..=1)? == 1,
        "RDB-FILTER-ONLY" if value.is_empty() || value.is("FUNCTIONS") => {
            introduction.wants_functions_only = Some(!value.is_empty());
        }
        "RDB-FILTER-ONLY" => {
            return Err(Error::quoting("Unsupported rdb-filter-only option: ", value, ""));
        }
        // These only allow what is not needed.
        "RDB-NO-COMPRESS" | "RDB-NO-CHECKSUM" => {}
        "PERDURA" => introduction.standing = Some(Standing::parse(value).ok_or(Error::SYNTAX)?),
        _ => return Ok(false),
    }
    Ok(true)
}

pub fn sync(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    begin_sync(call, Resync::Anonymous)
}

/// `PSYNC id offset [FAILOVER]`, where the offset is that of the next byte, counted from 1.
pub fn psync(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let [id, next] = arguments.words()?;
    let (id, offset) = (StreamId::parse(id), next.integer()?.checked_sub(1));
    if arguments.accept("FAILOVER") {
        take_over(call.engine, id)?;
    }
    let position = id.zip(offset.and_then(|offset| offset.try_into().ok()));
    begin_sync(
        call,
        position.map_or(Resync::Full, |(id, offset)| Resync::From(Position { id, offset })),
    )
}

fn take_over(engine: &mut Engine, id: Option<StreamId>) -> Result {
    if !engine.replication.is_replica() || engine.replication.failover().is_some() {
        return Err(Error::new("PSYNC FAILOVER can't be sent to a master."));
    }
    if id != Some(engine.stream_position().id) {
        return Err(Error::new("PSYNC FAILOVER replid must match my replid."));
    }
    if !may_promote(engine) {
        return Err(NOT_A_MEMBER);
    }
    engine.set_primary(None, Insistence::None);
    Ok(())
}

fn begin_sync(call: &mut ServerCall<'_>, resync: Resync) -> Result {
    if call.engine.replication.failover().is_some() {
        return Err(Error::fixed("NOMASTERLINK Can't SYNC while failing over"));
    }
    let (client, introduction) = (call.client_id, call.client().introduction.as_deref().cloned());
    let Introduction { wants_snapshot_only, wants_functions_only, .. } =
        introduction.unwrap_or_default();
    match wants_snapshot_only {
        false => return call.engine.accept_replica(client, resync).map_err(Error::fixed),
        true if resync != Resync::Anonymous => {
            let Position { id, offset } = call.engine.stream_position();
            call.reply.status(format!("FULLRESYNC {id} {offset}"));
        }
        true => {}
    }
    call.client().modes |= Modes::BACKUP;
    match wants_functions_only {
        Some(has_functions) => send_functions(call, has_functions),
        None => {
            call.engine.persistence.schedule(Purpose::Backup, Some(Waiter::Requester(client)));
            call.client().wait_for(Awaited::Manager, None);
        }
    }
    Ok(())
}

fn send_functions(call: &mut ServerCall<'_>, has_functions: bool) {
    let file = call.engine.keyless_snapshot(has_functions);
    call.reply.bytes.write_header(b'$', file.len() as i64);
    call.reply.bytes.extend_from_slice(&file);
    call.client().is_closing = true;
}
