//! The word splitting and quoting shared by redis.conf, ACL files and inline commands.

use std::fmt::Write;

/// A quote is never closed, or is closed in the middle of a word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unbalanced quotes")]
pub struct UnbalancedQuotes;

/// Splits a line at white space. Double quotes take `\n`-style and `\xHH` escapes, and single
/// quotes take only `\'`.
pub fn split(mut line: &[u8]) -> Result<Vec<Vec<u8>>, UnbalancedQuotes> {
    let mut words = Vec::new();
    while let Some(start) = line.iter().position(|&byte| !is_space(byte)) {
        let mut word = Vec::new();
        line = read_word(&line[start..], &mut word)?;
        words.push(word);
    }
    Ok(words)
}

/// Spells `word` in printable ASCII so that [`split`] gives it back, with quotes only if needed.
pub fn quote(word: &[u8]) -> String {
    let is_plain = |byte: &u8| byte.is_ascii_graphic() && !b"\"'\\".contains(byte);
    if !word.is_empty() && word.iter().all(is_plain) {
        return word.iter().copied().map(char::from).collect();
    }
    let mut text = String::from('"');
    for &byte in word {
        match byte {
            b'"' | b'\\' => text.extend(['\\', char::from(byte)]),
            b'\n' => text.push_str("\\n"),
            b'\r' => text.push_str("\\r"),
            b'\t' => text.push_str("\\t"),
            b' '..=b'~' => text.push(char::from(byte)),
            _ => write!(text, "\\x{byte:02x}").expect("a String takes any text"),
        }
    }
    text + "\""
}

/// The line that [`split`] turns back into `words`.
pub fn join(words: impl IntoIterator<Item = impl AsRef<[u8]>>) -> String {
    words.into_iter().map(|word| quote(word.as_ref())).collect::<Vec<_>>().join(" ")
}

fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t'..=b'\r')
}

/// Moves one word into `word` and returns what follows it.
fn read_word<'a>(mut rest: &'a [u8], word: &mut Vec<u8>) -> Result<&'a [u8], UnbalancedQuotes> {
    loop {
        match *rest {
            [] | [b' ' | b'\t' | b'\n' | b'\r', ..] => return Ok(rest),
            [mark @ (b'"' | b'\''), ..] => return read_quoted(&rest[1..], mark, word),
            [byte, ..] => word.push(byte),
        }
        rest = &rest[1..];
    }
}

fn read_quoted<'a>(
    mut rest: &'a [u8],
    mark: u8,
    word: &mut Vec<u8>,
) -> Result<&'a [u8], UnbalancedQuotes> {
    loop {
        let (byte, length) = match *rest {
            [] => return Err(UnbalancedQuotes),
            [b'\\', b'\'', ..] => (b'\'', 2),
            [b'\\', escaped, ..] if mark == b'"' => unescape(escaped, &rest[2..]),
            [byte] if byte == mark => return Ok(&[]),
            [byte, next, ..] if byte == mark => {
                return if is_space(next) { Ok(&rest[1..]) } else { Err(UnbalancedQuotes) };
            }
            [byte, ..] => (byte, 1),
        };
        word.push(byte);
        rest = &rest[length..];
    }
}

/// The byte that a backslash and `escaped` stand for, and the length of the whole escape.
fn unescape(escaped: u8, rest: &[u8]) -> (u8, usize) {
    let digit = |index: usize| char::from(*rest.get(index)?).to_digit(16);
    match (escaped, digit(0), digit(1)) {
        (b'x', Some(high), Some(low)) => ((high * 16 + low) as u8, 4),
        (b'n', ..) => (b'\n', 2),
        (b'r', ..) => (b'\r', 2),
        (b't', ..) => (b'\t', 2),
        (b'b', ..) => (0x08, 2),
        (b'a', ..) => (0x07, 2),
        _ => (escaped, 2),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn splits_at_white_space_outside_quotes() {
        let words = split(br#" set	a"b c" "\x41\n\xzz\"" 'it\'s \n' "" "#).unwrap();
        assert_eq!(words, [&b"set"[..], b"ab c", b"A\nxzz\"", br"it's \n", b""]);
        assert_eq!(split(b" \r\n"), Ok(vec![]));
    }

    #[test]
    fn refuses_unbalanced_quotes() {
        for line in [r#""a"#, "'a", r#""a"b"#, "'a'b", r#""a\""#, r#""a\"#] {
            assert_eq!(split(line.as_bytes()), Err(UnbalancedQuotes), "{line}");
        }
    }

    #[test]
    fn any_words_survive_quoting() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let mut word = || (0..random.usize(..6)).map(|_| random.u8(..)).collect::<Vec<_>>();
            let words = vec![word(), word(), word()];
            assert_eq!(split(join(&words).as_bytes()), Ok(words));
        }
    }
}
