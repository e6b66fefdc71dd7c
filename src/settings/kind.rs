//! How a setting's value is read from text and written back. Error texts are Redis's.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::PathBuf;

/// How a value is spread over the words and lines of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// One word, quoted if need be.
    Word,
    /// Several words on one line.
    Words,
    /// Groups of this many words. Repeated lines and flags add up, and `""` starts afresh.
    Groups(usize),
    /// Lines that each speak of a subject of their own, such as a user, and so add up over all
    /// layers. The value's text is those lines, with their words quoted.
    Lines,
}

/// What the table knows of a kind without naming its Rust type.
pub trait Form: Sync {
    /// What a user may write, for error messages and the reference page.
    fn allowed(&self) -> String;

    fn shape(&self) -> Shape {
        Shape::Word
    }
}

/// A type of value, with its range.
pub trait Kind<T>: Form {
    fn parse(&self, text: &str) -> Result<T, String>;

    /// The value as `CONFIG GET` shows it.
    fn render(&self, value: &T) -> String;

    /// Overridden by the kinds whose text may give just a part of the value.
    fn update(&self, value: &mut T, text: &str) -> Result<(), String> {
        *value = self.parse(text)?;
        Ok(())
    }
}

/// `yes` or `no`.
pub struct YesNo;

impl Form for YesNo {
    fn allowed(&self) -> String {
        "yes, no".into()
    }
}

impl Kind<bool> for YesNo {
    fn parse(&self, text: &str) -> Result<bool, String> {
        let choice = Choice(&[("yes", true), ("no", false)]);
        choice.parse(text).map_err(|_| "argument must be 'yes' or 'no'".into())
    }

    fn render(&self, value: &bool) -> String {
        if *value { "yes" } else { "no" }.into()
    }
}

/// One of a few words. Where two words mean the same, the first is shown.
pub struct Choice<T: 'static>(pub &'static [(&'static str, T)]);

impl<T: Sync> Form for Choice<T> {
    fn allowed(&self) -> String {
        self.0.iter().map(|(word, _)| *word).collect::<Vec<_>>().join(", ")
    }
}

impl<T: Copy + PartialEq + Sync> Kind<T> for Choice<T> {
    fn parse(&self, text: &str) -> Result<T, String> {
        let found = self.0.iter().find(|(word, _)| word.eq_ignore_ascii_case(text));
        found
            .map(|&(_, value)| value)
            .ok_or_else(|| format!("argument(s) must be one of the following: {}", self.allowed()))
    }

    fn render(&self, value: &T) -> String {
        let found = self.0.iter().find(|(_, candidate)| candidate == value);
        found.expect("every variant has a word").0.into()
    }
}

/// A decimal integer in a range.
pub struct Integer(pub RangeInclusive<i64>);

impl Form for Integer {
    fn allowed(&self) -> String {
        match (self.0.start(), *self.0.end()) {
            (start, i64::MAX) => format!("{start} or more"),
            (start, end) => format!("{start} to {end}"),
        }
    }
}

impl<T: TryFrom<i64> + Display> Kind<T> for Integer {
    fn parse(&self, text: &str) -> Result<T, String> {
        // Only the canonical spelling counts: no plus sign and no leading zero.
        let number = text.parse::<i64>().ok().filter(|number| number.to_string() == text);
        within(&self.0, Some(number.ok_or("argument couldn't be parsed into an integer")?))
    }

    fn render(&self, value: &T) -> String {
        value.to_string()
    }
}

fn within<T: TryFrom<i64>>(range: &RangeInclusive<i64>, number: Option<i64>) -> Result<T, String> {
    number.filter(|number| range.contains(number)).and_then(|n| n.try_into().ok()).ok_or_else(
        || format!("argument must be between {} and {} inclusive", range.start(), range.end()),
    )
}

/// A number of bytes, with an optional unit, of at least this much.
pub struct Size(pub i64);

const UNITS: [(&str, i64); 8] = [
    ("gb", 1 << 30),
    ("mb", 1 << 20),
    ("kb", 1 << 10),
    ("g", 1_000_000_000),
    ("m", 1_000_000),
    ("k", 1_000),
    ("b", 1),
    ("", 1),
];

impl Form for Size {
    fn allowed(&self) -> String {
        match self.0 {
            0 => "a size, such as 4096 or 64mb".into(),
            least => format!("a size of {}mb or more", least >> 20),
        }
    }
}

impl<T: TryFrom<i64> + Display> Kind<T> for Size {
    fn parse(&self, text: &str) -> Result<T, String> {
        let (digits, unit) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
        let factor = Choice(&UNITS).parse(unit).map_err(|_| "argument must be a memory value")?;
        let count = if digits.is_empty() { Some(0) } else { digits.parse::<i64>().ok() };
        within(&(self.0..=i64::MAX), count.and_then(|count| count.checked_mul(factor)))
    }

    fn render(&self, value: &T) -> String {
        value.to_string()
    }
}

/// A size, or a share of some other size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Portion {
    Bytes(u64),
    Percent(u8),
}

impl Portion {
    #[inline]
    pub fn of(self, whole_bytes: u64) -> u64 {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Percent(percent) => whole_bytes / 100 * u64::from(percent),
        }
    }
}

/// Reads a [`Portion`].
pub struct SizeOrPercent;

impl Form for SizeOrPercent {
    fn allowed(&self) -> String {
        "a size, or a percentage such as 10%".into()
    }
}

impl Kind<Portion> for SizeOrPercent {
    fn parse(&self, text: &str) -> Result<Portion, String> {
        let neither = |_| "argument must be a memory or percent value".to_owned();
        let Some(digits) = text.strip_suffix('%') else {
            return Size(0).parse(text).map(Portion::Bytes).map_err(neither);
        };
        match Integer(0..=i64::MAX).parse(digits).map_err(neither)? {
            percent @ 0..=100_u64 => Ok(Portion::Percent(percent as u8)),
            _ => Err("percentage argument must be less or equal to 100".into()),
        }
    }

    fn render(&self, value: &Portion) -> String {
        match value {
            Portion::Bytes(bytes) => bytes.to_string(),
            Portion::Percent(percent) => format!("{percent}%"),
        }
    }
}

/// File permissions in octal.
pub struct Permissions;

impl Form for Permissions {
    fn allowed(&self) -> String {
        "0 to 777, in octal".into()
    }
}

impl Kind<u32> for Permissions {
    fn parse(&self, text: &str) -> Result<u32, String> {
        let mode = u32::from_str_radix(text, 8).ok().filter(|&mode| mode <= 0o777);
        mode.ok_or_else(|| "argument must be an octal number between 0 and 777 inclusive".into())
    }

    fn render(&self, value: &u32) -> String {
        format!("{value:o}")
    }
}

/// Any text.
pub struct Text;

impl Form for Text {
    fn allowed(&self) -> String {
        "text".into()
    }
}

impl Kind<String> for Text {
    fn parse(&self, text: &str) -> Result<String, String> {
        Ok(text.into())
    }

    fn render(&self, value: &String) -> String {
        value.clone()
    }
}

/// The name of a file or folder inside `dir`. It holds the error for a path.
pub struct Name(pub &'static str);

impl Form for Name {
    fn allowed(&self) -> String {
        "a name, not a path".into()
    }
}

impl Kind<String> for Name {
    fn parse(&self, text: &str) -> Result<String, String> {
        if text.contains(['/', '\\']) || matches!(text, "." | "..") {
            return Err(self.0.into());
        }
        Kind::<PathBuf>::parse(&Path, text).map(|_| text.into())
    }

    fn render(&self, value: &String) -> String {
        value.clone()
    }
}

/// A path. Where the field is optional, the empty text stands for none.
pub struct Path;

impl Form for Path {
    fn allowed(&self) -> String {
        "a path".into()
    }
}

impl Kind<PathBuf> for Path {
    fn parse(&self, text: &str) -> Result<PathBuf, String> {
        match text {
            "" => Err("argument can't be empty".into()),
            _ if text.contains(char::is_control) => {
                Err("argument can't contain control characters".into())
            }
            _ => Ok(text.into()),
        }
    }

    fn render(&self, value: &PathBuf) -> String {
        value.display().to_string()
    }
}

impl Kind<Option<PathBuf>> for Path {
    fn parse(&self, text: &str) -> Result<Option<PathBuf>, String> {
        (!text.is_empty()).then(|| self.parse(text)).transpose()
    }

    fn render(&self, value: &Option<PathBuf>) -> String {
        value.as_ref().map(|path| self.render(path)).unwrap_or_default()
    }
}
