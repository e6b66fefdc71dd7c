//! Sorted set commands.

use super::prelude::*;

pub const FAMILY: Family = Family::new("sorted-set", Some(Category::SortedSet), &[]);
