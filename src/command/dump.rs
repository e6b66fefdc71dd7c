//! `DUMP` and `RESTORE`.

use super::prelude::*;

pub const FAMILY: Family = Family::new("generic", Some(Category::Keyspace), &[]);
