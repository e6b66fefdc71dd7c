//! A state as lines that Redis takes for annotations.

use std::fmt::{self, Display, Formatter};

use super::*;

/// How each line starts.
pub const PREFIX: &str = "#R:";
const MAX_WORD_LEN: usize = 300;

const ENDINGS: [(Ending, &str); 3] = [
    (Ending::Restart, "restart"),
    (Ending::Promotion, "promotion"),
    (Ending::Replacement, "replacement"),
];

/// Whether `text` can stand for a host or an address in a line.
pub fn is_word(text: &str) -> bool {
    (1..=MAX_WORD_LEN).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_graphic())
}

impl Display for State {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let Position { id, offset } = self.position;
        write!(out, "{PREFIX}stream {id} {offset} {}\r\n", self.database)?;
        for Ancestor { end: Position { id, offset }, ending } in &self.ancestors {
            let (_, ending) = ENDINGS.iter().find(|(it, _)| it == ending).expect("each has a name");
            write!(out, "{PREFIX}ancestor {id} {offset} {ending}\r\n")?;
        }
        if let Some(Node { id, incarnation }) = self.node {
            write!(out, "{PREFIX}node {id} {incarnation}\r\n")?;
        }
        if let Some(Primary { host, port, has_consent }) = &self.primary {
            write!(out, "{PREFIX}primary {host} {port} {}\r\n", u8::from(*has_consent))?;
        }
        for KnownReplica { address, offset } in &self.replicas {
            write!(out, "{PREFIX}replica {address} {offset}\r\n")?;
        }
        self.group.iter().try_for_each(|group| group.fmt(out))
    }
}

impl Display for Group {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let Self { id, term: Term { drops, promotions }, leader, members } = self;
        write!(out, "{PREFIX}group {id} {drops} {promotions} {leader}\r\n")?;
        members.iter().try_for_each(|Member { node, address, is_joining }| {
            let (Node { id, incarnation }, is_joining) = (node, u8::from(*is_joining));
            write!(out, "{PREFIX}member {id} {incarnation} {address} {is_joining}\r\n")
        })
    }
}

impl State {
    /// Reads the lines that `text` starts with. Gives none if there are none, or one is malformed.
    pub fn parse(text: &[u8]) -> Option<Self> {
        if !text.starts_with(PREFIX.as_bytes()) {
            return None;
        }
        let lines = text.split(|&byte| byte == b'\n');
        let mut state = Self::default();
        for line in lines.map_while(|line| line.strip_prefix(PREFIX.as_bytes())) {
            state.parse_line(Words(str::from_utf8(line).ok()?.split_ascii_whitespace()))?;
        }
        Some(state)
    }

    /// Unknown lines and further words are for later versions.
    fn parse_line(&mut self, mut words: Words<'_>) -> Option<()> {
        match words.0.next()? {
            "stream" => (self.position, self.database) = (words.position()?, words.number()?),
            "ancestor" => {
                let (end, name) = (words.position()?, words.0.next()?);
                let &(ending, _) = ENDINGS.iter().find(|(_, it)| *it == name)?;
                push(&mut self.ancestors, Ancestor { end, ending }, MAX_ANCESTORS)?;
            }
            "node" => self.node = Some(words.node()?),
            "primary" => {
                let (host, port, has_consent) = (words.text()?, words.number()?, words.flag()?);
                self.primary = Some(Primary { host, port, has_consent });
            }
            "replica" => {
                let replica = KnownReplica { address: words.text()?, offset: words.count()? };
                push(&mut self.replicas, replica, MAX_KNOWN_REPLICAS)?;
            }
            "group" => {
                let (id, drops, promotions) = (words.number()?, words.count()?, words.count()?);
                let (term, leader) = (Term { drops, promotions }, words.number()?);
                self.group = Some(Group { id, term, leader, members: Vec::new() });
            }
            "member" => {
                let (node, address, is_joining) = (words.node()?, words.text()?, words.flag()?);
                let members = &mut self.group.as_mut()?.members;
                push(members, Member { node, address, is_joining }, MAX_MEMBERS)?;
            }
            _ => {}
        }
        Some(())
    }
}

fn push<T>(list: &mut Vec<T>, item: T, most: usize) -> Option<()> {
    (list.len() < most).then(|| list.push(item))
}

struct Words<'a>(std::str::SplitAsciiWhitespace<'a>);

impl Words<'_> {
    fn number<T: std::str::FromStr>(&mut self) -> Option<T> {
        self.0.next()?.parse().ok()
    }

    /// A number that is going to be added to.
    fn count(&mut self) -> Option<u64> {
        self.number().filter(|&count| count <= MAX_OFFSET)
    }

    fn flag(&mut self) -> Option<bool> {
        self.number().map(|number: u8| number != 0)
    }

    fn text(&mut self) -> Option<String> {
        self.0.next().filter(|word| is_word(word)).map(String::from)
    }

    fn position(&mut self) -> Option<Position> {
        Some(Position { id: StreamId::parse(self.0.next()?.as_bytes())?, offset: self.count()? })
    }

    fn node(&mut self) -> Option<Node> {
        Some(Node { id: self.number()?, incarnation: self.count()? })
    }
}
