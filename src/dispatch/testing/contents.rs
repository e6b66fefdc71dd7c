//! All of a keyspace as text, in a form that does not depend on encodings.

use std::collections::BTreeMap;

use perdura_storage_format::listpack::Element;

use crate::keyspace::Keyspace;
use crate::value::ValueRef;
use crate::value::codec::commands::write_value;

/// For each database and key: the type, the elements, and the deadline.
pub type Contents = BTreeMap<(usize, String), (&'static str, Vec<String>, Option<u64>)>;

/// Includes the keys that are past their deadline but not yet freed.
pub fn contents(keyspace: &mut Keyspace) -> Contents {
    let (mut contents, was_replaying) =
        (Contents::new(), std::mem::replace(&mut keyspace.replaying, true));
    for database in 0..keyspace.databases().len() {
        keyspace.in_database(database, |keyspace| {
            keyspace.scan(0, usize::MAX, |entry| {
                let (key, value) = (text(Element::Bytes(entry.key())), entry.value());
                contents.insert(
                    (database, key),
                    (value.kind().name(), elements(value), entry.deadline()),
                );
            })
        });
    }
    keyspace.replaying = was_replaying;
    contents
}

fn elements(value: ValueRef<'_>) -> Vec<String> {
    let sorted = |mut elements: Vec<String>| {
        elements.sort();
        elements
    };
    match value {
        ValueRef::String(string) => vec![text(Element::Bytes(&string.text()))],
        ValueRef::List(list) => {
            let mut items = Vec::new();
            list.for_each(0..list.len(), |item| items.push(text(item)));
            items
        }
        ValueRef::Set(set) => sorted(set.iter().map(text).collect()),
        ValueRef::SortedSet(set) => {
            sorted(set.iter().map(|(member, score)| format!("{}={score}", text(member))).collect())
        }
        ValueRef::Hash(hash) => sorted(
            hash.iter()
                .map(|field| {
                    let deadline = field.deadline_ms.map(|ms| format!(" until {ms}"));
                    format!(
                        "{}={}{}",
                        text(field.name),
                        text(field.value),
                        deadline.unwrap_or_default()
                    )
                })
                .collect(),
        ),
        ValueRef::Json(document) => vec![text(Element::Bytes(&document.text()))],
        // These commands cover groups and pending entries, but not when consumers were last seen.
        ValueRef::Stream(_) => {
            let mut commands = Vec::new();
            write_value(&mut commands, b"", value);
            vec![commands.escape_ascii().to_string()]
        }
    }
}

fn text(element: Element<'_>) -> String {
    let bytes = element.text();
    str::from_utf8(&bytes).map_or_else(|_| bytes.escape_ascii().to_string(), str::to_owned)
}
