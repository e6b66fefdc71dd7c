use std::sync::atomic::Ordering;

use crate::dispatch::testing::{Session, tick};

#[test]
fn messages_reach_channels_patterns_and_shards_apart() {
    let mut session = Session::new();
    assert_eq!(
        session.run_as(1, "SUBSCRIBE news; PSUBSCRIBE n*; SSUBSCRIBE news"),
        "[subscribe, news, :1]; [psubscribe, n*, :2]; [ssubscribe, news, :1]"
    );
    session.expect(
        "PUBLISH news a; SPUBLISH news b; PUBLISH other c => :2; :1; :0
         PUBSUB CHANNELS; PUBSUB CHANNELS x*; PUBSUB SHARDCHANNELS => [news]; []; [news]
         PUBSUB NUMSUB news other; PUBSUB NUMPAT => [news, :1, other, :0]; :1",
    );
    assert_eq!(
        session.run_as(1, ""),
        "[message, news, a]; [pmessage, n*, news, a]; [smessage, news, b]"
    );
    let subscriber = session.client(1);
    session.engine.disconnect(subscriber);
    session.expect("PUBLISH news a; PUBSUB CHANNELS; PUBSUB NUMPAT => :0; []; :0");
}

#[test]
fn a_resp2_subscriber_is_restricted_until_it_leaves() {
    Session::new().expect(
        "SUBSCRIBE a; PING; PING hi => [subscribe, a, :1]; [pong, \"\"]; [pong, hi]
         GET a => -ERR Can't execute 'get': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context
         UNSUBSCRIBE; UNSUBSCRIBE; GET a => [unsubscribe, a, :0]; [unsubscribe, nil, :0]; nil
         SUBSCRIBE a; RESET; PING => [subscribe, a, :1]; +RESET; +PONG",
    );
}

#[test]
fn a_resp3_client_hears_itself_after_the_whole_reply() {
    let mut session = Session::new();
    let replies = session.run("HELLO 3; SUBSCRIBE a; MULTI; PUBLISH a hi; PING; EXEC; PING");
    assert!(replies.ends_with("[:1, +PONG]; >[message, a, hi]; +PONG"), "{replies}");
}

#[test]
fn keyspace_events_are_published_and_expiry_is_too() {
    let mut session = Session::new();
    session.run_as(1, "SUBSCRIBE __keyspace@2__:k __keyevent@2__:expired");
    session.expect("CONFIG SET notify-keyspace-events KE$x; SELECT 2; SET k v PX 5");
    assert_eq!(session.run_as(1, ""), "[message, __keyspace@2__:k, set]");
    session.advance_ms(10);
    session.engine.expire_due(10);
    assert_eq!(
        session.run_as(1, ""),
        "[message, __keyspace@2__:k, expired]; [message, __keyevent@2__:expired, k]"
    );
}

#[test]
fn a_message_waits_for_the_writes_that_it_gives_away() {
    for requests in ["SET k v; PUBLISH a hi", "MULTI; PUBLISH a hi; SET k v; EXEC"] {
        let mut session = Session::new();
        session.run_as(1, "SUBSCRIBE a");
        session.expect(requests);
        let (subscriber, commit) = (session.client(1), session.engine.journal.last_commit());
        assert!(commit > Default::default());
        assert_eq!(session.engine.clients[subscriber].awaited_commit, commit, "{requests}");
    }
}

#[test]
fn a_reader_that_falls_behind_is_dropped() {
    let mut session = Session::new();
    session.expect("CONFIG SET client-output-buffer-limit 'pubsub 1000 100 2'");
    let readers = [1, 2, 3].map(|reader| {
        session.run_as(reader, "SUBSCRIBE a");
        session.client(reader)
    });
    let dropped = |session: &Session| readers.map(|id| session.engine.clients[id].is_dropped);
    session.engine.clients[readers[0]].traffic.unsent.store(990, Ordering::Relaxed);
    session.engine.clients[readers[1]].traffic.unsent.store(90, Ordering::Relaxed);
    session.expect("PUBLISH a hi");
    assert_eq!(dropped(&session), [true, false, false]);
    session.advance_ms(3000);
    tick(&mut session.engine);
    assert_eq!(dropped(&session), [true, true, false]);
}
