//! The writes to arrays.

use super::common::{Sender, integer, reply_with};
use super::output::Format;
use super::path::Path;
use super::update::{OUT_OF_BOUNDS, Outcome, Update, keeping_changes};
use crate::command::prelude::*;
use crate::protocol::Reply;
use crate::value::Json;
use crate::value::json::{Change, JsonType, Member};

pub fn arrappend(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [_, path] = arguments.words()?;
    insert(call, arguments, path, None)
}

pub fn arrinsert(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [_, path, index] = arguments.words()?;
    keeping_changes(call, |call| insert(call, arguments, path, Some(integer(index)?)))
}

/// Inserts the rest of the arguments before an index, or at the end.
fn insert(call: &mut Call<'_>, values: Arguments<'_>, path: &[u8], index: Option<i64>) -> Result {
    let (path, sender) = (Path::parse(path)?, Sender::of(call));
    let parsed = values.map(|text| sender.parse(text)).collect::<Result<Vec<_>>>()?;
    let elements = Vec::from_iter(parsed.iter().map(|it| Member::from(it.value.view())));
    let depth = 1 + parsed.iter().map(|it| it.depth).max().unwrap_or(0);
    let update = Update { depth, ..Update::new(&values, &path, JsonType::Array) };
    let answers = update.run(call, |array| {
        let len = array.len() as i64;
        let index = index.map_or(len, |index| if index < 0 { index + len } else { index });
        if !(0..=len).contains(&index) {
            return Err(OUT_OF_BOUNDS);
        }
        Outcome::new(Change::Insert(index as usize, &elements), len as usize + elements.len())
    })?;
    reply_with(call.reply, &path, answers, "an array", Reply::count)
}

pub fn arrpop(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let (key, mut format) = (arguments.word()?, Format::Text);
    let has_format = arguments.len() > 1 && arguments.accept("FORMAT");
    if has_format {
        let is_resp3 = call.reply.is_resp3() || Sender::of(call) == Sender::Server;
        format = Format::parse(arguments.word()?, "STRINGS", is_resp3)?;
    }
    let rest = arguments.rest();
    let path = Path::or_root(arguments.next())?;
    if path.is_dotted && format != Format::Text {
        return Err(Error::new("Legacy paths are supported only with FORMAT STRINGS"));
    }
    // As in Redis, what is no integer stands for the last element.
    let index = arguments.next().and_then(|word| integer(word).ok()).unwrap_or(-1);
    let update = Update::new(&arguments, &path, JsonType::Array);
    let answers = Update { skips_unreachable: true, ..update }.run(call, |array| {
        let index = clamped(index, array.len());
        let answer = array.element(index).map(Json::from);
        Ok(Outcome {
            change: answer.as_ref().map(|_| Change::RemoveElements(index..index + 1)),
            answer,
        })
    })?;
    // Redis would refuse the format when it replays this.
    if has_format && answers.iter().flatten().any(Option::is_some) {
        let is_like_option = path.source.eq_ignore_ascii_case("FORMAT");
        let path = format!("{}{}", if is_like_option { "." } else { "" }, path.source);
        call.effects.log("JSON.ARRPOP").word(key).word(path.as_bytes()).words(rest.iter().skip(1));
    }
    reply_with(call.reply, &path, answers, "an array", |reply, popped| match popped {
        Some(element) => format.write(reply, element.view()),
        None => reply.null(),
    })
}

pub fn arrtrim(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [_, path, start, stop] = arguments.words()?;
    let (path, start, stop) = (Path::parse(path)?, integer(start)?, integer(stop)?);
    let answers = Update::new(&arguments, &path, JsonType::Array).run(call, |array| {
        let len = array.len();
        let (first, last) = (clamped(start, len), clamped(stop, len));
        let keeps_none = len == 0 || start >= len as i64 || first > last;
        let kept = if keeps_none { 0..0 } else { first..last + 1 };
        Outcome::new(Change::KeepElements(kept.clone()), kept.len())
    })?;
    reply_with(call.reply, &path, answers, "an array", Reply::count)
}

/// The nearest index that an array has, or zero. A negative one counts from the end.
pub fn clamped(index: i64, len: usize) -> usize {
    match usize::try_from(index) {
        Ok(index) => index.min(len.saturating_sub(1)),
        Err(_) => len.saturating_sub(index.unsigned_abs() as usize),
    }
}
