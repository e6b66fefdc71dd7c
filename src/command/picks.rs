//! What `SRANDMEMBER`, `HRANDFIELD` and `ZRANDMEMBER` share.

use fastrand::Rng;

use super::prelude::*;
use crate::protocol::Reply;
use crate::value::Sample;

/// The bytes of an empty bulk string.
const SHORTEST_MEMBER_BYTES: usize = 6;
const TOO_LONG: Error = Error::fixed("ERR reply exceeds maximum allowed size (proto-max-bulk-len)");

/// A request for several random members.
pub struct Picks {
    /// Negative if members may repeat.
    count: i64,
    /// Whether each member comes with its value or score.
    pub paired: bool,
    max_reply_bytes: usize,
}

impl Picks {
    /// Reads `count [pair_keyword]`, or nothing.
    pub fn parse(
        call: &Call<'_>,
        mut arguments: Arguments<'_>,
        pair_keyword: Option<&str>,
    ) -> Result<Option<Self>> {
        if pair_keyword.is_none() && arguments.len() > 1 {
            return Err(Error::SYNTAX);
        }
        let Some(count) = arguments.next() else { return Ok(None) };
        let count = count.integer_in(-i64::MAX..=i64::MAX)?;
        let paired = pair_keyword.is_some_and(|keyword| arguments.accept(keyword));
        arguments.finish()?;
        if paired && count.abs() > i64::MAX / 2 {
            return Err(Error::fixed("ERR value is out of range"));
        }
        Ok(Some(Self { count, paired, max_reply_bytes: call.settings.proto_max_bulk_len }))
    }

    /// Replies with the picks. `write` writes a member: two items if they are paired.
    pub fn reply<'a, S: Sample<'a>>(
        &self,
        collection: Option<S>,
        reply: &mut Reply,
        random: &mut Rng,
        write: impl Fn(&mut Reply, S::Member),
    ) -> Result {
        let Some(collection) = collection else {
            reply.array(0);
            return Ok(());
        };
        let nested = self.paired && reply.is_resp3();
        let items_each = if self.paired && !nested { 2 } else { 1 };
        let write = |reply: &mut Reply, member| {
            if nested {
                reply.array(2);
            }
            write(reply, member);
        };

        let count = usize::try_from(self.count.unsigned_abs()).unwrap_or(usize::MAX);
        if self.count >= 0 {
            reply.array(count.min(collection.population()) * items_each);
            collection.pick_distinct(count, random, |member| write(reply, member));
            return Ok(());
        }
        // Nothing that is stored bounds a reply whose members repeat.
        if count > self.max_reply_bytes / SHORTEST_MEMBER_BYTES {
            return Err(TOO_LONG);
        }
        let start = reply.bytes.len();
        reply.array(count * items_each);
        for member in collection.pick_repeatedly(random).take(count) {
            if reply.bytes.len() - start > self.max_reply_bytes {
                return Err(TOO_LONG);
            }
            if reply.has_overflowed() {
                break;
            }
            write(reply, member);
        }
        Ok(())
    }
}
