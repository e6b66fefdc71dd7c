//! Which version of the data each reply and message tells of, judged by the request and the text.

use std::collections::VecDeque;
use std::time::Instant;

use super::data::Scope;
use super::model::{Model, Told, Version};
use crate::command::{Flag, table};
use crate::dispatch::testing::{is_error, render};
use crate::engine::Client;
use crate::protocol::{Input, InputLimits};

/// The reads that have no key, and tell of a whole database.
const DATABASE_READS: [&str; 4] = ["dbsize", "keys", "scan", "randomkey"];

/// What one use of the engine did, as far as it concerns all clients.
#[derive(Clone, Copy, Default)]
pub struct Event {
    pub is_write: bool,
    /// The last write of a client that has just published.
    pub published_after: Version,
}

/// Output that was made in one go.
struct Reply {
    text: String,
    unsent_bytes: usize,
    told: Told,
}

/// One client's requests and replies.
#[derive(Default)]
pub struct Replies {
    /// The replies that have reached the client.
    pub seen: Vec<String>,
    pub last_write: Version,
    /// Requests that have been sent and have not run.
    waiting: VecDeque<String>,
    last_request: String,
    run_count: u64,
    /// What the reads in its open transaction tell of.
    queued: Vec<Scope>,
    unseen: VecDeque<Reply>,
}

impl Replies {
    pub fn note_request(&mut self, request: String) {
        self.waiting.push_back(request);
    }

    pub fn is_about_to_publish(&self) -> bool {
        self.waiting.front().is_some_and(|request| request.starts_with("PUBLISH"))
    }

    /// Judges what is new in the client's output, which starts with `fetched` by its connection.
    pub fn collect(
        &mut self,
        client: &Client,
        fetched: &[u8],
        model: &Model,
        event: Event,
        now: Instant,
    ) {
        let has_run =
            std::mem::replace(&mut self.run_count, client.traffic.commands) != self.run_count;
        if has_run {
            self.last_request = self.waiting.pop_front().expect("only what is sent can run");
        }
        let known_bytes: usize = self.unseen.iter().map(|reply| reply.unsent_bytes).sum();
        if fetched.len() + client.output.bytes.len() <= known_bytes {
            return;
        }
        let bytes = &[fetched, &client.output.bytes.contiguous()].concat()[known_bytes..];
        let text = render::replies(bytes);
        let mut scopes = if has_run { self.read_by_request(client, &text) } else { Vec::new() };
        scopes.extend(notified_keys(&text));
        let sources = scopes.into_iter().map(|scope| model.source_of(scope));
        let mut version = sources.max().unwrap_or(0);
        if text.contains("message, news") {
            version = version.max(event.published_after);
        }
        if event.is_write && !is_error(&text) {
            version = model.current();
            // Another client's write may be all that a message tells of.
            if has_run || !text.starts_with('>') {
                self.last_write = version;
            }
        }
        let is_vouching = self.last_request.starts_with("WAITAOF") && text == "[:1, :0]";
        let synced = if is_vouching { self.last_write } else { 0 };
        let told = Told { version, is_write: event.is_write, synced, made: now };
        self.unseen.push_back(Reply { text, unsent_bytes: bytes.len(), told });
    }

    pub fn note_delivered(&mut self, mut bytes: usize, model: &mut Model, now: Instant) {
        while let Some(reply) = self.unseen.pop_front_if(|reply| reply.unsent_bytes <= bytes) {
            tracing::trace!("a client sees {:.100}, of version {}", reply.text, reply.told.version);
            bytes -= reply.unsent_bytes;
            model.note_reply(reply.told, now);
            self.seen.push(reply.text);
        }
        if bytes > 0 {
            self.unseen.front_mut().expect("all output is collected").unsent_bytes -= bytes;
        }
    }

    /// What the reply to the request that has just run depends on.
    fn read_by_request(&mut self, client: &Client, text: &str) -> Vec<Scope> {
        let scopes = scopes_of(&self.last_request, client.database, text);
        if client.transaction.is_some() {
            self.queued.extend(scopes.into_iter().filter(|_| text.starts_with("+QUEUED")));
            return Vec::new();
        }
        let queued = std::mem::take(&mut self.queued);
        match self.last_request.as_str() {
            "EXEC" if text.starts_with('[') && !text.contains("-ERR") => queued,
            _ if is_error(text) && !text.starts_with("-WRONGTYPE") => Vec::new(),
            _ => scopes,
        }
    }
}

fn scopes_of(request: &str, database: usize, reply: &str) -> Vec<Scope> {
    let mut input = Input::default();
    input.buffer(0).extend_from_slice(format!("{request}\n").as_bytes());
    input.parse(InputLimits { max_word_length: usize::MAX, authenticated: true }, 1).unwrap();
    let request = input.waiting().next().expect("a whole request");
    let Ok(command) = table().resolve(request).map(|listed| listed.command) else {
        return Vec::new();
    };
    match command.name {
        "info" if reply.contains("keys=") => vec![Scope::Everything],
        name if DATABASE_READS.contains(&name) => vec![Scope::Database(database)],
        _ if command.has(Flag::ReadOnly) => {
            let keys = command.keys_in(request).unwrap_or_default();
            keys.into_iter().map(|(key, _)| Scope::key(database, key)).collect()
        }
        _ => Vec::new(),
    }
}

/// The keys of the keyspace notifications in some output.
fn notified_keys(text: &str) -> impl Iterator<Item = Scope> {
    text.split("__keyspace@").skip(1).filter_map(|rest| {
        let (database, rest) = rest.split_once("__:")?;
        Some(Scope::key(database.parse().ok()?, rest.split_once(", ")?.0.as_bytes()))
    })
}
