//! The values that take several words.

use std::collections::{BTreeMap, BTreeSet};

use super::kind::{Choice, Form, Integer, Kind, Shape, Size};
use super::layer::utf8;
use super::words;

/// Declares a kind of several words, with its shape and what it allows.
macro_rules! forms {
    ($($name:ident: $shape:expr, $allowed:literal;)+) => {$(
        #[doc = concat!("Reads ", $allowed, ".")]
        pub struct $name;

        impl Form for $name {
            fn allowed(&self) -> String {
                $allowed.into()
            }

            fn shape(&self) -> Shape {
                $shape
            }
        }
    )+};
}

forms! {
    Addresses: Shape::Words, "up to 16 addresses";
    HostAndPort: Shape::Words, "a host and a port, or no one";
    SaveRules: Shape::Groups(2), "pairs of seconds and changes, or \"\"";
    BufferLimits: Shape::Lines, "normal, replica or pubsub, then hard size, soft size and seconds";
    Percentiles: Shape::Words, "numbers from 0 to 100";
    AnyWords: Shape::Words, "words";
    Users: Shape::Lines, "a user name, then ACL rules";
    Modules: Shape::Lines, "a module that ships with Redis 8, or \"\"";
    Renames: Shape::Lines, "a command, then its new name or \"\"";
}

fn spaced(words: impl Iterator<Item = String>) -> String {
    words.collect::<Vec<_>>().join(" ")
}

/// An address to listen on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BindAddress {
    /// An address or a host name; `*` is every IPv4 address and `::*` every IPv6 one.
    pub host: String,
    /// Whether the server starts even if the machine lacks this address.
    pub optional: bool,
}

impl Kind<Vec<BindAddress>> for Addresses {
    fn parse(&self, text: &str) -> Result<Vec<BindAddress>, String> {
        if text.split_ascii_whitespace().count() > 16 {
            return Err("Too many bind addresses specified.".into());
        }
        let address = |word: &str| {
            let host = word.strip_prefix('-').unwrap_or(word);
            let is_legal = |c: char| c.is_ascii_alphanumeric() || ".:-_%*".contains(c);
            if host.is_empty() || !host.chars().all(is_legal) {
                return Err(format!("{word:?} is not an address or a host name"));
            }
            Ok(BindAddress { host: host.into(), optional: host != word })
        };
        text.split_ascii_whitespace().map(address).collect()
    }

    fn render(&self, value: &Vec<BindAddress>) -> String {
        let dash = |address: &BindAddress| if address.optional { "-" } else { "" };
        spaced(value.iter().map(|address| format!("{}{}", dash(address), address.host)))
    }
}

/// Where a replica finds its primary.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PrimaryAddress {
    pub host: String,
    pub port: u16,
}

impl PrimaryAddress {
    /// None unless `host` could be an address or a host name.
    pub fn new(host: &[u8], port: u16) -> Option<Self> {
        let is_legal = |byte: &u8| byte.is_ascii_alphanumeric() || b".:-_%".contains(byte);
        let is_host = (1..=255).contains(&host.len()) && host.iter().all(is_legal);
        is_host.then(|| Self { host: String::from_utf8_lossy(host).into(), port })
    }
}

impl std::fmt::Display for PrimaryAddress {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{}:{}", self.host, self.port)
    }
}

impl Kind<Option<PrimaryAddress>> for HostAndPort {
    fn parse(&self, text: &str) -> Result<Option<PrimaryAddress>, String> {
        match Vec::from_iter(text.split_ascii_whitespace())[..] {
            [] => Ok(None),
            [no, one] if no.eq_ignore_ascii_case("no") && one.eq_ignore_ascii_case("one") => {
                Ok(None)
            }
            [host, port] => {
                let address = PrimaryAddress::new(host.as_bytes(), Integer(0..=65535).parse(port)?);
                address
                    .map(Some)
                    .ok_or_else(|| format!("{host:?} is not an address or a host name"))
            }
            _ => Err("wrong number of arguments".into()),
        }
    }

    fn render(&self, value: &Option<PrimaryAddress>) -> String {
        value.as_ref().map(|it| format!("{} {}", it.host, it.port)).unwrap_or_default()
    }
}

/// Save once this long has passed since the last save, if this many changes were made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SaveRule {
    pub seconds: u64,
    pub changes: u64,
}

impl Kind<Vec<SaveRule>> for SaveRules {
    fn parse(&self, text: &str) -> Result<Vec<SaveRule>, String> {
        let rule = |pair: &[&str]| {
            let seconds = Integer(1..=i64::MAX).parse(pair.first()?).ok()?;
            let changes = Integer(0..=i64::MAX).parse(pair.get(1)?).ok()?;
            Some(SaveRule { seconds, changes })
        };
        let words: Vec<_> = text.split_ascii_whitespace().collect();
        let rules: Option<_> = words.chunks(2).map(rule).collect();
        rules.ok_or_else(|| "Invalid save parameters".into())
    }

    fn render(&self, value: &Vec<SaveRule>) -> String {
        spaced(value.iter().map(|rule| format!("{} {}", rule.seconds, rule.changes)))
    }
}

/// How much unsent output a client may have. A size of zero sets no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputBufferLimit {
    pub hard_bytes: usize,
    pub soft_bytes: usize,
    /// How long the client may stay above `soft_bytes`.
    pub soft_seconds: u64,
}

/// The limit for each class of client.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputBufferLimits {
    pub normal: OutputBufferLimit,
    pub replica: OutputBufferLimit,
    pub pubsub: OutputBufferLimit,
}

impl Kind<OutputBufferLimits> for BufferLimits {
    fn parse(&self, text: &str) -> Result<OutputBufferLimits, String> {
        let mut limits = OutputBufferLimits::default();
        self.update(&mut limits, text)?;
        Ok(limits)
    }

    fn render(&self, value: &OutputBufferLimits) -> String {
        let classes =
            [("normal", value.normal), ("slave", value.replica), ("pubsub", value.pubsub)];
        spaced(classes.into_iter().map(|(class, limit)| {
            format!("{class} {} {} {}", limit.hard_bytes, limit.soft_bytes, limit.soft_seconds)
        }))
    }

    fn update(&self, value: &mut OutputBufferLimits, text: &str) -> Result<(), String> {
        let words: Vec<_> = text.split_ascii_whitespace().collect();
        let (groups, []) = words.as_chunks() else {
            return Err("Wrong number of arguments in buffer limit configuration.".into());
        };
        let classes = [&mut value.normal, &mut value.replica, &mut value.pubsub];
        for [class, hard, soft, seconds] in groups {
            let index: usize =
                Choice(&[("normal", 0), ("replica", 1), ("slave", 1), ("pubsub", 2)])
                    .parse(class)
                    .map_err(|_| "Invalid client class specified in buffer limit configuration.")?;
            let bad =
                |_| "Error in hard, soft or soft_seconds setting in buffer limit configuration.";
            *classes[index] = OutputBufferLimit {
                hard_bytes: Size(0).parse(hard).map_err(bad)?,
                soft_bytes: Size(0).parse(soft).map_err(bad)?,
                soft_seconds: Integer(0..=i64::MAX).parse(seconds).map_err(bad)?,
            };
        }
        Ok(())
    }
}

impl Kind<Vec<f64>> for Percentiles {
    fn parse(&self, text: &str) -> Result<Vec<f64>, String> {
        let percentile = |word: &str| match word.parse::<f64>() {
            // Six decimals are shown, so no more are kept.
            Ok(number @ 0.0..=100.0) => Ok((number.abs() * 1e6).round() / 1e6),
            Ok(number) if !number.is_nan() => {
                Err("latency-tracking-info-percentiles parameters should sit between [0.0,100.0]")
            }
            _ => Err("Invalid latency-tracking-info-percentiles parameters"),
        };
        Ok(text.split_ascii_whitespace().map(percentile).collect::<Result<_, _>>()?)
    }

    fn render(&self, value: &Vec<f64>) -> String {
        spaced(value.iter().map(f64::to_string))
    }
}

impl Kind<String> for AnyWords {
    fn parse(&self, text: &str) -> Result<String, String> {
        Ok(spaced(text.split_ascii_whitespace().map(String::from)))
    }

    fn render(&self, value: &String) -> String {
        value.clone()
    }
}

/// The words of each line of a [`Shape::Lines`] value.
fn split_lines(text: &str) -> Result<Vec<Vec<String>>, String> {
    let split = |line: &str| {
        let words = words::split(line.as_bytes()).map_err(|error| error.to_string())?;
        words.into_iter().map(utf8).collect()
    };
    text.lines().filter(|line| !line.trim().is_empty()).map(split).collect()
}

impl Kind<Vec<Vec<String>>> for Users {
    fn parse(&self, text: &str) -> Result<Vec<Vec<String>>, String> {
        // A later line for the same user replaces the earlier one.
        let named = split_lines(text)?.into_iter().map(|line| (line.first().cloned(), line));
        Ok(named.collect::<BTreeMap<_, _>>().into_values().collect())
    }

    fn render(&self, value: &Vec<Vec<String>>) -> String {
        value.iter().map(words::join).collect::<Vec<_>>().join("\n")
    }
}

/// A `rename-command` line.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rename {
    pub old: String,
    /// Empty to remove the command.
    pub new: String,
}

impl Kind<Vec<Rename>> for Renames {
    fn parse(&self, text: &str) -> Result<Vec<Rename>, String> {
        let pair = |words| <[String; 2]>::try_from(words).map(|[old, new]| Rename { old, new });
        let pairs: Result<Vec<_>, _> = split_lines(text)?.into_iter().map(pair).collect();
        let mut pairs = pairs.map_err(|_| "wrong number of arguments")?;
        // After a rewrite, the file repeats what the flags say.
        let mut seen = BTreeSet::new();
        pairs.retain(|pair| seen.insert(pair.clone()));
        Ok(pairs)
    }

    fn render(&self, value: &Vec<Rename>) -> String {
        value
            .iter()
            .map(|Rename { old, new }| words::join([old, new]))
            .collect::<Vec<_>>()
            .join("\n")
    }
}
