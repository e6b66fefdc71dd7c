//! List commands.

use super::prelude::*;

pub const FAMILY: Family = Family::new("list", Some(Category::List), &[]);
