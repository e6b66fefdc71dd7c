//! Reading a collection one element at a time.

use std::rc::Rc;

use super::input::Input;
use super::stream;
use crate::legacy::ziplist_to_listpack;
use crate::listpack::{self, Listpack, ListpackRef, Position};
use crate::rdb::codes::node;
use crate::rdb::{Element, MAX_FIELD_DEADLINE_MS, Problem};

/// The field names of a hash template.
pub(super) type FieldNames = Rc<[Box<[u8]>]>;

/// Redis takes a later deadline of a hash field for damage.
const MAX_STORED_DEADLINE_MS: i64 = (1 << 48) - 1;

/// A checksum may come only after the elements, so even a count that fits the file may be damaged.
const MAX_CAPACITY: u64 = 1 << 24;

/// How each element is laid out.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Shape {
    #[default]
    Members,
    ListNodes,
    ZiplistNodes,
    TextScores,
    BinaryScores,
    Fields,
    DeadlinesFirst {
        base_ms: i64,
    },
    DeadlinesLast,
    /// Fields, values and deadlines in the cursor's listpack.
    PackedTriples,
    /// Values in the cursor's listpack, for the cursor's names.
    PackedValues,
    /// Values in the input, for the cursor's names.
    Values,
}

/// How far a collection has been read.
pub(super) struct Cursor {
    shape: Shape,
    remaining: u64,
    stream: Option<stream::Cursor>,
    pub(super) packed: (Listpack, Position),
    pub(super) names: FieldNames,
    name: Vec<u8>,
    value: Vec<u8>,
}

impl Default for Cursor {
    fn default() -> Self {
        Self {
            shape: Shape::default(),
            remaining: 0,
            stream: None,
            packed: (Listpack::new(), Position::START),
            names: Rc::default(),
            name: Vec::new(),
            value: Vec::new(),
        }
    }
}

impl Cursor {
    pub(super) fn start(&mut self, shape: Shape, len: u64) {
        (self.shape, self.remaining, self.stream) = (shape, len, None);
    }

    pub(super) fn start_stream(&mut self, stream: stream::Cursor) {
        (self.remaining, self.stream) = (0, Some(stream));
    }
}

/// The elements of a collection. Those that the caller leaves are still read and checked.
pub struct Elements<'r, 'a> {
    input: &'r mut Input<'a>,
    cursor: &'r mut Cursor,
}

impl<'r, 'a> Elements<'r, 'a> {
    pub(super) fn new(input: &'r mut Input<'a>, cursor: &'r mut Cursor) -> Self {
        Self { input, cursor }
    }

    /// How many elements the file claims are left, or 0 for a stream. Allocate nothing by it.
    pub fn claimed_len(&self) -> u64 {
        self.cursor.remaining
    }

    /// The claimed length, cut to what is safe to make room for.
    pub fn capacity(&self) -> usize {
        self.claimed_len().min(MAX_CAPACITY).min(self.input.unread_len() as u64 / 2) as usize
    }

    /// Reads the next element.
    pub fn read(&mut self) -> Result<Option<Element<'_>>, Problem> {
        let input = &mut *self.input;
        let Cursor { shape, remaining, stream, packed, names, name, value } = &mut *self.cursor;
        input.settle_if_due();
        if let Some(stream) = stream {
            return Ok(stream.read(input, name)?.map(Element::Stream));
        }
        let Some(left) = remaining.checked_sub(1) else { return Ok(None) };
        *remaining = left;
        let template_name = || &*names[names.len() - 1 - left as usize];
        Ok(Some(match *shape {
            Shape::Members => Element::Member(input.string()?),
            Shape::ListNodes => match input.length()? {
                node::PLAIN => Element::Member(input.string()?),
                node::PACKED => Element::ListNode(ListpackRef::validate(input.string()?)?),
                _ => return Err(Problem::damaged("a list's node is of an unknown kind")),
            },
            Shape::ZiplistNodes => {
                packed.0 = ziplist_to_listpack(input.string()?)?;
                Element::ListNode(packed.0.view())
            }
            Shape::TextScores => {
                input.string_into(name)?;
                scored(name, text_score(input)?)?
            }
            Shape::BinaryScores => {
                input.string_into(name)?;
                scored(name, f64::from_le_bytes(input.array()?))?
            }
            Shape::Fields => {
                input.string_into(name)?;
                field(name, input.string()?, None)?
            }
            Shape::DeadlinesFirst { base_ms } => {
                let distance = input.length()?.checked_sub(1);
                let deadline_ms = distance.map(|ms| base_ms.saturating_add_unsigned(ms));
                input.string_into(name)?;
                field(name, input.string()?, deadline_ms)?
            }
            Shape::DeadlinesLast => {
                input.string_into(name)?;
                input.string_into(value)?;
                // Valkey's deadlines have no upper limit.
                let deadline_ms = Some(input.time()?).filter(|&ms| ms != -1);
                field(name, value, deadline_ms.map(|ms| ms.min(MAX_FIELD_DEADLINE_MS)))?
            }
            Shape::PackedTriples => {
                copy_text(unpack(packed), name);
                copy_text(unpack(packed), value);
                let deadline_ms = unpack(packed).as_integer().unwrap_or(-1);
                field(name, value, Some(deadline_ms).filter(|&ms| ms != 0))?
            }
            Shape::PackedValues => {
                copy_text(unpack(packed), value);
                field(template_name(), value, None)?
            }
            Shape::Values => field(template_name(), input.string()?, None)?,
        }))
    }

    pub(super) fn drain(mut self) -> Result<(), Problem> {
        while self.read()?.is_some() {}
        Ok(())
    }
}

fn unpack((listpack, position): &mut (Listpack, Position)) -> listpack::Element<'_> {
    let element = listpack.view().at(*position);
    *position = listpack.view().skip(*position, 1);
    element
}

fn copy_text(element: listpack::Element<'_>, out: &mut Vec<u8>) {
    out.clear();
    out.extend_from_slice(&element.text());
}

#[inline]
fn field<'r>(
    name: &'r [u8],
    value: &'r [u8],
    deadline_ms: Option<i64>,
) -> Result<Element<'r>, Problem> {
    if deadline_ms.is_some_and(|ms| !(0..=MAX_STORED_DEADLINE_MS).contains(&ms)) {
        return Err(Problem::damaged("a hash field's deadline is out of range"));
    }
    let deadline_ms = deadline_ms.map(|ms| ms.min(MAX_FIELD_DEADLINE_MS));
    Ok(Element::Field { name, value, deadline_ms })
}

fn scored(member: &[u8], score: f64) -> Result<Element<'_>, Problem> {
    if score.is_nan() {
        return Err(Problem::damaged("a score is not a number"));
    }
    Ok(Element::Scored(member, score))
}

fn text_score(input: &mut Input<'_>) -> Result<f64, Problem> {
    Ok(match input.byte()? {
        255 => f64::NEG_INFINITY,
        254 => f64::INFINITY,
        253 => f64::NAN,
        len => {
            let text = str::from_utf8(input.take(len.into())?);
            text.ok().and_then(|text| text.parse().ok()).unwrap_or(f64::NAN)
        }
    })
}
