//! The command line, in the forms that redis-server takes.

use std::ffi::OsString;

use super::file::{Files, Reader};
use super::layer::{Assignment, LoadError, utf8};
use super::row::Row;
use super::words;

/// `[FILE] [-] [--NAME VALUE...]... [-]`
#[derive(Default)]
pub struct CommandLine {
    pub files: Files,
    pub assignments: Vec<Assignment>,
}

impl CommandLine {
    pub fn parse(arguments: Vec<OsString>) -> Result<Self, LoadError> {
        let is_flag = |argument: &OsString| argument.as_encoded_bytes().starts_with(b"--");
        let mut parsed = Self::default();
        let mut arguments = arguments.into_iter().peekable();

        while let Some(argument) = arguments.next_if(|argument| !is_flag(argument)) {
            if argument == "-" {
                parsed.files.reads_standard_input = true;
            } else if parsed.files.path.is_none() && !argument.as_encoded_bytes().starts_with(b"-")
            {
                parsed.files.path = Some(argument.into());
            } else {
                let problem = "expected at most one file, then flags such as --port 6379";
                return Err(LoadError::new(argument.display(), problem));
            }
        }

        while let Some(flag) = arguments.next() {
            let Flag { name, mut values } = Flag::split(&flag.as_encoded_bytes()[2..]);
            let place = format!("--{name}");
            // A first value may look like a flag, as a password might. Only `--save` goes bare.
            let may_go_bare = name.eq_ignore_ascii_case("save");
            while let Some(value) =
                arguments.next_if(|next| !is_flag(next) || (values.is_empty() && !may_go_bare))
            {
                if value == "-" && arguments.peek().is_none() && (may_go_bare || !values.is_empty())
                {
                    parsed.files.reads_standard_input = true;
                } else {
                    values.push(value.into_encoded_bytes());
                }
            }
            if values.is_empty() && may_go_bare {
                values.push(Vec::new());
            }
            parsed.add(&name, values, &place)?;
        }
        Ok(parsed)
    }

    fn add(&mut self, name: &str, values: Vec<Vec<u8>>, place: &str) -> Result<(), LoadError> {
        let fail = |problem| LoadError::new(place, problem);
        let values: Vec<_> =
            values.into_iter().map(utf8).collect::<Result<_, _>>().map_err(fail)?;
        if name.eq_ignore_ascii_case("include") {
            self.assignments.extend(Reader::default().include(&values, place)?);
        } else {
            let row = Row::look_up(name).map_err(fail)?;
            self.assignments.push(Assignment::from_words(row, &values, place).map_err(fail)?);
        }
        Ok(())
    }
}

/// One argument of the form `name`, `name=value` or `name value...`.
struct Flag {
    name: String,
    values: Vec<Vec<u8>>,
}

impl Flag {
    fn split(flag: &[u8]) -> Self {
        let end = flag.iter().position(|byte| b"= ".contains(byte)).unwrap_or(flag.len());
        let values = match &flag[end..] {
            [] => Vec::new(),
            [b' ', rest @ ..] => words::split(rest).unwrap_or_else(|_| vec![rest.into()]),
            [_, value @ ..] => vec![value.into()],
        };
        Self { name: String::from_utf8_lossy(&flag[..end]).into(), values }
    }
}
