//! `MIGRATE`. A key is deleted here only once the other server has said that it has it.

use std::io::{BufRead, BufReader, Read, Write};
use std::time::Duration;

use bytes::Bytes;
use perdura_storage_format::listpack::parse_integer;

use super::arguments::follows;
use super::prelude::*;
use crate::engine::Outbound;
use crate::protocol::{Blob, Request, Rope};
use crate::settings::Compression;
use crate::value::codec;

const FIRST_OPTION: usize = 6;
const DEFAULT_TIMEOUT_MS: u64 = 1000;
const MAX_REPLY_BYTES: u64 = 1024;

const CANNOT_CONNECT: Error = Error::fixed("IOERR error or timeout connecting to the client");
const CANNOT_WRITE: Error = Error::fixed("IOERR error or timeout writing to target instance");
const CANNOT_READ: Error = Error::fixed("IOERR error or timeout reading to target instance");

#[derive(Default)]
struct Options<'a> {
    copies: bool,
    replaces: bool,
    credentials: Vec<&'a [u8]>,
    /// The index of the first key after `KEYS`.
    keys_from: Option<usize>,
}

impl<'a> Options<'a> {
    fn parse(request: Request<'a>) -> Result<Self> {
        let mut options = Self::default();
        let mut arguments = Arguments::new("migrate", request, FIRST_OPTION.min(request.len()));
        while let Some(word) = arguments.next() {
            match &*word.keyword() {
                "COPY" => options.copies = true,
                "REPLACE" => options.replaces = true,
                "AUTH" => options.credentials = arguments.words::<1>()?.into(),
                "AUTH2" => options.credentials = arguments.words::<2>()?.into(),
                "KEYS" if request[3].is_empty() => {
                    return Ok(Self {
                        keys_from: Some(request.len() - arguments.len()),
                        ..options
                    });
                }
                "KEYS" => {
                    return Err(Error::new(
                        "When using MIGRATE KEYS option, the key argument must be set to the \
                         empty string",
                    ));
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(options)
    }
}

pub fn find_keys(request: Request<'_>) -> Vec<usize> {
    let keys_from = Options::parse(request).ok().and_then(|options| options.keys_from);
    keys_from.map_or(3..request.len().min(4), |first| first..request.len()).collect()
}

pub fn is_secret(request: Request<'_>, index: usize) -> bool {
    let follows = |distance, keyword| follows(request, index, distance, keyword);
    follows(1, "AUTH") || follows(1, "AUTH2") || follows(2, "AUTH2")
}

pub fn migrate(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    if call.engine.keyspace.replaying {
        return Err(Error::new("MIGRATE has no place in a log"));
    }
    let (request, options) = (arguments.request, Options::parse(arguments.request)?);
    let [host, port, _, database, timeout] = arguments.words()?;
    let timeout_ms = u64::try_from(timeout.integer()?).ok().filter(|&ms| ms > 0);
    database.integer()?;
    let mut keys = Vec::from_iter(find_keys(request).into_iter().filter_map(|at| request.get(at)));
    keys.retain(|key| call.engine.keyspace.kind_of(key).is_some());
    if keys.is_empty() {
        call.reply.status("NOKEY");
        return Ok(());
    }

    let timeout = Duration::from_millis(timeout_ms.unwrap_or(DEFAULT_TIMEOUT_MS));
    let place = str::from_utf8(host).ok().zip(parse_integer(port).and_then(|n| n.try_into().ok()));
    let stream = call.engine.host.connect(place.ok_or(CANNOT_CONNECT)?, timeout);
    let mut target = Target(BufReader::new(stream.map_err(|_| CANNOT_CONNECT)?));
    if !options.credentials.is_empty() {
        target.call(&[&[&b"AUTH"[..]], &options.credentials[..]].concat())?;
    }
    target.call(&[b"SELECT", database])?;
    keys.iter().try_for_each(|key| target.send_key(call.engine, key, options.replaces))?;

    let mut first_error = None;
    for key in keys {
        match target.receive() {
            Ok(Ok(())) if !options.copies && call.engine.keyspace.remove(key) => {
                call.data().effects.log("DEL").word(key);
            }
            Ok(Ok(())) => {}
            Ok(Err(refusal)) => first_error = first_error.or(Some(refusal)),
            Err(failure) => {
                first_error = first_error.or(Some(failure));
                break;
            }
        }
    }
    // Some keys may have moved, and a handler that fails is taken to have changed nothing.
    match first_error {
        Some(error) => {
            call.engine.stats.count_error(error.text());
            call.reply.error(error.text());
        }
        None => call.reply.ok(),
    }
    Ok(())
}

struct Target(BufReader<Box<dyn Outbound>>);

impl Target {
    fn call(&mut self, words: &[&[u8]]) -> Result {
        self.send(words.iter().copied())?;
        self.receive()?
    }

    fn send_key(&mut self, engine: &mut Engine, key: &[u8], replaces: bool) -> Result {
        let (compress, now_ms) =
            (engine.settings().rdbcompression != Compression::No, engine.keyspace.now_ms());
        let entry = engine.keyspace.lookup(key).ok_or(Error::NO_SUCH_KEY)?;
        let ttl_ms = entry.deadline().map_or(0, |deadline| deadline.saturating_sub(now_ms).max(1));
        let (ttl, payload) =
            (ttl_ms.to_string(), Bytes::from(codec::dump(entry.value().as_of(now_ms), compress)));
        let words = [
            "RESTORE".into(),
            key.into(),
            ttl[..].into(),
            Blob::Shared(&payload),
            "REPLACE".into(),
        ];
        self.send(words.into_iter().take(if replaces { 5 } else { 4 }))
    }

    fn send<'a>(&mut self, words: impl ExactSizeIterator<Item: Into<Blob<'a>>>) -> Result {
        let mut request = Rope::default();
        request.write_request(words);
        let mut slices = request.slices(0..request.len());
        slices.try_for_each(|slice| self.0.get_mut().write_all(slice)).map_err(|_| CANNOT_WRITE)
    }

    /// The outer error is the connection's, and the inner one the target's.
    fn receive(&mut self) -> Result<Result> {
        let mut line = Vec::new();
        (&mut self.0)
            .take(MAX_REPLY_BYTES)
            .read_until(b'\n', &mut line)
            .map_err(|_| CANNOT_READ)?;
        match line.strip_suffix(b"\r\n") {
            Some(b"+OK") => Ok(Ok(())),
            Some([b'-', text @ ..]) => Ok(Err(Error::from_bytes(
                [b"ERR Target instance replied with error: ", text].concat(),
            ))),
            _ => Err(CANNOT_READ),
        }
    }
}
