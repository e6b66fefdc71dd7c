//! Redis's quoting of the words on a line.

/// The bytes that have a letter of their own after a backslash.
const ESCAPES: [(u8, u8); 5] = [(b'\n', b'n'), (b'\r', b'r'), (b'\t', b't'), (7, b'a'), (8, b'b')];

/// Puts `word` in double quotes, unless it reads back without them.
pub(super) fn quote(word: &str) -> String {
    if word.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"'\\".contains(&byte)) {
        return word.to_owned();
    }
    format!("\"{}\"", word.as_bytes().escape_ascii())
}

/// Splits a line at white space outside quotes. Fails if a quote is left open, or is closed in the
/// middle of a word.
pub(super) fn split(line: &[u8]) -> Option<Vec<Vec<u8>>> {
    let (mut words, mut rest) = (Vec::new(), line.trim_ascii());
    while !rest.is_empty() {
        let is_plain = |byte: &&u8| !byte.is_ascii_whitespace() && !b"\"'".contains(byte);
        let mut word: Vec<u8> = rest.iter().take_while(is_plain).copied().collect();
        rest = &rest[word.len()..];
        if let [quote @ (b'"' | b'\''), quoted @ ..] = rest {
            rest = read_quoted(quoted, *quote, &mut word)?;
        }
        if rest.first().is_some_and(|byte| !byte.is_ascii_whitespace()) {
            return None;
        }
        words.push(word);
        rest = rest.trim_ascii_start();
    }
    Some(words)
}

/// Decodes up to the closing quote, and returns what follows it.
fn read_quoted<'a>(mut rest: &'a [u8], quote: u8, word: &mut Vec<u8>) -> Option<&'a [u8]> {
    loop {
        let byte;
        (byte, rest) = match rest {
            [] => return None,
            [b'\\', escape @ ..] if quote == b'"' => read_escape(escape)?,
            [b'\\', b'\'', after @ ..] => (b'\'', after),
            [closing, after @ ..] if *closing == quote => return Some(after),
            [byte, after @ ..] => (*byte, after),
        };
        word.push(byte);
    }
}

fn read_escape(bytes: &[u8]) -> Option<(u8, &[u8])> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    if let [b'x', high, low, rest @ ..] = bytes
        && let (Some(high), Some(low)) = (digit(high), digit(low))
    {
        return Some(((high << 4 | low) as u8, rest));
    }
    let (&letter, rest) = bytes.split_first()?;
    Some((ESCAPES.iter().find(|escape| escape.1 == letter).map_or(letter, |escape| escape.0), rest))
}
