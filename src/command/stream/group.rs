//! `XGROUP`.

use super::common::{no_group, sample};
use super::delivery::{Recipient, log_progress};
use super::id;
use crate::command::prelude::*;
use crate::value::Stream;
use crate::value::stream::{Entries, GroupEdit, Id, Progress};

const INSERT: &[Keys] = &[Keys::at(2, KeyUse::INSERT)];
const DELETE: &[Keys] = &[Keys::at(2, KeyUse::DELETE)];

pub const SUBCOMMANDS: &[Command] = &[
    Command::new("xgroup|create", -5, create, &[Write, DenyOom])
        .keys(INSERT)
        .syntax("key group <id | $> [MKSTREAM] [ENTRIESREAD count]")
        .about("Creates a consumer group.", "XGROUP CREATE new g $ MKSTREAM"),
    Command::new("xgroup|setid", -5, setid, &[Write])
        .keys(&[Keys::at(2, KeyUse::UPDATE)])
        .syntax("key group <id | $> [ENTRIESREAD count]")
        .about("Sets how far a group has read.", sample!("XGROUP SETID new g $ ENTRIESREAD 2")),
    Command::new("xgroup|destroy", 4, destroy, &[Write])
        .keys(DELETE)
        .syntax("key group")
        .about("Deletes a consumer group.", sample!("XGROUP DESTROY new g")),
    Command::new("xgroup|createconsumer", 5, createconsumer, &[Write, DenyOom])
        .keys(INSERT)
        .syntax("key group consumer")
        .about("Adds a consumer to a group.", sample!("XGROUP CREATECONSUMER new g d")),
    Command::new("xgroup|delconsumer", 5, delconsumer, &[Write])
        .keys(DELETE)
        .syntax("key group consumer")
        .about(
            "Deletes a consumer and its pending entries.",
            sample!("XGROUP DELCONSUMER new g c"),
        ),
    Command::help("xgroup|help"),
];

const NO_KEY: Error = Error::fixed(
    "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use \
     the MKSTREAM option to create an empty stream automatically.",
);

/// Where `CREATE` or `SETID` puts a group.
struct Placement<'a> {
    id: &'a [u8],
    entries_read: Option<u64>,
    may_create_stream: bool,
    /// Redis counts the options only once it has found the key.
    has_too_many_options: bool,
    is_replayed: bool,
}

/// The subcommands that take a [`Placement`].
#[derive(PartialEq, Eq)]
enum Placing {
    Create,
    SetId,
}

impl<'a> Placement<'a> {
    fn parse(call: &Call<'_>, mut arguments: Arguments<'a>, subcommand: Placing) -> Result<Self> {
        let is_creating = subcommand == Placing::Create;
        let mut placement = Self {
            id: arguments.word()?,
            entries_read: None,
            may_create_stream: false,
            has_too_many_options: arguments.len() > 2 + usize::from(is_creating),
            is_replayed: call.keyspace.replaying,
        };
        while let Some(word) = arguments.next() {
            match &*word.keyword() {
                "MKSTREAM" if is_creating => placement.may_create_stream = true,
                "ENTRIESREAD" if !arguments.is_empty() => match arguments.word()?.integer()? {
                    ..-1 => {
                        return Err(Error::fixed(
                            "ERR value for ENTRIESREAD must be positive or -1",
                        ));
                    }
                    count => placement.entries_read = count.try_into().ok(),
                },
                _ => return Err(arguments.bad_subcommand()),
            }
        }
        Ok(placement)
    }

    fn progress(
        &self,
        entries: &Entries,
        parse_id: fn(&[u8]) -> Result<Id>,
        arguments: &Arguments<'_>,
    ) -> Result<Progress> {
        if self.has_too_many_options {
            return Err(arguments.bad_subcommand());
        }
        let last_id = if self.id == b"$" { entries.last_id } else { parse_id(self.id)? };
        // A logged count is what the group really had, even if `XSETID` has made it too high.
        let most = if self.is_replayed { u64::MAX } else { entries.added };
        Ok(Progress { last_id, entries_read: self.entries_read.map(|count| count.min(most)) })
    }
}

fn edit_group<R>(
    call: &mut Call<'_>,
    [key, name]: [&[u8]; 2],
    event: &'static str,
    edit: impl FnOnce(GroupEdit<'_>) -> R,
) -> Result<R> {
    let edited = call.keyspace.edit::<Stream, _>(key, event, |it| it.edit_group(name).map(edit))?;
    edited.ok_or(NO_KEY)?.ok_or_else(|| no_group(key, name))
}

fn create(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, name] = arguments.words()?;
    let placement = Placement::parse(call, arguments, Placing::Create)?;
    let exists = call.keyspace.get::<Stream>(key)?.is_some();
    if !exists && !placement.may_create_stream {
        return Err(NO_KEY);
    }
    let progress =
        call.keyspace.edit_or_create::<Stream, _>(key, "xgroup-create", |stream| {
            let progress = placement.progress(stream.entries(), id::exact, &arguments)?;
            let created = stream.create_group(name, progress).then_some(progress);
            created.ok_or(Error::fixed("BUSYGROUP Consumer Group name already exists"))
        })??;
    log_progress(call.effects, "CREATE", [key, name], progress);
    call.effects.words((!exists).then_some("MKSTREAM"));
    call.reply.ok();
    Ok(())
}

fn setid(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let key_and_group = arguments.words()?;
    let placement = Placement::parse(call, arguments, Placing::SetId)?;
    let progress = edit_group(call, key_and_group, "xgroup-setid", |mut group| {
        let progress = placement.progress(group.entries, id::exact_or_extreme, &arguments);
        progress.inspect(|&progress| group.set_progress(progress))
    })??;
    log_progress(call.effects, "SETID", key_and_group, progress);
    call.reply.ok();
    Ok(())
}

fn destroy(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, name] = arguments.words()?;
    let destroyed =
        call.keyspace.edit::<Stream, _>(key, "xgroup-destroy", |it| it.destroy_group(name))?;
    let destroyed = destroyed.ok_or(NO_KEY)?;
    call.reply.integer(destroyed.is_some());
    if let Some(group) = destroyed {
        let bytes = group.estimated_bytes();
        call.keyspace.free(group, bytes);
    }
    Ok(())
}

fn createconsumer(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let Recipient { key, group, consumer } = Recipient::parse(call, &mut arguments)?;
    let now_ms = call.keyspace.now_ms();
    let is_new = edit_group(call, [key, group], "xgroup-createconsumer", |mut group| {
        group.create_consumer(consumer, now_ms)
    })?;
    call.reply.integer(is_new);
    Ok(())
}

fn delconsumer(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let Recipient { key, group, consumer } = Recipient::parse(call, &mut arguments)?;
    let owned = edit_group(call, [key, group], "xgroup-delconsumer", |mut group| {
        group.delete_consumer(consumer)
    })?;
    call.reply.count(owned.unwrap_or(0));
    Ok(())
}
