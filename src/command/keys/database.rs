//! Commands on whole databases.

use crate::command::prelude::*;
use crate::engine::{Awaited, Purpose, Waiter};
use crate::keyspace::Keyspace;

/// Reads the number of a database that exists.
pub fn database_number(keyspace: &Keyspace, word: &[u8]) -> Result<usize> {
    existing(keyspace, as_int(word)?)
}

fn as_int(word: &[u8]) -> Result<i64> {
    word.integer_in(i32::MIN.into()..=i32::MAX.into())
}

fn existing(keyspace: &Keyspace, number: i64) -> Result<usize> {
    let count = keyspace.databases().len();
    usize::try_from(number).ok().filter(|&number| number < count).ok_or(Error::NO_SUCH_DATABASE)
}

pub fn dbsize(call: &mut Call<'_>, _: Arguments<'_>) -> Result {
    call.reply.count(call.keyspace.len());
    Ok(())
}

pub fn swapdb(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [first, second] = arguments.words()?;
    let first = as_int(first).map_err(|_| Error::fixed("ERR invalid first DB index"))?;
    let second = as_int(second).map_err(|_| Error::fixed("ERR invalid second DB index"))?;
    let (first, second) = (existing(call.keyspace, first)?, existing(call.keyspace, second)?);
    call.keyspace.swap(first, second);
    call.reply.ok();
    Ok(())
}

/// `SYNC` and `ASYNC` are alike: the keys go at once, and are freed in the background.
fn begin_flush(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let _ = arguments.accept("SYNC") || arguments.accept("ASYNC");
    arguments.finish()?;
    // In a commit that it begins, a flush can be undone without losing any earlier write.
    if call.engine.atomic_started_us().is_none() {
        call.engine.start_commit();
    }
    Ok(())
}

pub fn flushdb(call: &mut ServerCall<'_>, arguments: Arguments<'_>) -> Result {
    begin_flush(call, arguments)?;
    call.engine.keyspace.flush(call.engine.keyspace.selected());
    call.reply.ok();
    Ok(())
}

pub fn flushall(call: &mut ServerCall<'_>, arguments: Arguments<'_>) -> Result {
    begin_flush(call, arguments)?;
    call.engine.keyspace.flush_all();
    // As in Redis, a server that takes snapshots does not leave the flushed keys in the last one.
    if !call.engine.settings().save.is_empty() && !call.engine.keyspace.replaying {
        let running = call.engine.persistence.snapshots().running_purpose();
        let waits = call.origin.may_wait() && running.is_none_or(|it| it == Purpose::Save);
        call.engine
            .persistence
            .schedule(Purpose::Save, waits.then_some(Waiter::Flusher(call.client_id)));
        if waits {
            call.client().wait_for(Awaited::Manager, None);
            return Ok(());
        }
    }
    call.reply.ok();
    Ok(())
}
