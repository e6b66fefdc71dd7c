//! Names, which say enough for a listing to show what an archive holds.

use std::fmt;

/// The folder of the claims.
pub const CLAIMS: &str = "claims";
/// The folder of all lines' bases.
pub const BASES: &str = "bases";
const LOG: &str = "log";
/// No number in a name is this high, so that counting on from one cannot overflow.
const NUMBER_LIMIT: u64 = 1 << 63;

/// A run of commits without a gap.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LineId {
    /// One more than that of the line before it.
    pub number: u64,
    /// The history of its commits.
    pub history: u64,
    /// When it took the place of the line before it.
    pub since_ms: u64,
}

/// A base of a line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct BaseId {
    /// The last commit that it holds.
    pub commit: u64,
    /// The claim under which it was uploaded.
    pub epoch: u64,
    /// The moment that it shows.
    pub time_ms: u64,
    /// How many objects it is cut into.
    pub parts: u64,
}

/// A piece of a line's log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PieceId {
    /// The claim under which its commits were uploaded.
    pub epoch: u64,
    /// Its first commit.
    pub first: u64,
    /// Present if it was made of other pieces.
    pub merged: Option<Merged>,
}

/// What the name of a merged piece adds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Merged {
    /// Its last commit.
    pub last: u64,
    /// How many times its commits have been merged.
    pub level: u64,
}

/// An object's name, from the archive's root.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Name {
    /// The claim that begins this epoch.
    Claim(u64),
    /// A part of a base, counted from 1.
    Part(LineId, BaseId, u64),
    /// A piece, or a seal.
    Piece(LineId, PieceId),
}

impl LineId {
    /// The folder of its pieces.
    pub fn log_folder(self) -> String {
        format!("{LOG}/{self}")
    }

    fn parse(text: &str) -> Option<Self> {
        let [line, history, since_ms] = Vec::from_iter(text.split('-'))[..] else { return None };
        let history = u64::from_str_radix(history, 16).ok()?;
        Some(Self { number: number(line)?, history, since_ms: number(since_ms)? })
    }
}

impl Name {
    /// Returns `None` for what is no object of an archive.
    pub fn parse(text: &str) -> Option<Self> {
        let (folder, file) = text.rsplit_once('/')?;
        let (kind, line) = folder.split_once('/').unwrap_or((folder, ""));
        let piece = |first, epoch, merged| {
            let piece = PieceId { epoch: number(epoch)?, first: number(first)?, merged };
            let is_sound = piece.first > 0 && merged.is_none_or(|it| it.last >= piece.first);
            Some(Self::Piece(LineId::parse(line)?, piece)).filter(|_| is_sound)
        };
        let name = match (kind, &Vec::from_iter(file.split('-'))[..]) {
            (CLAIMS, [epoch]) => Self::Claim(number(epoch)?),
            (BASES, [commit, epoch, time_ms, part, "of", parts]) => {
                let (commit, epoch, time_ms) = (number(commit)?, number(epoch)?, number(time_ms)?);
                let base = BaseId { commit, epoch, time_ms, parts: number(parts)? };
                let part = number(part).filter(|part| (1..=base.parts).contains(part))?;
                Self::Part(LineId::parse(line)?, base, part)
            }
            (LOG, &[first, epoch]) => piece(first, epoch, None)?,
            (LOG, &[first, epoch, "to", last, "level", level]) => {
                piece(first, epoch, Some(Merged { last: number(last)?, level: number(level)? }))?
            }
            _ => return None,
        };
        (name.to_string() == text).then_some(name)
    }
}

fn number(text: &str) -> Option<u64> {
    text.parse().ok().filter(|&number| number < NUMBER_LIMIT)
}

impl fmt::Display for LineId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:06}-{:016x}-{}", self.number, self.history, self.since_ms)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Claim(epoch) => write!(formatter, "{CLAIMS}/{epoch:010}"),
            Self::Part(line, BaseId { commit, epoch, time_ms, parts }, part) => {
                write!(formatter, "{BASES}/{line}/{commit:015}-{epoch}-{time_ms}-{part}-of-{parts}")
            }
            Self::Piece(line, PieceId { epoch, first, merged }) => {
                write!(formatter, "{LOG}/{line}/{first:015}-{epoch}")?;
                merged
                    .iter()
                    .try_for_each(|it| write!(formatter, "-to-{}-level-{}", it.last, it.level))
            }
        }
    }
}
