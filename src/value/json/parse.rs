//! Reading any JSON text into a value.

use std::fmt;
use std::ops::Range;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};

use super::container::{Container, Shape};
use super::run::{Filler, RUN_BYTES, pieces, pieces_with};
use super::text::{self, MAX_TEXT_BYTES, is_small, write_quoted};
use super::{Json, JsonRef, Member, Number};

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
        let mut builder = Builder {
            text: Vec::with_capacity(source.len().min(2 * MAX_TEXT_BYTES)),
            names: Vec::new(),
            depth: 0,
            deepest: 0,
            max_depth: self.max_depth,
        };
        let mut reader = serde_json::Deserializer::from_str(source);
        reader.disable_recursion_limit();
        let tree = (&mut builder).deserialize(&mut reader)?;
        if !self.ignores_rest {
            reader.end()?;
        }
        Ok(Parsed {
            value: tree.map_or(Json::Text(builder.text), Json::Tree),
            depth: builder.deepest,
        })
    }
}

/// Reading a value appends its canonical text if it is small, and otherwise gives a tree.
struct Builder {
    text: Vec<u8>,
    /// Where the names of the open objects are in the text.
    names: Vec<Range<usize>>,
    depth: usize,
    deepest: usize,
    max_depth: usize,
}

/// An array or object whose end has not come.
struct Open {
    shape: Shape,
    /// Where its bracket is in the text.
    start: usize,
    /// Where its members go once it is known to be big.
    filler: Option<Filler>,
}

/// Appends a member's name.
struct Name<'b>(&'b mut Vec<u8>);

impl Builder {
    fn open<E: de::Error>(&mut self, shape: Shape) -> Result<Open, E> {
        if self.depth == self.max_depth {
            return Err(E::custom("recursion limit exceeded"));
        }
        self.depth += 1;
        self.deepest = self.deepest.max(self.depth);
        self.text.push(shape.brackets()[0]);
        Ok(Open { shape, start: self.text.len() - 1, filler: None })
    }

    /// Takes in the member that has just been read, which has a `name` if it is an object's.
    #[inline]
    fn add(&mut self, open: &mut Open, name: Range<usize>, tree: Option<Container>) {
        if open.filler.is_none() && tree.is_none() && self.text.len() - open.start < MAX_TEXT_BYTES
        {
            return self.text.push(b',');
        }
        let filler = match &mut open.filler {
            Some(filler) => filler,
            None => open.filler.insert(self.fill(open.shape, open.start + 1..name.start)),
        };
        let text = JsonRef::Text(&self.text[name.end + usize::from(!name.is_empty())..]);
        filler.push(Member {
            name: &self.text[name],
            value: tree.as_ref().map_or(text, JsonRef::Tree),
        });
        self.text.truncate(open.start + 1);
    }

    fn close(&mut self, open: Open, may_repeat_names: bool) -> Option<Container> {
        let Open { shape, start, filler } = open;
        self.depth -= 1;
        self.text.pop_if(|last| *last == b',');
        self.text.push(shape.brackets()[1]);
        if filler.is_none() && !may_repeat_names && is_small(&self.text[start..]) {
            return None;
        }
        let filler = filler.unwrap_or_else(|| self.fill(shape, start + 1..self.text.len() - 1));
        self.text.truncate(start);
        let container = Container::of_leaves(shape, filler.finish());
        if may_repeat_names && container.text_len() <= MAX_TEXT_BYTES {
            let text = JsonRef::Tree(&container).text();
            if is_small(&text) {
                self.text.extend_from_slice(&text);
                return None;
            }
        }
        Some(container)
    }

    fn fill(&self, shape: Shape, members: Range<usize>) -> Filler {
        let mut filler = Filler::new(RUN_BYTES);
        let members = text::Members::between(&self.text[members], shape == Shape::Object);
        members.for_each(|member| filler.push(member));
        filler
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

impl<'de> DeserializeSeed<'de> for &mut Builder {
    type Value = Option<Container>;

    fn deserialize<D: de::Deserializer<'de>>(self, reader: D) -> Result<Self::Value, D::Error> {
        reader.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &mut Builder {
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
                None => return Ok(self.close(open, false)),
            }
        }
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Self::Value, A::Error> {
        let (mut open, first_name) = (self.open(Shape::Object)?, self.names.len());
        while let Some(name) = members.next_key_seed(Name(&mut self.text))? {
            self.text.push(b':');
            let tree = members.next_value_seed(&mut *self)?;
            self.add(&mut open, name.clone(), tree);
            if open.filler.is_none() {
                self.names.push(name);
            }
        }
        let may_repeat_names = open.filler.is_some() || self.repeats_name(first_name);
        self.names.truncate(first_name);
        Ok(self.close(open, may_repeat_names))
    }
}

impl<'de> DeserializeSeed<'de> for Name<'_> {
    type Value = Range<usize>;

    fn deserialize<D: de::Deserializer<'de>>(self, reader: D) -> Result<Self::Value, D::Error> {
        let (start, text) = (self.0.len(), self.0);
        reader.deserialize_str(Name(text)).map(|end| start..end)
    }
}

impl<'de> Visitor<'de> for Name<'_> {
    /// Where it ends.
    type Value = usize;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a name")
    }

    fn visit_borrowed_str<E>(self, name: &'de str) -> Result<usize, E> {
        write_plain(self.0, name);
        Ok(self.0.len())
    }

    fn visit_str<E>(self, name: &str) -> Result<usize, E> {
        write_quoted(self.0, name);
        Ok(self.0.len())
    }
}
