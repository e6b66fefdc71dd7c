//! The text of `INFO`.

use std::fmt::Display;

#[derive(Default)]
pub struct Report(String);

impl Report {
    pub fn begin_section(&mut self, title: &str) {
        let separator = if self.0.is_empty() { "" } else { "\r\n" };
        self.0 += &format!("{separator}# {title}\r\n");
    }

    pub fn text(&self) -> &str {
        &self.0
    }

    pub fn field(&mut self, name: impl Display, value: impl Display) {
        self.0 += &format!("{name}:{value}").replace(['\r', '\n'], " ");
        self.0 += "\r\n";
    }

    pub fn flag(&mut self, name: &str, value: bool) {
        self.field(name, u8::from(value));
    }

    pub fn bytes(&mut self, name: &str, bytes: u64) {
        self.field(name, bytes);
        let unit = (bytes.max(1).ilog2() / 10).min(5);
        let human = match unit {
            0 => format!("{bytes}B"),
            _ => format!(
                "{:.2}{}",
                bytes as f64 / (1_u64 << (10 * unit)) as f64,
                &" KMGTP"[unit as usize..][..1]
            ),
        };
        self.field(format_args!("{name}_human"), human);
    }
}
