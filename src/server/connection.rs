//! One client's task: read, run, wait for the log, reply.

use std::io;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use tokio::sync::Notify;

use super::socket::{Socket, SocketLink};
use super::{Shared, listener};
use crate::command::{BATCH_REQUESTS, Flow, run_batch};
use crate::engine::{ClientId, Engine, Peer};
use crate::protocol::{Input, InputLimits, ProtocolError};
use crate::settings::FsyncPolicy;

const MIN_READ_BYTES: usize = 16 * 1024;
const MAX_READ_BYTES: usize = 1 << 20;
const KEPT_OUTPUT_BYTES: usize = 512 * 1024;
/// How soon to try the log again when another thread was at it.
const LOG_RETRY: Duration = Duration::from_millis(1);
/// Longer waits are taken in parts, which keeps them within what timers can hold.
const MAX_SLEEP_MS: u64 = 60_000;

struct Connection {
    shared: Arc<Shared>,
    link: Arc<SocketLink>,
    client: ClientId,
    input: Input,
    rules: Rules,
    /// Grows while reads fill the buffer, so that a bulk load makes few, large commits.
    read_bytes: usize,
    /// The client has sent all that it will.
    is_input_closed: bool,
    output: Vec<u8>,
    sent: usize,
    /// How much of `output` is left, for the engine's limits.
    unsent: Arc<AtomicUsize>,
    /// Bytes that the engine's counters do not have yet.
    uncounted: [u64; 2],
    flow: Flow,
    /// When the current wait times out, as a delay from the last batch.
    timeout: Option<Duration>,
    awaited_commit: u64,
}

/// The settings that apply outside the engine's lock, as of the last time that it was held.
struct Rules {
    limits: InputLimits,
    max_input_bytes: usize,
    syncs_every_commit: bool,
}

impl Rules {
    fn of(engine: &Engine) -> Self {
        let settings = engine.settings();
        Self {
            limits: InputLimits {
                max_word_length: settings.proto_max_bulk_len,
                authenticated: true,
            },
            max_input_bytes: settings.client_query_buffer_limit,
            syncs_every_commit: settings.appendfsync == FsyncPolicy::Always,
        }
    }
}

pub async fn serve(shared: Arc<Shared>, socket: Socket, peer: Peer) {
    let address = peer.address.clone();
    let served = async {
        match Connection::open(shared, socket, peer)? {
            Some(mut connection) => connection.run().await,
            None => Ok(()),
        }
    };
    if let Err(error) = served.await {
        tracing::debug!("The connection from {address} ended: {error}");
    }
}

impl Connection {
    fn open(shared: Arc<Shared>, socket: Socket, peer: Peer) -> io::Result<Option<Self>> {
        let link = Arc::new(SocketLink { socket, woken: Notify::new() });
        let mut engine = shared.engine.lock();
        if engine.clients.len() >= engine.settings().maxclients {
            engine.stats.rejected_connections += 1;
            drop(engine);
            return link.socket.send_now(b"-ERR max number of clients reached\r\n").map(|()| None);
        }
        engine.stats.connections += 1;
        let keepalive_seconds = engine.settings().tcp_keepalive;
        let client = engine.clients.connect(link.clone(), peer);
        let connection = Self {
            shared: shared.clone(),
            client,
            link,
            input: Input::default(),
            rules: Rules::of(&engine),
            read_bytes: MIN_READ_BYTES,
            is_input_closed: false,
            output: Vec::new(),
            sent: 0,
            unsent: engine.clients[client].traffic.unsent.clone(),
            uncounted: [0; 2],
            flow: Flow::Continue,
            timeout: None,
            awaited_commit: 0,
        };
        drop(engine);
        listener::tune(&connection.link.socket, keepalive_seconds).map(|()| Some(connection))
    }

    async fn run(&mut self) -> io::Result<()> {
        let link = self.link.clone();
        loop {
            // Reading goes on while replies are stuck, since a client may send all before it reads.
            let (reads, writes) =
                (!self.is_input_closed && self.flow != Flow::Close, !self.output.is_empty());
            // Requests that were held back still run for a client that has stopped sending.
            if !reads && !writes && self.flow != Flow::Hold {
                return Ok(());
            }
            let (mut runs, mut timed_out) = (true, false);
            tokio::select! {
                biased;
                () = link.woken.notified() => {}
                ready = link.socket.writable(), if writes => (_, runs) = (ready?, false),
                ready = link.socket.readable(), if reads => runs = ready.and_then(|()| self.read())?,
                () = async { tokio::time::sleep(self.timeout.unwrap_or_default()).await }, if self.timeout.is_some() => {
                    timed_out = true;
                }
            }
            if runs {
                self.run_requests(timed_out).await?;
            }
            self.send()?;
        }
    }

    /// Returns whether anything came.
    fn read(&mut self) -> io::Result<bool> {
        let buffer = self.input.buffer(self.read_bytes);
        let Some(length) = self.link.socket.try_read(buffer)? else { return Ok(false) };
        self.is_input_closed = length == 0;
        self.uncounted[0] += length as u64;
        self.read_bytes = (length * 2).clamp(MIN_READ_BYTES, MAX_READ_BYTES);
        if self.input.size() > self.rules.max_input_bytes {
            tracing::warn!("Closing a client that has passed client-query-buffer-limit");
            self.shared.engine.lock().stats.input_limit_disconnections += 1;
            return Err(io::ErrorKind::OutOfMemory.into());
        }
        Ok(true)
    }

    /// Runs all the requests that can run, and waits until their replies may be sent.
    async fn run_requests(&mut self, mut timed_out: bool) -> io::Result<()> {
        while self.run_one_batch(mem::take(&mut timed_out)) {
            if self.output.len() - self.sent > KEPT_OUTPUT_BYTES / 2 {
                self.wait_for_log().await;
                self.send()?;
            }
            tokio::task::coop::consume_budget().await;
        }
        self.wait_for_log().await;
        Ok(())
    }

    /// Returns whether there is more to run at once.
    fn run_one_batch(&mut self, timed_out: bool) -> bool {
        let parsed = self.input.parse(self.rules.limits, BATCH_REQUESTS);
        let was_full = self.input.waiting().len() >= BATCH_REQUESTS;
        let shared = &self.shared;
        let mut engine = shared.engine.lock();
        engine.count_traffic(self.client, mem::take(&mut self.uncounted));
        let now_ms = || engine.host.now_ms();
        if timed_out && matches!(self.flow, Flow::Wait(Some(until_ms)) if now_ms() >= until_ms) {
            engine.time_out(self.client);
        }
        self.flow = run_batch(&mut engine, self.client, &mut self.input);
        let has_more = self.input.waiting().len() > 0;
        if let (Err(error), Flow::Continue, false) = (parsed, self.flow, has_more) {
            self.flow = refuse(&mut engine, self.client, error);
        }
        self.timeout = match self.flow {
            Flow::Wait(Some(until_ms)) => Some(Duration::from_millis(
                until_ms.saturating_sub(engine.host.now_ms()).min(MAX_SLEEP_MS),
            )),
            _ => None,
        };

        let client = &mut engine.clients[self.client];
        self.awaited_commit = client.awaited_commit;
        if client.is_dropped {
            (self.output, self.sent, self.awaited_commit) = (Vec::new(), 0, 0);
        } else if self.output.is_empty() {
            mem::swap(&mut self.output, &mut client.output.bytes);
        } else {
            self.output.append(&mut client.output.bytes);
        }
        self.unsent.store(self.output.len() - self.sent, Ordering::Relaxed);
        shared.collect_garbage(&mut engine);
        self.rules = Rules::of(&engine);
        self.flow == Flow::Continue && (has_more || was_full)
    }

    async fn wait_for_log(&self) {
        let (log, commit) = (&self.shared.log, self.awaited_commit);
        if log.gate.has_released(commit) {
            return;
        }
        // Letting the other ready connections run first makes one write serve them all.
        tokio::task::yield_now().await;
        while !self.rules.syncs_every_commit && !log.gate.has_released(commit) && !log.try_write() {
            tokio::time::sleep(LOG_RETRY).await;
        }
        if !log.gate.has_released(commit) {
            self.shared.keeper.wake();
            log.gate.released(commit).await;
        }
    }

    fn send(&mut self) -> io::Result<()> {
        if self.output.is_empty() {
            return Ok(());
        }
        let length = self.link.socket.try_write(&self.output[self.sent..])?;
        self.uncounted[1] += length as u64;
        self.sent += length;
        self.unsent.store(self.output.len() - self.sent, Ordering::Relaxed);
        // Moving the rest down only once half is sent keeps that linear.
        if self.sent * 2 >= self.output.len() {
            self.output.drain(..mem::take(&mut self.sent));
            if self.output.is_empty() {
                self.output.shrink_to(KEPT_OUTPUT_BYTES);
            }
        }
        Ok(())
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        let mut engine = self.shared.engine.lock();
        engine.count_traffic(self.client, self.uncounted);
        engine.disconnect(self.client);
    }
}

fn refuse(engine: &mut Engine, client: ClientId, error: ProtocolError) -> Flow {
    let text = format!("ERR Protocol error: {error}");
    engine.stats.count_error(text.as_bytes());
    engine.clients[client].output.error(text);
    engine.clients[client].is_closing = true;
    Flow::Close
}
