//! Following the settings and the log, and deciding what comes of each failure.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::claim::Candidate;
use super::fault::Fault;
use super::fence::FenceMark;
use super::session::{Activity, Session};
use super::source::Source;
use super::store::{Opener, Store};
use super::writer::View;
use crate::engine::{ArchiveReport, ArchiveState, Engine, Purpose};
use crate::persistence::{Disk, SharedEngine};
use crate::settings::ArchiveUrl;

/// How often to look for new commits and settings.
const TICK: Duration = Duration::from_millis(100);
/// How often to look whether a sync has ended, or a rewrite has announced its files.
const SHORT_TICK: Duration = Duration::from_millis(10);
const LONGEST_RETRY: Duration = Duration::from_secs(5);
/// How often to ask for a rewrite of a log that cannot be archived as it is.
const REWRITE_INTERVAL: Duration = Duration::from_secs(60);
/// How many failures in a row a stop waits through.
const FAILURES_AT_STOP: u32 = 3;

/// What the archiver needs from whatever drives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    /// It has got further. Call [`Archiver::step`] again.
    Step,
    Wait(Duration),
    /// After [`Archiver::stop`], there is no more that it can do.
    Exit,
}

/// Keeps the archive that the settings name up to date.
pub struct Archiver {
    engine: SharedEngine,
    disk: Arc<dyn Disk>,
    open: Opener,
    run: Option<Run>,
    is_stopping: bool,
}

/// The work on one archive, until the settings or the server's role change.
struct Run {
    generation: u64,
    url: ArchiveUrl,
    store: Option<Arc<dyn Store>>,
    candidate: Candidate,
    session: Option<Session>,
    report: ArchiveReport,
    failures: u32,
    retry_at: Option<Instant>,
    /// When a rewrite was last asked for.
    last_rewrite: Option<Instant>,
}

impl Archiver {
    pub fn new(engine: SharedEngine, disk: Arc<dyn Disk>, open: Opener) -> Self {
        Self { engine, disk, open, run: None, is_stopping: false }
    }

    /// Has the commits of a log that is closed uploaded at once, and nothing else.
    pub fn stop(&mut self) {
        if !std::mem::replace(&mut self.is_stopping, true)
            && let Some(run) = &mut self.run
        {
            (run.failures, run.retry_at) = (0, None);
        }
    }

    /// Does a little, which may block for as long as the store does.
    pub fn step(&mut self) -> Next {
        let rest = if self.is_stopping { Next::Exit } else { Next::Wait(TICK) };
        let Some(view) = self.look() else { return rest };
        let Some(run) = self.run.as_mut().filter(|run| run.report.state != ArchiveState::Fenced)
        else {
            return rest;
        };
        if let Some(retry_at) = run.retry_at.filter(|&retry_at| retry_at > view.now) {
            return Next::Wait(TICK.min(retry_at - view.now));
        }
        let outcome = run.step(&view, &self.open);
        let ended = run
            .session
            .take_if(|session| outcome.as_ref().is_err_and(|fault| session.is_ended_by(fault)));
        // Closing a deleted file may take long, so it is not done under the lock.
        drop(ended);
        run.report.base_percent = run.session.as_ref().and_then(Session::base_percent);
        let mut engine = self.engine.lock();
        let next = match outcome {
            Ok(Activity::Worked) => Next::Step,
            Ok(Activity::AwaitsSync) | Err(Fault::Changing) if !self.is_stopping => {
                Next::Wait(SHORT_TICK)
            }
            Ok(Activity::Idle) if !self.is_stopping => {
                Next::Wait(TICK.min(view.interval / 10).max(SHORT_TICK))
            }
            Ok(_) | Err(Fault::Changing) => Next::Exit,
            Err(fault) => {
                run.handle(fault, &mut engine);
                if self.is_stopping && run.failures >= FAILURES_AT_STOP {
                    Next::Exit
                } else {
                    Next::Wait(SHORT_TICK)
                }
            }
        };
        if engine.persistence.archive.generation == run.generation {
            engine.persistence.archive.report.clone_from(&run.report);
        }
        let awaited = run.session.as_ref().and_then(Session::awaited_commit);
        let may_sync = engine.fsync_policy().is_some();
        engine.persistence.want_sync(awaited.filter(|_| may_sync));
        next
    }

    /// Returns `None` if there is nothing to archive, or no sound log to do it from.
    fn look(&mut self) -> Option<View> {
        let mut engine = self.engine.lock();
        let (generation, is_primary) = (engine.persistence.archive.generation, engine.is_primary());
        let has_changed_role = !is_primary || engine.persistence.archive.has_followed;
        if let Some(ended) =
            self.run.take_if(|run| run.generation != generation || has_changed_role)
        {
            engine.persistence.archive.report = ArchiveReport::default();
            engine.persistence.want_sync(None);
            // Closing a client or a deleted file may take long.
            drop(engine);
            drop(ended);
            return self.look();
        }
        let url = engine.settings().archive_url.as_ref().filter(|_| is_primary)?;
        let files = engine.persistence.archive.files.clone()?;
        let (lineage, synced) =
            (files.manifest.lineage?, engine.persistence.log().synced_commit()?.0);
        if self.run.is_none() {
            self.run = Some(Run::new(url.clone(), &mut engine));
        }
        Some(View {
            source: Source { disk: self.disk.clone(), files, lineage, synced },
            uncounted: engine.keyspace.uncounted().clone(),
            last_commit: engine.journal.last_commit().0,
            now: engine.host.instant(),
            now_ms: engine.host.now_ms(),
            interval: Duration::from_millis(engine.settings().archive_interval),
            retention: Duration::from_secs(engine.settings().archive_retention),
            is_stopping: self.is_stopping,
        })
    }
}

impl Run {
    fn new(url: ArchiveUrl, engine: &mut Engine) -> Self {
        let is_promoted = std::mem::take(&mut engine.persistence.archive.has_followed);
        let (writer, archive) = (engine.random.u64(..), &engine.persistence.archive);
        let candidate = Candidate {
            writer,
            has_claimed: false,
            has_consent: is_promoted || archive.is_restored || engine.settings().archive_takeover,
            was_fenced: false,
            was_empty: archive.was_empty == Some(true),
        };
        let (store, session, report, retry_at, last_rewrite) = Default::default();
        Self {
            generation: archive.generation,
            url,
            store,
            candidate,
            session,
            report,
            failures: 0,
            retry_at,
            last_rewrite,
        }
    }

    fn step(&mut self, view: &View, open: &Opener) -> Result<Activity, Fault> {
        let (uploads, had_session) = (self.report.uploads, self.session.is_some());
        let activity = match &mut self.session {
            Some(session) => session.step(view, &mut self.report),
            None => self.claim(view, open).map(|()| Activity::Worked),
        };
        if let Err(Fault::Fenced(_)) = activity {
            FenceMark::new(&view.source).set()?;
        }
        let activity = activity?;
        let archived = self.session.as_ref().and_then(Session::archived);
        self.report.archived = archived.or(self.report.archived);
        // Only a request that succeeds, or the need of none, shows that a failure is over.
        if self.report.uploads > uploads || (had_session && activity == Activity::Idle) {
            if std::mem::take(&mut self.failures) > 0 {
                tracing::info!("The archive works again");
            }
            self.retry_at = None;
        }
        if self.failures == 0 {
            self.report.state =
                if archived.is_some() { ArchiveState::Following } else { ArchiveState::Starting };
        }
        Ok(activity)
    }

    fn claim(&mut self, view: &View, open: &Opener) -> Result<(), Fault> {
        let store = match &self.store {
            Some(store) => store,
            None => self.store.insert(open(&self.url)?),
        };
        let mark = FenceMark::new(&view.source);
        self.candidate.was_fenced = mark.is_set()?;
        let claimed = self.candidate.claim(&**store, &view.source, view.now_ms);
        // Each attempt lists the whole archive.
        self.retry_at = claimed.is_err().then_some(view.now + 5 * TICK);
        let claimed = claimed?;
        if self.candidate.was_fenced {
            mark.clear()?;
        }
        let verb = if claimed.first_base.is_some() { "starts" } else { "goes on with" };
        let (url, line, commit) = (&self.url, claimed.line.number, claimed.cursor.commit);
        tracing::info!("The archive {url} {verb} line {line}, after commit {commit}");
        self.session = Some(Session::new(store.clone(), claimed));
        Ok(())
    }

    fn handle(&mut self, fault: Fault, engine: &mut Engine) {
        let mut state = ArchiveState::Failing;
        let text = match fault {
            Fault::Changing => return,
            Fault::Io(error) => error.to_string(),
            Fault::Gap(commit) => {
                state = ArchiveState::Starting;
                self.report.gaps += 1;
                format!(
                    "a rewrite has replaced the commits after {commit} before they were uploaded, so a new line starts"
                )
            }
            Fault::LineEnded(reason) => {
                (self.report.archived, state) = (None, ArchiveState::Starting);
                format!("a new line starts, since {reason}")
            }
            Fault::NeedsRewrite(reason) => {
                let now = engine.host.instant();
                let is_rewriting =
                    engine.persistence.snapshots().running_since(Purpose::Rewrite).is_some();
                if !is_rewriting
                    && self.last_rewrite.is_none_or(|last| now - last >= REWRITE_INTERVAL)
                {
                    self.last_rewrite = Some(now);
                    engine.persistence.schedule_rewrite();
                }
                format!("the log must be rewritten first: {reason}")
            }
            Fault::Fenced(reason) => {
                (self.report.archived, state) = (None, ArchiveState::Fenced);
                format!(
                    "this server is fenced, since {reason}. archive-takeover yes overrules that"
                )
            }
        };
        if state == ArchiveState::Failing {
            self.retry_at = Some(
                engine.host.instant() + (TICK * (1 << self.failures.min(10))).min(LONGEST_RETRY),
            );
            self.failures += 1;
        }
        if self.report.last_error != text || self.report.state != state {
            tracing::warn!("The archive {}: {text}", self.url);
        }
        (self.report.state, self.report.last_error) = (state, text);
    }
}
