//! The value types of every RDB version, and how each begins.

use std::collections::HashMap;
use std::rc::Rc;

use super::elements::{Cursor, Elements, FieldNames, Shape};
use super::input::Input;
use super::{module, stream};
use crate::intset::IntsetRef;
use crate::legacy::{ziplist_to_listpack, zipmap_to_listpack};
use crate::listpack::{Listpack, ListpackRef, Position};
use crate::rdb::codes::opcode;
use crate::rdb::{Kind, Problem, Value, Version};

/// How a value is laid out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Layout {
    String,
    Intset,
    Listpack(Kind),
    Ziplist(Kind),
    Zipmap,
    /// A count, then the elements.
    Counted(Kind, Shape),
    /// The earliest deadline, a count, then fields with deadlines relative to it.
    RelativeHash,
    /// Perhaps the earliest deadline, then a listpack of fields, values and deadlines.
    TripleListpack {
        has_earliest: bool,
    },
    /// A hash whose field names are in a template: one of the file's, or one of its own.
    Template {
        is_inline: bool,
        is_packed: bool,
    },
    Stream {
        generation: u8,
    },
    /// A module's value, whose fields are tagged.
    Module,
    /// A module's value that only the module can find the end of.
    OpaqueModule,
    /// One of Redis's types that we do not have.
    Missing(&'static str),
}

impl Layout {
    #[inline]
    pub(super) fn of(code: u8, version: Version) -> Result<Self, Problem> {
        use Kind::{Hash, List, Set, SortedSet};
        let unknown = || Problem::damaged(format!("{code} is no type of value or record"));
        Ok(match code {
            0 => Self::String,
            1 => Self::Counted(List, Shape::Members),
            2 => Self::Counted(Set, Shape::Members),
            3 => Self::Counted(SortedSet, Shape::TextScores),
            4 => Self::Counted(Hash, Shape::Fields),
            5 => Self::Counted(SortedSet, Shape::BinaryScores),
            6 => Self::OpaqueModule,
            7 => Self::Module,
            9 => Self::Zipmap,
            10 => Self::Ziplist(List),
            11 => Self::Intset,
            12 => Self::Ziplist(SortedSet),
            13 => Self::Ziplist(Hash),
            14 => Self::Counted(List, Shape::ZiplistNodes),
            15 => Self::Stream { generation: 1 },
            16 => Self::Listpack(Hash),
            17 => Self::Listpack(SortedSet),
            18 => Self::Counted(List, Shape::ListNodes),
            19 => Self::Stream { generation: 2 },
            20 => Self::Listpack(Set),
            21 => Self::Stream { generation: 3 },
            22 if version.is_valkey() => Self::Counted(Hash, Shape::DeadlinesLast),
            _ if version.is_valkey() => return Err(unknown()),
            // A deadline is one less than its distance from the base, so this base leaves it as it is.
            22 => Self::Counted(Hash, Shape::DeadlinesFirst { base_ms: 1 }),
            23 => Self::TripleListpack { has_earliest: false },
            24 => Self::RelativeHash,
            25 => Self::TripleListpack { has_earliest: true },
            26 => Self::Stream { generation: 4 },
            27 => Self::Stream { generation: 5 },
            28 => Self::Missing("array"),
            29 => Self::Template { is_inline: true, is_packed: true },
            30 => Self::Template { is_inline: false, is_packed: true },
            31 => Self::Template { is_inline: true, is_packed: false },
            32 => Self::Template { is_inline: false, is_packed: false },
            33 => Self::Missing("rate limiter"),
            opcode::KEY_METADATA => return Err(Problem::unsupported("a module's key metadata")),
            _ => return Err(unknown()),
        })
    }

    pub(super) fn type_name(self) -> &'static str {
        let kind = match self {
            Self::String => return "string",
            Self::Module | Self::OpaqueModule => return "module",
            Self::Missing(name) => return name,
            Self::Listpack(kind) | Self::Ziplist(kind) | Self::Counted(kind, _) => kind,
            Self::Intset => Kind::Set,
            Self::Stream { .. } => Kind::Stream,
            Self::Zipmap
            | Self::RelativeHash
            | Self::TripleListpack { .. }
            | Self::Template { .. } => Kind::Hash,
        };
        match kind {
            Kind::List => "list",
            Kind::Set => "set",
            Kind::Hash => "hash",
            Kind::SortedSet => "zset",
            Kind::Stream => "stream",
        }
    }
}

/// Reads values, and remembers what earlier records have said about them.
#[derive(Default)]
pub(super) struct Values {
    cursor: Cursor,
    templates: HashMap<u64, FieldNames>,
    pub(super) extras: stream::Extras,
}

impl Values {
    /// Hands a value to `visit`, and then reads whatever it has left of it.
    #[inline]
    pub(super) fn read<T>(
        &mut self,
        input: &mut Input<'_>,
        layout: Layout,
        visit: impl FnOnce(Value<'_, '_>) -> Result<T, Problem>,
    ) -> Result<T, Problem> {
        let (kind, listpack) = match layout {
            Layout::String => return visit(Value::String(input.string()?)),
            Layout::Intset => return visit(Value::Intset(IntsetRef::validate(input.string()?)?)),
            Layout::Listpack(kind) => {
                return visit(compact(kind, ListpackRef::validate(input.string()?)?)?);
            }
            Layout::Module => {
                return match input.length()? {
                    id if module::is_json(id) => {
                        module::read_json(input, |text| visit(Value::Json(text)))
                    }
                    id => Err(Problem::unsupported(module::describe_value(id))),
                };
            }
            Layout::Ziplist(kind) => (kind, ziplist_to_listpack(input.string()?)?),
            Layout::Zipmap => (Kind::Hash, zipmap_to_listpack(input.string()?)?),
            _ => {
                let kind = self.start_elements(input, layout)?;
                let result = visit(Value::Elements(kind, Elements::new(input, &mut self.cursor)))?;
                Elements::new(input, &mut self.cursor).drain()?;
                return Ok(result);
            }
        };
        visit(compact(kind, listpack.view())?)
    }

    fn start_elements(&mut self, input: &mut Input<'_>, layout: Layout) -> Result<Kind, Problem> {
        match layout {
            Layout::Counted(kind, shape) => {
                self.cursor.start(shape, input.length()?);
                return Ok(kind);
            }
            Layout::Stream { generation } => {
                let extras = std::mem::take(&mut self.extras);
                self.cursor.start_stream(stream::Cursor::start(input, generation, extras)?);
                return Ok(Kind::Stream);
            }
            Layout::RelativeHash => {
                let base_ms = input.time()?;
                self.cursor.start(Shape::DeadlinesFirst { base_ms }, input.length()?);
            }
            Layout::TripleListpack { has_earliest } => {
                if has_earliest {
                    input.time()?;
                }
                let triples = ListpackRef::validate(input.string()?)?;
                if !triples.len().is_multiple_of(3) {
                    return Err(Problem::damaged("a hash field lacks its value or its deadline"));
                }
                self.cursor.start(Shape::PackedTriples, triples.len() as u64 / 3);
                self.cursor.packed = (triples.into(), Position::START);
            }
            Layout::Template { is_inline, is_packed } => {
                self.start_template_hash(input, is_inline, is_packed)?;
            }
            Layout::Missing(name) => return Err(Problem::unsupported(format!("the {name} type"))),
            _ => return Err(Problem::unsupported(module::describe_value(input.length()?))),
        }
        Ok(Kind::Hash)
    }

    fn start_template_hash(
        &mut self,
        input: &mut Input<'_>,
        is_inline: bool,
        is_packed: bool,
    ) -> Result<(), Problem> {
        let template = |id: Option<u64>| {
            let names = id.and_then(|id| self.templates.get(&id)).cloned();
            names.ok_or_else(|| Problem::damaged("a hash refers to an unknown template"))
        };
        let inline_names = is_inline.then(|| read_inline_names(input)).transpose()?;
        let (shape, names) = if is_packed {
            let values = Listpack::from(ListpackRef::validate(input.string()?)?);
            let id = values.view().get(0).and_then(|id| id.as_integer()?.try_into().ok());
            let names = inline_names.map_or_else(|| template(id), Ok)?;
            if values.view().len() != names.len() + 1 {
                return Err(Problem::damaged("a hash differs in length from its template"));
            }
            let first = values.view().skip(Position::START, 1);
            self.cursor.packed = (values, first);
            (Shape::PackedValues, names)
        } else {
            (Shape::Values, inline_names.map_or_else(|| template(Some(input.length()?)), Ok)?)
        };
        self.cursor.start(shape, names.len() as u64);
        self.cursor.names = names;
        Ok(())
    }

    /// Reads the record that defines a template.
    pub(super) fn read_template(&mut self, input: &mut Input<'_>) -> Result<(), Problem> {
        let id = input.length()?;
        match self.templates.insert(id, read_names(input)?) {
            None => Ok(()),
            Some(_) => Err(Problem::damaged("a hash template is defined twice")),
        }
    }
}

fn compact<'r, 'a>(kind: Kind, listpack: ListpackRef<'r>) -> Result<Value<'r, 'a>, Problem> {
    if matches!(kind, Kind::Hash | Kind::SortedSet) && !listpack.len().is_multiple_of(2) {
        return Err(Problem::damaged("a listpack of pairs has an odd length"));
    }
    Ok(Value::Listpack(kind, listpack))
}

fn read_names(input: &mut Input<'_>) -> Result<FieldNames, Problem> {
    let mut names = Vec::new();
    for _ in 0..input.length()? {
        names.push(input.string()?.into());
    }
    Ok(Rc::from(names))
}

fn read_inline_names(input: &mut Input<'_>) -> Result<FieldNames, Problem> {
    const PACKED: u64 = 0;
    const COUNTED: u64 = 1;
    match input.length()? {
        PACKED => {
            let names = ListpackRef::validate(input.string()?)?;
            Ok(names.iter().map(|name| Box::from(&*name.text())).collect())
        }
        COUNTED => read_names(input),
        _ => Err(Problem::damaged("a hash template has an unknown form")),
    }
}

/// Reads `bytes`, which are a type and a value with no key between them.
pub(in crate::rdb) fn read_lone_value<T>(
    bytes: &[u8],
    version: Version,
    visit: impl FnOnce(Value<'_, '_>) -> Result<T, Problem>,
) -> Result<T, Problem> {
    let mut input = Input::plain(bytes, 0);
    let layout = Layout::of(input.byte()?, version)?;
    let mut values = Values::default();
    values.extras.is_in_payload = true;
    let result = values.read(&mut input, layout, visit)?;
    if input.file_offset() != bytes.len() {
        return Err(Problem::damaged("more bytes follow the value"));
    }
    Ok(result)
}
