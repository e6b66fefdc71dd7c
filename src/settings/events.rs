//! The classes of keyspace notification, and the letters that name them.

use super::kind::{Form, Kind};

bitflags::bitflags! {
    /// Which notifications are published, and on which channels.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct KeyspaceEvents: u16 {
        const KEYSPACE = 1 << 0;
        const KEYEVENT = 1 << 1;
        const GENERIC = 1 << 2;
        const STRING = 1 << 3;
        const LIST = 1 << 4;
        const SET = 1 << 5;
        const HASH = 1 << 6;
        const SORTED_SET = 1 << 7;
        const EXPIRED = 1 << 8;
        const EVICTED = 1 << 9;
        const STREAM = 1 << 10;
        const MODULE = 1 << 11;
        const KEY_MISS = 1 << 12;
        const NEW = 1 << 13;
        const OVERWRITTEN = 1 << 14;
        const TYPE_CHANGED = 1 << 15;
    }
}

/// What `A` stands for: every class from `GENERIC` to `MODULE`.
const USUAL_CLASSES: KeyspaceEvents = KeyspaceEvents::from_bits_retain(
    KeyspaceEvents::KEY_MISS.bits() - KeyspaceEvents::GENERIC.bits(),
);

/// In the order in which they are shown.
const LETTERS: [(char, KeyspaceEvents); 17] = [
    ('A', USUAL_CLASSES),
    ('g', KeyspaceEvents::GENERIC),
    ('$', KeyspaceEvents::STRING),
    ('l', KeyspaceEvents::LIST),
    ('s', KeyspaceEvents::SET),
    ('h', KeyspaceEvents::HASH),
    ('z', KeyspaceEvents::SORTED_SET),
    ('x', KeyspaceEvents::EXPIRED),
    ('e', KeyspaceEvents::EVICTED),
    ('t', KeyspaceEvents::STREAM),
    ('d', KeyspaceEvents::MODULE),
    ('n', KeyspaceEvents::NEW),
    ('o', KeyspaceEvents::OVERWRITTEN),
    ('c', KeyspaceEvents::TYPE_CHANGED),
    ('K', KeyspaceEvents::KEYSPACE),
    ('E', KeyspaceEvents::KEYEVENT),
    ('m', KeyspaceEvents::KEY_MISS),
];

/// A word of class letters.
pub struct EventLetters;

impl Form for EventLetters {
    fn allowed(&self) -> String {
        format!("letters out of {}", LETTERS.iter().map(|(letter, _)| letter).collect::<String>())
    }
}

impl Kind<KeyspaceEvents> for EventLetters {
    fn parse(&self, text: &str) -> Result<KeyspaceEvents, String> {
        let class = |given| LETTERS.iter().find(|(letter, _)| *letter == given).map(|pair| pair.1);
        let events: Option<_> = text.chars().map(class).collect();
        events.ok_or_else(|| "Invalid event class character. Use 'Ag$lshzxeKEtmdn'.".into())
    }

    /// Unlike Redis, this keeps `n`, `o` and `c` beside `A`, so the text restores the value.
    fn render(&self, value: &KeyspaceEvents) -> String {
        let mut left = *value;
        let mut text = String::new();
        for (letter, classes) in LETTERS {
            if left.contains(classes) {
                left -= classes;
                text.push(letter);
            }
        }
        text
    }
}
