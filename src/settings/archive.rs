//! Where the archive is.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use super::kind::{Form, Kind, Path};

const FORMS: &str = "file:///FOLDER or s3://BUCKET/PREFIX";

/// A folder, or a place in a bucket. It can hold no credentials, so it may be shown.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ArchiveUrl {
    Folder(PathBuf),
    /// The prefix has no slash at either end, and may be empty.
    Bucket {
        name: String,
        prefix: String,
    },
}

impl FromStr for ArchiveUrl {
    type Err = String;

    /// The error never quotes the text, which may have a secret in it.
    fn from_str(text: &str) -> Result<Self, String> {
        let is_plain = |part: &str| {
            let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.=".contains(&byte);
            !matches!(part, "" | "." | "..") && part.bytes().all(is_allowed)
        };
        match text.split_once("://") {
            Some(("file", path)) if path.starts_with('/') => Path.parse(path).map(Self::Folder),
            Some(("s3", _)) if !cfg!(feature = "s3") => {
                Err("this build lacks the feature s3".into())
            }
            Some(("s3", place)) if place.contains(['@', '?']) => {
                Err("credentials and options go in the AWS_* variables, not in the URL".into())
            }
            Some(("s3", place)) => {
                let place = place.trim_end_matches('/');
                if !place.split('/').all(is_plain) {
                    return Err("a bucket or prefix has only letters, digits and -_.=".into());
                }
                let (name, prefix) = place.split_once('/').unwrap_or((place, ""));
                Ok(Self::Bucket { name: name.into(), prefix: prefix.into() })
            }
            _ => Err(format!("an archive's URL is {FORMS}")),
        }
    }
}

impl fmt::Display for ArchiveUrl {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Folder(path) => write!(formatter, "file://{}", path.display()),
            Self::Bucket { name, prefix } if prefix.is_empty() => write!(formatter, "s3://{name}"),
            Self::Bucket { name, prefix } => write!(formatter, "s3://{name}/{prefix}"),
        }
    }
}

/// Reads an [`ArchiveUrl`]. The empty text stands for none.
pub struct Url;

impl Form for Url {
    fn allowed(&self) -> String {
        FORMS.into()
    }
}

impl Kind<Option<ArchiveUrl>> for Url {
    fn parse(&self, text: &str) -> Result<Option<ArchiveUrl>, String> {
        (!text.is_empty()).then(|| text.parse()).transpose()
    }

    fn render(&self, value: &Option<ArchiveUrl>) -> String {
        value.as_ref().map(ToString::to_string).unwrap_or_default()
    }
}

#[cfg(all(test, feature = "s3"))]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_a_folder_or_a_bucket_and_holds_no_secret() {
        let shown = |text: &str| text.parse::<ArchiveUrl>().map(|url| url.to_string());
        assert_eq!(shown("file:///mnt/a b").unwrap(), "file:///mnt/a b");
        assert_eq!(shown("s3://bucket/").unwrap(), "s3://bucket");
        assert_eq!(shown("s3://bucket/a/b=1/").unwrap(), "s3://bucket/a/b=1");
        for text in [
            "/secret",
            "file://secret/a",
            "https://secret",
            "s3://",
            "s3://id:secret@bucket",
            "s3://id:sec/ret@bucket",
            "s3://bucket?key=secret",
            "s3://bucket//secret",
            "s3://bucket/../secret",
        ] {
            assert!(!shown(text).unwrap_err().contains("secret"), "{text}");
        }
    }
}
