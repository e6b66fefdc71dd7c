//! A command's entry in `COMMAND DOCS`, from which `redis-cli` makes its help and its hints.

use crate::command::table::{Listed, Parameter, Shape, Table, ValueType};
use crate::protocol::Reply;

/// Tells which of a row's key specifications each key parameter has.
struct KeySpecifications {
    next: usize,
    /// It is that of every key parameter after the first.
    last: usize,
}

pub fn document(reply: &mut Reply, table: &Table, listed: &Listed) {
    let (command, subcommands) = (listed.command, table.subcommands(listed));
    reply.bulk(command.name);
    reply.map(3 + usize::from(!subcommands.is_empty()));
    // With no list of arguments, where it is empty, `redis-cli` 7.0 prints "(null)".
    for word in ["summary", command.summary, "group", listed.family.group, "arguments"] {
        reply.bulk(word);
    }
    let mut keys = KeySpecifications { next: 0, last: command.keys.len().saturating_sub(1) };
    describe_all(reply, &command.parameters(), &mut keys);
    if !subcommands.is_empty() {
        reply.bulk("subcommands");
        reply.map(subcommands.len());
        subcommands.iter().for_each(|subcommand| document(reply, table, subcommand));
    }
}

fn describe_all(reply: &mut Reply, parameters: &[Parameter], keys: &mut KeySpecifications) {
    reply.array(parameters.len());
    parameters.iter().for_each(|parameter| describe(reply, parameter, keys));
}

fn describe(reply: &mut Reply, parameter: &Parameter, keys: &mut KeySpecifications) {
    let (name, parts) = (name(parameter), parameter.parts());
    let is_key = matches!(parameter.shape, Shape::Value { value_type: ValueType::Key, .. });
    let kind = match parameter.shape {
        Shape::Nothing => "pure-token",
        Shape::Value { value_type, .. } => value_type.name(),
        Shape::Sequence(_) => "block",
        Shape::Choice(_) => "oneof",
    };
    let mut texts = vec![["name", &name], ["type", kind]];
    texts.extend(parts.is_empty().then_some(["display_text", &name]));
    texts.extend(parameter.keyword.map(|keyword| ["token", keyword]));
    let flags = [
        parameter.is_optional.then_some("optional"),
        parameter.repeats.then_some("multiple"),
        parameter.repeats_keyword.then_some("multiple_token"),
    ];
    let flags: Vec<_> = flags.into_iter().flatten().collect();

    let others = [is_key, !flags.is_empty(), !parts.is_empty()];
    reply.map(texts.len() + others.into_iter().filter(|&is_present| is_present).count());
    texts.into_iter().flatten().for_each(|word| reply.bulk(word));
    if is_key {
        reply.bulk("key_spec_index");
        reply.count(std::mem::replace(&mut keys.next, keys.last));
    }
    if !flags.is_empty() {
        reply.bulk("flags");
        reply.set(flags.len());
        flags.into_iter().for_each(|flag| reply.status(flag));
    }
    if !parts.is_empty() {
        reply.bulk("arguments");
        describe_all(reply, parts, keys);
    }
}

/// Clients need one for each parameter, but show only those of values.
fn name(parameter: &Parameter) -> String {
    match (&parameter.shape, parameter.keyword) {
        (Shape::Value { name, .. }, _) => (*name).to_owned(),
        (_, Some("")) => "empty".to_owned(),
        (_, Some(keyword)) => keyword.to_lowercase(),
        (_, None) => Vec::from_iter(parameter.parts().iter().map(part_name)).join("-"),
    }
}

fn part_name(part: &Parameter) -> String {
    part.keyword.map_or_else(|| name(part), str::to_lowercase)
}
