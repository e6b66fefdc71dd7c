//! Keys and commands as lines of JSON. `docs/operations.md` describes them.

use std::io::{self, Write};

use perdura_storage_format::listpack::Element;
use serde::Serialize;
use serde_json::json;

use super::console::{Console, warn};
use super::escape::write_json;
use crate::tools::{Item, Logged, Text};
use crate::value::ValueRef;
use crate::value::stream::{Group, Id, Producer, ProducerLimits, Stream};

pub fn command(console: &mut Console, logged: &Logged<'_>) -> io::Result<()> {
    console.json(&json!({
        "commit": logged.commit,
        "time_ms": logged.time_ms,
        "database": logged.database,
        "command": logged.words.iter().map(Text).collect::<Vec<_>>(),
        "file": logged.path.to_string_lossy(),
        "offset": logged.offset,
    }))
}

pub fn item(console: &mut Console, item: &Item<'_>) -> io::Result<()> {
    let (key, value) = match item {
        Item::Key(key, value) => (key, value.view()),
        Item::Function(source) => {
            return console.json(&json!({ "type": "function", "value": Text(source) }));
        }
        Item::ModuleData(_) => return Ok(()),
        Item::Unsupported(what) => {
            warn(format_args!("{what} is not supported, and is left out"));
            return Ok(());
        }
    };
    let out = &mut console.0;
    write!(out, r#"{{"database":{},"key":"#, key.database)?;
    write_json(out, &Text(key.name))?;
    write!(
        out,
        r#","type":"{}","expires_ms":{},"value":"#,
        value.kind().name(),
        json!(key.deadline_ms)
    )?;
    match value {
        ValueRef::String(string) => write_json(out, &Text(&*string.text()))?,
        ValueRef::List(list) => {
            let mut array = Array::begin(out);
            list.for_each(0..list.len(), |item| array.push(&text(item)));
            array.end()?;
        }
        ValueRef::Set(set) => array(out, set.iter().map(text))?,
        ValueRef::Hash(hash) => {
            array(out, hash.iter().map(|it| (text(it.name), text(it.value), it.deadline_ms)))?
        }
        ValueRef::SortedSet(set) => {
            array(out, set.iter().map(|(member, it)| (text(member), score(it))))?
        }
        ValueRef::Stream(it) => stream(out, it)?,
        ValueRef::Json(document) => write_json(out, &Text(&*document.text()))?,
    }
    writeln!(out, "}}")
}

fn stream(out: &mut impl Write, stream: &Stream) -> io::Result<()> {
    let entries = stream.entries();
    let (last_id, max_deleted_id, added) =
        (id(entries.last_id), id(entries.max_deleted_id), entries.added);
    write!(
        out,
        r#"{{"last_id":"{last_id}","max_deleted_id":"{max_deleted_id}","entries_added":{added},"entries":"#
    )?;
    let all = entries.up_from(Id::default());
    array(out, all.map(|entry| (id(entry.id), entry.elements().map(text).collect::<Vec<_>>())))?;
    write!(out, r#","groups":"#)?;
    array(out, stream.groups().map(group))?;
    if let Some(producers) = stream.producers() {
        let ProducerLimits { duration_s, max_messages } = producers.limits;
        write!(out, r#","idmp_duration":{duration_s},"idmp_maxsize":{max_messages},"producers":"#)?;
        array(out, producers.iter().map(producer))?;
    }
    write!(out, "}}")
}

fn group(group: &Group) -> serde_json::Value {
    let consumers = group.consumers().map(
        |it| json!({ "name": Text(&*it.name), "seen_ms": it.seen_ms, "active_ms": it.active_ms }),
    );
    let pending = group.pending_from(Id::default()).map(|it| {
        let owner = (!it.is_released()).then(|| Text(&*it.owner));
        json!({ "id": id(it.id), "consumer": owner, "delivered_ms": it.shown_delivered_ms(), "deliveries": it.deliveries })
    });
    json!({
        "name": Text(&*group.name),
        "last_id": id(group.progress.last_id),
        "entries_read": group.progress.entries_read,
        "consumers": consumers.collect::<Vec<_>>(),
        "pending": pending.collect::<Vec<_>>(),
    })
}

fn producer(producer: &Producer) -> serde_json::Value {
    let messages = producer.messages().map(|(entry, name)| (Text(name), id(entry)));
    json!({ "name": Text(&*producer.name), "messages": messages.collect::<Vec<_>>() })
}

fn id(id: Id) -> String {
    format!("{}-{}", id.time_ms, id.sequence)
}

fn text(element: Element<'_>) -> Text<Vec<u8>> {
    Text(element.text().to_vec())
}

/// JSON has no number for infinity.
fn score(score: f64) -> serde_json::Value {
    if score.is_finite() { score.into() } else { score.to_string().into() }
}

fn array(out: &mut impl Write, elements: impl Iterator<Item = impl Serialize>) -> io::Result<()> {
    let mut array = Array::begin(out);
    elements.for_each(|element| array.push(&element));
    array.end()
}

/// An array that is written as its elements come, up to the first error.
struct Array<'w, W> {
    out: &'w mut W,
    separator: &'static str,
    outcome: io::Result<()>,
}

impl<'w, W: Write> Array<'w, W> {
    fn begin(out: &'w mut W) -> Self {
        Self { outcome: write!(out, "["), out, separator: "" }
    }

    fn push(&mut self, element: &impl Serialize) {
        if self.outcome.is_ok() {
            let separator = std::mem::replace(&mut self.separator, ",");
            self.outcome =
                write!(self.out, "{separator}").and_then(|()| write_json(self.out, element));
        }
    }

    fn end(self) -> io::Result<()> {
        self.outcome.and_then(|()| write!(self.out, "]"))
    }
}
