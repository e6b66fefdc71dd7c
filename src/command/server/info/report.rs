//! The text of `INFO`.

use std::fmt::{Display, Write};

/// Enough for any one section of a fixed size.
const RESERVED_BYTES: usize = 2048;

pub struct Report(String);

impl Report {
    pub fn new() -> Self {
        Self(String::with_capacity(RESERVED_BYTES))
    }

    pub fn begin_section(&mut self, title: &str) {
        let separator = if self.0.is_empty() { "" } else { "\r\n" };
        self.0.extend([separator, "# ", title, "\r\n"]);
    }

    pub fn text(&self) -> &str {
        &self.0
    }

    pub fn field(&mut self, name: impl Display, value: impl Display) {
        let start = self.0.len();
        write!(self.0, "{name}:{value}").expect("a string takes any text");
        if memchr::memchr2(b'\r', b'\n', &self.0.as_bytes()[start..]).is_some() {
            let line = self.0.split_off(start);
            self.0 += &line.replace(['\r', '\n'], " ");
        }
        self.0 += "\r\n";
    }

    pub fn flag(&mut self, name: &str, value: bool) {
        self.field(name, u8::from(value));
    }

    pub fn bytes(&mut self, name: &str, bytes: u64) {
        self.field(name, bytes);
        let unit = (bytes.max(1).ilog2() / 10).min(5);
        let name = format_args!("{name}_human");
        if unit == 0 {
            return self.field(name, format_args!("{bytes}B"));
        }
        let amount = bytes as f64 / (1_u64 << (10 * unit)) as f64;
        self.field(name, format_args!("{amount:.2}{}", &" KMGTP"[unit as usize..][..1]));
    }
}
