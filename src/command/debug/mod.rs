//! `DEBUG`.

use super::prelude::*;

pub const FAMILY: Family = Family::new("server", None, &[]);
