//! One socket of a node, and the real state machine behind it.

use std::io;
use std::sync::Arc;

use fastrand::Rng;

use super::network::Socket;
use super::node::Server;
use crate::connection::{Action, Connection, LogAction};
use crate::engine::{Host, Link};
use crate::replication::{End, Feed, Interest, Step};

pub enum Machine {
    Client(Box<Connection>),
    Link(Box<dyn End>),
}

/// What a state machine waits for.
#[derive(Clone, Copy)]
enum Waiting {
    Socket(Interest),
    Gate(crate::keyspace::Commit),
}

pub struct Task {
    pub socket: Arc<Socket>,
    /// The node at the other end, unless an application is.
    pub remote: Option<usize>,
    pub is_follower: bool,
    /// None once it has ended.
    machine: Option<Machine>,
    waiting: Option<Waiting>,
}

impl Task {
    pub fn new(socket: Arc<Socket>, remote: Option<usize>, machine: Machine) -> Self {
        let is_follower = matches!(machine, Machine::Link(_));
        Self { socket, remote, is_follower, machine: Some(machine), waiting: None }
    }

    pub fn has_ended(&self) -> bool {
        self.machine.is_none()
    }

    /// Does the next thing that it asks for, and returns whether there was any. Without
    /// `is_reachable`, nothing arrives.
    pub fn step(&mut self, server: &Server, is_reachable: bool, random: &mut Rng) -> bool {
        if let Some(waiting) = self.waiting {
            let has_ended = self.end_wait(waiting, server, is_reachable, random);
            self.waiting.take_if(|_| has_ended);
            return has_ended;
        }
        self.machine = match self.machine.take() {
            Some(Machine::Client(connection)) => self.step_client(connection, server),
            Some(Machine::Link(end)) => self.step_link(end, server),
            None => return false,
        };
        if self.has_ended() {
            self.socket.sever();
        }
        true
    }

    fn step_client(&mut self, mut connection: Box<Connection>, server: &Server) -> Option<Machine> {
        match connection.next_action() {
            Action::Run => connection.run(&mut server.engine.lock()),
            Action::Log(LogAction::Await(commit)) => {
                server.syncer_bell.ring();
                self.waiting = Some(Waiting::Gate(commit));
            }
            Action::Log(action) => server.attend_to_log(action),
            Action::Send if let Some(length) = self.socket.write(connection.unsent()) => {
                connection.note_sent(length);
            }
            Action::Wait(it) => {
                let (input, room_for_output, deadline) =
                    (it.input, it.room_for_output, it.deadline);
                self.waiting = Some(Waiting::Socket(Interest {
                    input,
                    room_for_output,
                    commit: None,
                    deadline,
                }));
            }
            Action::Yield => {}
            Action::Feed => {
                let (client, input) = connection.into_replica()?;
                let feed = Feed::new(
                    server.environment.clone(),
                    Arc::new(server.disk.clone()),
                    client,
                    input,
                );
                return Some(Machine::Link(Box::new(feed)));
            }
            Action::Send | Action::Close | Action::Fetch(_) | Action::Exit => {
                connection.close(&mut server.engine.lock());
                return None;
            }
        }
        Some(Machine::Client(connection))
    }

    fn step_link(&mut self, mut end: Box<dyn End>, server: &Server) -> Option<Machine> {
        let mut error = None;
        let step = end.wire().next_step();
        match step {
            Step::Run => end.run(&mut server.engine.lock()),
            Step::UseDisk => error = end.use_disk().err(),
            Step::Log(action) => server.attend_to_log(action),
            Step::Send => match self.socket.write(end.wire().unsent()) {
                Some(length) => end.wire().note_sent(length),
                None => error = Some(io::ErrorKind::BrokenPipe.into()),
            },
            Step::Wait(interest) => {
                interest.commit.into_iter().for_each(|_| server.syncer_bell.ring());
                self.waiting = Some(Waiting::Socket(interest));
            }
            Step::Yield | Step::Close => {}
        }
        if step == Step::Close || error.is_some() {
            end.close(&mut server.engine.lock(), error);
            return None;
        }
        Some(Machine::Link(end))
    }

    fn end_wait(
        &mut self,
        waiting: Waiting,
        server: &Server,
        is_reachable: bool,
        random: &mut Rng,
    ) -> bool {
        let (gate, Some(machine)) = (&server.environment.gate, &mut self.machine) else {
            return false;
        };
        let interest = match waiting {
            Waiting::Gate(commit) => return gate.has_released(commit),
            Waiting::Socket(Interest { commit: Some(commit), .. }) if gate.has_logged(commit) => {
                return true;
            }
            Waiting::Socket(interest) => interest,
        };
        if self.socket.bell.take()
            || interest.deadline.is_some_and(|it| it <= server.host.instant())
        {
            match machine {
                Machine::Client(connection) => connection.wake(),
                Machine::Link(end) => end.wire().wake(),
            }
        } else if interest.room_for_output && self.socket.is_writable() {
            match machine {
                Machine::Client(connection) => connection.note_writable(),
                Machine::Link(end) => end.wire().note_writable(),
            }
        } else if interest.input
            && is_reachable
            && let Some(bytes) = self.socket.read(random)
        {
            match machine {
                Machine::Client(connection) => {
                    connection.read_buffer().extend_from_slice(&bytes);
                    connection.note_received(bytes.len());
                }
                Machine::Link(end) => {
                    end.read_buffer().extend_from_slice(&bytes);
                    end.wire().note_received(bytes.len());
                }
            }
        } else {
            return false;
        }
        true
    }
}
