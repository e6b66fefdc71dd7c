//! `maxmemory` against the real allocator.

use std::os::unix::net::UnixStream;

use perdura_storage_format::log::write_command;

use crate::support::{Client, Server, wait_until};

const MEGABYTE: u64 = 1 << 20;

fn number(client: &mut Client, field: &str) -> u64 {
    client.info(field).parse().unwrap()
}

/// Sets the limit this far above what an empty server uses, and returns it.
fn leave_room(client: &mut Client, bytes: u64) -> u64 {
    let limit = number(client, "used_memory") + bytes;
    assert_eq!(client.run(&format!("CONFIG SET maxmemory {limit}")), "+OK");
    limit
}

fn counted_bytes(client: &mut Client) -> u64 {
    let report = client.run("INFO memory");
    let field =
        |name| report.split(r"\r\n").find_map(|line| line.strip_prefix(name)?.parse::<u64>().ok());
    field("used_memory:").unwrap().saturating_sub(field("mem_not_counted_for_evict:").unwrap())
}

fn fill(client: &mut Client, keys: usize, value_bytes: usize) -> String {
    let write = |key| format!("SETRANGE {value_bytes}:{key} {} x", value_bytes - 1);
    client.run(&Vec::from_iter((0..keys).map(write)).join("; "))
}

#[test]
fn eviction_keeps_to_the_limit_and_survives_a_crash() {
    let (mut server, mut client) = Server::started("--maxmemory-policy allkeys-lru");
    let limit = leave_room(&mut client, 16 * MEGABYTE);
    // Values of the second size are freed by another thread.
    for (keys, value_bytes) in [(2000, 16_000), (60, 1_100_000)] {
        client.run("BGSAVE SCHEDULE");
        assert!(!fill(&mut client, keys, value_bytes).contains('-'));
        client.wait_until_idle();
        wait_until("memory is at the limit", || counted_bytes(&mut client) < limit + MEGABYTE / 2);
        assert!(number(&mut client, "used_memory") > limit - 8 * MEGABYTE);
    }
    client.run("CONFIG SET maxmemory 0");
    let kept = client.run("DBSIZE");
    assert_eq!(kept, format!(":{}", 2060 - number(&mut client, "evicted_keys")));
    server.kill();
    assert_eq!(server.start("").run("DBSIZE"), kept);
}

#[test]
fn writes_that_wait_for_a_save_stay_in_the_socket() {
    let flags = "--appendonly no --snapshot-buffer-limit 1 --client-query-buffer-limit 12mb";
    let (_server, mut client) = Server::started(flags);
    let mut requests = b"DEBUG POPULATE 200000\r\nBGSAVE\r\n".to_vec();
    for key in 0..500 {
        let words = [b"SET".to_vec(), format!("key:{key}").into_bytes(), vec![b'x'; 60_000]];
        write_command(&mut requests, words.iter());
    }
    client.send(&requests);
    assert!((0..502).all(|_| client.receive().starts_with('+')));
}

#[test]
fn a_full_server_refuses_writes_until_it_is_flushed() {
    let (_server, mut client) = Server::started("");
    leave_room(&mut client, 4 * MEGABYTE);
    let replies = fill(&mut client, 100, 128_000);
    assert!((20..40).contains(&replies.matches(":128000").count()), "{replies}");
    assert!(replies.ends_with("-OOM command not allowed when used memory > 'maxmemory'."));
    assert_eq!(client.run("FLUSHALL; SET a 1"), "+OK; +OK");
}

#[test]
fn the_buffers_of_the_log_do_not_count() {
    let (_server, mut client) = Server::started("");
    leave_room(&mut client, 4 * MEGABYTE);
    let script = "for _ = 1, 20000 do redis.call('SET', 'a', string.rep('x', 1000)) end";
    let replies = client.run(&format!("EVAL \"{script}\" 0; SET b 1"));
    assert_eq!(replies, "nil; +OK");
}

#[test]
fn news_of_evictions_causes_no_more_of_them() {
    for listen in ["PSUBSCRIBE __key*", "HELLO 3; CLIENT TRACKING ON BCAST"] {
        let flags = "--maxmemory-policy allkeys-random --notify-keyspace-events KEe";
        let (server, mut client) = Server::started(flags);
        let prefix = "k".repeat(200);
        assert_eq!(client.run(&format!("DEBUG POPULATE 100000 {prefix}")), "+OK");
        // A Unix socket holds little, so the server is left with the rest.
        let connect = |()| Client::new(UnixStream::connect(server.socket_path()).unwrap());
        let mut deaf = [(); 10].map(connect);
        deaf.iter_mut().for_each(|listener| assert!(!listener.run(listen).starts_with('-')));
        let limit = counted_bytes(&mut client) - MEGABYTE / 2;
        assert_eq!(client.run(&format!("CONFIG SET maxmemory {limit}")), "+OK");
        wait_until("memory is at the limit", || counted_bytes(&mut client) <= limit);
        let evicted = number(&mut client, "evicted_keys");
        // The news is ten times what each key frees, so if it counted, all would go. Each thread's
        // spare buffers do count, and with the listeners' last pieces they can be worth 40,000 keys.
        assert!((1..70_000).contains(&evicted), "{evicted} keys went, beside {listen}");
    }
}

#[test]
fn a_frequency_survives_a_snapshot() {
    let flags = "--appendonly no --maxmemory-policy allkeys-lfu --lfu-decay-time 0";
    let (mut server, mut client) = Server::started(flags);
    assert_eq!(client.run("SET a 1; GET a; SAVE"), "+OK; 1; +OK");
    server.kill();
    assert_eq!(server.start(flags).run("OBJECT FREQ a"), ":6");
}

#[test]
fn the_allocator_answers() {
    let (_server, mut client) = Server::started("");
    assert_eq!(client.run("SET a 1; MEMORY PURGE"), "+OK; +OK");
    for (request, part) in [
        ("MEMORY MALLOC-STATS", "jemalloc allocated: "),
        ("MEMORY STATS", "db.0"),
        ("MEMORY DOCTOR", "too little"),
    ] {
        let reply = client.run(request);
        assert!(reply.contains(part), "{reply}");
    }
}

#[test]
fn defragmenting_closes_gaps_and_changes_no_data() {
    let (_server, mut client) = Server::started("--appendonly no");
    let fill = "for i = 1, 20000 do local v = string.rep('v', 100 + i % 900) .. i \
        redis.call('SET', i, v, 'EX', 100000 + i) redis.call('SADD', 'set', v) \
        redis.call('ZADD', 'zset', i, v) redis.call('HSETEX', 'hash', 'EX', 100000, 'FIELDS', 1, i, v) \
        redis.call('RPUSH', 'list', i) end";
    let thin = "for i = 1, 20000 do if i % 7 > 0 then local v = redis.call('GETDEL', i) \
        redis.call('SREM', 'set', v) redis.call('ZREM', 'zset', v) redis.call('HDEL', 'hash', i) end end";
    for script in [fill, thin] {
        assert_eq!(client.call(&[b"EVAL", script.as_bytes(), b"0"]), "nil");
    }
    let contents =
        "DEBUG DIGEST; ZRANK zset missing; ZRANGE zset 1000 1001; HEXPIRETIME hash FIELDS 1 7";
    let (before, gaps) = (client.run(contents), number(&mut client, "allocator_frag_bytes"));
    assert!(gaps > 16 * MEGABYTE, "{gaps}");
    client.run(
        "CONFIG SET activedefrag yes active-defrag-ignore-bytes 1mb active-defrag-cycle-max 99",
    );
    wait_until("the gaps are closed", || number(&mut client, "allocator_frag_bytes") < gaps / 4);
    assert_eq!(client.run(contents), before);
}

#[test]
fn a_stale_value_is_served_until_a_restart() {
    let (mut server, mut client) = Server::started("--stale-max-ttl 60");
    assert_eq!(client.run("SET page old PX 20"), "+OK");
    wait_until("it has expired", || client.info("stale_values") == "1");
    let reply = client.run("GETSTALE page");
    assert!(reply.starts_with("[old, :") && reply.ends_with(", :1]"), "{reply}");
    server.kill();
    assert_eq!(server.start("--stale-max-ttl 60").run("GETSTALE page; DBSIZE"), "nil; :0");
}
