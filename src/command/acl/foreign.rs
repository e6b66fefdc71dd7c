//! The commands and categories that Redis 7.0 to 8.10, its modules and Valkey 9.1 have, and Perdura
//! lacks. Rules may name them, so that those servers' files load. Nothing can run them, so such a
//! rule neither grants nor denies anything.

use crate::command::table::ARRAY_COMMANDS;

const CATEGORIES: &str = "array bloom cms cuckoo search tdigest timeseries topk";

/// The start of a name, and the ways in which it may end.
struct Names {
    prefix: &'static str,
    endings: &'static str,
}

const fn names(prefix: &'static str, endings: &'static str) -> Names {
    Names { prefix, endings }
}

const COMMANDS: &[Names] = &[
    names("", "backup clusterscan himport hotkeys sflush trimslots"),
    names("", ARRAY_COMMANDS),
    names("bf.", "add card debug exists info insert load loadchunk madd mexists reserve scandump"),
    names(
        "cf.",
        "add addnx compact count debug del exists info insert insertnx loadchunk mexists reserve \
         scandump",
    ),
    names("cms.", "incrby info initbydim initbyprob merge query"),
    names(
        "ft.",
        "_aliasaddifnx _aliasdelifx _alterifnx _createifnx _dropifx _dropindexifx _list add \
         aggregate aliasadd aliasdel aliasupdate alter config create cursor debug del dictadd \
         dictdel dictdump drop dropindex explain explaincli get hybrid info mget profile safeadd \
         search spellcheck sugadd sugdel sugget suglen synadd syndump synupdate tagvals",
    ),
    names("_ft.", "config debug"),
    names("search.", "clusterinfo clusterrefresh clusterset"),
    names(
        "tdigest.",
        "add byrank byrevrank cdf create info max merge min quantile rank reset revrank \
         trimmed_mean",
    ),
    names("timeseries.", "clusterset refreshcluster"),
    names("topk.", "add count incrby info list query reserve"),
    names(
        "ts.",
        "add alter create createrule decrby del deleterule get incrby info madd mget mrange \
         mrevrange queryindex range revrange",
    ),
];

const SUBCOMMANDS: &[Names] = &[
    names("backup|", "abort cleanup help list seal start status"),
    names("client|", "import-source"),
    names(
        "cluster|",
        "addslots addslotsrange bumpepoch cancelslotmigrations count-failure-reports \
         countkeysinslot delslots delslotsrange failover flushslot flushslots forget \
         getkeysinslot getslotmigrations help info keyslot links meet migrateslots migration myid \
         myshardid nodes replicas replicate reset saveconfig set-config-epoch setslot shards \
         slaves slot-stats slots syncslots",
    ),
    names("himport|", "discard discardall prepare set"),
    names("hotkeys|", "get help reset start stop"),
];

/// Their subcommands change with each release of the search module, so any is taken.
const OPEN_CONTAINERS: &str = "ft.config ft.cursor ft.debug _ft.config _ft.debug";

pub fn is_command(name: &[u8]) -> bool {
    is_listed(COMMANDS, &name.to_ascii_lowercase())
}

/// Whether one of those servers takes `name` after a `+`, if `is_allowed`, or else after a `-`.
pub fn is_rule(name: &[u8], is_allowed: bool) -> bool {
    let name = name.to_ascii_lowercase();
    match Vec::from_iter(name.split(|&byte| byte == b'|'))[..] {
        [[b'@', category @ ..]] => has_word(CATEGORIES, category),
        [command] => is_command(command),
        [command, [_, ..]] => {
            let is_container = |row: &Names| name.starts_with(row.prefix.as_bytes());
            let is_first_argument =
                is_allowed && is_command(command) && !SUBCOMMANDS.iter().any(is_container);
            is_listed(SUBCOMMANDS, &name) || has_word(OPEN_CONTAINERS, command) || is_first_argument
        }
        _ => false,
    }
}

fn is_listed(table: &[Names], name: &[u8]) -> bool {
    table.iter().any(|Names { prefix, endings }| {
        name.strip_prefix(prefix.as_bytes()).is_some_and(|ending| has_word(endings, ending))
    })
}

fn has_word(words: &str, word: &[u8]) -> bool {
    words.split(' ').any(|known| known.as_bytes() == word)
}
