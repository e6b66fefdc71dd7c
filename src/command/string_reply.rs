//! Strings in replies.

use std::ops::Range;

use crate::protocol::Reply;
use crate::value::StrRef;

/// Answers with a string, or with null.
#[inline]
pub fn write_string(reply: &mut Reply, string: Option<StrRef<'_>>) {
    match string.map(StrRef::element) {
        None => reply.null(),
        Some(Ok(element)) => reply.element(element),
        Some(Err(chunked)) => reply.bulk_in_pieces(chunked.len(), chunked.share(0..chunked.len())),
    }
}

/// Answers with the bytes in `range`, which is within the string.
pub fn write_range(reply: &mut Reply, string: StrRef<'_>, range: Range<usize>) {
    match string.element() {
        Ok(element) => reply.bulk(&element.text()[range]),
        Err(chunked) if range.len() >= chunked.len() / 2 => {
            reply.bulk_in_pieces(range.len(), chunked.share(range));
        }
        // A small part would keep a whole allocation alive, out of sight of the client's limits.
        Err(_) => reply.bulk_with(|bytes| {
            string.for_each_slice(range, |slice| bytes.extend_from_slice(slice));
        }),
    }
}
