//! The private parsers, for the targets in `fuzz/`. This is no part of the API.

mod links;

use std::sync::Arc;
use std::time::Duration;

use perdura_storage_format::log::{Commands, write_command};
use perdura_storage_format::rdb::{ChunkBuilder, Key};

use crate::engine::{ClientId, Commits, Engine, Host, Peer};
use crate::protocol::{Input, InputLimits, Request};
use crate::settings::{self, Includes, Settings, Syntax};
use crate::value::codec;
use crate::value::table::Hasher;
use crate::{dispatch, persistence};

/// The time in every [`Store`], in Unix milliseconds.
pub const NOW_MS: u64 = 1_800_000_000_000;

/// Parses `batch` requests at a time, and gives their words and the error that ends them.
pub fn parse_requests<'a>(
    packets: impl IntoIterator<Item = &'a [u8]>,
    authenticated: bool,
    batch: usize,
) -> (Vec<Vec<Vec<u8>>>, Option<String>) {
    let limits = InputLimits { max_word_length: 512 << 20, authenticated };
    let (mut input, mut requests) = (Input::default(), Vec::new());
    for packet in packets {
        input.buffer(packet.len()).extend_from_slice(packet);
        loop {
            let outcome = input.parse(limits, batch);
            let count = input.waiting().len();
            requests.extend(input.waiting().map(|words| words.iter().map(Vec::from).collect()));
            input.consume(count);
            match outcome {
                Err(error) => return (requests, Some(error.to_string())),
                Ok(()) if count == 0 => break,
                Ok(()) => {}
            }
        }
    }
    (requests, None)
}

/// What a settings file says.
#[derive(Debug, Default, PartialEq)]
pub struct Config(Settings);

impl Config {
    /// Follows no `include`, and so opens no file.
    pub fn parse(file: &[u8], is_toml: bool) -> Result<Self, String> {
        syntax(is_toml).load_alone(file).map(Self).map_err(|error| error.to_string())
    }

    /// What `CONFIG REWRITE` makes of `file`.
    pub fn rewrite(&self, file: &[u8], is_toml: bool) -> Result<Vec<u8>, String> {
        settings::rewrite(&self.0, file, syntax(is_toml), &Includes::default())
            .map_err(|error| error.to_string())
    }
}

fn syntax(is_toml: bool) -> Syntax {
    if is_toml { Syntax::Toml } else { Syntax::Conf }
}

/// An engine with one client, a stopped clock and no files.
pub struct Store {
    engine: Engine,
    client: ClientId,
}

impl Store {
    pub fn new(Config(settings): &Config) -> Self {
        let mut engine =
            Engine::new(settings.clone(), Arc::new(StoppedClock), Hasher::from_seed(1), 1);
        engine.journal.start_file();
        engine.journal.set_reserved(u64::MAX);
        let client = engine.clients.connect(Arc::new(()), Peer::default());
        Self { engine, client }
    }

    /// Replaces the data with a snapshot's, and gives the offset where that ends.
    pub fn load(&mut self, file: &[u8], threads: usize) -> Result<usize, String> {
        let mut engine = self.engine.for_loading();
        let loaded = persistence::load_snapshot(file, &mut engine.keyspace, NOW_MS, threads, drop)
            .map_err(|error| error.to_string())?;
        self.engine.adopt(engine);
        Ok(loaded.end_offset)
    }

    /// Replaces the data with what the commands of a log build.
    pub fn replay(&mut self, log: &[u8]) -> Result<(), String> {
        let mut engine = self.engine.for_loading();
        let client = engine.clients.connect(Arc::new(()), Peer::default());
        let (mut commands, mut words) = (Commands::new(log), Vec::new());
        while commands.next_into(&mut words).map_err(|error| error.to_string())? {
            let requests = std::iter::once(Request::new(log, &words));
            let outcome = dispatch::replay(&mut engine, client, requests);
            outcome.map_err(|error| error.reason)?;
        }
        self.engine.adopt(engine);
        Ok(())
    }

    /// Runs a command, and gives its reply.
    pub fn run(&mut self, words: &[&[u8]]) -> Vec<u8> {
        let (mut input, mut request) = (Input::default(), Vec::new());
        write_command(&mut request, words);
        input.buffer(0).extend(request);
        let limits = InputLimits { max_word_length: usize::MAX, authenticated: true };
        input.parse(limits, 1).expect("the request is well-formed");
        dispatch::run_batch(&mut self.engine, self.client, &mut input);
        std::mem::take(&mut self.engine.clients[self.client].output.bytes).contiguous().into()
    }

    /// Takes the commands that have been logged.
    pub fn take_log(&mut self) -> Vec<u8> {
        let mut commits = Commits::default();
        self.engine.journal.take(&mut commits);
        commits.bytes().contiguous().into()
    }

    /// Expires what is due, and shows `visit` each key that is left with its value.
    pub fn for_each_key(&mut self, mut visit: impl FnMut(&Key<'_>, Value<'_>)) {
        while self.engine.expire_due(usize::MAX) {}
        let keyspace = &mut self.engine.keyspace;
        for database in 0..keyspace.databases().len() as u32 {
            let mut cursor = None;
            while cursor != Some(0) {
                keyspace.select(database as usize);
                cursor = Some(keyspace.scan(cursor.unwrap_or(0), 1000, |entry| {
                    let deadline_ms = entry.deadline().map(u64::cast_signed);
                    let key = Key { database, name: entry.key(), deadline_ms, usage: None };
                    visit(&key, Value(entry.value()));
                }));
            }
        }
    }
}

/// A value in a [`Store`].
pub struct Value<'a>(crate::value::ValueRef<'a>);

impl Value<'_> {
    pub fn type_name(&self) -> &'static str {
        self.0.kind().name()
    }

    pub fn dump(&self, compress: bool) -> Vec<u8> {
        codec::dump(self.0, compress)
    }

    pub fn write_key(&self, chunk: &mut ChunkBuilder, key: &Key<'_>) {
        codec::write_key(chunk, key, self.0);
    }

    pub fn write_commands(&self, out: &mut Vec<u8>, name: &[u8]) {
        codec::commands::write_value(out, name, self.0);
    }
}

struct StoppedClock;

impl Host for StoppedClock {
    fn now_us(&self) -> u64 {
        NOW_MS * 1000
    }

    fn sleep(&self, _: Duration) {}

    fn rewrite_config(&self, _: &Settings) -> Result<(), String> {
        Err("there is no file".into())
    }
}
