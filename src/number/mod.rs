//! Floating-point numbers as text, read and written as Redis does.

mod double;
mod extended;
mod grisu;
mod literal;
#[cfg(test)]
mod tests;

pub use double::{exact_integer, format_double, parse_double, parse_double_leniently};
pub use extended::Extended;
