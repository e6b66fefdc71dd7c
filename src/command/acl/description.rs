//! Users as rules that make them again.

use crate::engine::{KeyAccess, Selector, User};

type Rules = Vec<Vec<u8>>;
type Part = fn(&Selector) -> Rules;

/// The fields of a selector in `ACL GETUSER`.
pub const SELECTOR_PARTS: [(&str, Part); 3] =
    [("commands", commands), ("keys", keys), ("channels", channels)];

/// A line of `ACL LIST` or of an ACL file.
pub fn describe(user: &User) -> Vec<u8> {
    let mut words = vec![b"user".into(), user.name.clone()];
    words.extend(flags(user).into_iter().map(Vec::from));
    words.extend(user.passwords.iter().map(|hash| format!("#{}", hexadecimal(&hash.0)).into()));
    words.push(describe_selector(&user.root));
    let enclose = |selector| [b"(", &describe_selector(selector)[..], b")"].concat();
    words.extend(user.alternatives.iter().map(enclose));
    words.join(&b' ')
}

pub fn flags(user: &User) -> Vec<&'static str> {
    let mut flags = vec![if user.is_enabled { "on" } else { "off" }];
    flags.extend(user.takes_any_password.then_some("nopass"));
    flags.push(if user.skips_sanitizing { "skip-sanitize-payload" } else { "sanitize-payload" });
    flags
}

pub fn hexadecimal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn describe_selector(selector: &Selector) -> Vec<u8> {
    // Spelled out, so that the line means the same under any `acl-pubsub-default`.
    let reset = Vec::from_iter((!selector.has_all_channels).then(|| b"resetchannels".into()));
    [keys(selector), reset, channels(selector), commands(selector)].concat().join(&b' ')
}

fn commands(selector: &Selector) -> Rules {
    let start = if selector.starts_from_all { b"+@all" } else { b"-@all" };
    [start.to_vec()].into_iter().chain(selector.command_rules.iter().cloned()).collect()
}

fn keys(selector: &Selector) -> Rules {
    if selector.allows_every_key(KeyAccess::all()) {
        return vec![b"~*".into()];
    }
    let rule = |(pattern, access): (&Vec<u8>, &KeyAccess)| {
        let prefix = match *access {
            KeyAccess::READ => "%R~",
            KeyAccess::WRITE => "%W~",
            _ => "~",
        };
        [prefix.as_bytes(), pattern].concat()
    };
    selector.keys.iter().map(rule).collect()
}

fn channels(selector: &Selector) -> Rules {
    if selector.has_all_channels {
        return vec![b"&*".into()];
    }
    selector.channels.iter().map(|pattern| [b"&", &pattern[..]].concat()).collect()
}
