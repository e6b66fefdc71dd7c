//! JSON as Lua values. Strings are bytes, which need not be UTF-8.

use super::super::limits::MAX_DEPTH;
use super::super::text::until_nul;
use super::dialect::{ESCAPES, Options, Switch};
use crate::interpreter::{Fault, Name, Result, Stack};

/// How many items of an array wait on the stack for their table, which then need not grow to them.
const GATHERED_ITEMS: usize = 4;
/// Any integer with no more digits is exact as a double.
const EXACT_DIGITS: usize = 15;

/// Pushes the value that the first argument describes.
pub(super) fn decode(stack: &mut Stack<'_>, options: &Options) -> Result {
    let text = stack.string(1)?;
    if let [0, _, ..] | [_, 0, ..] = text {
        return Err(Fault::new("JSON parser does not support UTF-16 or UTF-32"));
    }
    let mut decoder =
        Decoder { stack, text: until_nul(text), options, position: 0, token_start: 0 };
    let first = decoder.token()?;
    decoder.value(first, 0)?;
    match decoder.token()? {
        Token::End => Ok(()),
        other => Err(decoder.unexpected("the end", other)),
    }
}

#[derive(Clone, Copy)]
enum Token {
    Punctuation(u8),
    /// Its value has been pushed, as has that of a scalar.
    String,
    /// With its name in errors.
    Scalar(&'static str),
    End,
    Invalid(&'static str),
}

struct Decoder<'a, 's> {
    stack: &'a mut Stack<'s>,
    text: &'a [u8],
    options: &'a Options,
    position: usize,
    /// Where the last token starts or, if it is invalid, where it goes wrong.
    token_start: usize,
}

impl Decoder<'_, '_> {
    /// Leaves the value that starts with this token pushed.
    #[inline]
    fn value(&mut self, first: Token, depth: usize) -> Result {
        match first {
            Token::String | Token::Scalar(_) => Ok(()),
            Token::Punctuation(b'[') => self.array(self.deeper(depth)?),
            Token::Punctuation(b'{') => self.object(self.deeper(depth)?),
            other => Err(self.unexpected("value", other)),
        }
    }

    fn deeper(&self, depth: usize) -> Result<usize> {
        if depth >= self.options.decode_max_depth.min(MAX_DEPTH) {
            let place = format!("({}) at character {}", depth + 1, self.position);
            return Err(Fault::new(format_args!("Found too many nested data structures {place}")));
        }
        Ok(depth + 1)
    }

    fn array(&mut self, depth: usize) -> Result {
        let (mut length, mut goes_on) = (0, !self.skip(b']'));
        while goes_on && length < GATHERED_ITEMS {
            (length, goes_on) = (length + 1, self.item(depth)?);
        }
        self.stack.gather_items(length)?;
        while goes_on {
            (length, goes_on) = (length + 1, self.item(depth)?);
            self.stack.set_item(length)?;
        }
        if self.options.mark_arrays == Switch::On {
            self.stack.push_table(0, 1)?;
            self.stack.set_field(Name::ArrayMark, |stack| stack.push_boolean(true))?;
            self.stack.set_metatable();
        }
        Ok(())
    }

    /// Pushes an item, and returns whether another follows.
    #[inline]
    fn item(&mut self, depth: usize) -> Result<bool> {
        let first = self.token()?;
        self.value(first, depth)?;
        self.goes_on(b']', "comma or array end")
    }

    fn object(&mut self, depth: usize) -> Result {
        if self.skip(b'}') {
            return self.stack.push_table(0, 0);
        }
        // Room for more than two members would change the order in which they are visited.
        let (mut count, mut goes_on) = (1, self.member(depth)?);
        self.stack.push_table(0, 1 + usize::from(goes_on))?;
        self.stack.sink(2);
        self.stack.set_pair(count)?;
        while goes_on {
            (count, goes_on) = (count + 1, self.member(depth)?);
            self.stack.set_pair(count)?;
        }
        Ok(())
    }

    /// Pushes a key and its value, and returns whether another follows.
    fn member(&mut self, depth: usize) -> Result<bool> {
        match self.token()? {
            Token::String if self.skip(b':') => {}
            Token::String => return Err(self.unexpected_next("colon")),
            other => return Err(self.unexpected("object key string", other)),
        }
        let first = self.token()?;
        self.value(first, depth)?;
        self.goes_on(b'}', "comma or object end")
    }

    #[inline]
    fn goes_on(&mut self, closing: u8, expected: &str) -> Result<bool> {
        if self.skip(b',') {
            return Ok(true);
        }
        if self.skip(closing) { Ok(false) } else { Err(self.unexpected_next(expected)) }
    }

    /// Passes the next token if it is this mark, and returns whether it was.
    #[inline]
    fn skip(&mut self, mark: u8) -> bool {
        self.skip_spaces();
        let is_next = self.text.get(self.position) == Some(&mark);
        self.position += usize::from(is_next);
        is_next
    }

    #[inline]
    fn skip_spaces(&mut self) {
        while let Some(b' ' | b'\t' | b'\r' | b'\n') = self.text.get(self.position) {
            self.position += 1;
        }
    }

    #[cold]
    fn unexpected_next(&mut self, expected: &str) -> Fault {
        self.token().map_or_else(|fault| fault, |token| self.unexpected(expected, token))
    }

    #[cold]
    fn unexpected(&self, expected: &str, token: Token) -> Fault {
        let found = match token {
            Token::Punctuation(b'{') => "T_OBJ_BEGIN",
            Token::Punctuation(b'}') => "T_OBJ_END",
            Token::Punctuation(b'[') => "T_ARR_BEGIN",
            Token::Punctuation(b']') => "T_ARR_END",
            Token::Punctuation(b':') => "T_COLON",
            Token::Punctuation(_) => "T_COMMA",
            Token::String => "T_STRING",
            Token::End => "T_END",
            Token::Scalar(name) | Token::Invalid(name) => name,
        };
        let character = self.token_start + 1;
        Fault::new(format_args!("Expected {expected} but found {found} at character {character}"))
    }

    #[inline]
    fn token(&mut self) -> Result<Token> {
        self.skip_spaces();
        self.token_start = self.position;
        let (token, length) = match self.text[self.position..] {
            [] => (Token::End, 0),
            [mark @ (b'{' | b'}' | b'[' | b']' | b':' | b','), ..] => (Token::Punctuation(mark), 1),
            [b'"', ..] => return self.string(),
            [b't', b'r', b'u', b'e', ..] => (self.boolean(true)?, 4),
            [b'f', b'a', b'l', b's', b'e', ..] => (self.boolean(false)?, 5),
            [b'n', b'u', b'l', b'l', ..] => {
                self.stack.push_null()?;
                (Token::Scalar("T_NULL"), 4)
            }
            ref rest => match short_integer(rest).map_or_else(|| self.number(rest), Ok) {
                Ok((number, length)) => {
                    self.stack.push_number(number)?;
                    (Token::Scalar("T_NUMBER"), length)
                }
                Err(problem) => (Token::Invalid(problem), 0),
            },
        };
        self.position += length;
        Ok(token)
    }

    fn boolean(&mut self, flag: bool) -> Result<Token> {
        self.stack.push_boolean(flag).map(|()| Token::Scalar("T_BOOLEAN"))
    }

    /// The number at the start of `text` and its length, or else what is wrong.
    #[inline(never)]
    fn number(&self, text: &[u8]) -> std::result::Result<(f64, usize), &'static str> {
        let unsigned = text.strip_prefix(b"-").unwrap_or(text);
        let is_standard = matches!(unsigned, [b'0'..=b'9', ..])
            && !matches!(unsigned, [b'0', b'0'..=b'9' | b'x' | b'X', ..]);
        let is_allowed = is_standard || self.options.decode_invalid_numbers == Switch::On;
        match (leading_number(text).filter(|_| is_allowed && text[0] != b'.'), text[0]) {
            (Some(found), _) => Ok(found),
            (None, b'-' | b'0'..=b'9') => Err("invalid number"),
            (None, b'+') if is_allowed => Err("invalid number"),
            (None, _) => Err("invalid token"),
        }
    }

    fn string(&mut self) -> Result<Token> {
        let mut unescaped = Vec::new();
        self.position += 1;
        loop {
            let rest = &self.text[self.position..];
            let (plain, rest) =
                rest.split_at(memchr::memchr2(b'"', b'\\', rest).unwrap_or(rest.len()));
            self.position += plain.len();
            let problem = match rest {
                [] => "unexpected end of string",
                [b'"', ..] => {
                    self.position += 1;
                    if unescaped.is_empty() {
                        self.stack.push_string(plain)?;
                    } else {
                        unescaped.extend_from_slice(plain);
                        self.stack.push_string(unescaped)?;
                    }
                    return Ok(Token::String);
                }
                _ => match escaped_character(rest) {
                    Some((character, length)) => {
                        unescaped.extend_from_slice(plain);
                        unescaped.extend(character.encode_utf8(&mut [0; 4]).bytes());
                        self.position += length;
                        continue;
                    }
                    None if rest.starts_with(b"\\u") => "invalid unicode escape code",
                    None => "invalid escape code",
                },
            };
            self.token_start = self.position;
            return Ok(Token::Invalid(problem));
        }
    }
}

/// The character that the escape at the start of `text` stands for, and the escape's length.
fn escaped_character(text: &[u8]) -> Option<(char, usize)> {
    if let Some(&(_, byte)) = ESCAPES.iter().find(|(letter, _)| Some(letter) == text.get(1)) {
        return Some((byte.into(), 2));
    }
    let units = text.chunks_exact(6).map_while(|escape| {
        let mut digits = escape.strip_prefix(b"\\u")?.iter().map(|&b| char::from(b).to_digit(16));
        digits.try_fold(0, |unit: u16, digit| Some(unit << 4 | digit? as u16))
    });
    let character = char::decode_utf16(units).next()?.ok()?;
    Some((character, 6 * character.len_utf16()))
}

/// The commonest kind of number, if `text` starts with one, and its length.
#[inline]
fn short_integer(text: &[u8]) -> Option<(f64, usize)> {
    let length = span(text, u8::is_ascii_digit);
    let is_plain = matches!((length, text), (1, _) | (2..=EXACT_DIGITS, [b'1'..=b'9', ..]))
        && !matches!(text.get(length), Some(b'.' | b'e' | b'E' | b'x' | b'X'));
    let append = |number: i64, digit: &u8| number * 10 + i64::from(digit - b'0');
    is_plain.then(|| (text[..length].iter().fold(0, append) as f64, length))
}

/// The number that C's `strtod` finds at the start of `text`, and its length.
fn leading_number(text: &[u8]) -> Option<(f64, usize)> {
    let is_sign = |index| matches!(text.get(index), Some(b'+' | b'-'));
    let start = usize::from(is_sign(0));
    let starts_with = |word: &str| {
        text[start..]
            .get(..word.len())
            .is_some_and(|head| head.eq_ignore_ascii_case(word.as_bytes()))
    };
    let is_hexadecimal =
        starts_with("0x") && text.get(start + 2).is_some_and(u8::is_ascii_hexdigit);
    let (is_digit, exponent_mark, mut end): (fn(&u8) -> bool, _, _) = match is_hexadecimal {
        true => (u8::is_ascii_hexdigit, b'p', start + 2),
        false => (u8::is_ascii_digit, b'e', start),
    };
    if let Some(word) = ["infinity", "inf", "nan"].into_iter().find(|word| starts_with(word)) {
        end += word.len();
    } else {
        end += span(&text[end..], is_digit);
        if text.get(end) == Some(&b'.') {
            end += 1 + span(&text[end + 1..], is_digit);
        }
        if text.get(end).map(u8::to_ascii_lowercase) == Some(exponent_mark) {
            let digits = end + 1 + usize::from(is_sign(end + 1));
            if let count @ 1.. = span(&text[digits..], u8::is_ascii_digit) {
                end = digits + count;
            }
        }
    }
    let number = match is_hexadecimal {
        true => crate::number::parse_double(&text[..end])?,
        false => str::from_utf8(&text[..end]).ok()?.parse().ok()?,
    };
    Some((number, end))
}

fn span(text: &[u8], accepts: impl Fn(&u8) -> bool) -> usize {
    text.iter().take_while(|byte| accepts(byte)).count()
}
