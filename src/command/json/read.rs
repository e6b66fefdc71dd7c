//! The commands that change nothing.

use std::collections::HashSet;

use super::array::clamped;
use super::common::{NO_KEY, Sender, document, integer};
use super::output::{self, Format, Layout, Out, write_array};
use super::path::{Path, Search};
use crate::command::prelude::*;
use crate::protocol::Reply;
use crate::value::json::{JsonType, Numbers, quote, unquote};
use crate::value::{Json, JsonRef};

pub fn get(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let (key, mut paths) = (arguments.word()?, Vec::new());
    let (mut layout, mut format) = (Layout::default(), Format::Text);
    while let Some(word) = arguments.next() {
        let mut value = || arguments.next().ok_or_else(|| Error::arity("json.get"));
        match &*word.keyword() {
            "INDENT" => layout.indent = value()?,
            "NEWLINE" => layout.newline = value()?,
            "SPACE" => layout.space = value()?,
            "FORMAT" => format = Format::parse(value()?, "STRING", call.reply.is_resp3())?,
            // Old clients send this for what is now the only way.
            "NOESCAPE" => {}
            _ => paths.push(Path::parse(word)?),
        }
    }
    if paths.is_empty() {
        paths.push(Path::or_root(None)?);
    }
    let Some(document) = document(call.keyspace, key)? else {
        call.reply.null();
        return Ok(());
    };
    let mut search = Search::new(document);
    match &paths[..] {
        _ if format != Format::Text => {
            call.reply.array(paths.len());
            for path in &paths {
                let values = path.values(&mut search)?;
                call.reply.array(values.len());
                values.into_iter().for_each(|value| format.write(call.reply, value));
            }
            Ok(())
        }
        [path] => {
            let values = matches_of(path, path.is_dotted, &mut search)?;
            layout.reply(call.reply, &|out| write_matches(&values, path.is_dotted, out))
        }
        _ => get_several(call.reply, &paths, layout, search),
    }
}

/// Answers with an object that has each path as a name.
fn get_several(
    reply: &mut Reply,
    paths: &[Path<'_>],
    layout: Layout<'_>,
    mut search: Search<'_>,
) -> Result {
    let (is_dotted, mut seen) = (paths.iter().all(|path| path.is_dotted), HashSet::new());
    let distinct = paths.iter().filter(|path| seen.insert(path.source));
    let members =
        distinct.map(|it| Ok((quote(it.source), matches_of(it, is_dotted, &mut search)?)));
    let members = members.collect::<Result<Vec<_>>>()?;
    layout.reply(reply, &|out| {
        for (index, (name, values)) in members.iter().enumerate() {
            [if index == 0 { &b"{"[..] } else { b"," }, name, b":"].into_iter().for_each(&mut *out);
            write_matches(values, is_dotted, out);
        }
        out(b"}");
    })
}

fn matches_of<'d>(
    path: &Path<'_>,
    needs_one: bool,
    search: &mut Search<'d>,
) -> Result<Vec<JsonRef<'d>>> {
    let values = path.values(search)?;
    if needs_one && values.is_empty() { Err(path.missing("")) } else { Ok(values) }
}

fn write_matches(values: &[JsonRef<'_>], is_dotted: bool, out: Out<'_>) {
    if is_dotted { values[0].write(out) } else { write_array(values, out) }
}

pub fn mget(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let keys = arguments.take_words(arguments.len() - 1).ok_or(Error::SYNTAX)?;
    let path = Path::parse(arguments.word()?)?;
    call.reply.array(keys.len());
    for key in keys.iter() {
        let document = call.keyspace.get::<Json>(key).ok().flatten();
        let values =
            document.map(|document| path.values(&mut Search::new(document))).transpose()?;
        match values.filter(|values| !(path.is_dotted && values.is_empty())) {
            Some(values) => {
                let write = |out: Out<'_>| write_matches(&values, path.is_dotted, out);
                Layout::default().reply(call.reply, &write)?;
            }
            None => call.reply.null(),
        }
    }
    Ok(())
}

/// A question about each match of a JSONPath, or about the first match of a dotted path. These
/// differ in what they answer when there is nothing to ask it of.
#[derive(Clone, Copy)]
struct Question {
    /// The type that it applies to, and its name.
    about: Option<(JsonType, &'static str)>,
    /// Whether a missing key is an error with a JSONPath. Otherwise the answer is null.
    needs_key: bool,
    /// The same for a dotted path that matches nothing.
    needs_match: bool,
}

impl Question {
    const fn about(json_type: JsonType, name: &'static str) -> Self {
        Self { about: Some((json_type, name)), needs_key: true, needs_match: true }
    }

    const ANY: Self = Self { about: None, needs_key: false, needs_match: true };
    const OBJECT: Self = Self { needs_match: false, ..Self::about(JsonType::Object, "object") };

    /// The arguments are a key and perhaps a path.
    fn ask(
        self,
        call: &mut Call<'_>,
        mut arguments: Arguments<'_>,
        answer: impl Fn(&mut Reply, JsonRef<'_>),
    ) -> Result {
        let (key, path) = (arguments.word()?, Path::or_root(arguments.next())?);
        let Some(document) = document(call.keyspace, key)? else {
            if self.needs_key && !path.is_dotted {
                return Err(NO_KEY);
            }
            call.reply.null();
            return Ok(());
        };
        let values =
            matches_of(&path, path.is_dotted && self.needs_match, &mut Search::new(document))?;
        let mismatch = |value: JsonRef<'_>| self.about.filter(|it| it.0 != value.json_type());
        match (path.is_dotted, values.first()) {
            (true, None) => call.reply.null(),
            (true, Some(&value)) => match mismatch(value) {
                Some((_, expected)) => return Err(output::wrong_type(expected, value)),
                None => answer(call.reply, value),
            },
            (false, _) => {
                call.reply.array(values.len());
                for value in values {
                    if mismatch(value).is_some() {
                        call.reply.null()
                    } else {
                        answer(call.reply, value)
                    }
                }
            }
        }
        Ok(())
    }
}

fn length(reply: &mut Reply, value: JsonRef<'_>) {
    reply.count(value.len());
}

pub fn strlen(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    Question::about(JsonType::String, "string").ask(call, arguments, length)
}

pub fn arrlen(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    Question::about(JsonType::Array, "array").ask(call, arguments, length)
}

pub fn objlen(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    Question::OBJECT.ask(call, arguments, length)
}

pub fn objkeys(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    Question::OBJECT.ask(call, arguments, |reply, object| {
        reply.array(object.len());
        object.members().for_each(|member| reply.bulk(&*unquote(member.name)));
    })
}

pub fn resp(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    Question::ANY.ask(call, arguments, output::tagged)
}

pub fn r#type(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    if call.reply.is_resp3() {
        call.reply.array(1);
    }
    let question = Question { needs_match: false, ..Question::ANY };
    question.ask(call, arguments, |reply, value| reply.bulk(value.type_name()))
}

pub fn memory(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    let mut words = arguments;
    if call.keyspace.kind_of(words.word()?).is_some() {
        return Question::ANY
            .ask(call, arguments, |reply, value| reply.count(value.estimated_bytes()));
    }
    if Path::or_root(words.next())?.is_dotted {
        call.reply.count(0)
    } else {
        call.reply.array(0)
    }
    Ok(())
}

pub fn arrindex(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    let mut words = arguments;
    let [key, path, wanted] = words.words()?;
    let wanted = Sender::of(call).parse(wanted)?.value;
    let (start, end) = (words.next().map_or(Ok(0), integer)?, words.next().map_or(Ok(0), integer)?);
    if !words.is_empty() {
        return Err(words.wrong_number());
    }
    if call.keyspace.kind_of(key).is_none() {
        return Err(Path::parse(path)?.missing(""));
    }
    Question::about(JsonType::Array, "array").ask(call, arguments, |reply, array| {
        let len = array.len();
        let end = match end {
            ..0 => clamped(end, len),
            0 => len,
            1.. => end as usize,
        };
        let mut elements = array.members().enumerate().take(end).skip(clamped(start, len));
        let found =
            elements.find(|(_, it)| it.value.equals(wanted.view(), Numbers::ByValueAndType));
        reply.integer(found.map_or(-1, |(index, _)| index as i64));
    })
}
