//! What `SCAN`, `HSCAN`, `SSCAN` and `ZSCAN` share.

use super::prelude::*;
use crate::engine::glob;
use crate::protocol::Reply;
use crate::value::{Kind, Type};

/// The options of one step of a scan.
pub struct Scan<'a> {
    pub cursor: u64,
    pub count: usize,
    /// `SCAN`'s `TYPE`.
    pub type_name: Option<&'a [u8]>,
    /// `HSCAN`'s `NOVALUES`.
    pub no_values: bool,
    pattern: Option<&'a [u8]>,
}

/// What one step of a scan has written, and where the next starts.
pub struct Step {
    pub next_cursor: u64,
    pub items: usize,
}

impl<'a> Scan<'a> {
    /// `SCAN`'s arguments.
    pub fn of_keyspace(mut arguments: Arguments<'a>) -> Result<Self> {
        Self::parse(parse_cursor(arguments.word()?)?, arguments, None)
    }

    /// Runs `key cursor [options]` on a collection. `step` is as for [`Scan::reply`].
    pub fn collection<T: Type>(
        call: &mut Call<'_>,
        mut arguments: Arguments<'a>,
        step: impl FnOnce(T::Ref<'_>, &Self, &mut Reply) -> Step,
    ) -> Result {
        // Redis reads the cursor before it looks the key up, and the options after.
        let (key, cursor) = (arguments.word()?, parse_cursor(arguments.word()?)?);
        match call.keyspace.get::<T>(key)? {
            None => Self::reply(call.reply, |_| Step { next_cursor: 0, items: 0 }),
            Some(value) => {
                let scan = Self::parse(cursor, arguments, Some(T::KIND))?;
                Self::reply(call.reply, |reply| step(value, &scan, reply));
            }
        }
        Ok(())
    }

    fn parse(cursor: u64, mut arguments: Arguments<'a>, kind: Option<Kind>) -> Result<Self> {
        let mut scan = Self { cursor, count: 10, type_name: None, no_values: false, pattern: None };
        while let Some(option) = arguments.next() {
            match (&*option.keyword(), kind) {
                ("COUNT", _) => {
                    let count = usize::try_from(arguments.word()?.integer()?).ok();
                    scan.count = count.filter(|&count| count > 0).ok_or(Error::SYNTAX)?;
                }
                ("MATCH", _) => scan.pattern = Some(arguments.word()?),
                ("TYPE", None) => scan.type_name = Some(arguments.word()?),
                ("NOVALUES", Some(Kind::Hash)) => scan.no_values = true,
                ("NOVALUES", _) => {
                    return Err(Error::fixed("ERR NOVALUES option can only be used in HSCAN"));
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(scan)
    }

    pub fn matches(&self, name: &[u8]) -> bool {
        self.pattern.is_none_or(|pattern| glob::matches(pattern, name))
    }

    /// Writes a step's reply. `write` writes the items.
    pub fn reply(reply: &mut Reply, write: impl FnOnce(&mut Reply) -> Step) {
        let start = reply.bytes.len();
        let step = write(reply);
        reply.insert(start, |reply| {
            reply.array(2);
            reply.bulk(itoa::Buffer::new().format(step.next_cursor));
            reply.array(step.items);
        });
    }
}

fn parse_cursor(word: &[u8]) -> Result<u64> {
    let text = str::from_utf8(word).ok();
    text.and_then(|text| text.parse().ok()).ok_or(Error::fixed("ERR invalid cursor"))
}
