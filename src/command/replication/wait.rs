//! `WAIT` and `WAITAOF`.

use crate::command::deadline::timeout_in_milliseconds;
use crate::command::prelude::*;
use crate::engine::Wanted;

/// `WAIT numreplicas timeout`
pub fn wait(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    if call.engine.replication.is_replica() {
        return Err(Error::new(
            "WAIT cannot be used with replica instances. Please also note that since Redis 4.0 if a \
             replica is configured to be writable (which is not the default) writes to replicas are \
             just local and are not propagated.",
        ));
    }
    let [replicas, timeout] = arguments.words()?;
    let replicas = replicas.integer()?.try_into().unwrap_or(0);
    let until_ms = timeout_in_milliseconds(timeout, call.engine.keyspace.now_ms())?;
    await_replicas(call, replicas, None, until_ms);
    Ok(())
}

/// `WAITAOF numlocal numreplicas timeout`
pub fn waitaof(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let [local, replicas, timeout] = arguments.words()?;
    let needs_local = local.integer_in(0..=1)? == 1;
    let replicas = replicas.count_from(0, Error::NOT_POSITIVE)?;
    let until_ms = timeout_in_milliseconds(timeout, call.engine.keyspace.now_ms())?;
    if call.engine.replication.is_replica() {
        return Err(Error::new(
            "WAITAOF cannot be used with replica instances. Please also note that writes to replicas \
             are just local and are not propagated.",
        ));
    }
    if needs_local && !call.engine.settings().appendonly {
        return Err(Error::new(
            "WAITAOF cannot be used when numlocal is set but appendonly is disabled.",
        ));
    }
    await_replicas(call, replicas, Some(needs_local), until_ms);
    Ok(())
}

fn await_replicas(
    call: &mut ServerCall<'_>,
    replicas: usize,
    needs_local_sync: Option<bool>,
    until_ms: Option<u64>,
) {
    let (commit, offset) = call.engine.offset_for_wait(call.client_id);
    let wanted = Wanted { commit, offset, replicas, needs_local_sync };
    if call.engine.is_acknowledged(wanted) || !call.origin.may_wait() {
        call.engine.acknowledgements_reply(wanted)(call.reply);
    } else {
        call.engine.await_acknowledgements(call.client_id, wanted, until_ms);
    }
}
