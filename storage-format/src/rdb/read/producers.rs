//! Reading what a stream remembers of its idempotent producers.

use super::input::Input;
use crate::rdb::Problem;
use crate::rdb::stream::{Id, Part};

#[derive(Clone, Copy, Default)]
enum Stage {
    #[default]
    Limits,
    Producers,
    Done,
}

/// How far they have been read.
#[derive(Clone, Copy, Default)]
pub(super) struct Cursor {
    stage: Stage,
    remaining_producers: u64,
    remaining_messages: u64,
}

impl Cursor {
    pub(super) fn read<'r>(
        &mut self,
        input: &mut Input<'_>,
        name: &'r mut Vec<u8>,
    ) -> Result<Option<Part<'r>>, Problem> {
        Ok(Some(match self.stage {
            Stage::Limits => {
                let (duration_s, max_messages) = (input.length()?, input.length()?);
                (self.stage, self.remaining_producers) = (Stage::Producers, input.length()?);
                Part::ProducerLimits { duration_s, max_messages }
            }
            Stage::Producers if count_off(&mut self.remaining_messages) => {
                input.string_into(name)?;
                Part::Message { name, id: read_id(input)? }
            }
            Stage::Producers if count_off(&mut self.remaining_producers) => {
                input.string_into(name)?;
                self.remaining_messages = input.length()?;
                Part::Producer(name)
            }
            Stage::Producers => {
                self.stage = Stage::Done;
                Part::ProducerCounters { added: input.length()?, duplicates: input.length()? }
            }
            Stage::Done => return Ok(None),
        }))
    }
}

/// Takes one off `remaining`, unless none is left.
pub(super) fn count_off(remaining: &mut u64) -> bool {
    remaining.checked_sub(1).map(|left| *remaining = left).is_some()
}

pub(super) fn read_id(input: &mut Input<'_>) -> Result<Id, Problem> {
    Ok(Id { time_ms: input.length()?, sequence: input.length()? })
}
