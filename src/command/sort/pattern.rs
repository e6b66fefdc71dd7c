//! The patterns of `BY` and `GET`, which lead from an element to some other stored value.

use memchr::{memchr, memmem};

use crate::keyspace::Keyspace;
use crate::value::{Hash, Str, StrRef};

pub enum Pattern<'a> {
    /// `#`: the element itself.
    Element,
    /// `prefix*suffix`, or `prefix*suffix->field` for a hash.
    Key { prefix: &'a [u8], suffix: &'a [u8], field: Option<&'a [u8]> },
    /// Anything else leads nowhere.
    Constant,
}

impl<'a> Pattern<'a> {
    pub fn new(pattern: &'a [u8]) -> Self {
        let Some(star) = memchr(b'*', pattern) else {
            return if pattern == b"#" { Self::Element } else { Self::Constant };
        };
        let (prefix, rest) = (&pattern[..star], &pattern[star + 1..]);
        match memmem::find(rest, b"->").map(|arrow| (&rest[..arrow], &rest[arrow + 2..])) {
            None | Some((_, [])) => Self::Key { prefix, suffix: rest, field: None },
            Some((suffix, field)) => Self::Key { prefix, suffix, field: Some(field) },
        }
    }

    /// Shows `visit` the value for one element. A key of the wrong type counts as missing.
    pub fn follow<R>(
        &self,
        element: &[u8],
        keyspace: &mut Keyspace,
        visit: impl FnOnce(StrRef<'_>) -> R,
    ) -> Option<R> {
        let (key, field) = match *self {
            Self::Element => return Some(visit(StrRef::Whole(element))),
            Self::Key { prefix, suffix, field } => ([prefix, element, suffix].concat(), field),
            Self::Constant => return None,
        };
        Some(match field {
            None => visit(keyspace.get::<Str>(&key).ok()??),
            Some(field) => {
                visit(StrRef::Whole(&keyspace.get::<Hash>(&key).ok()??.get(field)?.value.text()))
            }
        })
    }
}
