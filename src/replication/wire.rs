//! What both ends of a link have: bytes to send, a commit to wait for, and a next step.

use std::mem;
use std::sync::Arc;
use std::time::Instant;

use crate::connection::{Environment, GroupCommit, LogAction};
use crate::engine::{ClientId, Engine, Transferred};
use crate::keyspace::Commit;
use crate::protocol::Rope;

/// What an end needs its driver to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// Lock the engine, and call [`super::End::run`].
    Run,
    /// Call [`super::End::use_disk`] where blocking does no harm.
    UseDisk,
    /// Let the other ready connections run.
    Yield,
    /// As for a client, but never [`LogAction::Await`].
    Log(LogAction),
    /// Write what fits of [`Wire::unsent`], and call [`Wire::note_sent`].
    Send,
    /// Wait for one of these, or for the client's link to be woken.
    Wait(Interest),
    /// Hang up, and call [`super::End::close`].
    Close,
}

/// What an idle end waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interest {
    pub input: bool,
    /// Call [`Wire::note_writable`].
    pub room_for_output: bool,
    /// Wake the sync thread, and ask again once the log has this.
    pub commit: Option<Commit>,
    /// Call [`Wire::wake`], as for the link.
    pub deadline: Option<Instant>,
}

/// What an end does when the log has the commit that it waits for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OnceLogged {
    /// Its output is held until then.
    Send,
    Run,
}

pub struct Wire {
    pub(super) output: Rope,
    pub(super) wants_input: bool,
    pub(super) is_input_closed: bool,
    pub(super) deadline: Option<Instant>,
    pub(super) runs_when_sent: bool,
    /// What is to be done before anything else.
    next: Option<Step>,
    is_runnable: bool,
    is_blocked: bool,
    awaited: Option<(Commit, OnceLogged)>,
    group_commit: Option<GroupCommit>,
    environment: Arc<Environment>,
    uncounted: Transferred,
}

impl Wire {
    pub(super) fn new(environment: Arc<Environment>) -> Self {
        Self {
            output: Rope::default(),
            wants_input: true,
            is_input_closed: false,
            deadline: None,
            runs_when_sent: false,
            next: Some(Step::Run),
            is_runnable: false,
            is_blocked: false,
            awaited: None,
            group_commit: None,
            environment,
            uncounted: Transferred::default(),
        }
    }

    pub fn next_step(&mut self) -> Step {
        if let Some(step) = self.next.take() {
            self.next = matches!(step, Step::Yield | Step::UseDisk).then_some(Step::Run);
            return step;
        }
        match self.group_commit.as_mut().and_then(|it| it.next_action(&self.environment)) {
            None | Some(LogAction::Await(_)) => self.group_commit = None,
            Some(action) => return Step::Log(action),
        }
        let gate = &self.environment.gate;
        if let Some((_, then)) = self.awaited.take_if(|(commit, _)| gate.has_logged(*commit)) {
            self.is_runnable |= then == OnceLogged::Run;
        }
        let has_output =
            !self.output.is_empty() && !matches!(self.awaited, Some((_, OnceLogged::Send)));
        if has_output && !self.is_blocked {
            return Step::Send;
        }
        if mem::take(&mut self.is_runnable) {
            return Step::Run;
        }
        Step::Wait(Interest {
            input: self.wants_input && !self.is_input_closed,
            room_for_output: has_output,
            commit: self.awaited.map(|(commit, _)| commit),
            deadline: self.deadline,
        })
    }

    pub fn wake(&mut self) {
        self.is_runnable = true;
    }

    /// A length of 0 is the end of the input.
    pub fn note_received(&mut self, length: usize) {
        (self.is_input_closed, self.is_runnable) = (length == 0, true);
        self.uncounted.received_bytes += length as u64;
    }

    pub fn unsent(&self) -> &Rope {
        &self.output
    }

    pub fn note_sent(&mut self, length: usize) {
        self.uncounted.sent_bytes += length as u64;
        self.output.advance(length);
        self.is_blocked = !self.output.is_empty();
        self.is_runnable |= self.output.is_empty() && mem::take(&mut self.runs_when_sent);
    }

    pub fn note_writable(&mut self) {
        self.is_blocked = false;
    }

    /// [`LogAction::Write`] found another thread in its way.
    pub fn note_log_contended(&mut self) {
        self.group_commit.iter_mut().for_each(GroupCommit::note_contended);
    }

    /// Has `step` come next. After any but a close, the end runs again.
    pub(super) fn ask_for(&mut self, step: Step) {
        self.next = Some(step);
    }

    /// Has all commits so far written, and waits for one of them.
    pub(super) fn await_log(&mut self, engine: &Engine, commit: Commit, then: OnceLogged) {
        self.group_commit = Some(GroupCommit::of_link(engine, engine.journal.last_commit()));
        self.awaited = Some((commit, then));
    }

    pub(super) fn has_logged(&self, commit: Commit) -> bool {
        self.environment.gate.has_logged(commit)
    }

    /// Adds what has crossed the socket since the last call to the engine's counters, and returns that.
    pub(super) fn count_traffic(&mut self, engine: &mut Engine, client: ClientId) -> Transferred {
        let transferred = mem::take(&mut self.uncounted);
        engine.count_traffic(client, transferred);
        transferred
    }
}
