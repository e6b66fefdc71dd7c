//! The ziplist, which held small lists, hashes and sorted sets before Redis 7.0.

use super::{Cursor, Error, push};
use crate::intset::read_signed;
use crate::listpack::{Element, Listpack};

/// Checks a ziplist and returns its elements.
pub fn ziplist_to_listpack(bytes: &[u8]) -> Result<Listpack, Error> {
    let mut cursor = Cursor::new(bytes)?;
    let declared_len = cursor.little_endian_u32().ok_or(Error::Header)?;
    let declared_tail = cursor.little_endian_u32().ok_or(Error::Header)?;
    let declared_count = cursor.array().map(u16::from_le_bytes).ok_or(Error::Header)?;

    let mut listpack = Listpack::with_capacity(bytes.len());
    let (mut tail, mut count) = (cursor.offset, 0);
    while !cursor.is_at_end() {
        let start = cursor.offset;
        if cursor.length() != Some(start - tail) {
            return Err(Error::Entry(start));
        }
        push(&mut listpack, read_element(&mut cursor).ok_or(Error::Entry(start))?)?;
        tail = start;
        count += 1;
    }
    let count_is_right = declared_count == u16::MAX || usize::from(declared_count) == count;
    if declared_len != bytes.len() || declared_tail != tail || !count_is_right {
        return Err(Error::Header);
    }
    Ok(listpack)
}

fn read_element<'a>(cursor: &mut Cursor<'a>) -> Option<Element<'a>> {
    let integer = |bytes| Element::Integer(read_signed(bytes));
    let tag = cursor.byte()?;
    let string_len = match tag {
        0x00..=0x3f => tag.into(),
        0x40..=0x7f => u16::from_be_bytes([tag & 0x3f, cursor.byte()?]).into(),
        0x80..=0xbf => u32::from_be_bytes(cursor.array()?) as usize,
        0xc0 => return cursor.take(2).map(integer),
        0xd0 => return cursor.take(4).map(integer),
        0xe0 => return cursor.take(8).map(integer),
        0xf0 => return cursor.take(3).map(integer),
        0xfe => return cursor.take(1).map(integer),
        0xf1..=0xfd => return Some(Element::Integer((tag - 0xf1).into())),
        _ => return None,
    };
    cursor.take(string_len).map(Element::from_bytes)
}
