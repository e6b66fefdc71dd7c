//! `LCS`: the longest common subsequence of two strings.

use crate::command::prelude::*;
use crate::protocol::Reply;
use crate::value::{Str, StrRef};

/// Bytes that are consecutive in both strings.
struct Run {
    starts: [usize; 2],
    length: usize,
}

pub fn lcs(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let table_limit = call.settings.proto_max_bulk_len;
    let strings = call.keyspace.get_all::<Str>(arguments.words::<2>()?.into_iter());
    let strings =
        strings.map_err(|_| Error::fixed("ERR The specified keys must contain string values"))?;
    let [first, second] = [0, 1].map(|index| strings[index].unwrap_or(StrRef::Whole(b"")));

    let (mut only_length, mut indexes, mut with_lengths, mut least) = (false, false, false, 0);
    while let Some(option) = arguments.next() {
        match &*option.keyword() {
            "LEN" => only_length = true,
            "IDX" => indexes = true,
            "WITHMATCHLEN" => with_lengths = true,
            "MINMATCHLEN" => least = arguments.word()?.integer()?.max(0) as usize,
            _ => return Err(Error::SYNTAX),
        }
    }
    if only_length && indexes {
        return Err(Error::new("If you want both the length and indexes, please just use IDX."));
    }
    let cells = (first.len() + 1).saturating_mul(second.len() + 1);
    if cells > table_limit / size_of::<u32>() {
        return Err(Error::new(
            "Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len",
        ));
    }

    let (first, second) = (first.text(), second.text());
    let runs = common_runs(&first, &second);
    let length = runs.iter().map(|run| run.length).sum();
    let reply = &mut *call.reply;
    if only_length {
        reply.count(length);
    } else if indexes {
        reply.map(2);
        reply.bulk("matches");
        let long_runs = runs.iter().filter(|run| run.length >= least);
        reply.array(long_runs.clone().count());
        long_runs.for_each(|run| run.write(reply, with_lengths));
        reply.bulk("len");
        reply.count(length);
    } else {
        let parts: Vec<_> =
            runs.iter().rev().map(|run| &first[run.starts[0]..][..run.length]).collect();
        reply.bulk(parts.concat());
    }
    Ok(())
}

/// The runs of the subsequence, last first. Among equally long ones it is the one Redis picks.
fn common_runs(first: &[u8], second: &[u8]) -> Vec<Run> {
    // The length of the subsequence for each pair of prefixes.
    let width = second.len() + 1;
    let mut lengths = vec![0_u32; (first.len() + 1) * width];
    for (row, a) in first.iter().enumerate() {
        let (above, current) = lengths[row * width..].split_at_mut(width);
        let mut length = 0;
        for ((cell, above), b) in current[1..].iter_mut().zip(above.windows(2)).zip(second) {
            length = length.max(above[1]).max(above[0] + u32::from(a == b));
            *cell = length;
        }
    }

    let (mut runs, mut row, mut column) = (Vec::new(), first.len(), second.len());
    while row > 0 && column > 0 {
        let backwards = first[..row].iter().rev().zip(second[..column].iter().rev());
        let length = backwards.take_while(|(a, b)| a == b).count();
        if length > 0 {
            (row, column) = (row - length, column - length);
            runs.push(Run { starts: [row, column], length });
        } else if lengths[(row - 1) * width + column] > lengths[row * width + column - 1] {
            row -= 1;
        } else {
            column -= 1;
        }
    }
    runs
}

impl Run {
    fn write(&self, reply: &mut Reply, with_length: bool) {
        reply.array(2 + usize::from(with_length));
        for start in self.starts {
            reply.array(2);
            reply.count(start);
            reply.count(start + self.length - 1);
        }
        if with_length {
            reply.count(self.length);
        }
    }
}
