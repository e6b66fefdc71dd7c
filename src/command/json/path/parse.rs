//! Reading a path, in the dialect of Redis.

use super::syntax::{Comparison, Filter, Operand, Segment, Selector};
use crate::protocol::error::{Error, Result};
use crate::value::json::{Json, JsonRef, Number, quote};

/// The most names, indexes and other selectors, and operands, in one path.
const MAX_PARTS: usize = 65_536;
/// How many filters and parentheses may be inside one another.
const MAX_NESTING: usize = 32;

const COMPARISONS: [(&str, Comparison); 7] = [
    ("==", Comparison::Equal),
    ("!=", Comparison::NotEqual),
    ("<=", Comparison::LessOrEqual),
    (">=", Comparison::GreaterOrEqual),
    ("<", Comparison::Less),
    (">", Comparison::Greater),
    ("=~", Comparison::Matches),
];

/// Reads the segments of `source` from `start` on. The first may be a name with no dot before it.
pub fn parse(source: &str, start: usize) -> Result<Vec<Segment>> {
    let mut parser = Parser { source, rest: &source[start..], parts: 0, nesting: 0 };
    let segments = parser.segments()?;
    if parser.rest.is_empty() { Ok(segments) } else { Err(parser.expected("'.' or '['")) }
}

struct Parser<'a> {
    source: &'a str,
    rest: &'a str,
    parts: usize,
    nesting: usize,
}

impl<'a> Parser<'a> {
    fn segments(&mut self) -> Result<Vec<Segment>> {
        let mut segments = Vec::new();
        loop {
            let is_recursive = self.accept("..");
            let has_dot = is_recursive || self.accept(".");
            let selector = if self.accept("[") {
                self.bracketed()?
            } else if has_dot || segments.is_empty() {
                match self.bare() {
                    Some(selector) => selector,
                    None if has_dot => return Err(self.expected("a name, '*' or '['")),
                    None => return Ok(segments),
                }
            } else {
                return Ok(segments);
            };
            self.count_part()?;
            segments.push(Segment { is_recursive, selector });
        }
    }

    fn bare(&mut self) -> Option<Selector> {
        if self.accept("*") {
            return Some(Selector::All);
        }
        let name = self.take_while(|it| it.is_ascii_alphanumeric() || b"#$%+-/:^_`~".contains(&it));
        (!name.is_empty()).then(|| Selector::Name([b"\"", name.as_bytes(), b"\""].concat()))
    }

    fn bracketed(&mut self) -> Result<Selector> {
        let selector = if self.accept("*") {
            Selector::All
        } else if self.accept("?") {
            Selector::Filter(Box::new(self.filter()?))
        } else if let Some(name) = self.name()? {
            self.union(name, Self::name)?
        } else {
            match (self.integer()?, self.accept(":")) {
                (start, true) => self.slice(start)?,
                (Some(index), false) => {
                    self.union(Selector::Index(index), |it| Ok(it.integer()?.map(Selector::Index)))?
                }
                (None, false) => return Err(self.expected("a quoted name, an index, '*' or '?'")),
            }
        };
        if self.accept("]") { Ok(selector) } else { Err(self.expected("']'")) }
    }

    fn union(
        &mut self,
        first: Selector,
        next: fn(&mut Self) -> Result<Option<Selector>>,
    ) -> Result<Selector> {
        let mut selectors = Vec::new();
        while self.accept(",") {
            self.count_part()?;
            selectors.push(next(self)?.ok_or_else(|| self.expected("another of the same kind"))?);
        }
        if selectors.is_empty() {
            return Ok(first);
        }
        selectors.insert(0, first);
        Ok(Selector::Union(selectors))
    }

    fn slice(&mut self, start: Option<i64>) -> Result<Selector> {
        let end = self.integer()?;
        let step = if self.accept(":") { self.integer()? } else { None };
        match usize::try_from(step.unwrap_or(1)) {
            Ok(step @ 1..) => Ok(Selector::Slice { start, end, step }),
            _ => Err(self.expected("a positive step")),
        }
    }

    fn filter(&mut self) -> Result<Filter> {
        self.nesting += 1;
        if self.nesting > MAX_NESTING {
            return Err(Error::new(format_args!("the path has over {MAX_NESTING} nested filters")));
        }
        let all = |parser: &mut Self| parser.joined("&&", Self::condition, Filter::All);
        let filter = self.joined("||", all, Filter::Any);
        self.nesting -= 1;
        filter
    }

    fn joined(
        &mut self,
        operator: &str,
        part: fn(&mut Self) -> Result<Filter>,
        join: fn(Vec<Filter>) -> Filter,
    ) -> Result<Filter> {
        let first = part(self)?;
        if !self.accept(operator) {
            return Ok(first);
        }
        let mut parts = vec![first, part(self)?];
        while self.accept(operator) {
            parts.push(part(self)?);
        }
        Ok(join(parts))
    }

    fn condition(&mut self) -> Result<Filter> {
        if self.accept("(") {
            let filter = self.filter()?;
            return if self.accept(")") { Ok(filter) } else { Err(self.expected("')'")) };
        }
        let left = self.operand()?;
        Ok(match COMPARISONS.iter().find(|(symbol, _)| self.accept(symbol)) {
            Some(&(_, comparison)) => Filter::Compare(left, comparison, self.operand()?),
            None => Filter::Exists(left),
        })
    }

    fn operand(&mut self) -> Result<Operand> {
        self.count_part()?;
        if self.accept("@") {
            return self.segments().map(Operand::Relative);
        } else if self.accept("$") {
            return self.segments().map(Operand::Absolute);
        } else if let Some(word) = ["true", "false", "null"].iter().find(|word| self.accept(word)) {
            return Ok(Operand::Constant(JsonRef::Text(word.as_bytes()).into()));
        } else if let Some(string) = self.quoted()? {
            return Ok(Operand::Constant(JsonRef::Text(&string).into()));
        }
        let digits = self.take_while(|byte| matches!(byte, b'-' | b'.' | b'0'..=b'9'));
        let number = Number::parse(digits.as_bytes()).filter(|it| it.as_float().is_finite());
        let constant = number.filter(|_| is_plain_number(digits)).map(Json::from);
        constant.map(Operand::Constant).ok_or_else(|| self.expected("'@', '$' or a constant"))
    }

    fn integer(&mut self) -> Result<Option<i64>> {
        match self.take_while(|byte| matches!(byte, b'-' | b'0'..=b'9')) {
            "" => Ok(None),
            digits => match digits.parse() {
                Ok(integer) if is_plain_number(digits) => Ok(Some(integer)),
                _ => Err(self.expected("a 64-bit integer")),
            },
        }
    }

    fn name(&mut self) -> Result<Option<Selector>> {
        Ok(self.quoted()?.map(Selector::Name))
    }

    /// Reads a string in either kind of quotes, and gives its canonical text.
    fn quoted(&mut self) -> Result<Option<Vec<u8>>> {
        let Some(mark) = ["'", "\""].into_iter().find(|mark| self.accept(mark)) else {
            return Ok(None);
        };
        let (mut string, mark) = (String::new(), char::from(mark.as_bytes()[0]));
        let mut characters = self.rest.chars();
        loop {
            string.push(match characters.next() {
                Some('\\') => characters
                    .next()
                    .filter(|&escaped| escaped == mark || escaped == '\\')
                    .ok_or_else(|| self.expected("only backslashes and quotes to be escaped"))?,
                Some(character) if character == mark => break,
                Some(character) => character,
                None => return Err(self.expected("a closing quote")),
            });
        }
        self.rest = characters.as_str();
        Ok(Some(quote(&string)))
    }

    #[inline]
    fn accept(&mut self, token: &str) -> bool {
        self.skip_spaces();
        self.rest.strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    /// `belongs` takes only ASCII.
    fn take_while(&mut self, belongs: impl Fn(u8) -> bool) -> &'a str {
        self.skip_spaces();
        let len = self.rest.bytes().take_while(|&byte| belongs(byte)).count();
        let (taken, rest) = self.rest.split_at(len);
        self.rest = rest;
        taken
    }

    #[inline]
    fn skip_spaces(&mut self) {
        while let Some(rest) = self.rest.strip_prefix(' ') {
            self.rest = rest;
        }
    }

    fn count_part(&mut self) -> Result {
        self.parts += 1;
        match self.parts {
            ..=MAX_PARTS => Ok(()),
            _ => Err(Error::new(format_args!("the path has over {MAX_PARTS} parts"))),
        }
    }

    #[cold]
    fn expected(&self, what: &str) -> Error {
        let position = self.source.len() - self.rest.len();
        let problem = format!("' is malformed at byte {position}: expected {what}");
        Error::quoting("the path '", self.source.as_bytes(), &problem)
    }
}

/// Whether a number has digits on both sides of any point, and no needless zero before them.
fn is_plain_number(text: &str) -> bool {
    let digits = text.trim_start_matches('-').as_bytes();
    !matches!(digits, [b'0', b'0'..=b'9', ..] | [b'.', ..] | [.., b'.'])
}
