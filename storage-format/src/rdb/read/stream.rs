//! Reading the five generations of the stream type, part by part.

use super::input::Input;
use super::producers::{self, count_off, read_id};
use crate::listpack::ListpackRef;
use crate::rdb::Problem;
use crate::rdb::stream::{Id, PRODUCERS, Part, State};

/// The generations that first had each addition.
const WITH_COUNTERS: u8 = 2;
const WITH_ACTIVE_TIMES: u8 = 3;
const WITH_IDEMPOTENCE: u8 = 4;
const WITH_RELEASED_ENTRIES: u8 = 5;

/// What Redis writes for a stream that has had no producer, with the default limits.
const NO_PRODUCERS: &[u8] = b"\x40\x64\x40\x64\0\0\0";

/// What we keep of a stream outside its value, so that older servers can read that.
#[derive(Default)]
pub(super) struct Extras {
    /// These two are the values of the AUX records that precede it.
    pub active_times: Vec<u8>,
    pub producers: Vec<u8>,
    /// A payload has no records, so the producers follow the value.
    pub is_in_payload: bool,
}

/// The run of parts that is being read.
#[derive(Clone, Copy)]
enum Run {
    Nodes,
    Groups,
    Pending,
    Consumers,
    Owned,
    Released,
    Producers(producers::Cursor),
    /// With the offset in [`Extras::producers`].
    ProducersAside(producers::Cursor, usize),
    Done,
}

/// How far a stream has been read.
pub(super) struct Cursor {
    generation: u8,
    run: Run,
    /// The nodes, or the pending, owned or released entries, left in the current run.
    remaining: u64,
    remaining_groups: u64,
    remaining_consumers: u64,
    extras: Extras,
    consumers_read: usize,
}

impl Cursor {
    pub(super) fn start(
        input: &mut Input<'_>,
        generation: u8,
        extras: Extras,
    ) -> Result<Self, Problem> {
        Ok(Self {
            generation,
            run: Run::Nodes,
            remaining: input.length()?,
            remaining_groups: 0,
            remaining_consumers: 0,
            extras,
            consumers_read: 0,
        })
    }

    pub(super) fn read<'r>(
        &mut self,
        input: &'r mut Input<'_>,
        name: &'r mut Vec<u8>,
    ) -> Result<Option<Part<'r>>, Problem> {
        loop {
            let part = match self.run {
                Run::Nodes if count_off(&mut self.remaining) => {
                    let base_id = input.string()?.try_into().map(Id::from_bytes);
                    let base_id = base_id.map_err(|_| Problem::damaged("a node has no ID"))?;
                    Part::Node { base_id, entries: ListpackRef::validate(input.string()?)? }
                }
                Run::Nodes => {
                    let state = self.read_state(input)?;
                    (self.run, self.remaining_groups) = (Run::Groups, input.length()?);
                    Part::State(state)
                }
                Run::Groups if count_off(&mut self.remaining_groups) => {
                    input.string_into(name)?;
                    let last_id = read_id(input)?;
                    let has_counter = self.generation >= WITH_COUNTERS;
                    let entries_read = has_counter.then(|| input.length()).transpose()?;
                    let entries_read = entries_read.filter(|&count| count != u64::MAX);
                    (self.run, self.remaining) = (Run::Pending, input.length()?);
                    Part::Group { name, last_id, entries_read }
                }
                Run::Groups => {
                    self.run = self.find_producers(input)?;
                    continue;
                }
                Run::Pending if count_off(&mut self.remaining) => Part::Pending {
                    id: Id::from_bytes(input.array()?),
                    delivered_ms: input.time()?,
                    deliveries: input.length()?,
                },
                Run::Pending => {
                    (self.run, self.remaining_consumers) = (Run::Consumers, input.length()?);
                    continue;
                }
                Run::Consumers if count_off(&mut self.remaining_consumers) => {
                    input.string_into(name)?;
                    let seen_ms = input.time()?;
                    let active_ms = self.read_active_time(input)?.unwrap_or(seen_ms);
                    (self.run, self.remaining) = (Run::Owned, input.length()?);
                    Part::Consumer { name, seen_ms, active_ms }
                }
                Run::Consumers => {
                    let has_released = self.generation >= WITH_RELEASED_ENTRIES;
                    self.remaining = if has_released { input.length()? } else { 0 };
                    self.run = Run::Released;
                    continue;
                }
                Run::Owned if count_off(&mut self.remaining) => {
                    Part::Owned(Id::from_bytes(input.array()?))
                }
                Run::Owned => {
                    self.run = Run::Consumers;
                    continue;
                }
                Run::Released if count_off(&mut self.remaining) => {
                    Part::Released(Id::from_bytes(input.array()?))
                }
                Run::Released => {
                    self.run = Run::Groups;
                    continue;
                }
                Run::Producers(ref mut cursor) => return cursor.read(input, name),
                Run::ProducersAside(ref mut cursor, ref mut offset) => {
                    let mut aside = Input::plain(&self.extras.producers, *offset);
                    let part = cursor.read(&mut aside, name);
                    *offset = aside.file_offset();
                    return part
                        .map_err(|_| Problem::damaged("a stream's producers are malformed"));
                }
                Run::Done => return Ok(None),
            };
            return Ok(Some(part));
        }
    }

    fn read_state(&self, input: &mut Input<'_>) -> Result<State, Problem> {
        let (len, last_id) = (input.length()?, read_id(input)?);
        let mut state = State { len, last_id, entries_added: len, ..State::default() };
        if self.generation >= WITH_COUNTERS {
            state.first_id = Some(read_id(input)?);
            state.max_deleted_id = read_id(input)?;
            state.entries_added = input.length()?;
        }
        Ok(state)
    }

    fn read_active_time(&mut self, input: &mut Input<'_>) -> Result<Option<i64>, Problem> {
        if self.generation >= WITH_ACTIVE_TIMES {
            return input.time().map(Some);
        }
        let time = self.extras.active_times.as_chunks().0.get(self.consumers_read);
        self.consumers_read += 1;
        Ok(time.copied().map(i64::from_le_bytes))
    }

    fn find_producers(&self, input: &mut Input<'_>) -> Result<Run, Problem> {
        let cursor = producers::Cursor::default();
        let are_next = match self.generation {
            WITH_IDEMPOTENCE.. => !accept(input, NO_PRODUCERS)?,
            _ => self.extras.is_in_payload && accept(input, PRODUCERS)?,
        };
        Ok(match are_next {
            true => Run::Producers(cursor),
            false if self.extras.producers.is_empty() => Run::Done,
            false => Run::ProducersAside(cursor, 0),
        })
    }
}

/// Reads `expected` if it comes next.
fn accept(input: &mut Input<'_>, expected: &[u8]) -> Result<bool, Problem> {
    match input.peek(expected.len()) {
        Ok(next) if next == expected => input.take(expected.len()).map(|_| true),
        Ok(_) | Err(Problem::Truncated) => Ok(false),
        Err(problem) => Err(problem),
    }
}
