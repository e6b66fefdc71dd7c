//! An engine with clients and a clock that tests drive by hand.

mod contents;
pub mod render;

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use perdura_storage_format::log::Commands;

pub use self::contents::{Contents, contents};
pub use super::replay;
use super::{BATCH_REQUESTS, Flow, run_batch};
use crate::command::{Flag, configure_access, table};
use crate::engine::{ClientId, Commits, Engine, Host, Link, LogState, Outbound, Peer, Space};
use crate::protocol::{Input, InputLimits, OwnedRequest, Request};
use crate::settings::{Access, Settings, words};
use crate::value::table::Hasher;

/// Where the clock of every test starts, in Unix milliseconds.
pub const START_MS: u64 = 1_800_000_000_000;

/// Limits under which every collection of three elements takes its big encoding.
pub const TINY_LIMITS: &str = "CONFIG SET hash-max-listpack-entries 2 set-max-listpack-entries 2 \
    set-max-intset-entries 2 zset-max-listpack-entries 2 list-max-listpack-size 2 \
    stream-node-max-entries 2";

/// The data that the samples in the command table run on. No key is called `new`.
pub const SAMPLE_DATA: &str = "SET string hello; SET counter 10; SET expiring soon EX 1000; \
    RPUSH list a b c d e; RPUSH list2 3 1 2; SADD set a b c d e; SADD set2 d e f; \
    SADD intset 1 2 3; HSET hash a 1 b 2 c 3 d 4; ZADD zset 1 a 2 b 3 c 4 d 5 e; \
    ZADD zset2 0 d 0 e 0 f; \
    JSON.SET doc $ '{\"a\":[1,2,3,4],\"o\":{\"n\":2},\"s\":\"text\",\"b\":true,\"n\":1}'";

/// The sample in a row of the command table.
pub struct Sample {
    pub name: &'static str,
    pub index: usize,
    pub requests: &'static str,
    pub writes: bool,
    pub may_write: bool,
    pub uses_data: bool,
}

/// A sample for every command that does anything by itself.
pub fn samples() -> impl Iterator<Item = Sample> {
    let rows = table().rows().iter().filter(|row| {
        !row.command.is_container()
            && row.family.group != "unsupported"
            && !row.command.name.ends_with("|help")
    });
    rows.map(|row| Sample {
        name: row.command.name,
        index: row.index,
        requests: row.command.sample,
        writes: row.command.has(Flag::Write),
        may_write: row.command.has(Flag::MayWrite),
        uses_data: row.command.has(Flag::Write) || row.command.has(Flag::ReadOnly),
    })
}

/// Does the engine's periodic work now, and runs the blocked commands that it makes ready.
pub fn tick(engine: &mut Engine) {
    engine.tick();
    if engine.may_work_unasked() {
        super::serve_waiters(engine);
    }
}

/// A clock that moves only when told to.
pub struct ManualHost {
    origin: Instant,
    elapsed_us: AtomicU64,
    /// Unix time at the origin.
    origin_us: AtomicU64,
}

impl Default for ManualHost {
    fn default() -> Self {
        let origin_us = AtomicU64::new(START_MS * 1000);
        Self { origin: Instant::now(), elapsed_us: AtomicU64::new(0), origin_us }
    }
}

impl Clone for ManualHost {
    fn clone(&self) -> Self {
        let copy = |counter: &AtomicU64| AtomicU64::new(counter.load(Ordering::Relaxed));
        Self { elapsed_us: copy(&self.elapsed_us), origin_us: copy(&self.origin_us), ..*self }
    }
}

impl ManualHost {
    /// Sets the wall clock forward or back, with no time passing.
    pub fn jump_ms(&self, milliseconds: i64) {
        self.origin_us.fetch_add((milliseconds * 1000).cast_unsigned(), Ordering::Relaxed);
    }
}

impl Host for ManualHost {
    fn now_us(&self) -> u64 {
        self.origin_us.load(Ordering::Relaxed) + self.elapsed_us.load(Ordering::Relaxed)
    }

    fn instant(&self) -> Instant {
        self.origin + Duration::from_micros(self.elapsed_us.load(Ordering::Relaxed))
    }

    fn sleep(&self, duration: Duration) {
        self.elapsed_us.fetch_add(duration.as_micros() as u64, Ordering::Relaxed);
    }

    fn connect(&self, _: (&str, u16), _: Duration) -> io::Result<Box<dyn Outbound>> {
        Ok(Box::new(AgreeableServer))
    }

    fn rewrite_config(&self, _: &Settings) -> Result<(), String> {
        Ok(())
    }
}

/// Answers `OK` to anything.
struct AgreeableServer;

impl io::Read for AgreeableServer {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        (&b"+OK\r\n"[..]).read(buffer)
    }
}

impl io::Write for AgreeableServer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A client of some engine.
pub struct TestClient {
    pub id: ClientId,
    input: Input,
}

impl TestClient {
    pub fn connect(engine: &mut Engine) -> Self {
        Self::linked(engine, Arc::new(()))
    }

    pub fn linked(engine: &mut Engine, link: Arc<dyn Link>) -> Self {
        let peer = Peer { is_local: true, ..Peer::default() };
        Self { id: engine.clients.connect(link, peer), input: Input::default() }
    }

    /// Sends inline requests, separated by `;`, and runs all that can run now.
    pub fn send(&mut self, engine: &mut Engine, requests: &str) -> Flow {
        self.send_bytes(engine, (requests.replace("; ", "\n") + "\n").as_bytes())
    }

    pub fn send_bytes(&mut self, engine: &mut Engine, requests: &[u8]) -> Flow {
        self.input.buffer(0).extend_from_slice(requests);
        let limits = InputLimits { max_word_length: usize::MAX, authenticated: true };
        loop {
            self.input.parse(limits, BATCH_REQUESTS).expect("a well-formed request");
            let flow = run_batch(engine, self.id, &mut self.input);
            self.input.parse(limits, BATCH_REQUESTS).expect("a well-formed request");
            if flow != Flow::Continue || self.input.waiting().len() == 0 {
                return flow;
            }
        }
    }

    /// Takes the replies so far, rendered and separated by `; `. See [`render`].
    pub fn receive(&mut self, engine: &mut Engine) -> String {
        render::replies(&std::mem::take(&mut engine.clients[self.id].output.bytes).contiguous())
    }
}

/// An engine whose log is recorded, with as many clients as are asked for.
pub struct Session {
    pub engine: Engine,
    clients: Vec<TestClient>,
}

impl Session {
    pub fn new() -> Self {
        let enable_debug_command = Access::Yes;
        Self::with_settings(Settings {
            save: Vec::new(),
            enable_debug_command,
            ..Settings::default()
        })
    }

    pub fn with_settings(settings: Settings) -> Self {
        let mut engine =
            Engine::new(settings, Arc::new(ManualHost::default()), Hasher::from_seed(1), 1);
        configure_access(&mut engine).expect("valid users and renames");
        engine.journal.start_file();
        engine.journal.set_reserved(u64::MAX);
        Self { engine, clients: Vec::new() }
    }

    /// A session with the data that the commands of a log build.
    pub fn replayed(log: &[u8]) -> Self {
        let mut session = Self::new();
        let mut engine = session.engine.for_loading();
        let client = TestClient::connect(&mut engine).id;
        let (mut commands, mut words) = (Commands::new(log), Vec::new());
        while commands.next_into(&mut words).expect("the log is RESP") {
            let request = std::iter::once(Request::new(log, &words));
            super::replay(&mut engine, client, request).expect("the log replays");
        }
        session.engine.adopt(engine);
        session
    }

    /// A session with the usual encoding limits, and one with [`TINY_LIMITS`].
    pub fn of_each_encoding() -> [Self; 2] {
        let mut tiny = Self::new();
        assert_eq!(tiny.run(TINY_LIMITS), "+OK");
        [Self::new(), tiny]
    }

    /// Runs requests as client 0, and returns their replies.
    pub fn run(&mut self, requests: &str) -> String {
        self.run_as(0, requests)
    }

    /// Runs requests, perhaps none, and returns all that the client has been sent.
    pub fn run_as(&mut self, client: usize, requests: &str) -> String {
        self.client(client);
        self.clients[client].send(&mut self.engine, requests);
        self.clients[client].receive(&mut self.engine)
    }

    pub fn client(&mut self, client: usize) -> ClientId {
        while self.clients.len() <= client {
            self.clients.push(TestClient::connect(&mut self.engine));
        }
        self.clients[client].id
    }

    /// Checks lines of the form `REQUESTS => REPLIES`. A line with no arrow must not fail.
    #[track_caller]
    pub fn expect(&mut self, script: &str) {
        for line in script.lines().map(str::trim).filter(|line| !line.is_empty()) {
            if let Some((requests, replies)) = line.split_once(" =>") {
                assert_eq!(self.run(requests), replies.trim_start(), "{requests}");
            } else {
                let replies = self.run(line);
                assert!(!replies.split("; ").any(is_error), "{line}: {replies}");
            }
        }
    }

    /// Takes what has been logged, separated by `; `, without the first `SELECT 0`.
    pub fn effects(&mut self) -> String {
        let (mut commits, mut effects, mut words) = (Commits::default(), Vec::new(), Vec::new());
        self.engine.journal.take(&mut commits);
        let bytes = commits.bytes().contiguous();
        for payload in commits.iter().map(|(_, part)| &bytes[part]) {
            let mut commands = Commands::new(payload);
            while commands.next_into(&mut words).expect("the journal writes RESP") {
                let text =
                    Request::new(payload, &words).iter().map(|w| w.escape_ascii().to_string());
                effects.push(text.collect::<Vec<_>>().join(" "));
            }
        }
        let skipped = usize::from(effects.first().is_some_and(|first| first == "SELECT 0"));
        effects[skipped..].join("; ")
    }

    /// Applies inline requests, separated by `;`, as if they came from the log.
    #[track_caller]
    pub fn replay(&mut self, log: &str) {
        let lines =
            log.lines().flat_map(|line| line.split("; ")).filter(|it| !it.trim().is_empty());
        let requests = lines.map(|line| words::split(line.as_bytes()).expect("balanced quotes"));
        self.replay_requests(&Vec::from_iter(requests.map(OwnedRequest::from_iter)));
    }

    #[track_caller]
    pub fn replay_requests(&mut self, requests: &[OwnedRequest]) {
        let client = self.client(0);
        self.run("PING");
        self.engine.keyspace.replaying = true;
        let outcome = replay(&mut self.engine, client, requests.iter().map(OwnedRequest::view));
        self.engine.keyspace.replaying = false;
        assert_eq!(outcome, Ok(()));
    }

    /// Runs a script, and returns its reply without the place that an error names.
    pub fn eval(&mut self, script: &str) -> String {
        let reply = self.run(&format!("EVAL {} 0", words::quote(script.as_bytes())));
        let reply = reply.split(" script: ").next().unwrap_or_default();
        reply.replacen("-ERR user_script:1: ", "-ERR ", 1)
    }

    pub fn load_library(&mut self, options: &str, name: &str, code: &str) -> String {
        let source = words::quote(format!("#!lua name={name}\n{code}").as_bytes());
        self.run(&format!("FUNCTION LOAD {options} {source}"))
    }

    /// Has the log refuse every write for this reason, or with none, take them again.
    pub fn fail_log(&mut self, reason: Option<&str>) {
        let space = reason.map_or(Space::Enough, |reason| Space::Exhausted(reason.into()));
        self.engine.set_log_state(LogState::On(space));
    }

    pub fn advance_ms(&mut self, milliseconds: u64) {
        self.engine.host.sleep(Duration::from_millis(milliseconds));
    }
}

/// Whether a rendered reply is an error, as opposed to a string such as `-1`.
pub fn is_error(reply: &str) -> bool {
    matches!(reply.as_bytes(), [b'-', b'A'..=b'Z', b'A'..=b'Z', ..])
}
