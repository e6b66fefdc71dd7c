//! Commands on whole databases.

use crate::command::prelude::*;
use crate::engine::{Awaited, Context, Purpose};

/// Reads the number of a database that exists.
pub fn database_number(engine: &Engine, word: &[u8]) -> Result<usize> {
    existing(engine, as_int(word)?)
}

fn as_int(word: &[u8]) -> Result<i64> {
    word.integer_in(i32::MIN.into()..=i32::MAX.into())
}

fn existing(engine: &Engine, number: i64) -> Result<usize> {
    let count = engine.keyspace.databases().len();
    usize::try_from(number).ok().filter(|&number| number < count).ok_or(Error::NO_SUCH_DATABASE)
}

pub fn dbsize(engine: &mut Engine, _: Arguments<'_>) -> Result {
    engine.reply.count(engine.keyspace.len());
    Ok(())
}

pub fn swapdb(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let [first, second] = arguments.words()?;
    let first = as_int(first).map_err(|_| Error::fixed("ERR invalid first DB index"))?;
    let second = as_int(second).map_err(|_| Error::fixed("ERR invalid second DB index"))?;
    engine.keyspace.swap(existing(engine, first)?, existing(engine, second)?);
    engine.reply.ok();
    Ok(())
}

/// `SYNC` and `ASYNC` are alike: the keys go at once, and are freed in the background.
fn begin_flush(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let _ = arguments.accept("SYNC") || arguments.accept("ASYNC");
    arguments.finish()?;
    // In a commit that it begins, a flush can be undone without losing any earlier write.
    if engine.context == Context::Alone {
        engine.start_commit();
    }
    Ok(())
}

pub fn flushdb(engine: &mut Engine, arguments: Arguments<'_>) -> Result {
    begin_flush(engine, arguments)?;
    engine.keyspace.flush(engine.keyspace.selected());
    engine.reply.ok();
    Ok(())
}

pub fn flushall(engine: &mut Engine, arguments: Arguments<'_>) -> Result {
    begin_flush(engine, arguments)?;
    (0..engine.keyspace.databases().len()).for_each(|number| engine.keyspace.flush(number));
    // As in Redis, a server that takes snapshots does not leave the flushed keys in the last one.
    if !engine.settings().save.is_empty() && !engine.keyspace.replaying {
        let waits = engine.may_wait()
            && engine.persistence.running_purpose().is_none_or(|purpose| purpose == Purpose::Save);
        engine.persistence.schedule_save(waits.then_some((engine.caller_id(), false)));
        if waits {
            engine.wait_for(Awaited::Manager, None);
            return Ok(());
        }
    }
    engine.reply.ok();
    Ok(())
}
