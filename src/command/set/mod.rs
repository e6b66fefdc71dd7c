//! Set commands.

use super::prelude::*;

pub const FAMILY: Family = Family::new("set", Some(Category::Set), &[]);
