//! Giving a value another key, or another database.

use super::database::database_number;
use crate::command::prelude::*;
use crate::keyspace::Event;

const SAME_OBJECT: Error = Error::fixed("ERR source and destination objects are the same");

pub fn rename(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [source, target] = arguments.words()?;
    call.keyspace.kind_of(source).ok_or(Error::NO_SUCH_KEY)?;
    if source != target {
        rename_key(call, source, target);
    }
    call.reply.ok();
    Ok(())
}

pub fn renamenx(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [source, target] = arguments.words()?;
    call.keyspace.kind_of(source).ok_or(Error::NO_SUCH_KEY)?;
    let is_free = call.keyspace.kind_of(target).is_none();
    if is_free {
        rename_key(call, source, target);
    }
    call.reply.integer(is_free);
    Ok(())
}

fn rename_key(call: &mut Call<'_>, source: &[u8], target: &[u8]) {
    if let Some(entry) = call.keyspace.take(source, Event::generic("rename_from")) {
        let renamed = entry.duplicate(target, entry.deadline());
        call.keyspace.insert(target, renamed, Event::generic("rename_to"));
    }
}

pub fn move_key(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, database] = arguments.words()?;
    let database = database_number(call.keyspace, database)?;
    let keyspace = &mut *call.keyspace;
    if database == keyspace.selected() {
        return Err(SAME_OBJECT);
    }
    let is_free = keyspace.in_database(database, |target| target.kind_of(key).is_none());
    let entry = is_free.then(|| keyspace.take(key, Event::generic("move_from"))).flatten();
    call.reply.integer(entry.is_some());
    if let Some(entry) = entry {
        keyspace
            .in_database(database, |target| target.insert(key, entry, Event::generic("move_to")));
    }
    Ok(())
}

pub fn copy(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [source, target] = arguments.words()?;
    let (mut database, mut replaces) = (call.keyspace.selected(), false);
    while let Some(option) = arguments.next() {
        match &*option.keyword() {
            "REPLACE" => replaces = true,
            "DB" => database = database_number(call.keyspace, arguments.word()?)?,
            _ => return Err(Error::SYNTAX),
        }
    }
    if source == target && database == call.keyspace.selected() {
        return Err(SAME_OBJECT);
    }
    let copy = call.keyspace.lookup(source).map(|entry| entry.duplicate(target, entry.deadline()));
    let copied = call.keyspace.in_database(database, |keyspace| {
        let copy = copy.filter(|_| replaces || keyspace.kind_of(target).is_none());
        copy.map(|copy| keyspace.insert(target, copy, Event::generic("copy_to"))).is_some()
    });
    call.reply.integer(copied);
    Ok(())
}
