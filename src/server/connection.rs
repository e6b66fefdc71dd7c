//! One client's task, which does on tokio what its [`Connection`] asks for.

use std::cell::Cell;
use std::future::poll_fn;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;
use std::time::Instant;

use super::relay::Passage;
use super::socket::{Socket, SocketLink};
use super::{Shared, fifo, listener, replication};
use crate::connection::{Action, Connection, Interest, LogAction};
use crate::dispatch::Lookahead;
use crate::engine::{Host, Link, Peer, Stage};
use crate::persistence::log::Contended;

thread_local! {
    static LOOKAHEAD: Cell<Option<Lookahead>> = const { Cell::new(None) };
}

/// How a connection ceases to be a client's.
enum Ending {
    Closed,
    Replica,
}

/// What ends a wait.
pub enum Event {
    Woken,
    Writable,
    Readable,
}

pub async fn serve(shared: Arc<Shared>, socket: Socket, peer: Peer) {
    shared.is_open.wait().await;
    let waker = poll_fn(|context| Poll::Ready(context.waker().clone())).await;
    let (address, link) = (peer.address.clone(), Arc::new(SocketLink::new(socket, waker)));
    let connection = Connection::new(shared.environment.clone(), link.clone(), peer);
    let mut driver = Driver { shared, link, connection };
    match driver.drive().await {
        Ok(Ending::Replica) => {
            let Driver { shared, link, connection } = driver;
            // Boxed, so that a client's task is no bigger for it.
            return Box::pin(replication::feed(shared, link, connection)).await;
        }
        Ok(Ending::Closed) => {}
        Err(error) => tracing::debug!("The connection from {address} ended: {error}"),
    }
    if driver.connection.client().is_some() {
        driver.shared.with_engine(|engine| driver.connection.close(engine)).await;
    }
}

struct Driver {
    shared: Arc<Shared>,
    link: Arc<SocketLink>,
    connection: Connection,
}

impl Driver {
    async fn drive(&mut self) -> io::Result<Ending> {
        loop {
            match self.connection.next_action() {
                Action::Run => {
                    self.run()?;
                    tokio::task::coop::consume_budget().await;
                }
                Action::Yield => tokio::task::yield_now().await,
                Action::Log(action) => self.attend_to_log(action).await?,
                Action::Send => {
                    let length = self.link.socket.try_write(self.connection.unsent())?;
                    self.connection.note_sent(length);
                }
                Action::Fetch(mut download) => {
                    let (piece, rest) =
                        tokio::task::spawn_blocking(|| (download(), download)).await?;
                    let piece =
                        piece.inspect_err(|error| tracing::error!("A backup failed: {error}"));
                    self.connection.note_fetched(piece?, rest);
                }
                Action::Wait(interest) => self.wait(interest).await?,
                Action::Feed => return Ok(Ending::Replica),
                Action::Close => return Ok(Ending::Closed),
                Action::Exit => {
                    tracing::warn!("Stopped during a script, none of whose writes are kept");
                    self.shared.host.announce(Stage::Stopped);
                    std::process::exit(0);
                }
            }
        }
    }

    #[inline]
    fn run(&mut self) -> io::Result<()> {
        let Some(mut engine) = self.shared.lock_unless_busy() else {
            self.connection.run_beside_script(Instant::now());
            return Ok(());
        };
        let (is_new, keepalive) =
            (self.connection.client().is_none(), engine.settings().tcp_keepalive);
        self.connection.run(&mut engine);
        self.shared.collect_garbage(&mut engine);
        drop(engine);
        if is_new { listener::tune(&self.link.socket, keepalive) } else { Ok(()) }
    }

    async fn attend_to_log(&mut self, action: LogAction) -> io::Result<()> {
        if self.shared.attend_to_log(action).await.is_err() {
            self.connection.note_log_contended();
        }
        // A member may stay away for good, and clients that have given up must not fill `maxclients`.
        let gate = &self.shared.log.gate;
        if let LogAction::Await(commit) = action
            && !gate.has_confirmed(commit)
            && self.link.is_closed()
        {
            self.shared.relay.wait_for(Passage::Released(commit)).await;
            if !gate.has_confirmed(commit) {
                return Err(io::ErrorKind::ConnectionAborted.into());
            }
        }
        Ok(())
    }

    async fn wait(&mut self, interest: Interest) -> io::Result<()> {
        let event = match interest.deadline {
            None => next_event(&self.link, interest).await?,
            Some(deadline) => {
                let event = next_event(&self.link, interest);
                let event = Box::pin(tokio::time::timeout_at(deadline.into(), event)).await;
                event.unwrap_or(Ok(Event::Woken))?
            }
        };
        match event {
            Event::Woken => self.connection.wake(),
            Event::Writable => self.connection.note_writable(),
            Event::Readable => {
                if let Some(length) = self.link.socket.try_read(self.connection.read_buffer())? {
                    self.connection.note_received(length);
                    self.gather().await;
                }
            }
        }
        Ok(())
    }

    /// Lets the other ready connections read too before any runs, while their keys are fetched.
    async fn gather(&mut self) {
        // None may run ahead of one that was ready before it.
        let gathered = &self.shared.gathered_connections;
        if !fifo::has_company() && gathered.load(Relaxed) == 0 {
            return;
        }
        if let Some(engine) = self.shared.engine.try_lock() {
            LOOKAHEAD.set(self.connection.look_ahead(&engine, LOOKAHEAD.get()));
        }
        gathered.fetch_add(1, Relaxed);
        fifo::requeue().await;
        gathered.fetch_sub(1, Relaxed);
    }
}

impl Shared {
    #[inline]
    pub(super) async fn attend_to_log(&self, action: LogAction) -> Result<(), Contended> {
        match action {
            LogAction::SyncInline => self.log.sync_here_if_quick(),
            LogAction::Yield => fifo::requeue().await,
            LogAction::Write => return self.log.try_write(),
            LogAction::Sleep(duration) => tokio::time::sleep(duration).await,
            LogAction::Await(commit) => {
                if !self.log.gate.has_logged(commit) {
                    self.syncer.wake();
                }
                self.relay.wait_for(Passage::Released(commit)).await;
            }
        }
        Ok(())
    }
}

pub fn next_event(
    link: &SocketLink,
    interest: Interest,
) -> impl Future<Output = io::Result<Event>> {
    poll_fn(move |context| {
        if link.take_wake() {
            return Poll::Ready(Ok(Event::Woken));
        }
        if interest.room_for_output && link.socket.poll_writable(context)?.is_ready() {
            return Poll::Ready(Ok(Event::Writable));
        }
        match interest.input {
            true => link.socket.poll_readable(context).map_ok(|()| Event::Readable),
            false => Poll::Pending,
        }
    })
}
