//! One client's task, which does on tokio what its [`Connection`] asks for.

use std::io;
use std::sync::Arc;
use std::time::Instant;

use tokio::sync::Notify;

use super::socket::{Socket, SocketLink};
use super::{Shared, listener};
use crate::connection::{Action, Connection, Interest, LogAction};
use crate::engine::{Host, Peer, Stage};

pub async fn serve(shared: Arc<Shared>, socket: Socket, peer: Peer) {
    shared.is_open.wait().await;
    let (address, link) =
        (peer.address.clone(), Arc::new(SocketLink { socket, woken: Notify::new() }));
    let connection = Connection::new(shared.environment.clone(), link.clone(), peer);
    let mut driver = Driver { shared, link, connection };
    if let Err(error) = driver.drive().await {
        tracing::debug!("The connection from {address} ended: {error}");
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
    async fn drive(&mut self) -> io::Result<()> {
        loop {
            match self.connection.next_action() {
                Action::Run => {
                    self.run()?;
                    tokio::task::coop::consume_budget().await;
                }
                Action::Yield => tokio::task::yield_now().await,
                Action::Log(action) => self.attend_to_log(action).await,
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
                Action::Close => return Ok(()),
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

    async fn attend_to_log(&mut self, action: LogAction) {
        let log = &self.shared.log;
        match action {
            LogAction::SyncInline => log.sync_here_if_quick(),
            LogAction::Yield => tokio::task::yield_now().await,
            LogAction::Write => {
                log.try_write().unwrap_or_else(|_| self.connection.note_log_contended())
            }
            LogAction::Sleep(duration) => tokio::time::sleep(duration).await,
            LogAction::Await(commit) => {
                self.shared.syncer.wake();
                log.gate.released(commit).await;
            }
        }
    }

    async fn wait(&mut self, interest: Interest) -> io::Result<()> {
        let (socket, connection) = (&self.link.socket, &mut self.connection);
        let deadline = async {
            match interest.deadline {
                Some(deadline) => tokio::time::sleep_until(deadline.into()).await,
                None => std::future::pending().await,
            }
        };
        tokio::select! {
            biased;
            () = self.link.woken.notified() => connection.wake(),
            ready = socket.writable(), if interest.room_for_output => {
                ready.map(|()| connection.note_writable())?;
            }
            ready = socket.readable(), if interest.input => {
                if let Some(length) = ready.and_then(|()| socket.try_read(connection.read_buffer()))? {
                    connection.note_received(length);
                }
            }
            () = deadline => connection.wake(),
        }
        Ok(())
    }
}
