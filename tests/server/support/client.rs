//! A blocking client, whose replies come back as the short text of `render`.

use std::io::{self, BufRead, BufReader, Read, Write};

use perdura_storage_format::log::write_command;

use super::{render, wait_until};

pub trait Stream: Read + Write + Send {}

impl<T: Read + Write + Send> Stream for T {}

/// One connection.
pub struct Client(BufReader<Box<dyn Stream>>);

impl Client {
    pub fn new(stream: impl Stream + 'static) -> Self {
        Self(BufReader::new(Box::new(stream)))
    }

    /// Pipelines inline requests, separated by `; `, and returns their replies likewise.
    #[track_caller]
    pub fn run(&mut self, requests: &str) -> String {
        self.try_run(requests).unwrap_or_else(|error| panic!("{requests:.80}: {error}"))
    }

    pub fn try_run(&mut self, requests: &str) -> io::Result<String> {
        self.0.get_mut().write_all((requests.replace("; ", "\r\n") + "\r\n").as_bytes())?;
        let replies: io::Result<Vec<_>> =
            requests.split("; ").map(|_| self.try_receive()).collect();
        Ok(replies?.join("; "))
    }

    /// Sends one request of any bytes, and returns its reply.
    #[track_caller]
    pub fn call(&mut self, words: &[&[u8]]) -> String {
        let mut request = Vec::new();
        write_command(&mut request, words.iter());
        self.send(&request);
        self.receive()
    }

    #[track_caller]
    pub fn send(&mut self, bytes: &[u8]) {
        self.0.get_mut().write_all(bytes).expect("the server reads");
    }

    #[track_caller]
    pub fn receive(&mut self) -> String {
        self.try_receive().expect("the server replies")
    }

    /// The bytes of a reply that is one bulk string, which may be too long to render quickly.
    #[track_caller]
    pub fn receive_bulk(&mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.read_reply(&mut bytes).expect("the server replies");
        assert_eq!(bytes[0], b'$');
        let start = bytes.iter().position(|&byte| byte == b'\n').unwrap() + 1;
        bytes[start..bytes.len() - 2].to_vec()
    }

    pub fn try_receive(&mut self) -> io::Result<String> {
        let mut bytes = Vec::new();
        self.read_reply(&mut bytes).map(|()| render::replies(&bytes))
    }

    /// Whether the server hangs up instead of sending anything more.
    pub fn is_closed(&mut self) -> bool {
        use io::ErrorKind::{ConnectionReset, UnexpectedEof};
        self.try_receive()
            .is_err_and(|error| matches!(error.kind(), UnexpectedEof | ConnectionReset))
    }

    /// One field of `INFO`.
    #[track_caller]
    pub fn info(&mut self, name: &str) -> String {
        let (report, prefix) = (self.run("INFO everything"), format!("{name}:"));
        let value = report.split(r"\r\n").find_map(|line| line.strip_prefix(&prefix));
        value.unwrap_or_else(|| panic!("INFO has no {name}")).to_owned()
    }

    /// Waits until no save or rewrite is running or scheduled.
    #[track_caller]
    pub fn wait_until_idle(&mut self) {
        wait_until("persistence is idle", || {
            let report = self.run("INFO persistence");
            !report.contains("in_progress:1") && !report.contains("scheduled:1")
        });
    }

    fn read_reply(&mut self, bytes: &mut Vec<u8>) -> io::Result<()> {
        let start = bytes.len();
        self.0.read_until(b'\n', bytes)?;
        let line = bytes[start..].strip_suffix(b"\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
        let (kind, length) = (line[0], String::from_utf8_lossy(&line[1..]).parse::<usize>());
        match (kind, length) {
            (b'$' | b'=', Ok(length)) => {
                let start = bytes.len();
                bytes.resize(start + length + 2, 0);
                self.0.read_exact(&mut bytes[start..])
            }
            (b'*' | b'~' | b'>', Ok(count)) => (0..count).try_for_each(|_| self.read_reply(bytes)),
            (b'%', Ok(count)) => (0..count * 2).try_for_each(|_| self.read_reply(bytes)),
            _ => Ok(()),
        }
    }
}
