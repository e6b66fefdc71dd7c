//! `SORT` and `SORT_RO`.

use super::prelude::*;

pub const FAMILY: Family = Family::new("generic", None, &[]);
