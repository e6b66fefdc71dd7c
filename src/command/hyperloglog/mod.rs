//! HyperLogLog commands.

use super::prelude::*;

pub const FAMILY: Family = Family::new("hyperloglog", Some(Category::HyperLogLog), &[]);
