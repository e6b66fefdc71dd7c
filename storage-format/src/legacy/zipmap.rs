//! The zipmap, which held small hashes before Redis 2.6.

use super::{Cursor, Error, push};
use crate::listpack::{Element, Listpack};

/// The count in the header when the pairs must be walked to be counted.
const UNKNOWN_COUNT: u8 = 254;

/// Checks a zipmap and returns its fields, each followed by its value.
pub fn zipmap_to_listpack(bytes: &[u8]) -> Result<Listpack, Error> {
    let mut cursor = Cursor::new(bytes)?;
    let declared_count = cursor.byte().ok_or(Error::Header)?;

    let mut listpack = Listpack::with_capacity(bytes.len());
    let mut count = 0;
    while !cursor.is_at_end() {
        let start = cursor.offset;
        for text in read_pair(&mut cursor).ok_or(Error::Entry(start))? {
            push(&mut listpack, Element::from_bytes(text))?;
        }
        count += 1;
    }
    if declared_count != UNKNOWN_COUNT && usize::from(declared_count) != count {
        return Err(Error::Header);
    }
    Ok(listpack)
}

fn read_pair<'a>(cursor: &mut Cursor<'a>) -> Option<[&'a [u8]; 2]> {
    let field_len = cursor.length()?;
    let field = cursor.take(field_len)?;
    let value_len = cursor.length()?;
    let padding_len = cursor.byte()?;
    let value = cursor.take(value_len)?;
    cursor.take(padding_len.into())?;
    Some([field, value])
}
