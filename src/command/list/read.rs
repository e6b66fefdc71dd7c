//! Reading a list.

use std::ops::ControlFlow;

use perdura_storage_format::listpack::Element;

use super::ends::directed_count;
use crate::command::prelude::*;
use crate::command::sequence::{element_index, index_range};
use crate::protocol::Reply;
use crate::value::list::End;
use crate::value::{List, ListRef};

const ZERO_RANK: Error = Error::fixed(
    "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... \
     or use negative to start from the end of the list",
);

pub fn llen(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let list = call.keyspace.get::<List>(arguments.word()?)?;
    call.reply.count(list.map_or(0, ListRef::len));
    Ok(())
}

pub fn lindex(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, index] = arguments.words()?;
    if let Some(list) = call.keyspace.get::<List>(key)?
        && let Some(index) = element_index(index.integer()?, list.len())
    {
        list.for_each(index..index + 1, |element| call.reply.element(element));
    } else {
        call.reply.null();
    }
    Ok(())
}

pub fn lrange(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, start, stop] = arguments.words()?;
    let (start, stop) = (start.integer()?, stop.integer()?);
    let list = call.keyspace.get::<List>(key)?;
    let range = index_range(start, stop, list.map_or(0, ListRef::len));
    call.reply.array(range.len());
    if let Some(list) = list {
        list.for_each(range, |element| call.reply.element(element));
    }
    Ok(())
}

pub fn lpos(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, wanted] = arguments.words()?;
    let search = Search::parse(arguments)?;
    let list = call.keyspace.get::<List>(key)?;
    let find = |reply: &mut Reply| {
        list.map_or(0, |list| search.run(list, wanted, |index| reply.count(index)))
    };
    if search.count.is_some() {
        call.reply.counted(Reply::array, find);
    } else if find(call.reply) == 0 {
        call.reply.null();
    }
    Ok(())
}

/// The options of `LPOS`.
struct Search {
    from: End,
    /// The first match to report, counting from 1.
    rank: usize,
    count: Option<usize>,
    max_compared: usize,
}

impl Search {
    fn parse(mut arguments: Arguments<'_>) -> Result<Self> {
        let limit = |word: &[u8], error| {
            let limit = word.count_from(0, Error::fixed(error))?;
            Ok::<_, Error>(if limit == 0 { usize::MAX } else { limit })
        };
        let mut search = Self { from: End::Front, rank: 1, count: None, max_compared: usize::MAX };
        while !arguments.is_empty() {
            let [option, value] = arguments.words()?;
            match &*option.keyword() {
                "RANK" if value == b"0" => return Err(ZERO_RANK),
                "RANK" => (search.from, search.rank) = directed_count(value)?,
                "COUNT" => search.count = Some(limit(value, "ERR COUNT can't be negative")?),
                "MAXLEN" => search.max_compared = limit(value, "ERR MAXLEN can't be negative")?,
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(search)
    }

    /// Reports the index of each match that was asked for, and returns their number.
    fn run(&self, list: ListRef<'_>, wanted: &[u8], mut report: impl FnMut(usize)) -> usize {
        let (wanted, len) = (Element::from_bytes(wanted), list.len());
        let (mut compared, mut matches, mut reported) = (0, 0, 0);
        let _ = list.walk(self.from, 0, |element| {
            if element == wanted {
                matches += 1;
                if matches >= self.rank {
                    report(if self.from == End::Front { compared } else { len - 1 - compared });
                    reported += 1;
                }
            }
            compared += 1;
            let is_done = reported == self.count.unwrap_or(1) || compared == self.max_compared;
            if is_done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        reported
    }
}
