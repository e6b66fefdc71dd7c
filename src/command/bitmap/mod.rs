//! Bitmap commands.

use super::prelude::*;

pub const FAMILY: Family = Family::new("bitmap", Some(Category::Bitmap), &[]);
