//! The notation in which a row gives its arguments.
//!
//! | Notation | Meaning |
//! |---|---|
//! | `GET`, `*` | A keyword, which is any word that does not start in lower case. `""` is the empty one |
//! | `member`, `amount:double` | A value. Without a type, it has the one of [`USUAL_TYPES`], or is a string |
//! | `[a b]`, `<a b>` | An optional group, and a required one |
//! | `[a \| b]`, `<a \| b>` | A choice |
//! | `a...`, `<a b>...`, `[a]...` | One or more, and with square brackets, any number |

use std::iter::Peekable;

/// The types that values have by their names.
const USUAL_TYPES: &[(ValueType, &str)] = &[
    (ValueType::Key, "key source destination"),
    (ValueType::Pattern, "pattern"),
    (ValueType::UnixTime, "unix-seconds unix-ms"),
    (ValueType::Double, "score weight timeout longitude latitude radius width height"),
    (
        ValueType::Integer,
        "amount bit client-id count cursor database end idle-ms index length milliseconds \
         numfields numids numkeys numreplicas offset port rank seconds start",
    ),
];

const REPEAT: &str = "...";

/// One argument, or a group of them.
#[derive(Debug, PartialEq)]
pub struct Parameter {
    /// The keyword that comes before it.
    pub keyword: Option<&'static str>,
    pub shape: Shape,
    pub is_optional: bool,
    pub repeats: bool,
    /// Whether the keyword comes again each time.
    pub repeats_keyword: bool,
}

#[derive(Debug, PartialEq)]
pub enum Shape {
    /// There is only the keyword.
    Nothing,
    Value {
        name: &'static str,
        value_type: ValueType,
    },
    Sequence(Vec<Parameter>),
    Choice(Vec<Parameter>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ValueType {
    String,
    Key,
    Pattern,
    Integer,
    Double,
    UnixTime,
}

impl ValueType {
    const ALL: [Self; 6] =
        [Self::String, Self::Key, Self::Pattern, Self::Integer, Self::Double, Self::UnixTime];

    /// In a row, and in `COMMAND DOCS`.
    pub fn name(self) -> &'static str {
        match self {
            Self::String => "string",
            Self::Key => "key",
            Self::Pattern => "pattern",
            Self::Integer => "integer",
            Self::Double => "double",
            Self::UnixTime => "unix-time",
        }
    }
}

impl Parameter {
    fn new(keyword: Option<&'static str>, shape: Shape) -> Self {
        Self { keyword, shape, is_optional: false, repeats: false, repeats_keyword: false }
    }

    /// The one parameter, or a group of the several.
    fn group(mut parts: Vec<Self>, shape: fn(Vec<Self>) -> Shape) -> Self {
        if parts.len() == 1 { parts.remove(0) } else { Self::new(None, shape(parts)) }
    }

    pub fn parts(&self) -> &[Self] {
        match &self.shape {
            Shape::Sequence(parts) | Shape::Choice(parts) => parts,
            Shape::Nothing | Shape::Value { .. } => &[],
        }
    }
}

/// Panics at a mistake. The text is a row's, and the tests parse them all.
pub fn parse(syntax: &'static str) -> Vec<Parameter> {
    let mut tokens = tokens(syntax).filter(|token| *token != " ").peekable();
    let parameters = sequence(&mut tokens);
    assert_eq!(tokens.next(), None, "in {syntax}");
    parameters
}

pub fn without_types(syntax: &str) -> String {
    tokens(syntax).filter_map(|token| token.split(':').next()).collect()
}

fn tokens(mut rest: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let length = match rest.find([' ', '[', ']', '<', '>', '|', '.']) {
            Some(0) if rest.starts_with(REPEAT) => REPEAT.len(),
            Some(length) => length.max(1),
            None => rest.len(),
        };
        let token;
        (token, rest) = rest.split_at(length);
        Some(token).filter(|token| !token.is_empty())
    })
}

fn sequence(tokens: &mut Peekable<impl Iterator<Item = &'static str>>) -> Vec<Parameter> {
    let mut parameters = Vec::new();
    while let Some(token) = tokens.next_if(|token| !["]", ">", "|"].contains(token)) {
        let mut parameter = match token {
            "[" => Parameter { is_optional: true, ..bracketed(tokens, "]") },
            "<" => bracketed(tokens, ">"),
            "\"\"" => Parameter::new(Some(""), Shape::Nothing),
            _ if token.starts_with(char::is_lowercase) => Parameter::new(None, value(token)),
            _ => Parameter::new(Some(token), Shape::Nothing),
        };
        if tokens.next_if_eq(&REPEAT).is_some() {
            (parameter.repeats, parameter.repeats_keyword) = (true, parameter.keyword.is_some());
        }
        // Clients expect a keyword and what it announces to be one parameter.
        let is_announced = parameter.keyword.is_none() && !parameter.is_optional;
        let is_keyword = |last: &mut Parameter| last.shape == Shape::Nothing && !last.is_optional;
        if is_announced && let Some(last) = parameters.pop_if(is_keyword) {
            parameter.keyword = last.keyword;
        }
        parameters.push(parameter);
    }
    parameters
}

fn bracketed(tokens: &mut Peekable<impl Iterator<Item = &'static str>>, end: &str) -> Parameter {
    let mut choices = Vec::new();
    loop {
        choices.push(Parameter::group(sequence(tokens), Shape::Sequence));
        match tokens.next() {
            Some("|") => {}
            token => {
                assert_eq!(token, Some(end), "after {choices:?}");
                return Parameter::group(choices, Shape::Choice);
            }
        }
    }
}

fn value(token: &'static str) -> Shape {
    let Some((name, type_name)) = token.split_once(':') else {
        let usual = USUAL_TYPES.iter().find(|(_, names)| names.split(' ').any(|it| it == token));
        let value_type = usual.map_or(ValueType::String, |&(value_type, _)| value_type);
        return Shape::Value { name: token, value_type };
    };
    let value_type = ValueType::ALL.into_iter().find(|it| it.name() == type_name);
    Shape::Value { name, value_type: value_type.expect("a known type") }
}
