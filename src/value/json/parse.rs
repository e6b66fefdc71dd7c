//! Reading any JSON text into a value.

use std::fmt;

use serde::de::{self, Deserialize, DeserializeSeed, IgnoredAny, MapAccess, SeqAccess, Visitor};

use super::builder::{Builder, Open};
use super::container::{Container, Shape};
use super::run::{pieces, pieces_with};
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
        let mut reading = Reading {
            builder: Builder::new(source.len(), self.max_depth),
            source: if guesses_numbers { source } else { "" },
        };
        let mut reader = reader_of(source);
        let tree = match numbers_ahead(reading.source) {
            Some(mut ahead) => {
                IgnoredAny::deserialize(&mut reader).and_then(|_| reading.numbers(&mut ahead))
            }
            None => (&mut reading).deserialize(&mut reader),
        }?;
        if !self.ignores_rest {
            reader.end()?;
        }
        let Builder { text, deepest, .. } = reading.builder;
        Ok(Parsed { value: tree.map_or(Json::Text(text), Json::Tree), depth: deepest })
    }
}

fn reader_of(source: &str) -> serde_json::Deserializer<serde_json::de::StrRead<'_>> {
    let mut reader = serde_json::Deserializer::from_str(source);
    reader.disable_recursion_limit();
    reader
}

/// The text from its next value on, if that begins as a long array of numbers does.
#[inline]
fn numbers_ahead(text: &str) -> Option<&str> {
    let belongs = |byte: &u8| matches!(byte, b'+'..=b'9' | b'[' | b']' | b'e' | b'E' | ..=b' ');
    let ahead = Some(text.trim_ascii_start()).filter(|ahead| ahead.starts_with('['))?;
    ahead.as_bytes().get(..64)?.iter().all(belongs).then_some(ahead)
}

/// Reading a value appends its canonical text if it is small, and otherwise gives a tree.
struct Reading<'s> {
    builder: Builder,
    /// What is being read, in which to look ahead for arrays of numbers. Empty not to look.
    source: &'s str,
}

/// Appends a member's name.
struct Name<'b>(&'b mut Vec<u8>);

impl<'s> Reading<'s> {
    fn open<E: de::Error>(&mut self, shape: Shape) -> Result<Open, E> {
        self.builder.open(shape).ok_or_else(|| E::custom("recursion limit exceeded"))
    }

    /// Takes a number, or an array of these, from the start of text that is known to be valid.
    /// Most numbers are canonical as they come, and need not be converted and printed again.
    fn numbers<E: de::Error>(&mut self, rest: &mut &str) -> Result<Option<Container>, E> {
        let Some(inside) = rest.strip_prefix('[') else {
            let (number, after) = rest.split_at(find_either(rest.as_bytes(), *b",]").unwrap_or(0));
            *rest = after;
            return match number.trim_ascii_end() {
                number if !Number::starts(number.as_bytes()) => Err(E::custom("it is no number")),
                number if Number::respell(number, &mut self.builder.text) => Ok(None),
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
                return Ok(self.builder.close(open));
            }
            let (start, tree) = (self.builder.text.len(), self.numbers(rest)?);
            self.builder.add(&mut open, start..start, tree);
        }
    }

    /// What follows the colon after a name, which ends at this address in the source.
    #[inline]
    fn after_name(&self, end: usize) -> Option<&'s str> {
        self.source.get(end.wrapping_sub(self.source.as_ptr().addr())..)?.strip_prefix("\":")
    }

    fn scalar<E>(&mut self, write: impl FnOnce(&mut Vec<u8>)) -> Result<Option<Container>, E> {
        write(&mut self.builder.text);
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

impl<'de> DeserializeSeed<'de> for &mut Reading<'_> {
    type Value = Option<Container>;

    fn deserialize<D: de::Deserializer<'de>>(self, reader: D) -> Result<Self::Value, D::Error> {
        reader.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &mut Reading<'_> {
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
        let start = self.builder.text.len();
        if string.len() < MAX_TEXT_BYTES {
            write_quoted(&mut self.builder.text, string);
            if is_small(&self.builder.text[start..]) {
                return Ok(None);
            }
        }
        self.builder.text.truncate(start);
        Ok(Some(Container::of_leaves(Shape::String, pieces(string))))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut elements: A) -> Result<Self::Value, A::Error> {
        let mut open = self.open(Shape::Array)?;
        loop {
            let start = self.builder.text.len();
            match elements.next_element_seed(&mut *self)? {
                Some(tree) => self.builder.add(&mut open, start..start, tree),
                None => return Ok(self.builder.close(open)),
            }
        }
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Self::Value, A::Error> {
        let mut open = self.open(Shape::Object)?;
        let mut start = self.builder.text.len();
        while let Some(source_end) = members.next_key_seed(Name(&mut self.builder.text))? {
            let name = start..self.builder.text.len();
            self.builder.text.push(b':');
            let tree = match source_end.and_then(|end| numbers_ahead(self.after_name(end)?)) {
                Some(mut ahead) => {
                    members.next_value().and_then(|IgnoredAny| self.numbers(&mut ahead))
                }
                None => members.next_value_seed(&mut *self),
            }?;
            self.builder.add(&mut open, name, tree);
            start = self.builder.text.len();
        }
        Ok(self.builder.close(open))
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
