//! `DEBUG PROTOCOL`: one reply of each RESP3 type, with the values that clients' tests expect.

use crate::command::prelude::*;
use crate::protocol::Reply;

const UNKNOWN_TYPE: Error = Error::fixed(
    "ERR Wrong protocol type name. Please use one of the following: \
     string|integer|double|bignum|null|array|set|map|attrib|push|verbatim|true|false",
);
const BIG_NUMBER: &str = "1234567999999999999999999999999999999";

pub fn sample(reply: &mut Reply, type_name: &[u8]) -> Result {
    match (&*type_name.keyword(), reply.is_resp3()) {
        ("STRING", _) => reply.bulk("Hello World"),
        ("INTEGER", _) => reply.integer(12345),
        ("DOUBLE", _) => reply.double(3141.0 / 1000.0),
        ("BIGNUM", _) => reply.big_number(BIG_NUMBER.as_bytes()),
        ("NULL", _) => reply.null(),
        ("ARRAY", _) => count_to_two(reply, Reply::array, |_, _| {}),
        ("SET", _) => count_to_two(reply, Reply::set, |_, _| {}),
        ("MAP", _) => count_to_two(reply, Reply::map, |reply, key| reply.boolean(key == 1)),
        ("ATTRIB", is_resp3) => {
            if is_resp3 {
                reply.bytes.extend_from_slice(b"|1\r\n");
                reply.bulk("key-popularity");
                pair(reply, Reply::array, "key:123", 90);
            }
            reply.bulk("Some real reply following the attribute");
        }
        ("PUSH", true) => {
            reply.bulk("Some real reply following the push reply");
            pair(reply, Reply::push, "server-cpu-usage", 42);
        }
        ("PUSH", false) => return Err(Error::new("RESP2 is not supported by this command")),
        ("VERBATIM", _) => reply.text("This is a verbatim\nstring"),
        ("TRUE", _) => reply.boolean(true),
        ("FALSE", _) => reply.boolean(false),
        _ => return Err(UNKNOWN_TYPE),
    }
    Ok(())
}

fn count_to_two(reply: &mut Reply, header: fn(&mut Reply, usize), after: fn(&mut Reply, i64)) {
    header(reply, 3);
    for number in 0..3 {
        reply.integer(number);
        after(reply, number);
    }
}

fn pair(reply: &mut Reply, header: fn(&mut Reply, usize), name: &str, number: i64) {
    header(reply, 2);
    reply.bulk(name);
    reply.integer(number);
}
