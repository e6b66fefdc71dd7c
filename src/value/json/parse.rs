//! Reading any JSON text into a value.

use std::fmt;
use std::ops::Range;

use serde::de::{self, Deserialize, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::container::{Container, Shape};
use super::node::{Body, Node};
use super::run::{RUN_BYTES, Run, pieces, pieces_with};
use super::text::{MAX_TEXT_BYTES, find_either, is_small, write_quoted};
use super::{Json, JsonRef, Number};

/// What a text may be.
#[derive(Clone, Copy)]
pub struct Syntax {
    pub max_depth: usize,
    /// Whether anything may follow the value.
    pub ignores_rest: bool,
}

pub struct Parsed {
    pub value: Json,
    /// How many arrays and objects it has inside one another.
    pub depth: usize,
}

impl Syntax {
    pub fn parse(self, source: &[u8]) -> serde_json::Result<Parsed> {
        let source = str::from_utf8(source)
            .map_err(|_| <serde_json::Error as de::Error>::custom("the text is not UTF-8"))?;
        // After a wrong guess or any other error, a plain reading finds what there is to say.
        self.read(source, true).or_else(|_| self.read(source, false))
    }

    fn read(self, source: &str, guesses_numbers: bool) -> serde_json::Result<Parsed> {
        let mut builder = Builder {
            text: Vec::with_capacity(source.len().min(2 * MAX_TEXT_BYTES)),
            names: Vec::with_capacity((source.len() / 8).min(RUN_BYTES / 8)),
            depth: 0,
            deepest: 0,
            max_depth: self.max_depth,
            source: if guesses_numbers { source } else { "" },
        };
        let mut reader = reader_of(source);
        let tree = match seems_to_be_numbers(builder.source.as_bytes()) {
            true => builder.numbers(&mut <&RawValue>::deserialize(&mut reader)?.get()),
            false => (&mut builder).deserialize(&mut reader),
        }?;
        if !self.ignores_rest {
            reader.end()?;
        }
        Ok(Parsed {
            value: tree.map_or(Json::Text(builder.text), Json::Tree),
            depth: builder.deepest,
        })
    }
}

fn reader_of(source: &str) -> serde_json::Deserializer<serde_json::de::StrRead<'_>> {
    let mut reader = serde_json::Deserializer::from_str(source);
    reader.disable_recursion_limit();
    reader
}

/// Whether the value that comes next begins as a long array of numbers does, or of such arrays.
#[inline]
fn seems_to_be_numbers(ahead: &[u8]) -> bool {
    let belongs = |byte: &u8| matches!(byte, b'+'..=b'9' | b'[' | b']' | b'e' | b'E' | ..=b' ');
    let ahead = ahead.trim_ascii_start();
    ahead.starts_with(b"[") && ahead.get(..64).is_some_and(|start| start.iter().all(belongs))
}

/// Reading a value appends its canonical text if it is small, and otherwise gives a tree.
struct Builder<'s> {
    text: Vec<u8>,
    /// Where the open containers' members begin in the text: a name, which in an array is empty.
    names: Vec<Range<usize>>,
    depth: usize,
    deepest: usize,
    max_depth: usize,
    /// What is being read, in which to look ahead for arrays of numbers. Empty not to look.
    source: &'s str,
}

/// An array or object whose end has not come.
struct Open {
    shape: Shape,
    /// Where its bracket is in the text.
    start: usize,
    /// The index of its first member among the names.
    first_name: usize,
    /// The members that have left the text, which they do only if it is big.
    leaves: Vec<Node>,
}

/// Appends a member's name.
struct Name<'b>(&'b mut Vec<u8>);

impl Builder<'_> {
    fn open<E: de::Error>(&mut self, shape: Shape) -> Result<Open, E> {
        if self.depth == self.max_depth {
            return Err(E::custom("recursion limit exceeded"));
        }
        self.depth += 1;
        self.deepest = self.deepest.max(self.depth);
        self.text.push(shape.brackets()[0]);
        let (start, first_name) = (self.text.len() - 1, self.names.len());
        Ok(Open { shape, start, first_name, leaves: Vec::new() })
    }

    /// Takes in the member that has just been read.
    #[inline]
    fn add(&mut self, open: &mut Open, mut name: Range<usize>, tree: Option<Container>) {
        if let Some(tree) = tree {
            self.end_run(open, name.start - 1);
            let (name, value) = (self.text[name].into(), Json::Tree(tree));
            open.leaves.push(Node::new(Body::Big { name, value }));
            return self.text.truncate(open.start + 1);
        }
        if self.text.len() - open.start > RUN_BYTES {
            self.end_run(open, name.start - 1);
            self.text.drain(open.start + 1..name.start);
            name = open.start + 1..open.start + 1 + name.len();
        }
        self.names.push(name);
        self.text.push(b',');
    }

    /// Makes a leaf of the members that are in the text before `end`.
    fn end_run(&mut self, open: &mut Open, end: usize) {
        if self.names.len() > open.first_name {
            let starts = self.names.drain(open.first_name..).map(|it| it.start - open.start - 1);
            let run = Run::new(&self.text[open.start + 1..end], starts);
            open.leaves.push(Node::new(Body::Run(run)));
        }
    }

    fn close(&mut self, mut open: Open) -> Option<Container> {
        let (is_whole, start) = (open.leaves.is_empty(), open.start);
        let may_repeat_names =
            open.shape == Shape::Object && (!is_whole || self.repeats_name(open.first_name));
        self.depth -= 1;
        self.text.pop_if(|last| *last == b',');
        self.text.push(open.shape.brackets()[1]);
        if is_whole && !may_repeat_names && is_small(&self.text[start..]) {
            self.names.truncate(open.first_name);
            return None;
        }
        self.end_run(&mut open, self.text.len() - 1);
        self.text.truncate(start);
        let container = Container::of_leaves(open.shape, open.leaves);
        if may_repeat_names && container.text_len() <= MAX_TEXT_BYTES {
            let text = JsonRef::Tree(&container).text();
            if is_small(&text) {
                self.text.extend_from_slice(&text);
                return None;
            }
        }
        Some(container)
    }

    /// Takes a number, or an array of these, from the start of text that is known to be valid.
    /// Most numbers are canonical as they come, and need not be converted and printed again.
    fn numbers<E: de::Error>(&mut self, rest: &mut &str) -> Result<Option<Container>, E> {
        let Some(inside) = rest.strip_prefix('[') else {
            let (number, after) = rest.split_at(find_either(rest.as_bytes(), *b",]").unwrap_or(0));
            *rest = after;
            return match number.trim_ascii_end() {
                number if !Number::starts(number.as_bytes()) => Err(E::custom("it is no number")),
                number if Number::respell(number, &mut self.text) => Ok(None),
                number => self.deserialize(&mut reader_of(number)).map_err(E::custom),
            };
        };
        let mut open = self.open(Shape::Array)?;
        *rest = inside;
        loop {
            *rest = rest.trim_ascii_start();
            *rest = rest.strip_prefix(',').map_or(*rest, str::trim_ascii_start);
            if let Some(after) = rest.strip_prefix(']') {
                *rest = after;
                return Ok(self.close(open));
            }
            let (start, tree) = (self.text.len(), self.numbers(rest)?);
            self.add(&mut open, start..start, tree);
        }
    }

    /// What follows the colon after a name, which ends at this address in the source.
    #[inline]
    fn after_name(&self, end: usize) -> &[u8] {
        let rest = self.source.as_bytes().get(end.wrapping_sub(self.source.as_ptr().addr())..);
        rest.and_then(|rest| rest.strip_prefix(b"\":")).unwrap_or_default()
    }

    /// Whether two of the names from the `first` on are the same.
    fn repeats_name(&self, first: usize) -> bool {
        let (names, mut seen) = (&self.names[first..], 0_u128);
        names.iter().enumerate().any(|(index, name)| {
            let name = &self.text[name.clone()];
            let sum =
                name.len() * 29 + usize::from(name[1]) * 7 + usize::from(name[name.len() - 2]);
            let (earlier, bit) = (seen, 1 << (sum % 128));
            seen |= bit;
            earlier & bit != 0 && names[..index].iter().any(|it| self.text[it.clone()] == *name)
        })
    }

    fn scalar<E>(&mut self, write: impl FnOnce(&mut Vec<u8>)) -> Result<Option<Container>, E> {
        write(&mut self.text);
        Ok(None)
    }
}

/// A string that could be borrowed from the source has nothing in it to escape.
#[inline]
fn write_plain(out: &mut Vec<u8>, string: &str) {
    out.push(b'"');
    out.extend_from_slice(string.as_bytes());
    out.push(b'"');
}

impl<'de> DeserializeSeed<'de> for &mut Builder<'_> {
    type Value = Option<Container>;

    fn deserialize<D: de::Deserializer<'de>>(self, reader: D) -> Result<Self::Value, D::Error> {
        reader.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &mut Builder<'_> {
    type Value = Option<Container>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a value")
    }

    fn visit_unit<E>(self) -> Result<Self::Value, E> {
        self.scalar(|text| text.extend_from_slice(b"null"))
    }

    fn visit_bool<E>(self, value: bool) -> Result<Self::Value, E> {
        self.scalar(|text| text.extend_from_slice(&JsonRef::of_boolean(value).text()))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Self::Value, E> {
        self.scalar(|text| Number::Integer(value).write(text))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Self::Value, E> {
        self.scalar(|text| Number::Unsigned(value).write(text))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Self::Value, E> {
        self.scalar(|text| Number::Float(value).write(text))
    }

    fn visit_borrowed_str<E>(self, string: &'de str) -> Result<Self::Value, E> {
        if string.len() + 2 > MAX_TEXT_BYTES {
            return Ok(Some(Container::of_leaves(Shape::String, pieces_with(string, write_plain))));
        }
        self.scalar(|text| write_plain(text, string))
    }

    fn visit_str<E>(self, string: &str) -> Result<Self::Value, E> {
        let start = self.text.len();
        if string.len() < MAX_TEXT_BYTES {
            write_quoted(&mut self.text, string);
            if is_small(&self.text[start..]) {
                return Ok(None);
            }
        }
        self.text.truncate(start);
        Ok(Some(Container::of_leaves(Shape::String, pieces(string))))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut elements: A) -> Result<Self::Value, A::Error> {
        let mut open = self.open(Shape::Array)?;
        loop {
            let start = self.text.len();
            match elements.next_element_seed(&mut *self)? {
                Some(tree) => self.add(&mut open, start..start, tree),
                None => return Ok(self.close(open)),
            }
        }
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Self::Value, A::Error> {
        let mut open = self.open(Shape::Object)?;
        let mut start = self.text.len();
        while let Some(source_end) = members.next_key_seed(Name(&mut self.text))? {
            let name = start..self.text.len();
            self.text.push(b':');
            let tree = match source_end.is_some_and(|it| seems_to_be_numbers(self.after_name(it))) {
                true => self.numbers(&mut members.next_value::<&RawValue>()?.get()),
                false => members.next_value_seed(&mut *self),
            }?;
            self.add(&mut open, name, tree);
            start = self.text.len();
        }
        Ok(self.close(open))
    }
}

impl<'de> DeserializeSeed<'de> for Name<'_> {
    type Value = Option<usize>;

    fn deserialize<D: de::Deserializer<'de>>(self, reader: D) -> Result<Self::Value, D::Error> {
        reader.deserialize_str(self)
    }
}

impl<'de> Visitor<'de> for Name<'_> {
    /// The address at which it ends in the source, unless it has an escape.
    type Value = Option<usize>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a name")
    }

    fn visit_borrowed_str<E>(self, name: &'de str) -> Result<Self::Value, E> {
        write_plain(self.0, name);
        Ok(Some(name.as_ptr().addr() + name.len()))
    }

    fn visit_str<E>(self, name: &str) -> Result<Self::Value, E> {
        write_quoted(self.0, name);
        Ok(None)
    }
}
