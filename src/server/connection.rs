//! One client's task: read, run, wait for the log, reply.

use std::io;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use parking_lot::MutexGuard;
use tokio::sync::Notify;

use super::busy::{BUSY_POLL, Standby};
use super::socket::{Socket, SocketLink};
use super::{Shared, buffers, listener};
use crate::dispatch::{BATCH_REQUESTS, BusyClient, Flow, run_batch};
use crate::engine::{ClientId, Download, Engine, Peer};
use crate::protocol::{Input, InputLimits, ProtocolError};
use crate::settings::FsyncPolicy;

const UNAUTHENTICATED_READ_BYTES: usize = 4 * 1024;
const MIN_READ_BYTES: usize = 16 * 1024;
const MAX_READ_BYTES: usize = 1 << 20;
/// With this much output, a pipeline's replies are sent before the rest of it runs.
const EARLY_SEND_BYTES: usize = 256 * 1024;
/// How soon to try the log again when another thread was at it.
const LOG_RETRY: Duration = Duration::from_millis(1);
/// After this many batches with no other client's between them, a connection syncs the log itself.
const LONE_BATCHES: u32 = 64;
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
    /// The engine's count of commands after the last batch, and how many batches in a row have
    /// found it unchanged.
    solitude: (u64, u32),
    /// A backup to send, a piece at a time, once the output is sent.
    download: Option<Download>,
    busy_client: BusyClient,
}

/// The settings that apply outside the engine's lock, as of the last time that it was held.
struct Rules {
    limits: InputLimits,
    max_input_bytes: usize,
    syncs_every_commit: bool,
    /// So no script can take the engine while this one is at the log.
    is_only_thread: bool,
}

impl Rules {
    fn of(engine: &Engine, client: ClientId) -> Self {
        let settings = engine.settings();
        Self {
            limits: InputLimits {
                max_word_length: settings.proto_max_bulk_len,
                authenticated: !engine.clients[client].login.must_authenticate,
            },
            max_input_bytes: settings.client_query_buffer_limit,
            syncs_every_commit: settings.appendfsync == FsyncPolicy::Always,
            is_only_thread: settings.io_threads == 1,
        }
    }
}

pub async fn serve(shared: Arc<Shared>, socket: Socket, peer: Peer) {
    let address = peer.address.clone();
    shared.is_open.wait().await;
    let served = async {
        let (mut input, mut output) = Default::default();
        let mut busy_client = BusyClient::new(&peer);
        let max_word_length = shared.first_max_word_length;
        let limits = InputLimits { max_word_length, authenticated: false };
        let opened = loop {
            if let Some(engine) = shared.lock_unless_busy() {
                break Connection::open(&shared, engine, socket, peer)?;
            }
            let (input, output, busy_client) = (&mut input, &mut output, &mut busy_client);
            Standby { socket: &socket, input, limits, output, busy_client }.serve(&shared).await?;
        };
        let Some(mut connection) = opened else { return Ok(()) };
        if input.size() > 0 {
            connection.link.woken.notify_one();
        }
        busy_client.identify(connection.client);
        (connection.input, connection.output, connection.busy_client) =
            (input, output, busy_client);
        connection.run().await
    };
    if let Err(error) = served.await {
        tracing::debug!("The connection from {address} ended: {error}");
    }
}

impl Connection {
    fn open(
        shared: &Arc<Shared>,
        mut engine: MutexGuard<'_, Engine>,
        socket: Socket,
        peer: Peer,
    ) -> io::Result<Option<Self>> {
        let link = Arc::new(SocketLink { socket, woken: Notify::new() });
        let client = match engine.accept(link.clone(), peer) {
            Ok(client) => client,
            Err(refusal) => {
                drop(engine);
                return link.socket.send_now(format!("-{refusal}\r\n").as_bytes()).map(|()| None);
            }
        };
        let keepalive_seconds = engine.settings().tcp_keepalive;
        let connection = Self {
            shared: shared.clone(),
            client,
            link,
            input: Input::default(),
            rules: Rules::of(&engine, client),
            read_bytes: MIN_READ_BYTES,
            is_input_closed: false,
            output: Vec::new(),
            sent: 0,
            unsent: engine.clients[client].traffic.unsent.clone(),
            uncounted: [0; 2],
            flow: Flow::Continue,
            timeout: None,
            awaited_commit: 0,
            solitude: (0, 0),
            download: None,
            busy_client: BusyClient::default(),
        };
        drop(engine);
        listener::tune(&connection.link.socket, keepalive_seconds).map(|()| Some(connection))
    }

    async fn run(&mut self) -> io::Result<()> {
        let link = self.link.clone();
        loop {
            if let Some(mut download) = self.download.take_if(|_| self.output.is_empty()) {
                let (piece, rest) = tokio::task::spawn_blocking(|| (download(), download)).await?;
                self.output =
                    piece.inspect_err(|error| tracing::error!("A backup failed: {error}"))?;
                self.download = (!self.output.is_empty()).then_some(rest);
            }
            // Reading goes on while replies are stuck, since a client may send all before it reads.
            let (reads, writes) =
                (!self.is_input_closed && self.flow != Flow::Close, !self.output.is_empty());
            // Requests that were held back still run for a client that has stopped sending.
            if !reads && !writes && self.flow != Flow::Hold {
                return Ok(());
            }
            // What follows a held request stays in the socket, where it slows its sender and causes
            // no eviction. So does what follows any waiting request before authentication.
            let reads = reads
                && self.flow != Flow::Hold
                && (self.rules.limits.authenticated || self.input.waiting().len() == 0);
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
            buffers::reclaim_input(&mut self.input);
            buffers::reclaim_output(&mut self.output);
        }
    }

    /// Returns whether anything came.
    fn read(&mut self) -> io::Result<bool> {
        let is_authenticated = self.rules.limits.authenticated;
        let mut room = UNAUTHENTICATED_READ_BYTES;
        if is_authenticated {
            room = self.read_bytes;
            buffers::lend_input(&mut self.input);
        }
        let buffer = self.input.buffer(room);
        let Some(length) = self.link.socket.try_read(buffer)? else { return Ok(false) };
        self.is_input_closed = length == 0;
        self.uncounted[0] += length as u64;
        self.read_bytes = (length * 2).clamp(MIN_READ_BYTES, MAX_READ_BYTES);
        if self.input.size() > self.rules.max_input_bytes {
            tracing::warn!("Closing a client that has passed client-query-buffer-limit");
            self.leave_to_engine(|engine| engine.stats.input_limit_disconnections += 1);
            return Err(io::ErrorKind::OutOfMemory.into());
        }
        Ok(true)
    }

    /// Runs all the requests that can run, and waits until their replies may be sent.
    async fn run_requests(&mut self, mut timed_out: bool) -> io::Result<()> {
        loop {
            match self.run_one_batch(timed_out) {
                Some(true) => timed_out = false,
                Some(false) => break,
                None => self.stand_by().await?,
            }
            let is_much = self.output.len() - self.sent > EARLY_SEND_BYTES;
            if is_much || !self.rules.limits.authenticated {
                self.wait_for_log().await;
                self.send()?;
            }
            tokio::task::coop::consume_budget().await;
        }
        buffers::reclaim_input(&mut self.input);
        self.wait_for_log().await;
        Ok(())
    }

    /// Waits out some of a busy script, answering requests if none before them is outstanding.
    async fn stand_by(&mut self) -> io::Result<()> {
        self.wait_for_log().await;
        self.send()?;
        if self.flow != Flow::Continue || !self.output.is_empty() {
            tokio::time::sleep(BUSY_POLL).await;
            return Ok(());
        }
        let Self { shared, link, input, output, busy_client, rules, .. } = self;
        Standby { socket: &link.socket, input, limits: rules.limits, output, busy_client }
            .serve(shared)
            .await
    }

    /// Runs `action` now or, if a script is busy, in a task that waits for its end.
    fn leave_to_engine(&self, action: impl FnOnce(&mut Engine) + Send + 'static) {
        if let Some(mut engine) = self.shared.lock_unless_busy() {
            return action(&mut engine);
        }
        let shared = self.shared.clone();
        tokio::spawn(async move { shared.with_engine(action).await });
    }

    /// Returns whether there is more to run at once, or None if a script is busy.
    fn run_one_batch(&mut self, timed_out: bool) -> Option<bool> {
        let limits = self.rules.limits;
        let parsed = self.input.parse(limits, limits.batch(BATCH_REQUESTS));
        let was_full = self.input.waiting().len() >= limits.batch(BATCH_REQUESTS);
        let shared = &self.shared;
        let mut engine = shared.lock_unless_busy()?;
        self.busy_client.settle(&mut engine, self.client);
        engine.count_traffic(self.client, mem::take(&mut self.uncounted));
        let now_ms = || engine.host.now_ms();
        if timed_out && matches!(self.flow, Flow::Wait(Some(until_ms)) if now_ms() >= until_ms) {
            engine.time_out(self.client);
        }
        buffers::lend_output(&mut engine.clients[self.client].output.bytes);
        let is_alone = self.solitude.0 == engine.stats.commands;
        self.flow = run_batch(&mut engine, self.client, &mut self.input);
        let lone_batches = if is_alone { self.solitude.1.saturating_add(1) } else { 0 };
        self.solitude = (engine.stats.commands, lone_batches);
        self.rules = Rules::of(&engine, self.client);
        // What was too big for a stranger is parsed again.
        let has_authenticated = self.rules.limits.authenticated && !limits.authenticated;
        let has_more = self.input.waiting().len() > 0 || has_authenticated;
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
        self.busy_client.observe(client);
        self.download =
            client.download.take().or(self.download.take()).filter(|_| !client.is_dropped);
        if client.is_dropped {
            (self.output, self.sent, self.awaited_commit) = (Vec::new(), 0, 0);
        } else if self.output.is_empty() {
            mem::swap(&mut self.output, &mut client.output.bytes);
        } else {
            self.output.append(&mut client.output.bytes);
        }
        buffers::reclaim_output(&mut client.output.bytes);
        self.unsent.store(self.output.len() - self.sent, Ordering::Relaxed);
        shared.collect_garbage(&mut engine);
        Some(self.flow == Flow::Continue && (has_more || was_full))
    }

    async fn wait_for_log(&self) {
        let (log, commit) = (&self.shared.log, self.awaited_commit);
        if log.gate.has_released(commit) {
            return;
        }
        let is_alone = self.solitude.1 >= LONE_BATCHES && self.rules.is_only_thread;
        if is_alone && self.rules.syncs_every_commit && !self.shared.is_busy() {
            log.sync_here_if_quick();
        }
        if log.gate.has_released(commit) {
            return;
        }
        // Letting the other ready connections run first makes one write serve them all.
        tokio::task::yield_now().await;
        let leaves_to_syncer = || self.rules.syncs_every_commit || self.shared.is_busy();
        while !leaves_to_syncer() && !log.gate.has_released(commit) && log.try_write().is_err() {
            tokio::time::sleep(LOG_RETRY).await;
        }
        if log.gate.has_released(commit) {
            return;
        }
        self.shared.syncer.wake();
        log.gate.released(commit).await;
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
        }
        Ok(())
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        let (client, uncounted) = (self.client, self.uncounted);
        self.leave_to_engine(move |engine| {
            engine.count_traffic(client, uncounted);
            engine.disconnect(client);
        });
    }
}

fn refuse(engine: &mut Engine, client: ClientId, error: ProtocolError) -> Flow {
    let text = format!("ERR Protocol error: {error}");
    engine.stats.count_error(text.as_bytes());
    engine.clients[client].output.error(text);
    engine.clients[client].is_closing = true;
    Flow::Close
}
