//! `XPENDING`.

use super::common::{at_least_zero, find_group, no_key_or_group};
use super::id;
use super::range::write_each;
use crate::command::prelude::*;
use crate::protocol::Reply;
use crate::value::stream::{Group, Id, Pending};

/// Which pending entries to list.
struct Selection<'a> {
    min_idle_ms: u64,
    start: Id,
    end: Id,
    count: usize,
    consumer: Option<&'a [u8]>,
}

impl<'a> Selection<'a> {
    fn parse(mut arguments: Arguments<'a>) -> Result<Self> {
        if !(3..=6).contains(&arguments.len()) {
            return Err(Error::SYNTAX);
        }
        let min_idle_ms =
            if arguments.accept("IDLE") { at_least_zero(arguments.word()?)? } else { 0 };
        let [start, end, count] = arguments.words()?;
        let count = at_least_zero(count)? as usize;
        let (start, end) = (id::range_start(start)?, id::range_end(end)?);
        Ok(Self { min_idle_ms, start, end, count, consumer: arguments.next() })
    }

    fn write<'g>(
        &self,
        reply: &mut Reply,
        from_start: impl Iterator<Item = &'g Pending>,
        now_ms: u64,
    ) {
        let selected = from_start
            .take_while(|pending| pending.id <= self.end)
            .filter(|pending| pending.has_idled(self.min_idle_ms, now_ms));
        write_each(reply, selected.take(self.count), |reply, pending| {
            reply.array(4);
            reply.bulk(pending.id.text());
            reply.bulk(pending.shown_owner());
            let idle_ms = pending.idle_ms(now_ms).cast_signed();
            reply.integer(if pending.is_released() { -1 } else { idle_ms });
            reply.unsigned(pending.deliveries);
        });
    }
}

pub fn xpending(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, name] = arguments.words()?;
    let selection = (!arguments.is_empty()).then(|| Selection::parse(arguments)).transpose()?;
    let (reply, now_ms) = (&mut *call.reply, call.keyspace.now_ms());
    let group = find_group(call.keyspace, key, name)?;
    let group = group.ok_or_else(|| no_key_or_group(key, name, ""))?;
    match selection {
        None => write_summary(reply, group),
        Some(selection @ Selection { consumer: Some(consumer), start, .. }) => {
            selection.write(reply, group.owned_from(consumer, start), now_ms);
        }
        Some(selection) => selection.write(reply, group.pending_from(selection.start), now_ms),
    }
    Ok(())
}

fn write_summary(reply: &mut Reply, group: &Group) {
    reply.array(4);
    reply.count(group.pending_count());
    let Some(bounds) = group.pending_bounds() else {
        reply.null();
        reply.null();
        return reply.null_array();
    };
    bounds.into_iter().for_each(|id| reply.bulk(id.text()));
    let owners = group.consumers().filter(|consumer| consumer.pending_count() > 0);
    write_each(reply, owners, |reply, owner| {
        reply.bulks([&owner.name, itoa::Buffer::new().format(owner.pending_count()).as_bytes()]);
    });
}
