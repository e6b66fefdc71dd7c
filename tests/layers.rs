//! Imports point one way.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::iter::Peekable;
use std::path::Path;

/// The top-level modules. Each may use only those after it.
const LAYERS: &[&str] = &[
    "main",
    "benchmarks",
    "fuzzing",
    "cli",
    "server",
    "simulation",
    "tools",
    "replication",
    "archive",
    "persistence",
    "connection",
    "dispatch",
    "command",
    "lua",
    "engine",
    "interpreter",
    "keyspace",
    "value",
    "protocol",
    "settings",
    "number",
    "generated_docs",
];

/// What unit tests may use from above. A command can be tested only by sending it, and persistence
/// only on a disk that can be made to fail.
const HARNESSES: &[&str] = &["dispatch::testing", "simulation"];

/// Inside these, no two modules use each other either, however indirectly.
const RINGLESS: &[&str] = &["dispatch", "command", "lua"];

/// The table holds handlers that are given the table. That is one recursive type, in three files.
const RECURSIVE: &str = "command::table";

/// A path from the crate's root, such as `command::table::Flag`.
type Item = Vec<String>;

/// That a module names an item.
struct Use {
    module: Item,
    item: Item,
    is_import: bool,
    is_in_test: bool,
}

#[test]
fn no_module_uses_one_above_it() {
    assert_eq!(upward_uses(&sources()), [""; 0]);
}

#[test]
fn the_request_path_has_no_rings() {
    assert_eq!(rings(&sources()), [""; 0]);
}

#[test]
fn every_way_to_name_a_module_is_seen() {
    for (code, is_upward) in [
        ("use crate::command::Flag;", true),
        ("use crate::{value::Kind, command::{self, Flag}};", true),
        ("fn f() { let _ = '\"'; crate::command::table(); }", true),
        ("use super::super::command;", true),
        ("#[cfg(test)] mod tests { use super::super::super::command; }", true),
        ("#[cfg(test)] mod tests {} use crate::dispatch::testing;", true),
        ("#[cfg(test)] mod tests { use crate::dispatch::testing::Session; }", false),
        ("use crate::value::Kind; // crate::command", false),
        (r###"const A: [&str; 2] = ["\" crate::command", r#"" crate::command"#];"###, false),
    ] {
        let sources = example(&[("engine::part", code), ("command", ""), ("dispatch", "")]);
        assert_eq!(!upward_uses(&sources).is_empty(), is_upward, "{code}");
    }
    assert_eq!(upward_uses(&example(&[("novel", "")])), ["novel has no place in LAYERS"]);
}

#[test]
fn a_ring_is_seen_between_a_module_and_its_parent() {
    let sources = example(&[("lua", "mod a; const A: u8 = a::B;"), ("lua::a", "use super::C;")]);
    assert_eq!(rings(&sources), ["lua uses lua::a", "lua::a uses lua"]);
}

#[test]
fn a_ring_is_seen_through_a_re_export() {
    let sources = example(&[
        ("lua", "mod a; mod b; pub use a::A;"),
        ("lua::a", "use super::b::B;"),
        ("lua::b", "use crate::lua::A;"),
    ]);
    assert_eq!(rings(&sources), ["lua::a uses lua::b", "lua::b uses lua::a"]);
}

fn upward_uses(sources: &BTreeMap<Item, String>) -> Vec<String> {
    let rank = |item: &Item| LAYERS.iter().position(|layer| *layer == item[0]);
    let unknown = sources.keys().filter(|module| rank(module).is_none());
    let unknown = unknown.map(|module| format!("{} has no place in LAYERS", module[0]));
    let is_harness = |item: &Item| HARNESSES.iter().any(|name| item.starts_with(&item_named(name)));
    let upward = uses(sources)
        .into_iter()
        .filter(|it| rank(&it.item) < rank(&it.module) && !(it.is_in_test && is_harness(&it.item)))
        .map(|it| format!("{} uses {}", it.module.join("::"), it.item.join("::")));
    unknown.chain(upward).collect()
}

/// The uses that are part of a ring. Seen from outside, a module includes its submodules.
fn rings(sources: &BTreeMap<Item, String>) -> Vec<String> {
    let mut uses = uses(sources);
    uses.retain(|it| !it.is_in_test && RINGLESS.contains(&&*it.module[0]));
    let re_exported = |item: &Item| {
        let is_source = |it: &&Use| {
            let name = item.strip_prefix(&it.module[..]).and_then(<[_]>::first);
            it.is_import && it.item.last() == name && it.item.starts_with(&it.module)
        };
        uses.iter().find(is_source).map(|it| it.item.clone())
    };
    let mut edges = BTreeSet::new();
    for Use { module, item, .. } in &uses {
        let item = re_exported(item).unwrap_or_else(|| item.clone());
        let shared = module.iter().zip(&item).take_while(|(left, right)| left == right).count();
        let side = |path: &Item| {
            let branch = path.get(..=shared).filter(|branch| sources.contains_key(*branch));
            branch.unwrap_or(&path[..shared]).join("::")
        };
        if side(module) != side(&item) && item[..shared].join("::") != RECURSIVE {
            edges.insert((side(module), side(&item)));
        }
    }
    // What uses nothing, or is used by nothing, is in no ring.
    loop {
        let (users, used): (BTreeSet<_>, BTreeSet<_>) = edges.iter().cloned().unzip();
        if edges.extract_if(.., |(from, to)| !used.contains(from) || !users.contains(to)).count()
            == 0
        {
            return edges.iter().map(|(from, to)| format!("{from} uses {to}")).collect();
        }
    }
}

/// Every path that starts with `crate`, `super`, `self` or a submodule.
fn uses(sources: &BTreeMap<Item, String>) -> Vec<Use> {
    let mut uses = Vec::new();
    for (file, code) in sources {
        let is_test = |name: &String| name.ends_with("tests") || name == "testing";
        let mut tokens = tokens(code).into_iter().peekable();
        // For each open brace, the module that it is in.
        let (mut scopes, mut previous) = (vec![file.clone()], ["", ""]);
        while let Some(token) = tokens.next() {
            let mut module = scopes.last().expect("braces are balanced").clone();
            match token {
                "{" => {
                    module.extend((previous[0] == "mod").then(|| previous[1].to_owned()));
                    scopes.push(module);
                }
                "}" => _ = scopes.pop(),
                _ if tokens.peek() == Some(&"::") && token.starts_with(char::is_alphabetic) => {
                    for path in path_tree(token, &mut tokens) {
                        let Some(item) = resolve(sources, &module, &path) else { continue };
                        let (is_import, is_in_test) =
                            (previous[1] == "use", module.iter().any(is_test));
                        uses.push(Use { module: module.clone(), item, is_import, is_in_test });
                    }
                }
                _ => {}
            }
            previous = [previous[1], token];
        }
    }
    uses
}

/// Reads the rest of `first::a::{b, c::d}`, and returns each path in it.
fn path_tree<'a>(
    first: &'a str,
    tokens: &mut Peekable<impl Iterator<Item = &'a str>>,
) -> Vec<Vec<&'a str>> {
    if tokens.next_if_eq(&"::").is_none() {
        return vec![vec![first]];
    }
    let (is_group, mut tails) = (tokens.next_if_eq(&"{").is_some(), Vec::new());
    while let Some(token) = tokens.next().filter(|&token| token != "}") {
        if token != "," {
            tails.extend(path_tree(token, tokens));
        }
        if !is_group {
            break;
        }
    }
    tails.iter().map(|tail| [&[first], &tail[..]].concat()).collect()
}

fn resolve(sources: &BTreeMap<Item, String>, module: &Item, path: &[&str]) -> Option<Item> {
    let mut item = module.clone();
    for (index, &name) in path.iter().enumerate() {
        match name {
            "crate" => item.clear(),
            "super" => _ = item.pop(),
            "self" => {}
            _ => {
                item.push(name.to_owned());
                if index == 0 && !sources.contains_key(&item) {
                    return None;
                }
            }
        }
    }
    sources.contains_key(item.get(..1)?).then_some(item)
}

/// The words and the punctuation of Rust code, without its comments and literals.
fn tokens(mut code: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    while let Some(first) = code.chars().next() {
        let word = code.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(code.len());
        let through = |from: usize, end: &str| from + code[from..].find(end).unwrap() + end.len();
        let hashes = code[word..].len() - code[word..].trim_start_matches('#').len();
        let (length, is_token) = match code.as_bytes() {
            [b'/', b'/', ..] => (code.find('\n').unwrap_or(code.len()), false),
            [b'\'', b'\\', ..] => (through(3, "'"), false),
            [b'\'', _, b'\'', ..] => (3, false),
            [b'"', text @ ..] => (2 + closing_quote(text), false),
            [b':', b':', ..] => (2, true),
            _ if matches!(&code[..word], "r" | "br") && code[word + hashes..].starts_with('"') => {
                (through(word + hashes + 1, &format!("\"{}", "#".repeat(hashes))), false)
            }
            _ => (word.max(first.len_utf8()), !first.is_whitespace()),
        };
        tokens.extend(is_token.then_some(&code[..length]));
        code = &code[length..];
    }
    tokens
}

fn closing_quote(text: &[u8]) -> usize {
    let mut index = 0;
    while text[index] != b'"' {
        index += if text[index] == b'\\' { 2 } else { 1 };
    }
    index
}

/// The code of each module.
fn sources() -> BTreeMap<Item, String> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let (mut sources, mut folders) = (BTreeMap::new(), vec![root.clone()]);
    while let Some(folder) = folders.pop() {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            let name = path.strip_prefix(&root).unwrap().to_str().unwrap();
            if path.is_dir() {
                folders.push(path);
            } else if let Some(name) = name.strip_suffix(".rs").filter(|&name| name != "lib") {
                let module = item_named(&name.trim_end_matches("/mod").replace('/', "::"));
                sources.insert(module, fs::read_to_string(path).unwrap());
            }
        }
    }
    sources
}

fn example(modules: &[(&str, &str)]) -> BTreeMap<Item, String> {
    modules.iter().map(|&(name, code)| (item_named(name), code.to_owned())).collect()
}

fn item_named(name: &str) -> Item {
    name.split("::").map(String::from).collect()
}
