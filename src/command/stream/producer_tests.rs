use std::sync::Arc;

use perdura_storage_format::rdb::{self, ChunkBuilder};

use crate::dispatch::testing::{START_MS, Session, contents};
use crate::protocol::OwnedRequest;
use crate::value::codec::{self, PieceEncoder};
use crate::value::{Stream, Value};

/// What Redis 8.10 dumps after `XADD k 4000000000000 a b`, `XADD k IDMPAUTO p * a b c d`,
/// `XADD k IDMP q m * a b` twice, and an `XNACK` of the last entry and then the first in the group `g`.
const DUMP_OF_REDIS: &str = "\
    1b0110000003a35294400000000000000000003e3e00000018000301000101018161020001020100010001816202\
    0401000100010101020181610281620281630281640208010201000102018162020401ff0381000003a352944000\
    0281000003a35294400000000003010167000081ffffffffffffffff02000003a352944000000000000000000000\
    0000000000000000000003a35294400000000000000000020000000000000000000002000003a352944000000000\
    0000000002000003a352944000000000000000000040644064020170011065320e3f13a71f52e0616326fab89970\
    81000003a35294400001017101016d81000003a3529440000202010f005d45334324ddd3d0";

/// The counts of producers, of messages, of all ever added and of duplicates.
fn counts(session: &mut Session) -> String {
    let info = session.run("XINFO STREAM k");
    let fields = info.split(", ").skip_while(|&word| word != "pids-tracked");
    Vec::from_iter(fields.skip(1).step_by(2).take(4)).join(" ")
}

fn restore(session: &mut Session, payload: &[u8]) {
    session.replay_requests(&[OwnedRequest::from_iter([b"RESTORE", &b"k"[..], b"0", payload])]);
}

#[test]
fn a_message_that_comes_again_is_not_added() {
    let mut session = Session::new();
    session.expect(&format!(
        "XADD k IDMP p m * a b; XADD k IDMP p m MAXLEN 0 * c d => {START_MS}-0; {START_MS}-0
         XADD k IDMP q m * a b => {START_MS}-1
         XADD k IDMPAUTO p * a b c d; XADD k IDMPAUTO p * c d a b => {START_MS}-2; {START_MS}-2
         XADD k IDMPAUTO p * a bc d e; XADD k IDMPAUTO p * ab c d e => {START_MS}-3; {START_MS}-4
         XADD k IDMP p m 5-1 a b => -ERR syntax error, IDMP/IDMPAUTO can be used only with auto-generated IDs
         XADD k IDMP p \"\" * a b => -ERR syntax error, IDMP requires a non-empty idempotent ID
         XIDMPRECORD k p n {START_MS}-1; XADD k IDMP p n * a b => +OK; {START_MS}-1
         XIDMPRECORD k p n {START_MS}-0 => -ERR IID already exists for this producer with a different stream ID
         XIDMPRECORD k p n 1 => -ERR No such message in stream
         XLEN k => :5"
    ));
    assert_eq!(counts(&mut session), ":2 :6 :6 :3");
}

#[test]
fn messages_are_remembered_within_the_limits() {
    let mut session = Session::new();
    session.expect(
        "CONFIG SET stream-idmp-maxsize 2 stream-idmp-duration 5
         XADD k IDMP p 1 * a b; XADD k IDMP p 2 * a b; XADD k IDMP p 3 * a b
         CONFIG SET stream-idmp-maxsize 9
         XADD k IDMP p 2 * a b; XADD k IDMP p 1 * a b; XADD k IDMP q 1 * a b",
    );
    assert_eq!(counts(&mut session), ":2 :3 :5 :1");
    session.advance_ms(4999);
    session.expect("XADD k IDMP p 3 * a b; XCFGSET k IDMP-MAXSIZE 2");
    assert_eq!(counts(&mut session), ":2 :3 :5 :2");
    session.advance_ms(1);
    session.effects();
    session.expect("XADD k IDMP p 3 * a b");
    assert!(session.effects().contains("XACK k perdura:producers FORGET q"));
    assert_eq!(counts(&mut session), ":1 :1 :6 :2");
    session.expect(
        "XCFGSET k IDMP-MAXSIZE 0 => -ERR IDMP-MAXSIZE must be between 1 and 10000 entries
         XCFGSET k => -ERR At least one parameter must be specified
         XACK k perdura:producers LIMITS 1 1; XCFGSET k IDMP-DURATION 6 => :0; +OK",
    );
    assert_eq!(counts(&mut session), ":0 :0 :6 :2");
}

#[test]
fn the_log_and_a_payload_keep_the_producers_in_forms_that_any_server_takes() {
    let [mut session, mut replica, mut restored] = std::array::from_fn(|_| Session::new());
    session.expect("XADD k IDMP p m * a b; XADD k IDMP p m * a b");
    let log = session.effects();
    assert_eq!(
        log,
        format!(
            "XADD k {START_MS}-0 a b; XACK k perdura:producers LIMITS 100 100; \
             XACK k perdura:producers SENT p m {START_MS}-0; XACK k perdura:producers COUNTERS 1 1"
        )
    );
    replica.replay(&log);
    let payload = codec::dump(session.engine.keyspace.value(b"k").unwrap(), true);
    assert_eq!((payload[0], payload[payload.len() - 10]), (19, 10), "the type and the version");
    restore(&mut restored, &payload);
    for mut copy in [replica, restored] {
        assert_eq!(contents(&mut copy.engine.keyspace), contents(&mut session.engine.keyspace));
        copy.expect("XADD k IDMP p m * a b; XLEN k => 1800000000000-0; :1");
    }
}

#[test]
fn redis_payloads_keep_their_producers_and_released_entries() {
    let digits = DUMP_OF_REDIS.as_bytes().chunks(2).map(|pair| str::from_utf8(pair).unwrap());
    let mut session = Session::new();
    restore(&mut session, &Vec::from_iter(digits.map(|it| u8::from_str_radix(it, 16).unwrap())));
    assert_eq!(counts(&mut session), ":2 :2 :2 :1");
    session.expect(&format!(
        "XADD k IDMPAUTO p * c d a b; XADD k IDMP q m * x y => 4000000000000-1; 4000000000000-2
         XPENDING k g => [:2, 4000000000000-0, 4000000000000-2, []]
         XREADGROUP GROUP g c COUNT 1 CLAIM 1 STREAMS k > => [[k, [[4000000000000-2, [a, b], :{START_MS}, :0]]]]"
    ));
}

#[test]
fn a_snapshot_writes_one_producer_at_a_time() {
    let mut session = Session::new();
    for number in 0..2000 {
        session.expect(&format!("XADD k MAXLEN 1 IDMP {} {number} * a b", number % 100));
    }
    let value = Value::from(session.engine.keyspace.get::<Stream>(b"k").unwrap().unwrap().clone());
    let payload = codec::dump(value.view(), false);

    let options = rdb::Options::new(rdb::Compression::Lzf, true);
    let (mut writer, mut file) = rdb::Writer::begin(&rdb::Head::default(), &[], options);
    file.extend(writer.begin_long_chunk());
    let (mut chunk, mut sealed) = (ChunkBuilder::new(options), Vec::new());
    let key = rdb::Key { database: 3, name: b"k", deadline_ms: Some(7), usage: None };
    let (mut encoder, mut is_done) =
        (PieceEncoder::begin(&mut chunk, &key, Arc::new(value)), false);
    while !is_done {
        is_done = encoder.step(&mut chunk).is_last;
        assert!(chunk.len() < 1500);
        writer.piece(rdb::Sealer::new(options).seal(&mut chunk, &mut sealed));
        file.extend(&sealed);
    }
    file.extend(writer.end_long_chunk());
    file.extend(writer.finish());

    let mut loaded = Vec::new();
    let visit = |record: rdb::Record<'_, '_>, _| {
        if let rdb::Record::Key(read, value) = record {
            assert_eq!((read.database, read.name, read.deadline_ms), (3, key.name, Some(7)));
            let value = codec::decode(value, session.engine.keyspace.editor())?;
            loaded.push(codec::dump(value.view(), false));
        }
        Ok(())
    };
    rdb::Snapshot::open(&file).unwrap().read(visit).unwrap();
    assert!(loaded == [payload]);
}
