//! JSON as Lua values. Strings are bytes, which need not be UTF-8.

use mlua::{Lua, Table, Value};

use super::super::native::{Fault, MAX_DEPTH, Result};
use super::dialect::{ARRAY_MARK, ESCAPES, Options, Switch};

pub(super) fn decode(lua: &Lua, text: &[u8], options: &Options) -> Result<Value> {
    if let [0, _, ..] | [_, 0, ..] = text {
        return Err(Fault::new("JSON parser does not support UTF-16 or UTF-32"));
    }
    let text = super::super::reply::until_nul(text);
    let mut decoder = Decoder { lua, text, options, position: 0, token_start: 0 };
    let first = decoder.token()?;
    let value = decoder.value(first, 0)?;
    match decoder.token()? {
        Token::End => Ok(value),
        other => Err(decoder.unexpected("the end", &other)),
    }
}

enum Token {
    Punctuation(u8),
    Scalar(Value),
    End,
    Invalid(&'static str),
}

struct Decoder<'a> {
    lua: &'a Lua,
    text: &'a [u8],
    options: &'a Options,
    position: usize,
    /// Where the last token starts or, if it is invalid, where it goes wrong.
    token_start: usize,
}

impl Decoder<'_> {
    fn value(&mut self, first: Token, depth: usize) -> Result<Value> {
        match first {
            Token::Scalar(value) => Ok(value),
            Token::Punctuation(opening @ (b'[' | b'{')) => {
                self.collection(opening == b'[', depth + 1).map(Value::Table)
            }
            other => Err(self.unexpected("value", &other)),
        }
    }

    fn collection(&mut self, is_array: bool, depth: usize) -> Result<Table> {
        if depth > self.options.decode_max_depth.min(MAX_DEPTH) {
            let place = format!("({depth}) at character {}", self.position);
            return Err(Fault::new(format_args!("Found too many nested data structures {place}")));
        }
        let table = self.lua.create_table()?;
        if is_array && self.options.mark_arrays == Switch::On {
            table.set_metatable(Some(self.lua.create_table_from([(ARRAY_MARK, true)])?))?;
        }
        let (closing, expected) =
            if is_array { (b']', "comma or array end") } else { (b'}', "comma or object end") };
        for index in 1.. {
            match self.token()? {
                Token::Punctuation(mark) if mark == closing && index == 1 => break,
                first if is_array => table.raw_seti(index, self.value(first, depth)?)?,
                first => self.member(&table, first, depth)?,
            }
            match self.token()? {
                Token::Punctuation(b',') => {}
                Token::Punctuation(mark) if mark == closing => break,
                other => return Err(self.unexpected(expected, &other)),
            }
        }
        Ok(table)
    }

    fn member(&mut self, object: &Table, first: Token, depth: usize) -> Result {
        let Token::Scalar(Value::String(key)) = first else {
            return Err(self.unexpected("object key string", &first));
        };
        let value = match self.token()? {
            Token::Punctuation(b':') => self.token()?,
            other => return Err(self.unexpected("colon", &other)),
        };
        Ok(object.raw_set(key, self.value(value, depth)?)?)
    }

    fn unexpected(&self, expected: &str, token: &Token) -> Fault {
        let found = match token {
            Token::Punctuation(b'{') => "T_OBJ_BEGIN",
            Token::Punctuation(b'}') => "T_OBJ_END",
            Token::Punctuation(b'[') => "T_ARR_BEGIN",
            Token::Punctuation(b']') => "T_ARR_END",
            Token::Punctuation(b':') => "T_COLON",
            Token::Punctuation(_) => "T_COMMA",
            Token::Scalar(Value::String(_)) => "T_STRING",
            Token::Scalar(Value::Number(_)) => "T_NUMBER",
            Token::Scalar(Value::Boolean(_)) => "T_BOOLEAN",
            Token::Scalar(_) => "T_NULL",
            Token::End => "T_END",
            Token::Invalid(reason) => reason,
        };
        let character = self.token_start + 1;
        Fault::new(format_args!("Expected {expected} but found {found} at character {character}"))
    }

    fn token(&mut self) -> Result<Token> {
        self.position += span(&self.text[self.position..], |byte| b" \t\r\n".contains(byte));
        self.token_start = self.position;
        let (token, length) = match self.text[self.position..] {
            [] => (Token::End, 0),
            [mark @ (b'{' | b'}' | b'[' | b']' | b':' | b','), ..] => (Token::Punctuation(mark), 1),
            [b'"', ..] => return self.string(),
            [b't', b'r', b'u', b'e', ..] => (Token::Scalar(Value::Boolean(true)), 4),
            [b'f', b'a', b'l', b's', b'e', ..] => (Token::Scalar(Value::Boolean(false)), 5),
            [b'n', b'u', b'l', b'l', ..] => (Token::Scalar(Value::NULL), 4),
            ref rest => self.number(rest),
        };
        self.position += length;
        Ok(token)
    }

    fn number(&self, text: &[u8]) -> (Token, usize) {
        let unsigned = text.strip_prefix(b"-").unwrap_or(text);
        let is_standard = matches!(unsigned, [b'0'..=b'9', ..])
            && !matches!(unsigned, [b'0', b'0'..=b'9' | b'x' | b'X', ..]);
        let is_allowed = is_standard || self.options.decode_invalid_numbers == Switch::On;
        match (leading_number(text).filter(|_| is_allowed && text[0] != b'.'), text[0]) {
            (Some((number, length)), _) => (Token::Scalar(Value::Number(number)), length),
            (None, b'-' | b'0'..=b'9') => (Token::Invalid("invalid number"), 0),
            (None, b'+') if is_allowed => (Token::Invalid("invalid number"), 0),
            (None, _) => (Token::Invalid("invalid token"), 0),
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
                    let string = match unescaped.is_empty() {
                        true => self.lua.create_string(plain)?,
                        false => self.lua.create_string([&unescaped, plain].concat())?,
                    };
                    return Ok(Token::Scalar(Value::String(string)));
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
