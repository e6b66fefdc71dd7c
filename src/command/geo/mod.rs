//! Geospatial commands.

use super::prelude::*;

pub const FAMILY: Family = Family::new("geo", Some(Category::Geo), &[]);
