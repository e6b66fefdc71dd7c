//! Long scripts, under a clock that moves each time that it is read.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::dispatch::testing::Session;
use crate::dispatch::{Answer, BusyClient};
use crate::engine::{Busy, Host, Peer};
use crate::protocol::{OwnedRequest, Rope};
use crate::settings::Settings;

const BUSY: &str =
    "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE.";
const KILLED: &str = "-ERR Script killed by user with SCRIPT KILL...";

/// Has another client make its requests when a script first stands aside.
struct Interrupter {
    now_us: AtomicU64,
    origin: Instant,
    elapsed_ms: AtomicU64,
    busy: Arc<Busy>,
    other: Mutex<Other>,
}

#[derive(Default)]
struct Other {
    busy_client: BusyClient,
    requests: &'static str,
    output: Rope,
    last_answer: Option<Answer>,
}

impl Host for Interrupter {
    fn now_us(&self) -> u64 {
        // The wall clock keeps being set back, which must not matter.
        self.now_us.fetch_sub(1000, Ordering::Relaxed)
    }

    fn instant(&self) -> Instant {
        self.origin + Duration::from_millis(self.elapsed_ms.fetch_add(100, Ordering::Relaxed))
    }

    fn sleep(&self, _: Duration) {}

    fn stand_aside(&self) {
        let other = &mut *self.other.lock();
        for line in std::mem::take(&mut other.requests).split_terminator("; ") {
            let request = OwnedRequest::from_iter(line.split(' '));
            other.last_answer =
                Some(other.busy_client.answer(&self.busy, request.view(), &mut other.output));
        }
    }

    fn rewrite_config(&self, _: &Settings) -> Result<(), String> {
        Ok(())
    }
}

fn interrupt(session: &mut Session, requests: &'static str) -> Arc<Interrupter> {
    session.expect("CONFIG SET busy-reply-threshold 300");
    let (client, mut other) = (session.client(1), Other { requests, ..Other::default() });
    other.busy_client.identify(&mut session.engine, client);
    other.busy_client.observe(&session.engine.clients[client]);
    let (now_us, busy) = (session.engine.host.now_us().into(), session.engine.scripts.busy.clone());
    let (origin, elapsed_ms) = (session.engine.host.instant(), AtomicU64::new(0));
    let host = Arc::new(Interrupter { now_us, origin, elapsed_ms, busy, other: Mutex::new(other) });
    session.engine.host = host.clone();
    host
}

fn heard(session: &mut Session, host: &Interrupter) -> String {
    let (client, other) = (session.client(1), &mut *host.other.lock());
    other.busy_client.settle(&mut session.engine, client);
    session.engine.clients[client].output.bytes.append(&mut other.output);
    session.run_as(1, "")
}

#[test]
fn a_kill_cannot_be_caught() {
    for script in [
        "while true do end",
        "local function spin() while true do end end while true do pcall(spin) end",
        "local function spin() while true do end end while true do xpcall(spin, spin) end",
        "coroutine.resume(coroutine.create(function() while true do end end)) redis.pcall('SET', 'a', 1)",
        "local function f(n) for _ = 1, n > 0 and 99 or 0 do coroutine.resume(coroutine.create(f), n - 1) end end f(9)",
        "while true do redis.pcall('PING') end",
    ] {
        let mut session = Session::new();
        let host = interrupt(&mut session, "PING; FUNCTION KILL; SCRIPT KILL");
        assert_eq!(session.eval(script), KILLED, "{script}");
        assert_eq!(heard(&mut session, &host), format!("-{BUSY}; -{BUSY}; +OK"));
        session.expect("EXISTS a; SCRIPT KILL => :0; -NOTBUSY No scripts in execution right now.");
        assert_eq!(session.eval("return 1"), ":1");
        assert!(host.busy.lock().is_none());
    }
}

#[test]
fn a_script_that_has_written_ends_only_with_the_process() {
    let mut session = Session::new();
    let host = interrupt(&mut session, "SCRIPT KILL; SHUTDOWN; SHUTDOWN NOSAVE");
    assert_eq!(session.eval("redis.call('SET', 'a', 1) for _ = 1, 1e6 do end return 1"), ":1");
    let replies = heard(&mut session, &host);
    assert!(replies.starts_with("-UNKILLABLE ") && replies.ends_with(BUSY), "{replies}");
    assert_eq!(host.other.lock().last_answer, Some(Answer::Exit));
}

#[test]
fn a_transaction_does_not_run_without_a_refused_command() {
    let aborted = "-EXECABORT Transaction discarded because of previous errors.";
    for (before, during, after) in [
        ("MULTI; INCR a", "INCR b", aborted),
        ("", "MULTI; INCR b", aborted),
        ("MULTI; INCR a", "EXEC", "-ERR EXEC without MULTI"),
        ("MULTI; INCR a", "INCR b; DISCARD; MULTI", "[]"),
    ] {
        let mut session = Session::new();
        session.run_as(1, before);
        let host = interrupt(&mut session, during);
        session.eval("for _ = 1, 1e6 do end");
        assert!(heard(&mut session, &host).contains(BUSY));
        assert_eq!(session.run_as(1, "EXEC; EXISTS a b"), format!("{after}; :0"));
    }
}

#[test]
fn functions_are_described_and_killed_by_their_own_commands() {
    let mut session = Session::new();
    session.load_library(
        "",
        "lib",
        "redis.register_function('spin', function() while true do end end)",
    );
    let host = interrupt(&mut session, "FUNCTION STATS; SCRIPT KILL; FUNCTION KILL");
    assert_eq!(session.run("FCALL spin 0"), format!("{KILLED} script: spin, on @user_function:2."));
    assert_eq!(
        heard(&mut session, &host),
        format!(
            "[running_script, [name, spin, command, [FCALL, spin, 0], duration_ms, :300], engines, \
             [LUA, [libraries_count, :1, functions_count, :1]]]; -{}; +OK",
            BUSY.replace("SCRIPT", "FUNCTION")
        )
    );
    assert_eq!(
        session.load_library("", "slow", "while true do end"),
        "-ERR Error registering functions: ERR FUNCTION LOAD timeout"
    );
}

#[test]
fn a_busy_script_opens_no_door() {
    let mut session = Session::new();
    session.expect("CONFIG SET requirepass secret; ACL SETUSER app on >word +ping");
    let host = interrupt(
        &mut session,
        "PING; SCRIPT KILL; SHUTDOWN NOSAVE; AUTH wrong; AUTH app word; SHUTDOWN NOSAVE; PING; \
         AUTH secret; SCRIPT KILL",
    );
    assert_eq!(session.eval("while true do end"), KILLED);
    let replies = heard(&mut session, &host);
    let codes = Vec::from_iter(replies.split("; ").filter_map(|reply| reply.split(' ').next()));
    assert_eq!(codes.join(" "), "-NOAUTH -NOAUTH -NOAUTH -WRONGPASS +OK -NOPERM -BUSY +OK +OK");
    assert_eq!(session.run_as(1, "ACL WHOAMI"), "default");
    assert!(session.run("ACL LOG").contains("object, shutdown, username, app"));
}

#[test]
fn protected_mode_holds_during_a_script() {
    let mut session = Session::new();
    let host = interrupt(&mut session, "SHUTDOWN NOSAVE");
    host.other.lock().busy_client = BusyClient::new(&Peer { is_local: false, ..Peer::default() });
    assert_eq!(session.eval("for _ = 1, 1e6 do end return 1"), ":1");
    assert_eq!(host.other.lock().last_answer, Some(Answer::Deferred));
}

#[test]
fn what_is_answered_during_a_script_is_counted() {
    let mut session = Session::new();
    let host = interrupt(&mut session, "GET a; GET b; nosuch; FUNCTION KILL; EXEC; SCRIPT KILL");
    assert_eq!(session.eval("while true do end"), KILLED);
    heard(&mut session, &host);
    let info = session.run("INFO commandstats errorstats");
    for expected in [
        "cmdstat_get:calls=0,usec=0,usec_per_call=0.00,rejected_calls=2,failed_calls=0",
        "cmdstat_exec:calls=0,usec=0,usec_per_call=0.00,rejected_calls=1,failed_calls=0",
        "cmdstat_function|kill:calls=1,usec=0,usec_per_call=0.00,rejected_calls=0,failed_calls=1",
        "cmdstat_script|kill:calls=1,usec=0,usec_per_call=0.00,rejected_calls=0,failed_calls=0",
        "errorstat_BUSY:count=3",
        "errorstat_ERR:count=2",
        "errorstat_EXECABORT:count=1",
    ] {
        assert!(info.contains(expected), "{expected} is not in {info}");
    }
}

#[test]
fn what_is_wrong_at_any_time_is_refused_as_usual_during_a_script() {
    for (before, during, refusal) in [
        ("", "DISCARD", "-ERR DISCARD without MULTI"),
        ("MULTI", "MULTI", "-ERR MULTI calls can not be nested"),
        ("MULTI", "SHUTDOWN NOSAVE", "-ERR Command not allowed inside a transaction"),
        ("MULTI", "EXEC now", "-EXECABORT Transaction discarded because of: wrong number"),
        ("SUBSCRIBE news", "GET a", "-ERR Can't execute 'get'"),
    ] {
        let mut session = Session::new();
        session.run_as(1, before);
        let host = interrupt(&mut session, during);
        session.eval("for _ = 1, 1e6 do end");
        let reply = heard(&mut session, &host);
        assert!(reply.starts_with(refusal), "{during}: {reply}");
    }
}
