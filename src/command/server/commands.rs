//! `COMMAND`: the table, as clients and proxies read it.

use super::documentation::document;
use crate::command::json;
use crate::command::prelude::*;
use crate::command::table::{Extent, Flag, Listed, ServerHandler, Start, Table};
use crate::engine::glob;
use crate::protocol::Reply;

pub const COMMAND: Command =
    row("command", -1, all).subcommands(SUBCOMMANDS).about("Describes every command.", "COMMAND");

const SUBCOMMANDS: &[Command] = &[
    row("command|count", 2, count).about("Returns the number of commands.", "COMMAND COUNT"),
    row("command|info", -2, info)
        .syntax("[command]...")
        .about("Returns the arity, flags and keys of commands.", "COMMAND INFO get"),
    row("command|docs", -2, docs)
        .syntax("[command]...")
        .about("Returns the summaries and syntax of commands.", "COMMAND DOCS get"),
    row("command|list", -2, list)
        .syntax("[FILTERBY <MODULE name | ACLCAT category | PATTERN pattern>]")
        .about("Returns the names of commands.", "COMMAND LIST FILTERBY ACLCAT string"),
    row("command|getkeys", -3, getkeys)
        .syntax("command [argument]...")
        .about("Returns the keys of a request.", "COMMAND GETKEYS MSET a 1 b 2"),
    row("command|getkeysandflags", -3, getkeysandflags).syntax("command [argument]...").about(
        "Returns the keys of a request, and what it does to each.",
        "COMMAND GETKEYSANDFLAGS RENAME a b",
    ),
    Command::help("command|help").categories(&[Category::Connection]),
];

const fn row(name: &'static str, arity: i32, handler: ServerHandler) -> Command {
    Command::server(name, arity, handler, &[Loading, Stale]).categories(&[Category::Connection])
}

fn top_level(table: &Table) -> Vec<&Listed> {
    table.rows().iter().filter(|listed| !listed.is_subcommand).collect()
}

fn all(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    let commands = top_level(call.table);
    call.reply.array(commands.len());
    commands.into_iter().for_each(|listed| describe(call.reply, call.table, listed));
    Ok(())
}

fn count(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    call.reply.count(call.table.rows().iter().filter(|listed| !listed.is_subcommand).count());
    Ok(())
}

fn info(call: &mut ServerCall<'_>, names: Arguments<'_>) -> Result {
    if names.is_empty() {
        return all(call, names);
    }
    call.reply.array(names.len());
    for name in names {
        match call.table.find_by_full_name(name) {
            Some(listed) => describe(call.reply, call.table, listed),
            None => call.reply.null(),
        }
    }
    Ok(())
}

fn docs(call: &mut ServerCall<'_>, names: Arguments<'_>) -> Result {
    let commands = if names.is_empty() {
        top_level(call.table)
    } else {
        names.filter_map(|name| call.table.find_by_full_name(name)).collect()
    };
    call.reply.map(commands.len());
    commands.into_iter().for_each(|listed| document(call.reply, call.table, listed));
    Ok(())
}

fn list(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let mut commands: Vec<_> = call.table.rows().iter().collect();
    if arguments.accept("FILTERBY") {
        let [filter, value] = arguments.words()?;
        match &*filter.keyword() {
            "MODULE" => commands.retain(|listed| {
                value == json::MODULE_NAME.as_bytes() && listed.family.group == json::FAMILY.group
            }),
            "ACLCAT" => {
                commands.retain(|listed| listed.category_names().any(|name| value.is(name)))
            }
            "PATTERN" => {
                let pattern = value.to_ascii_lowercase();
                commands.retain(|listed| glob::matches(&pattern, listed.command.name.as_bytes()));
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    arguments.finish()?;
    call.reply.bulks(commands.iter().map(|listed| listed.command.name));
    Ok(())
}

fn getkeys(call: &mut ServerCall<'_>, request: Arguments<'_>) -> Result {
    call.reply.bulks(keys_of(call.table, request)?.into_iter().map(|(key, _)| key));
    Ok(())
}

fn getkeysandflags(call: &mut ServerCall<'_>, request: Arguments<'_>) -> Result {
    let keys = keys_of(call.table, request)?;
    call.reply.array(keys.len());
    for (key, usage) in keys {
        call.reply.array(2);
        call.reply.bulk(key);
        status_set(call.reply, usage.0);
    }
    Ok(())
}

fn keys_of<'a>(table: &Table, request: Arguments<'a>) -> Result<Vec<(&'a [u8], KeyUse)>> {
    let request = request.rest();
    let command =
        table.resolve(request).map_err(|_| Error::new("Invalid command specified"))?.command;
    if command.keys.iter().all(|keys| keys.usage == KeyUse::CHANNEL) {
        return Err(Error::new("The command has no key arguments"));
    }
    if !command.takes(request.len()) {
        return Err(Error::new("Invalid number of arguments specified for command"));
    }
    let keys = command.keys_in(request).unwrap_or_default();
    if keys.is_empty() && !command.has(NoMandatoryKeys) {
        return Err(Error::new("Invalid arguments specified for command"));
    }
    Ok(keys)
}

fn describe(reply: &mut Reply, table: &Table, listed: &Listed) {
    let command = listed.command;
    let FixedPositions { positions, are_all_keys } = fixed_positions(command.keys);
    let flags = Flag::ALL.iter().filter(|(flag, name)| command.has(*flag) && !name.is_empty());
    let mut flags: Vec<_> = flags.map(|&(_, name)| name).collect();
    flags.extend((!are_all_keys).then_some("movablekeys"));

    reply.array(10);
    reply.bulk(command.name);
    reply.integer(command.arity);
    status_set(reply, &flags);
    positions.into_iter().for_each(|position| reply.integer(position));
    status_set(reply, &Vec::from_iter(listed.category_names().map(|name| format!("@{name}"))));
    // The tips, which are for routing in a cluster.
    reply.set(0);
    reply.set(command.keys.len());
    command.keys.iter().for_each(|keys| specify(reply, keys));
    match table.subcommands(listed) {
        [] => reply.set(0),
        subcommands => reply.array(subcommands.len()),
    }
    table.subcommands(listed).iter().for_each(|subcommand| describe(reply, table, subcommand));
}

/// Where the keys are, for clients older than key specifications.
struct FixedPositions {
    /// The first key, the last key and the step.
    positions: [i64; 3],
    are_all_keys: bool,
}

fn fixed_positions(runs: &[Keys]) -> FixedPositions {
    let (mut positions, mut are_all_keys) = ([0; 3], true);
    for keys in runs {
        let (Start::At(first), Extent::Range { last, step, share: 0 }) = (keys.start, keys.extent)
        else {
            are_all_keys = false;
            continue;
        };
        let (first, last, step) = (first as i64, last as i64, step as i64);
        let last = if last < 0 { last } else { first + last };
        match positions {
            [0, ..] => positions = [first, last, step],
            [_, previous, 1] if step == 1 && first == previous + 1 => positions[1] = last,
            _ => are_all_keys = false,
        }
    }
    FixedPositions { positions, are_all_keys }
}

fn specify(reply: &mut Reply, keys: &Keys) {
    reply.map(3);
    reply.bulk("flags");
    let variable = keys.narrowed.map(|_| "variable_flags");
    status_set(reply, &[keys.usage.0, variable.as_slice()].concat());
    reply.bulk("begin_search");
    match (keys.start, keys.extent) {
        (_, Extent::Parsed(_)) => search(reply, "unknown", None, &[]),
        (Start::At(index), _) => search(reply, "index", None, &[("index", index as i64)]),
        (Start::After { keyword, from }, _) => {
            search(reply, "keyword", Some(keyword), &[("startfrom", from as i64)]);
        }
    }
    reply.bulk("find_keys");
    match keys.extent {
        Extent::Parsed(_) => search(reply, "unknown", None, &[]),
        Extent::Range { last, step, share } => {
            let spec =
                [("lastkey", last as i64), ("keystep", step as i64), ("limit", share as i64)];
            search(reply, "range", None, &spec);
        }
        Extent::Counted { step } => {
            let spec = [("keynumidx", 0), ("firstkey", 1), ("keystep", step as i64)];
            search(reply, "keynum", None, &spec);
        }
    }
}

fn search(reply: &mut Reply, kind: &str, keyword: Option<&str>, numbers: &[(&str, i64)]) {
    reply.map(2);
    ["type", kind, "spec"].into_iter().for_each(|word| reply.bulk(word));
    reply.map(numbers.len() + usize::from(keyword.is_some()));
    if let Some(keyword) = keyword {
        reply.bulk("keyword");
        reply.bulk(keyword);
    }
    for &(name, number) in numbers {
        reply.bulk(name);
        reply.integer(number);
    }
}

fn status_set(reply: &mut Reply, names: &[impl AsRef<[u8]>]) {
    reply.set(names.len());
    names.iter().for_each(|name| reply.status(name));
}
