//! How often a big value is held, on its way in, to the log and out.

use crate::support::{Client, Server, wait_until};

const MEGABYTE: usize = 1 << 20;

fn used_megabytes(client: &mut Client) -> usize {
    client.info("used_memory").parse::<usize>().unwrap() / MEGABYTE
}

/// Letters that a reply shows as they are, in an order that no shift by a chunk repeats.
fn text(length: usize) -> String {
    let mut random = fastrand::Rng::with_seed(1);
    let pattern = String::from_iter((0..1009).map(|_| random.alphabetic()));
    pattern.repeat(length / pattern.len() + 1)[..length].into()
}

#[test]
fn a_big_string_is_held_once_however_it_is_stored() {
    let value = text(48 * MEGABYTE);
    for words in
        [&["SET", "k"][..], &["SETEX", "k", "1000"], &["MSETNX", "a", "1", "k"], &["APPEND", "k"]]
    {
        let (mut server, mut client) = Server::started("");
        let before = server.peak_resident_bytes();
        let words = Vec::from_iter(words.iter().chain([&&*value]).map(|word| word.as_bytes()));
        assert_eq!(client.run("MULTI"), "+OK");
        assert_eq!(client.call(&words), "+QUEUED");
        assert!(!client.run("EXEC").contains('-'));
        client.send(b"GET k\r\n");
        assert!(client.receive_bulk() == value.as_bytes());
        let growth = server.peak_resident_bytes() - before;
        assert!(growth < value.len() * 3 / 2, "{growth} bytes");

        server.kill();
        let mut client = server.start("");
        client.send(b"GET k\r\n");
        assert!(client.receive_bulk() == value.as_bytes());
    }
}

#[test]
fn slow_readers_share_a_value_and_get_it_as_it_was_when_they_asked() {
    for (length, write, read, change) in [
        (MEGABYTE, "SET k", "GET k", "SETRANGE k 100 changed"),
        (20_000, "SET k", "GET k", "SETRANGE k 100 changed"),
        (MEGABYTE, "HSET k field", "HGET k field", "HSET k field changed"),
    ] {
        let (server, mut client) = Server::started("");
        let (value, count) = (text(length), 16 * MEGABYTE / length);
        let words = write.split(' ').chain([&*value]).map(str::as_bytes);
        assert!(!client.call(&Vec::from_iter(words)).starts_with('-'));
        let before = used_megabytes(&mut client);
        let mut readers = [(); 8].map(|()| server.client());
        for reader in &mut readers {
            reader.send((format!("{read}\r\n").repeat(count) + "INCR asked\r\n").as_bytes());
        }
        wait_until("all have asked", || client.run("GET asked") == "8");
        assert!(used_megabytes(&mut client) < before + 8, "{read} of {length} bytes");
        assert!(!client.run(change).starts_with('-'));
        assert!((0..count).all(|_| readers[0].receive_bulk() == value.as_bytes()));
    }
}

#[test]
fn subscribers_share_a_big_message() {
    let (server, mut client) = Server::started("");
    let mut subscribers = [(); 20].map(|()| server.client());
    subscribers
        .iter_mut()
        .for_each(|it| assert_eq!(it.run("SUBSCRIBE news"), "[subscribe, news, :1]"));
    let (before, message) = (used_megabytes(&mut client), text(8 * MEGABYTE));
    assert_eq!(client.call(&[b"PUBLISH", b"news", message.as_bytes()]), ":20");
    assert!(used_megabytes(&mut client) < before + 12);
    assert!(subscribers[0].receive() == format!("[message, news, {message}]"));
}
