//! Whether a request may run now: every reason to refuse it or to hold it back.
//!
//! Every request is checked for its form and against its client. [`Checks::of`] says which checks of
//! the server's state its origin adds, and [`admit`] makes them in order.

use super::refusal::{self, Refusal};
use crate::command::Flag::*;
use crate::command::durability::{
    LOG_SLACK_BYTES, check_log_room, check_persistence, check_role_allows_writes, log_error,
    log_size,
};
use crate::command::{Action, BusyHandler, Command, Listed, ServerCall, acl};
use crate::engine::{
    BusyScript, Client, Demands, Engine, Login, Modes, Origin, Restrictions, ScriptFlags,
    ScriptWrites,
};
use crate::protocol::error::{Error, Result};
use crate::protocol::{Protocol, Request};

/// What to do with a request that is not refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Admission {
    Run,
    /// Add it, and what it demands, to the client's transaction.
    Queue(Demands),
    /// Try it again when the client is woken.
    Hold,
    /// Try it again in the client's next batch. Each try evicts a slice more.
    Retry,
}

bitflags::bitflags! {
    /// The checks of the server's state.
    #[derive(Clone, Copy)]
    struct Checks: u8 {
        /// Refuse any change.
        const READ_ONLY = 1 << 0;
        /// Refuse what needs the data while that loads, and health checks when writes are refused.
        const READINESS = 1 << 1;
        /// Refuse a write that could not be made durable.
        const DURABILITY = 1 << 2;
        /// Evict keys while memory is over the limit.
        const EVICTION = 1 << 3;
        /// Refuse what needs memory when there is none to be had.
        const MEMORY = 1 << 4;
        /// Refuse a write when the disk is known to be too full for it.
        const LOG_ROOM = 1 << 5;
        /// Queue it for `EXEC`, or hold it back for a pause, the manager, upkeep, a snapshot or the log.
        const WAITS = 1 << 6;
    }
}

impl Checks {
    #[inline]
    fn of(origin: Origin) -> Self {
        use ScriptWrites::*;
        match origin {
            Origin::Client => {
                Self::READINESS | Self::DURABILITY | Self::EVICTION | Self::MEMORY | Self::WAITS
            }
            // Much may have changed while it was blocked.
            Origin::Unblocked => Self::DURABILITY | Self::EVICTION | Self::MEMORY,
            Origin::Script(Forbidden) => Self::READ_ONLY,
            Origin::Script(Undeclared) => Self::DURABILITY | Self::MEMORY | Self::LOG_ROOM,
            Origin::Script(Declared) => Self::DURABILITY | Self::LOG_ROOM,
            // To refuse these would leave them half done. `EXEC` was admitted for the whole queue.
            Origin::Script(Begun) | Origin::Transaction => Self::empty(),
            // What was accepted once must load, here or on a primary. See `must_hold_stream`.
            Origin::Log | Origin::Primary => Self::empty(),
        }
    }
}

/// What admission needs to know of a request's client, which a connection can tell without the lock.
pub struct Requester<'a> {
    pub origin: Origin,
    pub login: &'a Login,
    pub modes: Modes,
    pub protocol: Protocol,
    pub is_in_transaction: bool,
}

/// Decides what becomes of a request. Only a client's is ever queued or held.
#[inline(always)]
pub fn admit(
    call: &mut ServerCall<'_>,
    listed: &Listed,
    request: Request<'_>,
) -> Result<Admission> {
    let (origin, command, engine) = (call.origin, listed.command, &mut *call.engine);
    let client = &engine.clients[call.client_id];
    let (login, modes, protocol) = (&client.login, client.modes, call.reply.protocol);
    let is_in_transaction = client.transaction.is_some();
    let requester = Requester { origin, login, modes, protocol, is_in_transaction };
    // `check_form` lets this one through, since only the engine knows whether scripts may call it.
    if command.has(Debugging)
        && matches!(origin, Origin::Script(_))
        && !engine.scripts.may_call_debug
    {
        return Err(Error::NOT_FROM_SCRIPT);
    }
    if let Err(refusal) = check_requester(&requester, listed, request) {
        return Err(record(call, refusal));
    }

    let checks = Checks::of(origin);
    if checks.is_empty() {
        return Ok(Admission::Run);
    }
    let demands = demands_of(engine, client, listed, request);
    let applies = |check, demanded| checks.contains(check) && demands.intersects(demanded);

    if applies(Checks::READ_ONLY, Demands::CHANGES) {
        return Err(refusal::READ_ONLY_SCRIPT);
    }
    if applies(Checks::READINESS, Demands::DATA) && engine.persistence.loading().is_some() {
        return Err(refusal::LOADING);
    }
    if !engine.replication.restrictions().is_empty()
        && check_role(engine, client, origin, listed, request, demands)? == Admission::Hold
    {
        return Ok(Admission::Hold);
    }
    if applies(Checks::DURABILITY, Demands::WRITES)
        || (checks.contains(Checks::READINESS) && command.has(HealthCheck))
    {
        check_persistence(engine)?;
    }
    if applies(Checks::LOG_ROOM, Demands::WRITES) {
        check_log_room(engine, request)?;
    }
    if checks.contains(Checks::WAITS)
        && let Some(pause) = engine.pause_at(engine.keyspace.now_ms())
        && (pause.includes_reads || demands.intersects(Demands::CHANGES))
    {
        return Ok(Admission::Hold);
    }
    if checks.contains(Checks::EVICTION) && engine.settings().maxmemory != 0 {
        engine.make_room();
    }
    if applies(Checks::MEMORY, Demands::MEMORY) && engine.is_out_of_memory() {
        return Err(refusal::OUT_OF_MEMORY);
    }
    if checks.contains(Checks::WAITS) && is_in_transaction && !command.has(NeverQueued) {
        return Ok(Admission::Queue(demands));
    }
    if applies(Checks::WAITS, Demands::DATA) && !engine.persistence.orders().is_empty() {
        return Ok(Admission::Hold);
    }
    if applies(Checks::WAITS, Demands::MEMORY | Demands::MAY_WRITE) {
        if engine.is_eviction_behind() {
            return Ok(Admission::Retry);
        }
        if engine.is_collector_behind() {
            return Ok(Admission::Hold);
        }
    }
    if applies(Checks::WAITS, Demands::WRITES | Demands::MAY_WRITE) {
        return match &engine.clients[call.client_id].transaction {
            // A transaction is refused whole, lest only its first writes fit.
            Some(transaction) => await_room(engine, Demands::WRITES, transaction.size),
            None => await_room(engine, demands, log_size(request)),
        };
    }
    Ok(Admission::Run)
}

/// [`admit`], for every origin but a client.
#[inline]
pub fn admit_at_once(call: &mut ServerCall<'_>, listed: &Listed, request: Request<'_>) -> Result {
    admit(call, listed, request).map(|admission| debug_assert_eq!(admission, Admission::Run))
}

/// [`admit`], for a client's request while a script holds the engine.
pub fn admit_while_busy(
    script: &BusyScript,
    requester: &Requester<'_>,
    listed: &Listed,
    request: Request<'_>,
) -> std::result::Result<BusyHandler, Refusal> {
    check_requester(requester, listed, request)?;
    let needs_queue = requester.is_in_transaction && !listed.command.has(NeverQueued);
    listed.command.busy_handler.filter(|_| !needs_queue).ok_or_else(|| script.refusal().into())
}

/// Refuses a script that became known only inside its transaction, too late for [`admit`].
pub fn admit_script_start(engine: &Engine, flags: Option<ScriptFlags>) -> Result {
    let demands = flags.map_or(Demands::empty(), script_demands);
    if demands.contains(Demands::WRITES) {
        check_role_allows_writes(engine)?;
        check_persistence(engine)?;
    }
    if demands.contains(Demands::MEMORY) && engine.is_out_of_memory() {
        return Err(refusal::SCRIPT_OUT_OF_MEMORY);
    }
    Ok(())
}

/// Whether a replica must wait before it applies this many bytes of its primary's stream. It never
/// refuses them, since nobody would try again.
#[inline]
pub fn must_hold_stream(engine: &mut Engine, bytes: usize) -> bool {
    engine.pause_at(engine.keyspace.now_ms()).is_some()
        || !engine.persistence.orders().is_empty()
        || engine.persistence.log().state().failure().is_some()
        || engine.is_collector_behind()
        || await_room(engine, Demands::WRITES, bytes) != Ok(Admission::Run)
}

/// What replication forbids, or holds back.
#[inline(never)]
fn check_role(
    engine: &Engine,
    client: &Client,
    origin: Origin,
    listed: &Listed,
    request: Request<'_>,
    demands: Demands,
) -> Result<Admission> {
    let (command, restrictions) = (listed.command, engine.replication.restrictions());
    let is_under =
        |restriction, demanded| restrictions.contains(restriction) && demands.intersects(demanded);
    if origin == Origin::Client && is_under(Restrictions::FAILING_OVER, Demands::CHANGES) {
        return Ok(Admission::Hold);
    }
    let uses_data = demands.intersects(Demands::READS | Demands::WRITES | Demands::MAY_WRITE);
    let is_script = matches!(command.action, Action::Script(_));
    if restrictions.contains(Restrictions::BEHIND)
        && (uses_data || is_script || command.has(HealthCheck))
    {
        return Err(refusal::BEHIND);
    }
    if is_under(Restrictions::READ_ONLY, Demands::WRITES)
        && client.follows_redirects
        && origin == Origin::Client
    {
        return Err(refusal::redirect(engine));
    }
    if demands.contains(Demands::WRITES) {
        check_role_allows_writes(engine)?;
    }
    let allows_stale = || match command.action {
        Action::Script(lookup) => (lookup.flags)(engine, &request[1])
            .is_some_and(|it| it.contains(ScriptFlags::ALLOW_STALE)),
        _ => command.has(Stale),
    };
    if restrictions.contains(Restrictions::STALE) && !allows_stale() {
        return Err(refusal::STALE);
    }
    Ok(Admission::Run)
}

/// Refuses what no client may send from this origin.
#[inline]
pub fn check_form(origin: Origin, command: &Command, request: Request<'_>) -> Result {
    match origin {
        _ if !command.takes(request.len()) => Err(refusal::wrong_arity(origin, command)),
        Origin::Script(_) if command.has(NoScript) && !command.has(Debugging) => {
            Err(Error::NOT_FROM_SCRIPT)
        }
        Origin::Log if command.has(Admin) && !command.has(Write) && !command.has(InStream) => {
            Err(refusal::NOT_IN_LOG)
        }
        Origin::Primary if !command.has(Write) && !command.has(InStream) => {
            Err(refusal::NOT_IN_STREAM)
        }
        _ => Ok(()),
    }
}

/// The checks that need nothing of the engine.
#[inline]
fn check_requester(
    requester: &Requester<'_>,
    listed: &Listed,
    request: Request<'_>,
) -> std::result::Result<(), Refusal> {
    check_form(requester.origin, listed.command, request)?;
    let Requester { login, modes, is_in_transaction, .. } = requester;
    let is_plain = login.is_unrestricted && modes.is_empty() && !is_in_transaction;
    if is_plain { Ok(()) } else { check_rights_and_modes(requester, listed, request) }
}

#[inline(never)]
fn check_rights_and_modes(
    &Requester { origin, login, modes, protocol, is_in_transaction }: &Requester<'_>,
    listed: &Listed,
    request: Request<'_>,
) -> std::result::Result<(), Refusal> {
    let command = listed.command;
    if login.must_authenticate && !command.has(NoAuth) {
        return Err(refusal::UNAUTHENTICATED.into());
    }
    if is_in_transaction && command.has(NoMulti) {
        return Err(refusal::NOT_IN_TRANSACTION.into());
    }
    if !login.is_unrestricted {
        acl::judge(&login.user, listed, request).map_err(|it| refusal::denied(origin, it))?;
    }
    if modes.contains(Modes::WANTS_DEBUGGER) && matches!(command.action, Action::Script(_)) {
        return Err(refusal::NO_DEBUGGER.into());
    }
    if origin != Origin::Client {
        return Ok(());
    }
    // A listener could not tell these replies from the messages that it is sent.
    if modes.contains(Modes::SUBSCRIBED)
        && protocol == Protocol::Resp2
        && !command.has(ForSubscribers)
    {
        return Err(refusal::not_for_subscribers(command).into());
    }
    if modes.contains(Modes::MONITOR)
        && listed.demands.intersects(Demands::READS | Demands::CHANGES)
    {
        return Err(refusal::NOT_FOR_MONITORS.into());
    }
    Ok(())
}

#[inline]
fn demands_of(engine: &Engine, client: &Client, listed: &Listed, request: Request<'_>) -> Demands {
    match (listed.command.action, &client.transaction) {
        (Action::Exec, Some(transaction)) => transaction.demands | Demands::DATA,
        (Action::Script(lookup), _) => {
            (lookup.flags)(engine, &request[1]).map_or(listed.demands, script_demands)
        }
        _ => listed.demands,
    }
}

/// A script that declares flags is judged by them, whichever command calls it.
fn script_demands(flags: ScriptFlags) -> Demands {
    if flags.contains(ScriptFlags::NO_WRITES) {
        Demands::DATA
    } else if flags.contains(ScriptFlags::ALLOW_OOM) {
        Demands::DATA | Demands::WRITES
    } else {
        Demands::DATA | Demands::WRITES | Demands::MEMORY
    }
}

/// Holds a write back until a snapshot has caught up, and log space is reserved for it.
#[inline]
fn await_room(engine: &mut Engine, demands: Demands, log_bytes: usize) -> Result<Admission> {
    if engine.keyspace.is_over_snapshot_budget() {
        return Ok(Admission::Hold);
    }
    if engine.journal.has_room_for(log_bytes + LOG_SLACK_BYTES) {
        return Ok(Admission::Run);
    }
    match engine.persistence.log().state().shortage() {
        Some(reason) if demands.contains(Demands::WRITES) => Err(log_error(reason)),
        // If it does come to a write, that is refused.
        Some(_) => Ok(Admission::Run),
        None => {
            engine.persistence.want_log_room(log_bytes + LOG_SLACK_BYTES);
            Ok(Admission::Hold)
        }
    }
}

#[cold]
fn record(call: &mut ServerCall<'_>, Refusal { error, denial }: Refusal) -> Error {
    if let Some(denial) = denial {
        acl::record(call.engine, call.client_id, call.origin, *denial);
    }
    error
}
