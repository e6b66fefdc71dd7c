//! A blocking client.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::net::TcpStream;
use std::thread;
use std::time::Duration;

/// Appends a request.
pub fn encode(out: &mut Vec<u8>, words: &[&[u8]]) {
    perdura_storage_format::log::write_command(out, words.iter());
}

pub fn key(number: u64) -> Vec<u8> {
    format!("key:{number:012}").into_bytes()
}

/// About 110 bytes of JSON, which compress as real records do.
pub fn record(number: u64) -> Vec<u8> {
    let bits = fastrand::Rng::with_seed(number).u128(..) >> 32;
    let plan = ["free", "team", "business"][(bits % 3) as usize];
    let seen = 1_766_000_000 + bits % 9_999_999;
    format!(
        r#"{{"id":{number},"token":"{bits:024x}","plan":"{plan}","active":true,"seen":{seen}}}"#
    )
    .into_bytes()
}

pub struct Client {
    reader: BufReader<TcpStream>,
    reply: Vec<u8>,
}

impl Client {
    pub fn connect(port: u16) -> io::Result<Self> {
        let stream = TcpStream::connect(("127.0.0.1", port))?;
        stream.set_nodelay(true)?;
        Ok(Self { reader: BufReader::with_capacity(1 << 16, stream), reply: Vec::new() })
    }

    pub fn sender(&self) -> io::Result<TcpStream> {
        self.reader.get_ref().try_clone()
    }

    pub fn send(&mut self, requests: &[u8]) -> io::Result<()> {
        self.reader.get_mut().write_all(requests)
    }

    /// The next reply's text, or `None` for nil and for an array. An error reply is an error.
    pub fn receive(&mut self) -> io::Result<Option<&[u8]>> {
        self.reply.clear();
        self.reader.read_until(b'\n', &mut self.reply)?;
        let line = self.reply.strip_suffix(b"\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
        match line {
            [b'-', text @ ..] => return Err(io::Error::other(String::from_utf8_lossy(text))),
            b"$-1" => return Ok(None),
            [kind @ (b'$' | b'*'), digits @ ..] => {
                let length: usize =
                    String::from_utf8_lossy(digits).parse().map_err(io::Error::other)?;
                if *kind == b'*' {
                    return (0..length).try_for_each(|_| self.receive().map(drop)).map(|()| None);
                }
                self.reply.resize(1 + length + 2, 0);
                self.reader.read_exact(&mut self.reply[1..])?;
            }
            _ => {}
        }
        Ok(self.reply.get(1..self.reply.len() - 2))
    }

    /// Runs one inline request.
    pub fn call(&mut self, request: &str) -> io::Result<String> {
        self.send(format!("{request}\r\n").as_bytes())?;
        Ok(String::from_utf8_lossy(self.receive()?.unwrap_or_default()).into_owned())
    }

    /// A number from `INFO`.
    pub fn info(&mut self, section: &str, field: &str) -> io::Result<f64> {
        let report = self.call(&format!("INFO {section}"))?;
        let value = report.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
        value.and_then(|text| text.parse().ok()).ok_or(io::Error::other(format!("no {field}")))
    }

    /// Waits until no save or rewrite runs, and calls `meanwhile` every 10 ms.
    pub fn await_idle(&mut self, mut meanwhile: impl FnMut() -> io::Result<()>) -> io::Result<()> {
        loop {
            let report = self.call("INFO persistence")?;
            if report.contains("status:err") {
                return Err(io::Error::other("a save or a rewrite has failed"));
            }
            if !report.contains("in_progress:1") && !report.contains("scheduled:1") {
                return Ok(());
            }
            meanwhile()?;
            thread::sleep(Duration::from_millis(10));
        }
    }

    /// Pipes in one request for each number below `count`, as fast as they are taken.
    pub fn pipe(
        &mut self,
        count: u64,
        mut request: impl FnMut(&mut Vec<u8>, u64) + Send,
    ) -> io::Result<()> {
        let mut sender = BufWriter::with_capacity(1 << 16, self.sender()?);
        thread::scope(|scope| {
            let sending = scope.spawn(move || {
                let mut bytes = Vec::new();
                for number in 0..count {
                    bytes.clear();
                    request(&mut bytes, number);
                    sender.write_all(&bytes)?;
                }
                sender.flush()
            });
            let received = (0..count).try_for_each(|_| self.receive().map(drop));
            if received.is_err() {
                self.reader.get_ref().shutdown(std::net::Shutdown::Both)?;
            }
            received.and(sending.join().expect("the sender does not panic"))
        })
    }
}
