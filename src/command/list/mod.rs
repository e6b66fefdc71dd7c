//! List commands.

mod ends;
mod move_many;
mod pop;
mod read;
#[cfg(test)]
mod tests;
mod write;

use super::prelude::*;
use super::table::Flag;

const GROW: &[Flag] = &[Write, DenyOom];
const GROW_FAST: &[Flag] = &[Write, DenyOom, Fast];
const READ: &[Keys] = &[Keys::at(1, KeyUse::READ)];
const INSERT: &[Keys] = &[Keys::at(1, KeyUse::INSERT)];
const DELETE: &[Keys] = &[Keys::at(1, KeyUse::DELETE)];
const POP: &[Keys] = &[Keys::at(1, KeyUse::READ_DELETE)];
const POP_ANY: &[Keys] = &[Keys::range(1, -2, 1, KeyUse::READ_DELETE)];
const MOVE: &[Keys] = &[Keys::at(1, KeyUse::READ_DELETE), Keys::at(2, KeyUse::INSERT)];

pub const FAMILY: Family = Family::new("list", Some(Category::List), COMMANDS);

const COMMANDS: &[Command] = &[
    Command::new("llen", 2, read::llen, &[ReadOnly, Fast])
        .keys(&[Keys::at(1, KeyUse::PEEK)])
        .syntax("key")
        .about("Returns a list's length.", "LLEN list"),
    Command::new("lindex", 3, read::lindex, &[ReadOnly])
        .keys(READ)
        .syntax("key index")
        .about("Returns the element at an index.", "LINDEX list -2"),
    Command::new("lrange", 4, read::lrange, &[ReadOnly])
        .keys(READ)
        .syntax("key start end")
        .about("Returns the elements between two indexes.", "LRANGE list 1 -2"),
    Command::new("lpos", -3, read::lpos, &[ReadOnly])
        .keys(READ)
        .syntax("key element [RANK rank] [COUNT count] [MAXLEN length]")
        .about("Finds the indexes of an element.", "LPOS list c RANK -1 COUNT 0"),
    Command::new("lpush", -3, write::lpush, GROW_FAST)
        .keys(INSERT)
        .syntax("key element...")
        .about("Adds elements at the front of a list.", "LPUSH list x y"),
    Command::new("rpush", -3, write::rpush, GROW_FAST)
        .keys(INSERT)
        .syntax("key element...")
        .about("Adds elements at the back of a list.", "RPUSH list x y"),
    Command::new("lpushx", -3, write::lpushx, GROW_FAST)
        .keys(INSERT)
        .syntax("key element...")
        .about("Adds elements at the front of a list that exists.", "LPUSHX list x"),
    Command::new("rpushx", -3, write::rpushx, GROW_FAST)
        .keys(INSERT)
        .syntax("key element...")
        .about("Adds elements at the back of a list that exists.", "RPUSHX list x"),
    Command::new("linsert", 5, write::linsert, GROW)
        .keys(INSERT)
        .syntax("key <BEFORE | AFTER> neighbour element")
        .about("Inserts an element beside another.", "LINSERT list AFTER c x"),
    Command::new("lset", 4, write::lset, GROW)
        .keys(&[Keys::at(1, KeyUse::UPDATE)])
        .syntax("key index element")
        .about("Overwrites the element at an index.", "LSET list 2 x"),
    Command::new("lrem", 4, write::lrem, &[Write])
        .keys(DELETE)
        .syntax("key count element")
        .about("Removes elements by their value.", "LREM list 0 c"),
    Command::new("ltrim", 4, write::ltrim, &[Write])
        .keys(DELETE)
        .syntax("key start end")
        .about("Keeps only the elements between two indexes.", "LTRIM list 1 -2"),
    Command::new("lpop", -2, pop::lpop, &[Write, Fast])
        .keys(POP)
        .syntax("key [count]")
        .about("Takes elements from the front of a list.", "LPOP list"),
    Command::new("rpop", -2, pop::rpop, &[Write, Fast])
        .keys(POP)
        .syntax("key [count]")
        .about("Takes elements from the back of a list.", "RPOP list 9"),
    Command::new("lmpop", -4, pop::lmpop, &[Write])
        .keys(&[Keys::counted(1, KeyUse::READ_DELETE)])
        .syntax("numkeys key... <LEFT | RIGHT> [COUNT count]")
        .about("Takes elements from the first list that exists.", "LMPOP 2 new list LEFT COUNT 3"),
    Command::new("lmove", 5, pop::lmove, GROW)
        .keys(MOVE)
        .syntax("source destination <LEFT | RIGHT> <LEFT | RIGHT>")
        .about("Moves an element from an end of one list to another.", "LMOVE list new LEFT RIGHT"),
    Command::new("lmovem", -5, move_many::lmovem, GROW)
        .keys(MOVE)
        .syntax(
            "source destination <LEFT | RIGHT> <LEFT | RIGHT> \
             [<COUNT count | EXACTLY count> <OBO | BULK>]",
        )
        .about(
            "Moves several elements from one list to another, one by one or keeping their order.",
            "LMOVEM list list2 LEFT LEFT COUNT 3 BULK",
        ),
    Command::new("rpoplpush", 3, pop::rpoplpush, GROW)
        .keys(MOVE)
        .syntax("source destination")
        .about("Moves a list's last element to the front of another.", "RPOPLPUSH list list"),
    Command::new("blpop", -3, pop::blpop, &[Write, Blocking])
        .keys(POP_ANY)
        .syntax("key... timeout")
        .about("Takes the first element of some list, or waits for one.", "BLPOP new list 0"),
    Command::new("brpop", -3, pop::brpop, &[Write, Blocking])
        .keys(POP_ANY)
        .syntax("key... timeout")
        .about("Takes the last element of some list, or waits for one.", "BRPOP list 0"),
    Command::new("blmpop", -5, pop::blmpop, &[Write, Blocking])
        .keys(&[Keys::counted(2, KeyUse::READ_DELETE)])
        .syntax("timeout numkeys key... <LEFT | RIGHT> [COUNT count]")
        .about("Like LMPOP, but waits for an element.", "BLMPOP 0 1 list RIGHT COUNT 2"),
    Command::new("blmove", 6, pop::blmove, &[Write, DenyOom, Blocking])
        .keys(MOVE)
        .syntax("source destination <LEFT | RIGHT> <LEFT | RIGHT> timeout")
        .about("Like LMOVE, but waits for an element.", "BLMOVE list list2 RIGHT RIGHT 0"),
    Command::new("blmovem", -6, move_many::blmovem, &[Write, DenyOom, Blocking])
        .keys(MOVE)
        .syntax(
            "source destination <LEFT | RIGHT> <LEFT | RIGHT> timeout \
             [<COUNT count | EXACTLY count> <OBO | BULK>]",
        )
        .about(
            "Like LMOVEM, but waits for enough elements.",
            "PEXPIRE list 100000; BLMOVEM list list RIGHT RIGHT 0 EXACTLY 5 OBO",
        ),
    Command::new("brpoplpush", 4, pop::brpoplpush, &[Write, DenyOom, Blocking])
        .keys(MOVE)
        .syntax("source destination timeout")
        .about("Like RPOPLPUSH, but waits for an element.", "BRPOPLPUSH list list2 0"),
];
