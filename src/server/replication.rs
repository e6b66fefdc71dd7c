//! The tasks of replication links, which do on tokio what their [`End`]s ask for.

use std::future::{pending, poll_fn};
use std::io;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::sync::Notify;
use tokio::task::spawn_blocking;

use super::connection::{Event, next_event};
use super::relay::Passage;
use super::socket::{Socket, SocketLink, Stream};
use super::supervisor::Bell;
use super::{Shared, listener, tls};
use crate::connection::{self, Connection};
use crate::engine::{Dial, Peer, Setback, Ticket};
use crate::persistence::OsDisk;
use crate::replication::{End, Feed, Follower, Interest, Step};
use crate::settings::{PrimaryAddress, Settings};

/// Feeds the replica that a connection's client has become.
pub async fn feed(shared: Arc<Shared>, link: Arc<SocketLink>, connection: Connection) {
    let Some((client, input)) = connection.into_replica() else { return };
    let feed = Feed::new(shared.environment.clone(), Arc::new(OsDisk), client, input);
    run_to_end(&shared, &link, Box::new(feed)).await;
}

/// Keeps a link to the primary, whenever there is one.
pub async fn follow(shared: Arc<Shared>) {
    let bell = Arc::new(Bell::default());
    shared.with_engine(|engine| engine.replication.set_dialer_waker(bell.clone().into())).await;
    loop {
        match shared.with_engine(|engine| engine.next_dial()).await {
            Dial::Never => bell.0.notified().await,
            Dial::At(time) => drop(tokio::time::timeout_at(time.into(), bell.0.notified()).await),
            Dial::Now(ticket, address) => {
                if let Err(error) = dial(&shared, &bell.0, ticket, &address).await {
                    let setback = Setback::Passing(error.to_string());
                    shared.with_engine(|engine| engine.note_setback(ticket, setback)).await;
                }
            }
        }
    }
}

async fn dial(
    shared: &Shared,
    bell: &Notify,
    ticket: Ticket,
    address: &PrimaryAddress,
) -> io::Result<()> {
    let settings = shared.with_engine(|engine| engine.settings().clone()).await;
    let (keepalive, timeout) =
        (settings.tcp_keepalive, Duration::from_secs(settings.repl_timeout.max(1)));
    let (socket, peer) = tokio::select! {
        biased;
        // Another primary may have been chosen.
        () = bell.notified() => return Ok(()),
        connected = tokio::time::timeout(timeout, connect(address, settings)) => connected??,
    };
    listener::tune(&socket, keepalive)?;
    let waker = poll_fn(|context| Poll::Ready(context.waker().clone())).await;
    let (link, environment) =
        (Arc::new(SocketLink::new(socket, waker)), shared.environment.clone());
    let open = |engine: &mut _| {
        Follower::open(engine, environment, Arc::new(OsDisk), ticket, link.clone(), peer)
    };
    if let Some(follower) = shared.with_engine(open).await {
        run_to_end(shared, &link, Box::new(follower)).await;
    }
    Ok(())
}

async fn connect(address: &PrimaryAddress, settings: Settings) -> io::Result<(Socket, Peer)> {
    let tcp = TcpStream::connect((&*address.host, address.port)).await?;
    let (remote, local_address) = (tcp.peer_addr()?, tcp.local_addr()?.to_string());
    let peer = Peer { address: remote.to_string(), local_address, ..Peer::default() };
    let stream = match settings.tls_replication {
        true => Stream::Tls(Box::new(tls::connect(tcp, &address.host, settings).await?)),
        false => Stream::Tcp(tcp),
    };
    Ok((Socket::to_primary(stream), peer))
}

async fn run_to_end(shared: &Shared, link: &SocketLink, mut end: Box<dyn End>) {
    let error = loop {
        let outcome = match end.wire().next_step() {
            Step::Close => break None,
            Step::UseDisk => {
                let outcome;
                match spawn_blocking(|| (end.use_disk(), end)).await {
                    Ok(returned) => (outcome, end) = returned,
                    // The runtime is stopping.
                    Err(_) => return,
                }
                outcome
            }
            step => take_step(shared, link, &mut *end, step).await,
        };
        if let Err(error) = outcome {
            break Some(error);
        }
    };
    shared.with_engine(|engine| end.close(engine, error)).await;
    spawn_blocking(|| drop(end));
}

async fn take_step(
    shared: &Shared,
    link: &SocketLink,
    end: &mut dyn End,
    step: Step,
) -> io::Result<()> {
    match step {
        Step::Run => {
            shared
                .with_engine(|engine| {
                    end.run(engine);
                    shared.collect_garbage(engine);
                })
                .await;
            tokio::task::coop::consume_budget().await;
        }
        Step::Log(action) => {
            shared.attend_to_log(action).await.unwrap_or_else(|_| end.wire().note_log_contended());
        }
        Step::Send => {
            let length = link.socket.try_write(end.wire().unsent())?;
            end.wire().note_sent(length);
        }
        Step::Wait(interest) => match wait(shared, link, interest).await? {
            None => {}
            Some(Event::Woken) => end.wire().wake(),
            Some(Event::Writable) => end.wire().note_writable(),
            Some(Event::Readable) => {
                let length = link.socket.try_read(end.read_buffer())?;
                length.into_iter().for_each(|length| end.wire().note_received(length));
            }
        },
        Step::Yield | Step::UseDisk | Step::Close => tokio::task::yield_now().await,
    }
    Ok(())
}

/// None means that the log has the commit.
async fn wait(shared: &Shared, link: &SocketLink, interest: Interest) -> io::Result<Option<Event>> {
    let Interest { input, room_for_output, commit, deadline } = interest;
    let logged = async {
        let Some(commit) = commit else { return pending().await };
        shared.syncer.wake();
        shared.relay.wait_for(Passage::Logged(commit)).await;
    };
    let timer = async {
        let Some(deadline) = deadline else { return pending().await };
        tokio::time::sleep_until(deadline.into()).await;
    };
    tokio::select! {
        biased;
        () = logged => Ok(None),
        event = next_event(link, connection::Interest { input, room_for_output, deadline }) => event.map(Some),
        () = timer => Ok(Some(Event::Woken)),
    }
}
