//! An application, which writes to whichever node it takes for the primary.

use std::sync::{Arc, LazyLock};

use fastrand::Rng;

use super::ledger::KEY;
use super::network::Socket;
use crate::dispatch::testing::{SAMPLE_DATA, samples};

const END: &str = "$3\r\nend\r\n";
/// These would reach the ledger's database, or another server.
const LEFT_OUT: &[&str] = &["flushall", "swapdb", "move", "copy", "migrate"];

/// The sample of every write, and what no sample has.
static REQUESTS: LazyLock<Vec<&str>> = LazyLock::new(|| {
    let writes = samples().filter(|it| (it.writes || it.may_write) && !LEFT_OUT.contains(&it.name));
    let others = [
        SAMPLE_DATA,
        "SET brief 1 PX 40; GET brief; INCR brief",
        "HSETEX fields PX 30 FIELDS 1 a 1; HINCRBY fields a 1; HSET fields b 2",
        "SELECT 2; INCR elsewhere",
        "MULTI; INCR counter; SELECT 2; RPUSH queue x; LTRIM queue -3 -1; EXEC",
        "PUBLISH news hello",
        "SETRANGE long 700 x; SORT list ALPHA STORE sorted",
        "WAIT 1 20",
    ];
    writes.map(|sample| sample.requests).chain(others.into_iter().cycle().take(60)).collect()
});

/// One connection, with one tracked write under way.
pub struct Writer {
    pub node: usize,
    pub socket: Arc<Socket>,
    write: usize,
    replies: Vec<u8>,
}

/// What has become of a write.
pub enum Outcome {
    Acknowledged(usize),
    /// It was refused, or the connection has ended.
    Unknown,
}

impl Writer {
    pub fn send(node: usize, socket: Arc<Socket>, write: usize, random: &mut Rng) -> Self {
        let others = random.choice(&*REQUESTS).expect("there are samples");
        let requests = format!("SELECT 1; {others}; SELECT 0; SETBIT {KEY} {write} 1; ECHO end; ");
        socket.write_all(&requests.replace("; ", "\n"));
        Self { node, socket, write, replies: Vec::new() }
    }

    pub fn poll(&mut self, random: &mut Rng) -> Option<Outcome> {
        let bytes = self.socket.read(random)?;
        self.replies.extend(&bytes);
        match self.replies.strip_suffix(END.as_bytes()) {
            Some(before) if before.ends_with(b"+OK\r\n:0\r\n") => {
                Some(Outcome::Acknowledged(self.write))
            }
            _ if bytes.is_empty() => Some(Outcome::Unknown),
            end => end.map(|_| Outcome::Unknown),
        }
    }
}
