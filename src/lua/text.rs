//! Texts as Redis reads them.

/// Redis reads some texts as C strings.
pub fn until_nul(text: &[u8]) -> &[u8] {
    &text[..memchr::memchr(0, text).unwrap_or(text.len())]
}

pub fn trim_line_breaks(text: &[u8]) -> &[u8] {
    let text = &text[text.iter().take_while(|byte| is_line_break(byte)).count()..];
    &text[..text.len() - text.iter().rev().take_while(|byte| is_line_break(byte)).count()]
}

fn is_line_break(byte: &u8) -> bool {
    matches!(byte, b'\r' | b'\n')
}
