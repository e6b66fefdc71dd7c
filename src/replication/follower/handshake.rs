//! Logging in to the primary, describing this replica, and asking for the stream.

use std::collections::VecDeque;

use bytes::{Buf, BytesMut};
use perdura_storage_format::replication::{MAX_OFFSET, Position, StreamId};

use super::download::Framing;
use crate::command::Word;
use crate::engine::{Engine, Setback, Standing};
use crate::replication::Wire;
use crate::replication::wire::OnceLogged;

const MAX_LINE_BYTES: usize = 4096;
const MAX_QUOTED_BYTES: usize = 200;
/// Without this, Valkey sends a version of RDB that has no deadlines on hash fields. Redis refuses it.
const VALKEY_VERSION: &str = "9.0.0";

/// The lines that a primary is still to send.
#[derive(Clone, Copy)]
enum Expected {
    Login,
    /// The answer to an option that it may not know.
    Option,
    Standing,
    Resync,
    SnapshotHeader(Position),
}

/// What the primary has decided.
pub enum Outcome {
    Continue,
    Snapshot(Position, Framing),
}

#[derive(Default)]
pub struct Handshake {
    /// None until the greeting is sent.
    standing: Option<Standing>,
    is_perdura: bool,
    offered: Option<Position>,
    expected: VecDeque<Expected>,
}

impl Handshake {
    /// The standing that the primary has been told of, if it is one that cares.
    pub fn told(&self) -> Option<Standing> {
        self.standing.filter(|_| self.is_perdura)
    }

    pub fn advance(
        &mut self,
        engine: &mut Engine,
        input: &mut BytesMut,
        wire: &mut Wire,
    ) -> Result<Option<Outcome>, Setback> {
        if self.standing.is_none() {
            // A crash must not take back what the primary is told.
            engine.journal.seal();
            match wire.has_logged(engine.journal.last_commit()) {
                true => self.greet(engine, wire),
                false => wire.await_log(engine, engine.journal.last_commit(), OnceLogged::Run),
            }
        }
        while let Some(line) = take_line(input)? {
            let expected = self.expected.pop_front().ok_or_else(|| unexpected(&line))?;
            if let Some(outcome) = self.take_answer(engine, expected, &line, wire)? {
                return Ok(Some(outcome));
            }
        }
        Ok(None)
    }

    fn greet(&mut self, engine: &Engine, wire: &mut Wire) {
        let (settings, standing) = (engine.settings(), *self.standing.insert(engine.standing()));
        let mut send = |words: &[&str], expected| {
            wire.output.write_request(words.iter().copied());
            self.expected.push_back(expected);
        };
        match (&*settings.masteruser, &*settings.masterauth) {
            (_, "") => {}
            ("", password) => send(&["AUTH", password], Expected::Login),
            (user, password) => send(&["AUTH", user, password], Expected::Login),
        }
        let port = match settings.replica_announce_port {
            0 if settings.tls_replication && settings.tls_port != 0 => settings.tls_port,
            0 => settings.port,
            announced => announced,
        };
        send(&["REPLCONF", "listening-port", &port.to_string()], Expected::Option);
        if !settings.replica_announce_ip.is_empty() {
            send(&["REPLCONF", "ip-address", &settings.replica_announce_ip], Expected::Option);
        }
        send(&["REPLCONF", "capa", "eof", "capa", "psync2"], Expected::Option);
        send(&["REPLCONF", "version", VALKEY_VERSION], Expected::Option);
        send(&["REPLCONF", "perdura", &standing.to_string()], Expected::Standing);
    }

    fn take_answer(
        &mut self,
        engine: &mut Engine,
        expected: Expected,
        line: &[u8],
        wire: &mut Wire,
    ) -> Result<Option<Outcome>, Setback> {
        let is_error = line.starts_with(b"-");
        match expected {
            Expected::Login if is_error => {
                // The rest of the error may repeat the password.
                let code = line.split(|&byte| byte == b' ').next().unwrap_or_default();
                return Err(Setback::Passing(format!("{} to masterauth", answered(code))));
            }
            // An option may be unknown, but any other error is about this connection or the server.
            Expected::Option | Expected::Standing if is_error && !line.starts_with(b"-ERR ") => {
                return Err(unexpected(line));
            }
            Expected::Login | Expected::Option => {}
            Expected::Standing => {
                self.is_perdura = line.starts_with(b"+");
                self.ask_for_stream(engine, wire);
            }
            Expected::Resync => return self.take_decision(engine, line),
            Expected::SnapshotHeader(position) => {
                let framing = Framing::parse(line).ok_or_else(|| unexpected(line))?;
                return Ok(Some(Outcome::Snapshot(position, framing)));
            }
        }
        Ok(None)
    }

    fn ask_for_stream(&mut self, engine: &Engine, wire: &mut Wire) {
        self.offered = engine.offered_position();
        let (id, next) = match self.offered {
            Some(Position { id, offset }) => (id.to_string(), (offset + 1).to_string()),
            None => ("?".into(), "-1".into()),
        };
        let words = ["PSYNC", &id, &next, "FAILOVER"];
        let count = if engine.replication.failover().is_some() { 4 } else { 3 };
        wire.output.write_request(words[..count].iter().copied());
        self.expected.push_back(Expected::Resync);
    }

    fn take_decision(
        &mut self,
        engine: &mut Engine,
        line: &[u8],
    ) -> Result<Option<Outcome>, Setback> {
        match Vec::from_iter(line.split(|&byte| byte == b' '))[..] {
            [b"+CONTINUE", ref id @ ..] if self.offered.is_some() => {
                let id = id.first().map(|id| StreamId::parse(id).ok_or_else(|| unexpected(line)));
                engine.continue_stream(id.transpose()?, self.is_perdura);
                Ok(Some(Outcome::Continue))
            }
            [b"+FULLRESYNC", id, offset, ..] => {
                let offset = offset.integer().ok().and_then(|offset| offset.try_into().ok());
                let position =
                    StreamId::parse(id).zip(offset.filter(|&offset| offset <= MAX_OFFSET));
                let (id, offset) = position.ok_or_else(|| unexpected(line))?;
                // A Perdura has judged that already, and knows more of its own history.
                if !self.is_perdura && !engine.may_be_replaced_by(Position { id, offset }) {
                    return Err(Setback::Halted(
                        "its data is older than this replica's, or unrelated to it".into(),
                    ));
                }
                engine.begin_receiving();
                self.expected.push_back(Expected::SnapshotHeader(Position { id, offset }));
                Ok(None)
            }
            [b"-BEHIND", ..] => Err(Setback::Refused(quoted(&line[b"-BEHIND".len()..]))),
            [b"-DUPLICATE", ..] => {
                engine.become_another_node();
                Err(Setback::Passing(answered(line)))
            }
            _ => Err(unexpected(line)),
        }
    }
}

/// The next line that is not empty. A primary sends empty ones while it is busy.
fn take_line(input: &mut BytesMut) -> Result<Option<BytesMut>, Setback> {
    input.advance(input.iter().take_while(|&&byte| byte == b'\n').count());
    match memchr::memchr(b'\n', input) {
        Some(length) => {
            let mut line = input.split_to(length + 1);
            line.truncate(line.trim_ascii_end().len());
            Ok(Some(line))
        }
        None if input.len() > MAX_LINE_BYTES => Err(unexpected(input)),
        None => Ok(None),
    }
}

fn unexpected(line: &[u8]) -> Setback {
    Setback::Passing(answered(line))
}

fn answered(line: &[u8]) -> String {
    format!("it has answered {}", quoted(line))
}

fn quoted(text: &[u8]) -> String {
    let text = &text[..text.len().min(MAX_QUOTED_BYTES)];
    String::from_utf8_lossy(text.trim_ascii()).replace(char::is_control, " ")
}
