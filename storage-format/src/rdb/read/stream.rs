//! Reading the five generations of the stream type, part by part.

use super::input::Input;
use crate::listpack::ListpackRef;
use crate::rdb::Problem;
use crate::rdb::stream::{Id, Part, State};

/// The generations that first had each addition.
const WITH_COUNTERS: u8 = 2;
const WITH_ACTIVE_TIMES: u8 = 3;
const WITH_IDEMPOTENCE: u8 = 4;
const WITH_RELEASED_ENTRIES: u8 = 5;

/// The duration and size of idempotent producers' memory, where nobody has set them.
const DEFAULT_IDEMPOTENCE: [u64; 2] = [100, 100];

/// The run of parts that is being read.
#[derive(Clone, Copy)]
enum Run {
    Nodes,
    Groups,
    Pending,
    Consumers,
    Owned,
    Done,
}

/// How far a stream has been read.
pub(super) struct Cursor {
    generation: u8,
    run: Run,
    /// The nodes, pending entries or owned entries left in the current run.
    remaining: u64,
    remaining_groups: u64,
    remaining_consumers: u64,
    active_times: Vec<u8>,
    consumers_read: usize,
    unsupported: Option<&'static str>,
}

impl Cursor {
    pub(super) fn start(
        input: &mut Input<'_>,
        generation: u8,
        active_times: Vec<u8>,
    ) -> Result<Self, Problem> {
        Ok(Self {
            generation,
            run: Run::Nodes,
            remaining: input.length()?,
            remaining_groups: 0,
            remaining_consumers: 0,
            active_times,
            consumers_read: 0,
            unsupported: None,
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
                    self.read_idempotence(input)?;
                    self.run = Run::Done;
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
                    self.read_released_entries(input)?;
                    self.run = Run::Groups;
                    continue;
                }
                Run::Owned if count_off(&mut self.remaining) => {
                    Part::Owned(Id::from_bytes(input.array()?))
                }
                Run::Owned => {
                    self.run = Run::Consumers;
                    continue;
                }
                Run::Done => return Ok(self.unsupported.take().map(Part::Unsupported)),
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
        let time = self.active_times.as_chunks().0.get(self.consumers_read);
        self.consumers_read += 1;
        Ok(time.copied().map(i64::from_le_bytes))
    }

    fn read_released_entries(&mut self, input: &mut Input<'_>) -> Result<(), Problem> {
        if self.generation >= WITH_RELEASED_ENTRIES {
            for _ in 0..input.length()? {
                input.array::<16>()?;
                self.unsupported = Some("a stream with entries released by XNACK");
            }
        }
        Ok(())
    }

    fn read_idempotence(&mut self, input: &mut Input<'_>) -> Result<(), Problem> {
        if self.generation < WITH_IDEMPOTENCE {
            return Ok(());
        }
        let settings = [input.length()?, input.length()?];
        let producers = input.length()?;
        for _ in 0..producers {
            input.string()?;
            for _ in 0..input.length()? {
                input.string()?;
                read_id(input)?;
            }
        }
        let counters = [input.length()?, input.length()?];
        if settings != DEFAULT_IDEMPOTENCE || producers != 0 || counters != [0, 0] {
            self.unsupported = Some("a stream with idempotent producers (IDMP)");
        }
        Ok(())
    }
}

/// Takes one off `remaining`, unless none is left.
fn count_off(remaining: &mut u64) -> bool {
    remaining.checked_sub(1).map(|left| *remaining = left).is_some()
}

fn read_id(input: &mut Input<'_>) -> Result<Id, Problem> {
    Ok(Id { time_ms: input.length()?, sequence: input.length()? })
}
