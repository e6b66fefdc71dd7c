//! Building values from what the RDB reader hands out, in the encodings that the limits call for.

use std::iter;

use perdura_storage_format::listpack::{self, ListpackRef};
use perdura_storage_format::rdb::{self, Element, Elements, Kind, Problem};
use xxhash_rust::xxh3::xxh3_64;

use crate::value::edit::MAX_COMPACT_BYTES;
use crate::value::json::{MAX_DEPTH, Syntax};
use crate::value::list::End;
use crate::value::set::Seen;
use crate::value::sorted_set::SortedSetBuilder;
use crate::value::{Edit, Editor, Hash, HashRef, List, Set, SetRef, SortedSet, Str, StrRef};
use crate::value::{Value, ValueRef};

/// Up to this many names are checked for repeats without allocating.
const FEW_NAMES: usize = 32;

/// A value from a file. It may be an empty collection, which no key can hold.
pub enum Decoded<'r> {
    /// The file's own bytes, fit to keep as they are.
    Borrowed(ValueRef<'r>),
    Built(Value),
}

impl Decoded<'_> {
    #[inline]
    pub fn view(&self) -> ValueRef<'_> {
        match self {
            Self::Borrowed(value) => *value,
            Self::Built(value) => value.view(),
        }
    }

    pub fn into_value(self) -> Value {
        match self {
            Self::Built(value) => value,
            Self::Borrowed(ValueRef::String(string)) => Str::from(string).into(),
            Self::Borrowed(value) => {
                let mut scratch = [0; 8];
                let (packing, bytes) = value.packed(&mut scratch).expect("it is bare bytes");
                packing.unpack(bytes)
            }
        }
    }
}

/// Refuses what would break a value's invariants, such as a member that is there twice.
#[inline]
pub fn decode<'r>(value: rdb::Value<'r, '_>, editor: &mut Editor) -> Result<Decoded<'r>, Problem> {
    match value {
        rdb::Value::String(bytes) => Ok(Decoded::Borrowed(ValueRef::String(StrRef::new(bytes)))),
        rdb::Value::Intset(intset) => {
            Ok(Decoded::Built(Set::Intset(intset.into()).within_limits(editor).into()))
        }
        rdb::Value::Json(text) => decode_json(text).map(Decoded::Built),
        rdb::Value::Listpack(kind, listpack) => decode_listpack(kind, listpack, editor),
        rdb::Value::Elements(kind, elements) => {
            decode_elements(kind, elements, editor).map(Decoded::Built)
        }
    }
}

fn decode_json(text: &[u8]) -> Result<Value, Problem> {
    match (Syntax { max_depth: MAX_DEPTH, ignores_rest: false }).parse(text) {
        Ok(parsed) => Ok(parsed.value.into()),
        // Any other error is the parser's own.
        Err(error) if error.is_data() && str::from_utf8(text).is_ok() => {
            Err(Problem::unsupported(format!("a JSON document of over {MAX_DEPTH} levels")))
        }
        Err(error) => Err(Problem::damaged(format!("a JSON document is malformed: {error}"))),
    }
}

fn decode_listpack<'r>(
    kind: Kind,
    listpack: ListpackRef<'r>,
    editor: &mut Editor,
) -> Result<Decoded<'r>, Problem> {
    let (len, limits) = (listpack.len(), editor.limits);
    Ok(Decoded::Built(match kind {
        Kind::Set if is_fit_to_keep(listpack, 1, limits.set_max_listpack_entries) => {
            return Ok(Decoded::Borrowed(ValueRef::Set(SetRef::Listpack(listpack))));
        }
        Kind::Hash if is_fit_to_keep(listpack, 2, limits.hash_max_listpack_entries) => {
            return Ok(Decoded::Borrowed(ValueRef::Hash(HashRef::Listpack(listpack))));
        }
        Kind::Set => build_set(len, editor, |set| {
            listpack.iter().try_for_each(|member| require_new(set.insert(member)))
        })?,
        Kind::Hash => build_hash(len / 2, editor, |hash| {
            let mut texts = listpack.iter().map(listpack::Element::text);
            while let Some((name, value)) = texts.next().zip(texts.next()) {
                require_new(hash.set(&name, &value, None.into()))?;
            }
            Ok(())
        })?,
        Kind::List => List::adopt(listpack.into(), editor).into(),
        Kind::SortedSet => SortedSet::from_listpack(listpack.into(), editor)
            .ok_or_else(|| Problem::damaged("a member is repeated, or its score is not a number"))?
            .into(),
        Kind::Stream => unreachable!("a stream is read part by part"),
    }))
}

fn decode_elements(
    kind: Kind,
    mut elements: Elements<'_, '_>,
    editor: &mut Editor,
) -> Result<Value, Problem> {
    let capacity = elements.capacity();
    match kind {
        Kind::List => fill(List::default(), editor, |list| {
            loop {
                match elements.read()? {
                    Some(Element::ListNode(node)) => list.append_listpack(node.into()),
                    Some(Element::Member(item)) => list.push(End::Back, iter::once(item)),
                    _ => return Ok(()),
                }
            }
        }),
        Kind::Set => build_set(capacity, editor, |set| {
            let mut seen = Seen::default();
            while let Some(Element::Member(member)) = elements.read()? {
                require_new(set.insert_noting(listpack::Element::from_bytes(member), &mut seen))?;
            }
            Ok(())
        }),
        Kind::Hash => build_hash(capacity, editor, |hash| {
            while let Some(Element::Field { name, value, deadline_ms }) = elements.read()? {
                require_new(hash.set(name, value, deadline_ms.map(i64::cast_unsigned).into()))?;
            }
            Ok(())
        }),
        Kind::SortedSet => {
            let mut builder = SortedSetBuilder::new(editor, capacity);
            while let Some(Element::Scored(member, score)) = elements.read()? {
                require_new(builder.insert(member, score))?;
            }
            Ok(builder.finish().into())
        }
        Kind::Stream => super::stream::decode(elements, editor).map(Value::from),
    }
}

fn build_set(
    capacity: usize,
    editor: &mut Editor,
    add: impl FnOnce(&mut Edit<'_, Set>) -> Result<(), Problem>,
) -> Result<Value, Problem> {
    let is_big = editor.limits.is_big_set(capacity);
    fill(if is_big { Set::with_capacity(capacity, editor) } else { Set::default() }, editor, add)
}

fn build_hash(
    capacity: usize,
    editor: &mut Editor,
    add: impl FnOnce(&mut Edit<'_, Hash>) -> Result<(), Problem>,
) -> Result<Value, Problem> {
    let is_big = capacity > editor.limits.hash_max_listpack_entries;
    fill(if is_big { Hash::with_capacity(capacity, editor) } else { Hash::default() }, editor, add)
}

fn fill<T: Default + Into<Value>>(
    empty: T,
    editor: &mut Editor,
    add: impl FnOnce(&mut Edit<'_, T>) -> Result<(), Problem>,
) -> Result<Value, Problem> {
    let mut outcome = Ok(());
    let value = editor.build(|edit| {
        *edit.value = empty;
        outcome = add(edit);
    });
    outcome.map(|()| value.into())
}

/// Whether the listpack is within the limit, and every `stride`-th element surely differs from the
/// others. Like Redis, we leave the lengths of its elements alone.
fn is_fit_to_keep(listpack: ListpackRef<'_>, stride: usize, max_names: usize) -> bool {
    let names = listpack.len() / stride;
    if names > max_names || listpack.as_bytes().len() > MAX_COMPACT_BYTES {
        return false;
    }
    let (mut few, mut many) = ([0; FEW_NAMES], Vec::new());
    let hashes = few.get_mut(..names).unwrap_or_else(|| {
        many.resize(names, 0);
        &mut many
    });
    for (hash, name) in hashes.iter_mut().zip(listpack.iter().step_by(stride)) {
        *hash = xxh3_64(&name.text());
    }
    hashes.sort_unstable();
    hashes.is_sorted_by(|a, b| a < b)
}

#[inline]
fn require_new(is_new: bool) -> Result<(), Problem> {
    if is_new { Ok(()) } else { Err(Problem::damaged("a member or field is there twice")) }
}
