//! Hash commands.

use super::prelude::*;

pub const FAMILY: Family = Family::new("hash", Some(Category::Hash), &[]);
