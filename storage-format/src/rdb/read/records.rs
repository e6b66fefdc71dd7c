//! Reading the records between a file's first bytes and its end.

use super::input::Input;
use super::value::{Layout, Values};
use super::{Visit, module};
use crate::rdb::codes::opcode;
use crate::rdb::{
    DatabaseSize, Error, Key, Problem, Record, Usage, Value, Version, marker, stream,
};

/// Reads records, and keeps what one says about those after it.
pub(super) struct Records {
    version: Version,
    /// How many more keys the hints of size may claim.
    room: u64,
    /// The number of keys read.
    pub(super) keys: u64,
    database: u32,
    deadline_ms: Option<i64>,
    usage: Option<Usage>,
    name: Vec<u8>,
    /// Set while the value of the key in `name` is being read.
    layout: Option<Layout>,
    values: Values,
}

impl Records {
    pub(super) fn new(version: Version, room: u64) -> Self {
        Self {
            version,
            room,
            keys: 0,
            database: 0,
            deadline_ms: None,
            usage: None,
            name: Vec::new(),
            layout: None,
            values: Values::default(),
        }
    }

    /// Reads one record. The end of the file is not one.
    #[inline]
    pub(super) fn read(
        &mut self,
        input: &mut Input<'_>,
        visit: &mut impl Visit,
    ) -> Result<(), Error> {
        let offset = input.file_offset();
        self.read_unplaced(input, visit).map_err(|problem| Error {
            key: self.layout.map(|_| self.name.as_slice().into()),
            type_name: self.layout.map(Layout::type_name),
            ..problem.at(offset)
        })
    }

    #[inline]
    fn read_unplaced(
        &mut self,
        input: &mut Input<'_>,
        visit: &mut impl Visit,
    ) -> Result<(), Problem> {
        match input.byte()? {
            opcode::DEADLINE_MS => self.deadline_ms = Some(input.time()?),
            opcode::DEADLINE_SECONDS => {
                self.deadline_ms = Some(i64::from(i32::from_le_bytes(input.array()?)) * 1000);
            }
            opcode::IDLE => self.usage = Some(Usage::IdleSeconds(input.length()?)),
            opcode::FREQUENCY => self.usage = Some(Usage::Frequency(input.byte()?)),
            opcode::SELECT_DATABASE => {
                let index = input.length()?.try_into();
                self.database =
                    index.map_err(|_| Problem::damaged("a database is out of range"))?;
            }
            opcode::RESIZE_DATABASE => {
                let (keys, deadlines) = (input.length()?, input.length()?);
                let size = DatabaseSize { database: self.database, keys, deadlines };
                visit(Record::Size(size.within(&mut self.room)))?;
            }
            opcode::AUX => self.read_aux(input, visit)?,
            opcode::FUNCTION => visit(Record::Function(input.string()?))?,
            opcode::HASH_TEMPLATE => self.values.read_template(input)?,
            opcode::MODULE_AUX => {
                let what = format!("data of the module type {}", module::name(input.length()?));
                module::skip_fields(input)?;
                visit(Record::Unsupported { key: None, what: &what })?;
            }
            // These two describe a cluster's slots, and hold no data.
            opcode::SLOT_INFO => skip_lengths(input, 3)?,
            opcode::SLOT_IMPORT if self.version.is_valkey() => {
                input.string()?;
                let ranges = input.length()?;
                skip_lengths(input, ranges.saturating_mul(2))?;
            }
            code @ (..opcode::HASH_TEMPLATE | opcode::KEY_METADATA) => {
                self.read_key(code, input, visit)?
            }
            opcode::PRERELEASE_FUNCTION => {
                return Err(Problem::unsupported("a function from a release candidate of Redis 7"));
            }
            opcode::END => return Err(Problem::damaged("the RDB ends inside a chunk")),
        }
        Ok(())
    }

    #[inline]
    fn read_key(
        &mut self,
        code: u8,
        input: &mut Input<'_>,
        visit: &mut impl Visit,
    ) -> Result<(), Problem> {
        let layout = Layout::of(code, self.version)?;
        input.string_into(&mut self.name)?;
        self.layout = Some(layout);
        let key = Key {
            database: self.database,
            name: &self.name,
            deadline_ms: self.deadline_ms.take(),
            usage: self.usage.take(),
        };
        if let Layout::Module = layout {
            let id = input.length()?;
            if module::is_json(id) {
                module::read_json(input, |text| visit(Record::Key(key, Value::Json(text))))?;
            } else {
                module::skip_fields(input)?;
                visit(Record::Unsupported { key: Some(key), what: &module::describe_value(id) })?;
            }
        } else {
            self.values.read(input, layout, |value| visit(Record::Key(key, value)))?;
        }
        self.layout = None;
        self.keys += 1;
        Ok(())
    }

    fn read_aux(&mut self, input: &mut Input<'_>, visit: &mut impl Visit) -> Result<(), Problem> {
        input.string_into(&mut self.name)?;
        match self.name.as_slice() {
            marker::AUX => Err(Problem::damaged("a chunk's marker is out of place")),
            stream::ACTIVE_TIMES_AUX => input.string_into(&mut self.values.extras.active_times),
            stream::PRODUCERS => {
                self.values.extras.producers.extend_from_slice(input.string()?);
                Ok(())
            }
            name => visit(Record::Aux { name, value: input.string()? }),
        }
    }
}

/// Reads bytes that hold function libraries and nothing else.
pub(in crate::rdb) fn read_lone_functions(bytes: &[u8]) -> Result<Vec<Vec<u8>>, Problem> {
    let (mut input, mut sources) = (Input::plain(bytes, 0), Vec::new());
    while input.unread_len() > 0 {
        if input.byte()? != opcode::FUNCTION {
            return Err(Problem::damaged("a record is not a function library"));
        }
        sources.push(input.string()?.to_vec());
    }
    Ok(sources)
}

fn skip_lengths(input: &mut Input<'_>, count: u64) -> Result<(), Problem> {
    (0..count).try_for_each(|_| input.length().map(drop))
}
