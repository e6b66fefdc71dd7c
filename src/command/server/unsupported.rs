//! Commands of the features that Perdura leaves out. They are in the table so that each can say
//! what is missing, where a client would otherwise see an unknown command.

use crate::command::json;
use crate::command::prelude::*;
use crate::command::table::Flag;

const MODULE_LOADING: &[Flag] = &[Admin, NoScript, NoAsyncLoading];

pub const FAMILY: Family = Family::new("unsupported", None, COMMANDS);

const COMMANDS: &[Command] = &[
    cluster("cluster", -2, &[NoScript, Loading, Stale]),
    cluster("readonly", 1, &[Loading, Stale, Fast]).categories(&[Category::Connection]),
    cluster("readwrite", 1, &[Loading, Stale, Fast]).categories(&[Category::Connection]),
    cluster("asking", 1, &[Fast]).categories(&[Category::Connection]),
    Command::container("module", MODULE).about("No module can be loaded.", ""),
    vector_set("vadd"),
    vector_set("vcard"),
    vector_set("vdim"),
    vector_set("vemb"),
    vector_set("vgetattr"),
    vector_set("vinfo"),
    vector_set("vismember"),
    vector_set("vlinks"),
    vector_set("vrandmember"),
    vector_set("vrange"),
    vector_set("vrem"),
    vector_set("vsetattr"),
    vector_set("vsim"),
];

const MODULE: &[Command] = &[
    Command::server("module|list", 2, module_list, &[Admin, NoScript])
        .about("Lists the JSON module, whose commands are built in.", "MODULE LIST"),
    module("module|load", -3),
    module("module|loadex", -3),
    module("module|unload", 3),
    Command::help("module|help"),
];

const fn cluster(name: &'static str, arity: i32, flags: &[Flag]) -> Command {
    const ERROR: Error = Error::fixed("ERR This instance has cluster support disabled");
    Command::server(name, arity, |_, _| Err(ERROR), flags)
        .about("Refused: there is no cluster mode.", "")
}

const fn module(name: &'static str, arity: i32) -> Command {
    const ERROR: Error =
        Error::fixed("ERR MODULE command not allowed. Modules are not supported by Perdura.");
    Command::server(name, arity, |_, _| Err(ERROR), MODULE_LOADING)
        .about("Refused: no module can be loaded.", "")
}

const fn vector_set(name: &'static str) -> Command {
    const ERROR: Error = Error::fixed("ERR vector sets are not supported by Perdura");
    Command::server(name, -1, |_, _| Err(ERROR), &[])
        .about("Refused: there are no vector sets.", "")
}

fn module_list(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    json::list_modules(call.reply);
    Ok(())
}
