//! Every row of the command table, on big values under small limits, against what the allocator says.
//!
//! Each request runs on two servers, one of which has a limit. That one must stay within a cap on
//! its memory, answer alike or not at all, and end with the same data and the same log.

use perdura_storage_format::log::write_command;
use tikv_jemalloc_ctl::raw;

use crate::dispatch::testing::{SAMPLE_DATA, Sample, Session, TestClient, is_error, samples};
use crate::engine::Commits;
use crate::settings::words;
use crate::value::{Kind, codec};

const ELEMENT_BYTES: usize = 10_000;
const ELEMENTS: usize = 300;
const VALUE_BYTES: usize = ELEMENTS * ELEMENT_BYTES;
/// How often a request that takes many keys, fields or members names its last one.
const REPEATS: usize = 12;
/// The limit, the buffers that pass it, and the error of the allocator's figure.
const CAP_BYTES: usize = 2 << 20;

/// These make a copy of their data before they answer, as do all that end in `store`.
const COPIERS: &str = "sort sort_ro sunion sdiff zunion zinter zdiff bitop migrate pfcount pfmerge \
    pfdebug eval_ro fcall fcall_ro";

#[derive(Clone, Copy, Debug)]
enum Limit {
    Output,
    AllClients,
    Script,
}

impl Limit {
    fn setting(self) -> &'static str {
        match self {
            Self::Output => "client-output-buffer-limit 'normal 200000 0 0'",
            Self::AllClients => "maxmemory-clients 200000",
            Self::Script => "lua-memory-limit 1mb",
        }
    }
}

/// What came of a request.
struct Outcome {
    /// None if the client was dropped.
    reply: Option<Vec<u8>>,
    log: Vec<u8>,
    /// The most that was allocated at once.
    peak_bytes: usize,
}

fn encode(words: &[Vec<u8>]) -> Vec<u8> {
    let mut request = Vec::new();
    write_command(&mut request, words);
    request
}

/// Adds big elements to whatever `key` holds.
fn inflate(session: &mut Session, client: &mut TestClient, key: &[u8]) {
    let Some(kind) = session.engine.keyspace.kind_of(key) else { return };
    let mut requests = Vec::new();
    for number in 0..ELEMENTS {
        let name = (number + 100).to_string().into_bytes();
        let element = [&name[..], &[b'z'; ELEMENT_BYTES]].concat();
        let quoted = [b"\"", &element[..], b"\""].concat();
        let words: &[&[u8]] = match kind {
            Kind::String => &[b"APPEND", key, &element],
            Kind::List => &[b"RPUSH", key, &element],
            Kind::Set => &[b"SADD", key, &element],
            Kind::SortedSet => &[b"ZADD", key, b"3", &element],
            Kind::Hash => &[b"HSET", key, &name, &element],
            Kind::Stream => &[b"XADD", key, b"*", b"f", &element],
            Kind::Json => &[b"JSON.ARRAPPEND", key, b"$.a", &quoted],
        };
        write_command(&mut requests, words);
    }
    client.send_bytes(&mut session.engine, &requests);
    session.engine.clients[client.id].output.bytes.clear();
}

#[allow(unsafe_code)]
fn peak_bytes_during(action: impl FnOnce()) -> usize {
    let null = std::ptr::null_mut();
    // SAFETY: this control takes and gives nothing.
    unsafe {
        tikv_jemalloc_sys::mallctl(c"thread.peak.reset".as_ptr(), null, null.cast(), null, 0)
    };
    action();
    // SAFETY: this control is a `u64`.
    unsafe { raw::read::<u64>(b"thread.peak.read\0") }.unwrap() as usize
}

fn run(setup: &str, words: &[Vec<u8>], request: &[u8], limit: Option<Limit>) -> (Session, Outcome) {
    let mut session = Session::new();
    session.run(&format!("CONFIG SET rdbcompression no; {SAMPLE_DATA}; {setup}"));
    let mut client = TestClient::connect(&mut session.engine);
    for (index, key) in words.iter().enumerate().filter(|(index, it)| !words[..*index].contains(it))
    {
        if index > 0 {
            inflate(&mut session, &mut client, key);
        }
    }
    limit.inspect(|limit| session.expect(&format!("CONFIG SET {}", limit.setting())));
    session.engine.journal.take(&mut Commits::default());

    let peak_bytes = peak_bytes_during(|| _ = client.send_bytes(&mut session.engine, request));
    let (state, mut commits) = (&session.engine.clients[client.id], Commits::default());
    let reply = (!state.is_dropped).then(|| state.output.bytes.contiguous().into());
    session.engine.journal.take(&mut commits);
    let log = commits.bytes().contiguous().into_owned();
    (session, Outcome { reply, log, peak_bytes })
}

fn payloads(session: &mut Session) -> Vec<Vec<u8>> {
    let mut payloads = Vec::new();
    session.engine.keyspace.scan(0, usize::MAX, |entry| {
        payloads.extend([entry.key().to_vec(), codec::dump(entry.value(), false)]);
    });
    payloads
}

/// The request of a sample, and then others like it that ask for more.
fn variants(setup: &str, request: &str) -> Vec<Vec<Vec<u8>>> {
    let words = words::split(request.as_bytes()).unwrap();
    let repeated = words.iter().chain([&words[words.len() - 1]; REPEATS]).cloned().collect();
    let widest = |word: &Vec<u8>| match &word[..] {
        [b'2'..=b'9'] => b"290".to_vec(),
        [b'-', b'2'..=b'9'] => b"-290".to_vec(),
        _ => word.clone(),
    };
    let is_valid = |variant: &Vec<Vec<u8>>| {
        let request = Vec::from_iter(variant.iter().map(|word| words::quote(word))).join(" ");
        let replies = Session::new().run(&format!("{SAMPLE_DATA}; {setup}; {request}"));
        *variant != words && !replies.rsplit("; ").next().is_some_and(is_error)
    };
    let mut variants = vec![words.iter().map(widest).collect(), repeated];
    variants.retain(is_valid);
    variants.push(words);
    variants
}

/// Returns whether the limit stopped the reply.
fn check(sample: &Sample, setup: &str, words: &[Vec<u8>], limit: Limit) -> bool {
    let call =
        ["EVAL", "return redis.call(unpack(ARGV))", "0"].map(|word| word.as_bytes().to_vec());
    let request = match limit {
        Limit::Script => encode(&[&call, words].concat()),
        _ => encode(words),
    };
    let (mut free_session, free) = run(setup, words, &request, None);
    let (mut session, limited) = run(setup, words, &request, Some(limit));
    let what = format!("{} under {limit:?}", words.join(&b' ').escape_ascii());

    let is_stopped =
        limited.reply.as_ref().is_none_or(|it| it.starts_with(b"-ERR not enough memory"));
    if sample.uses_data {
        assert!(is_stopped || limited.reply == free.reply, "the reply to {what}");
    }
    assert!(limited.log == free.log, "the log of {what}");
    if sample.writes {
        assert!(payloads(&mut session) == payloads(&mut free_session), "{what}");
    }
    let copies = sample.name.ends_with("store") || COPIERS.split(' ').any(|it| it == sample.name);
    // What is logged is also in the result, and in effects that grow by doubling.
    let most_bytes = CAP_BYTES + usize::from(copies) * 2 * VALUE_BYTES + 4 * limited.log.len();
    assert!(limited.peak_bytes <= most_bytes, "{what} takes {} bytes", limited.peak_bytes);
    is_stopped
}

fn check_every_command(limits: &[Limit]) {
    let mut stopped = 0;
    for (sample, &limit) in samples().zip(limits.iter().cycle()) {
        let (setup, request) = sample.requests.rsplit_once("; ").unwrap_or(("", sample.requests));
        for words in variants(setup, request) {
            stopped += usize::from(check(&sample, setup, &words, limit));
        }
    }
    assert!(stopped > 30, "only {stopped} replies reached the limit");
}

#[test]
fn every_reply_stops_at_the_limits_on_clients() {
    check_every_command(&[Limit::Output, Limit::AllClients]);
}

#[test]
fn every_reply_to_a_script_stops_at_its_memory_limit() {
    check_every_command(&[Limit::Script]);
}

#[test]
fn a_limit_holds_from_the_next_request_of_the_same_pipeline() {
    let big = "SETRANGE big 999999 x";
    let mut session = Session::new();
    let replies = session.run(&format!(
        "{big}; CONFIG SET {}; CLIENT NO-EVICT ON; GET big",
        Limit::AllClients.setting()
    ));
    assert!(replies.ends_with('x'));
    let limit = Limit::Output.setting();
    let request =
        format!("MULTI; CONFIG SET {limit}; {}; EXEC", ["GETRANGE big 0 99999"; 100].join("; "));
    assert!(peak_bytes_during(|| assert_eq!(session.run(&request), "")) < CAP_BYTES);
}
