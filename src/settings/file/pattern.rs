//! The wildcards of `include`: `*`, `?` and `[...]`, as in the shell.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

const WILDCARDS: [char; 3] = ['*', '?', '['];

/// The paths that match, in order of name. A path without wildcards stands for itself, whether
/// or not it exists.
pub fn expand(pattern: &str) -> io::Result<Vec<PathBuf>> {
    if !pattern.contains(WILDCARDS) {
        return Ok(vec![pattern.into()]);
    }
    let mut paths = vec![PathBuf::new()];
    for part in Path::new(pattern) {
        let mut longer = Vec::new();
        for path in paths {
            match part.to_str().filter(|part| part.contains(WILDCARDS)) {
                Some(part) => longer.extend(entries(&path, part)?),
                None => longer.push(path.join(part)),
            }
        }
        paths = longer;
    }
    // A path that cannot be examined is kept, so that reading it reports why.
    paths.retain(|path| !path.metadata().is_err_and(|error| is_absent(&error)));
    paths.sort();
    Ok(paths)
}

fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}

fn entries(folder: &Path, pattern: &str) -> io::Result<Vec<PathBuf>> {
    let listing = match Path::new(".").join(folder).read_dir() {
        Err(error) if is_absent(&error) => return Ok(Vec::new()),
        listing => listing?,
    };
    let mut paths = Vec::new();
    for entry in listing {
        let name = entry?.file_name();
        if matches(pattern, &name.to_string_lossy()) {
            paths.push(folder.join(name));
        }
    }
    Ok(paths)
}

fn matches(pattern: &str, name: &str) -> bool {
    // Wildcards pass over hidden files, such as those that editors leave behind.
    if name.starts_with('.') && !pattern.starts_with('.') {
        return false;
    }
    let pattern: Vec<_> = pattern.chars().collect();
    let name: Vec<_> = name.chars().collect();
    let (mut pattern, mut name) = (&pattern[..], &name[..]);
    let mut last_star = None;
    loop {
        if let ['*', rest @ ..] = pattern {
            pattern = rest;
            last_star = Some((pattern, name));
        } else if pattern.is_empty() && name.is_empty() {
            return true;
        } else if let Some(rest) = name.first().and_then(|&next| match_one(pattern, next)) {
            (pattern, name) = (rest, &name[1..]);
        } else if let Some((after_star, [_, shorter @ ..])) = last_star {
            (pattern, name) = (after_star, shorter);
            last_star = Some((pattern, name));
        } else {
            return false;
        }
    }
}

/// The rest of the pattern, if it starts with something that stands for `next`.
fn match_one(pattern: &[char], next: char) -> Option<&[char]> {
    let (&first, rest) = pattern.split_first()?;
    let is_negated = matches!(rest, ['!' | '^', ..]);
    let body = &rest[usize::from(is_negated)..];
    let class_end = body.iter().skip(1).position(|&character| character == ']');
    let ('[', Some(end)) = (first, class_end) else {
        return (first == '?' || first == next).then_some(rest);
    };
    let (mut class, mut is_member) = (&body[..=end], false);
    while let [low, '-', high, more @ ..] | [low @ high, more @ ..] = class {
        is_member |= (*low..=*high).contains(&next);
        class = more;
    }
    (is_member != is_negated).then_some(&body[end + 2..])
}

#[cfg(test)]
mod tests {
    use super::matches;

    #[test]
    fn wildcards_work_as_in_the_shell() {
        for pattern in ["*", "*.conf", "1?-*.c*f", "[0-9][!a-z]-a.conf", "[]1]0*", "*a*.*"] {
            assert!(matches(pattern, "10-a.conf"), "{pattern}");
        }
        for pattern in ["?", "*.toml", "[2-9]*", "[!1]*", "[1*", "10-a.conf?"] {
            assert!(!matches(pattern, "10-a.conf"), "{pattern}");
        }
        assert!(!matches("*.conf", ".swap.conf"));
    }
}
