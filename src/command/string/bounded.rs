//! `INCREX`: a counter with bounds and a TTL, such as a rate limiter needs.

use perdura_storage_format::listpack::{Element, parse_integer};

use super::options::Expiry;
use crate::command::deadline::TimeForm;
use crate::command::keys::expire_at;
use crate::command::prelude::*;
use crate::keyspace::{Entry, Ttl};
use crate::number::Extended;
use crate::protocol::Reply;
use crate::value::{Str, StrRef};

/// What can be counted in.
trait Number: Copy + Default + PartialOrd {
    const EVENT: &'static str;
    /// What the errors say of a word that is none.
    const INVALID: &'static str;
    /// The error for a step to a bound that is too far away to be told.
    const TOO_FAR: Error;

    fn parse(text: &[u8]) -> Option<Self>;
    fn of_string(text: Option<&[u8]>) -> Result<Self>;
    /// The lowest and the highest.
    fn extremes() -> [Self; 2];
    fn plus(self, other: Self) -> Option<Self>;
    fn minus(self, other: Self) -> Option<Self>;
    fn with_string(self, visit: impl FnOnce(StrRef<'_>));
    fn write(self, reply: &mut Reply);
}

#[derive(Clone, Copy)]
enum Amount {
    Integer(i64),
    Float(Extended),
}

#[derive(Default)]
struct Options<'a> {
    amount: Option<Amount>,
    lower: Option<&'a [u8]>,
    upper: Option<&'a [u8]>,
    /// A result beyond a bound becomes the bound, where otherwise nothing would change.
    saturates: bool,
    expiry: Option<Expiry<'a>>,
    keeps_deadline: bool,
}

pub fn increx(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    let options = Options::parse(arguments)?;
    match options.amount.unwrap_or(Amount::Integer(1)) {
        Amount::Integer(amount) => add(call, key, amount, &options),
        Amount::Float(amount) => add(call, key, amount, &options),
    }
}

impl<'a> Options<'a> {
    fn parse(mut arguments: Arguments<'a>) -> Result<Self> {
        let mut options = Self::default();
        while let Some(word) = arguments.next() {
            match &*word.keyword() {
                "BYINT" if options.amount.is_none() => {
                    options.amount = Some(Amount::Integer(read("Increment", arguments.word()?)?));
                }
                "BYFLOAT" if options.amount.is_none() => {
                    let amount: Extended = read("Increment", arguments.word()?)?;
                    if !amount.is_finite() {
                        return Err(Error::fixed("ERR BYFLOAT increment cannot be Infinity"));
                    }
                    options.amount = Some(Amount::Float(amount));
                }
                "LBOUND" if options.lower.is_none() => options.lower = Some(arguments.word()?),
                "UBOUND" if options.upper.is_none() => options.upper = Some(arguments.word()?),
                "SATURATE" if !options.saturates => options.saturates = true,
                "ENX" if !options.keeps_deadline && options.expiry != Some(Expiry::Persist) => {
                    options.keeps_deadline = true;
                }
                "PERSIST" if !options.keeps_deadline && options.expiry.is_none() => {
                    options.expiry = Some(Expiry::Persist);
                }
                keyword => {
                    let form = TimeForm::from_keyword(keyword).filter(|_| options.expiry.is_none());
                    let form = form.ok_or(Error::SYNTAX)?;
                    options.expiry = Some(Expiry::Time(form, arguments.word()?));
                }
            }
        }
        Ok(options)
    }

    fn bounds<N: Number>(&self) -> Result<[N; 2]> {
        let [lowest, highest] = N::extremes();
        let lower = self.lower.map_or(Ok(lowest), |word| read("LBOUND", word))?;
        let upper = self.upper.map_or(Ok(highest), |word| read("UBOUND", word))?;
        if lower > upper {
            return Err(Error::fixed("ERR LBOUND can't be greater than UBOUND"));
        }
        Ok([lower, upper])
    }
}

fn read<N: Number>(what: &str, word: &[u8]) -> Result<N> {
    N::parse(word).ok_or_else(|| Error::new(format_args!("{what} is {}", N::INVALID)))
}

fn add<N: Number>(call: &mut Call<'_>, key: &[u8], amount: N, options: &Options<'_>) -> Result {
    let [lower, upper] = options.bounds::<N>()?;
    if options.keeps_deadline && options.expiry.is_none() {
        return Err(Error::fixed("ERR ENX flag requires an expiration"));
    }
    let ttl = options.expiry.unwrap_or(Expiry::Keep).ttl(call.keyspace.now_ms(), "increx")?;
    // A chunked string is far longer than any number.
    let old = call.keyspace.get::<Str>(key)?.unwrap_or(StrRef::Integer(0)).element().ok();
    let old = N::of_string(old.map(|old| old.text()).as_deref())?;
    let new = match old.plus(amount) {
        Some(sum) if lower <= sum && sum <= upper => Some(sum),
        _ if !options.saturates => None,
        Some(sum) => Some(if sum > upper { upper } else { lower }),
        None => Some(if amount > N::default() { upper } else { lower }),
    };
    let applied = new.unwrap_or(old).minus(old).ok_or(N::TOO_FAR)?;
    if let Some(new) = new {
        let is_kept = options.keeps_deadline && has_deadline(call, key);
        store(call, key, new, if is_kept { Ttl::Keep } else { ttl });
    }
    call.reply.array(2);
    new.unwrap_or(old).write(call.reply);
    applied.write(call.reply);
    Ok(())
}

fn has_deadline(call: &Call<'_>, key: &[u8]) -> bool {
    call.keyspace.stored_entry(key).and_then(Entry::deadline).is_some()
}

fn store<N: Number>(call: &mut Call<'_>, key: &[u8], number: N, ttl: Ttl) {
    if let Ttl::At(deadline) = ttl
        && call.keyspace.is_past(deadline)
    {
        return expire_at(call, key, deadline);
    }
    let had_deadline = ttl == Ttl::Clear && has_deadline(call, key);
    let effect = call.effects.log("SET").word(key);
    number.with_string(|string| {
        effect.word(&*string.text());
        call.keyspace.update_string(key, string, N::EVENT);
    });
    match ttl {
        Ttl::Keep => _ = effect.word("KEEPTTL"),
        Ttl::Clear if had_deadline => call.keyspace.set_deadline(key, None),
        Ttl::Clear => {}
        Ttl::At(deadline) => {
            effect.word("PXAT").integer(deadline);
            call.keyspace.set_deadline(key, Some(deadline));
        }
    }
}

impl Number for i64 {
    const EVENT: &'static str = "incrby";
    const INVALID: &'static str = "not an integer or out of range";
    const TOO_FAR: Error = Error::fixed("ERR applied increment would overflow");

    fn parse(text: &[u8]) -> Option<Self> {
        parse_integer(text)
    }

    fn of_string(text: Option<&[u8]>) -> Result<Self> {
        text.and_then(parse_integer).ok_or(Error::NOT_INTEGER)
    }

    fn extremes() -> [Self; 2] {
        [Self::MIN, Self::MAX]
    }

    fn plus(self, other: Self) -> Option<Self> {
        self.checked_add(other)
    }

    fn minus(self, other: Self) -> Option<Self> {
        self.checked_sub(other)
    }

    fn with_string(self, visit: impl FnOnce(StrRef<'_>)) {
        visit(StrRef::Integer(self));
    }

    fn write(self, reply: &mut Reply) {
        reply.integer(self);
    }
}

impl Number for Extended {
    const EVENT: &'static str = "incrbyfloat";
    const INVALID: &'static str = "not a valid float";
    const TOO_FAR: Error = Error::fixed("ERR applied increment would be Infinity");

    fn parse(text: &[u8]) -> Option<Self> {
        Self::parse(text)
    }

    fn of_string(text: Option<&[u8]>) -> Result<Self> {
        let number = text.and_then(Self::parse).ok_or(Error::NOT_FLOAT)?;
        number.is_finite().then_some(number).ok_or(Error::fixed("ERR value cannot be Infinity"))
    }

    fn extremes() -> [Self; 2] {
        [Self::largest().negated(), Self::largest()]
    }

    fn plus(self, other: Self) -> Option<Self> {
        self.checked_add(other)
    }

    fn minus(self, other: Self) -> Option<Self> {
        self.checked_add(other.negated())
    }

    fn with_string(self, visit: impl FnOnce(StrRef<'_>)) {
        visit(StrRef::Whole(self.to_text().as_bytes()));
    }

    fn write(self, reply: &mut Reply) {
        reply.formatted_double(Element::Bytes(self.to_text().as_bytes()));
    }
}
