//! A server under measurement.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{fs, thread};

use crate::client::{Client, encode};
use crate::script::{Blanks, MAX_DEPTH, Script, lines};
use crate::server::Server;

/// Follows each pipeline, so that its end is found without parsing the replies.
const LAST_REQUEST: &[u8] = b"ECHO end-of-pipeline\r\n";
const LAST_REPLY: &[u8] = b"$15\r\nend-of-pipeline\r\n";
const PATIENCE: Duration = Duration::from_secs(60);

pub struct Subject {
    server: Server,
    client: Client,
    stream: TcpStream,
    pub blanks: Blanks,
    replies: Vec<u8>,
    /// What measuring an empty pipeline gives.
    overhead_ns: f64,
}

/// A line of RESP2 that is not an array's header.
enum Reply<'a> {
    Bulk(&'a [u8]),
    Error(&'a [u8]),
    Other,
}

pub fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

/// A running thread's clock is only as recent as the last tick, so this waits until it sleeps.
fn thread_clock_ns(task: &Path) -> io::Result<f64> {
    let started = Instant::now();
    while fs::read_to_string(task.join("stat"))?.contains(") R ") {
        if started.elapsed() > PATIENCE {
            return Err(io::Error::other("the server never rests"));
        }
        thread::sleep(Duration::from_micros(20));
    }
    let times = fs::read_to_string(task.join("schedstat"))?;
    times.split(' ').next().unwrap_or_default().parse().map_err(io::Error::other)
}

impl Subject {
    pub fn start(program: &Path) -> io::Result<Self> {
        let (server, client) = Server::start(program, "")?;
        let (stream, blanks) = (client.sender()?, Blanks::new(1));
        stream.set_read_timeout(Some(PATIENCE))?;
        let mut subject =
            Self { server, client, stream, blanks, replies: Vec::new(), overhead_ns: 0.0 };
        let empty = (0..101).map(|_| subject.cpu_ns(&[])).collect::<io::Result<_>>()?;
        subject.overhead_ns = median(empty);
        Ok(subject)
    }

    /// The names of the commands and subcommands that read or write data.
    pub fn data_commands(&mut self) -> io::Result<Vec<String>> {
        self.must(b"COMMAND LIST FILTERBY ACLCAT read\r\nCOMMAND LIST FILTERBY ACLCAT write\r\n")?;
        let names = self.replies().filter_map(|reply| match reply {
            Reply::Bulk(name) => Some(String::from_utf8_lossy(name).into_owned()),
            _ => None,
        });
        Ok(names.collect())
    }

    /// Replaces all data with values of this many elements.
    pub fn load(&mut self, elements: usize) -> io::Result<()> {
        self.blanks = Blanks::new(elements);
        self.must(b"FLUSHALL\r\n")?;
        for line in lines(include_str!("data.txt")) {
            let count = if line.contains("{i}") || line.contains("{r}") { elements } else { 1 };
            self.blanks.round += 1;
            let requests = Script(line).pipeline(&self.blanks, count);
            // A peer that has no JSON only loses those rows.
            if line.starts_with("JSON.") { self.run(&requests) } else { self.must(&requests) }?;
        }
        Ok(())
    }

    /// Makes the copies and the dumps that a script names.
    pub fn set_up(&mut self, script: Script, copies: usize) -> io::Result<()> {
        (self.blanks.copies, self.blanks.round) = (copies, 0);
        for key in script.dumped_keys() {
            self.client.send(format!("DUMP {key}\r\n").as_bytes())?;
            let payload = self.client.receive()?.ok_or(io::ErrorKind::NotFound)?;
            self.blanks.payloads.insert(format!("dump:{key}"), payload.to_vec());
        }
        let mut requests = Vec::new();
        for key in script.copied_keys() {
            for copy in 0..copies {
                write!(requests, "COPY {key} @{key}:{copy}\r\n")?;
            }
        }
        self.must(&requests)
    }

    /// Removes the copies, and the keys that cases make.
    pub fn clean_up(&mut self, script: Script) -> io::Result<()> {
        let mut requests = Vec::new();
        let copied = script.copied_keys().map(|key| format!("@{key}"));
        for prefix in copied.chain(["tmp".into(), "moved".into()]) {
            for place in 0..MAX_DEPTH {
                encode(&mut requests, &[b"DEL", format!("{prefix}:{place}").as_bytes()]);
            }
        }
        self.must(&requests)
    }

    /// The CPU time that the server spends on a pipeline, in all its threads and in the kernel.
    pub fn cpu_ns(&mut self, requests: &[u8]) -> io::Result<f64> {
        let before = self.clock_ns()?;
        self.run(requests)?;
        Ok(self.clock_ns()? - before - self.overhead_ns)
    }

    pub fn run(&mut self, requests: &[u8]) -> io::Result<()> {
        let (mut stream, replies) = (&self.stream, &mut self.replies);
        let requests = [requests, LAST_REQUEST].concat();
        replies.clear();
        thread::scope(|scope| {
            let sending = scope.spawn(move || stream.write_all(&requests));
            let mut buffer = [0; 1 << 16];
            while !replies.ends_with(LAST_REPLY) {
                match stream.read(&mut buffer)? {
                    0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                    length => replies.extend_from_slice(&buffer[..length]),
                }
            }
            replies.truncate(replies.len() - LAST_REPLY.len());
            sending.join().expect("the sender does not panic")
        })
    }

    /// The first error among the replies to the last pipeline.
    pub fn error(&self) -> Option<String> {
        self.replies().find_map(|reply| match reply {
            Reply::Error(text) => Some(String::from_utf8_lossy(text).into_owned()),
            _ => None,
        })
    }

    fn must(&mut self, requests: &[u8]) -> io::Result<()> {
        self.run(requests)?;
        self.error().map_or(Ok(()), |text| Err(io::Error::other(text)))
    }

    fn clock_ns(&self) -> io::Result<f64> {
        let mut total_ns = 0.0;
        for task in fs::read_dir(format!("/proc/{}/task", self.server.id()?))? {
            let task = task?.path();
            match thread_clock_ns(&task) {
                // An idle thread has ended. That spoils one sample, which the median passes over.
                Err(_) if !task.exists() => {}
                clock_ns => total_ns += clock_ns?,
            }
        }
        Ok(total_ns)
    }

    fn replies(&self) -> impl Iterator<Item = Reply<'_>> {
        let mut rest = &self.replies[..];
        std::iter::from_fn(move || {
            let line = rest.split_off(..memchr::memchr(b'\n', rest)? + 1)?.trim_ascii_end();
            let length = |digits| str::from_utf8(digits).ok()?.parse::<usize>().ok();
            Some(match line {
                [b'-', text @ ..] => Reply::Error(text),
                [b'$', digits @ ..] if let Some(length) = length(digits) => {
                    Reply::Bulk(&rest.split_off(..length + 2)?[..length])
                }
                _ => Reply::Other,
            })
        })
    }
}
