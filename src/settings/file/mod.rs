//! Settings files, in redis.conf syntax or TOML.

pub mod conf;
mod rewrite;
mod source;
mod text;
mod toml;

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};

pub use rewrite::rewrite;
pub use source::Files;
pub use text::Text;

use super::layer::{Assignment, LoadError};

/// Far above any real file. It stops a data file or a device that was named by mistake.
const MAX_FILE_BYTES: u64 = 16 << 20;
/// How many files one start may read, which also bounds how deep `include` goes.
const MAX_FILES: usize = 256;

/// The language of a settings file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    Conf,
    Toml,
}

impl Syntax {
    /// TOML if the name ends in `.toml`, and otherwise redis.conf syntax.
    pub fn of(path: &Path) -> Self {
        match path.extension() {
            Some(extension) if extension.eq_ignore_ascii_case("toml") => Self::Toml,
            _ => Self::Conf,
        }
    }

    fn parse(self, text: &Text, origin: &str) -> Result<Vec<Statement>, LoadError> {
        match self {
            Self::Conf => conf::parse(&text.lines, origin),
            Self::Toml => toml::parse(&text.lines, origin),
        }
    }

    /// The settings that a file's own lines give. No `include` is followed.
    #[cfg(feature = "fuzzing")]
    pub fn load_alone(self, bytes: &[u8]) -> Result<super::Settings, LoadError> {
        let statements = self.parse(&Text::decode(bytes, "input")?, "input")?;
        let own = statements.into_iter().filter_map(|statement| match statement.directive {
            Directive::Assign(assignment) => Some(assignment),
            Directive::Include(_) => None,
        });
        super::layer::Layer(own.collect()).settings()
    }
}

/// What a line says, or several where TOML spreads a value out.
struct Statement {
    lines: Range<usize>,
    directive: Directive,
}

enum Directive {
    Assign(Assignment),
    /// Paths, which may have wildcards.
    Include(Vec<String>),
}

fn place(origin: &str, line_index: usize) -> String {
    format!("{origin}:{}", line_index + 1)
}

/// What each `include` brought in, by the paths that it names.
#[derive(Clone, Debug, Default)]
pub struct Includes(BTreeMap<Vec<String>, Vec<Assignment>>);

/// The file that `CONFIG REWRITE` updates.
#[derive(Clone, Debug)]
pub struct ConfigFile {
    /// It is absolute.
    pub path: PathBuf,
    /// A rewrite must take these into account.
    pub includes: Includes,
}

/// Reads files and those they include.
#[derive(Default)]
pub struct Reader {
    includes: Includes,
    /// The files whose reading is under way, outermost first.
    open: Vec<PathBuf>,
    files_read: usize,
}

impl Reader {
    /// `place` is where the file was named.
    fn file(&mut self, path: &Path, place: &str) -> Result<Vec<Assignment>, LoadError> {
        let origin = path.display().to_string().replace(char::is_control, " ");
        let bytes = fs::File::open(path).and_then(read_bounded);
        let bytes = bytes
            .map_err(|error| LoadError::new(place, format!("cannot read {origin}: {error}")))?;
        // A pipe, such as the shell's `<(...)`, has no canonical path.
        let identity = path.canonicalize().unwrap_or_else(|_| path.into());
        if self.open.contains(&identity) {
            return Err(LoadError::new(place, format!("{origin} includes itself")));
        }
        self.files_read += 1;
        if self.files_read > MAX_FILES {
            return Err(LoadError::new(place, format!("more than {MAX_FILES} files are included")));
        }
        self.open.push(identity);
        let assignments = self.contents(&bytes, Syntax::of(path), &origin);
        self.open.pop();
        assignments
    }

    fn standard_input(&mut self) -> Result<Vec<Assignment>, LoadError> {
        let origin = "standard input";
        let bytes = read_bounded(io::stdin()).map_err(|error| LoadError::new(origin, error))?;
        self.contents(&bytes, Syntax::Conf, origin)
    }

    pub fn include(
        &mut self,
        patterns: &[String],
        place: &str,
    ) -> Result<Vec<Assignment>, LoadError> {
        if patterns.is_empty() {
            return Err(LoadError::new(place, "include: the path is missing"));
        }
        let mut assignments = Vec::new();
        for pattern in patterns {
            let paths = expand(pattern).map_err(|error| {
                LoadError::new(place, format!("cannot list {pattern}: {error}"))
            })?;
            for path in paths {
                assignments.extend(self.file(&path, place)?);
            }
        }
        self.includes.0.insert(patterns.into(), assignments.clone());
        Ok(assignments)
    }

    fn contents(
        &mut self,
        bytes: &[u8],
        syntax: Syntax,
        origin: &str,
    ) -> Result<Vec<Assignment>, LoadError> {
        let mut assignments = Vec::new();
        for Statement { lines, directive } in syntax.parse(&Text::decode(bytes, origin)?, origin)? {
            match directive {
                Directive::Assign(assignment) => assignments.push(assignment),
                Directive::Include(patterns) => {
                    assignments.extend(self.include(&patterns, &place(origin, lines.start))?);
                }
            }
        }
        Ok(assignments)
    }
}

/// The paths that match, in order of name. A path without wildcards stands for itself, whether
/// or not it exists.
fn expand(pattern: &str) -> io::Result<Vec<PathBuf>> {
    if !pattern.contains(['*', '?', '[']) {
        return Ok(vec![pattern.into()]);
    }
    // As in the shell, wildcards pass over hidden files, such as those that editors leave behind.
    // The crate's own option for that panics on a name that is not UTF-8.
    let options =
        glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let file_name = Path::new(pattern).file_name().unwrap_or_default().to_string_lossy();
    let file_name = glob::Pattern::new(&file_name).map_err(io::Error::other)?;
    let paths: Result<Vec<_>, _> = glob::glob(pattern).map_err(io::Error::other)?.collect();
    let mut paths = paths.map_err(io::Error::other)?;
    paths.retain(|path| {
        file_name.matches_path_with(Path::new(path.file_name().unwrap_or_default()), options)
    });
    Ok(paths)
}

fn read_bounded(source: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if source.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other("it is too large to be a settings file"));
    }
    Ok(bytes)
}
