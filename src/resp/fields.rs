//! The `name:value` lines of INFO, to which each part adds its own.

use std::fmt::{Display, Write};

pub struct Fields(String);

impl Fields {
    pub fn section(name: &str) -> Self {
        let mut text = String::with_capacity(2048);
        text.extend(["# ", name, "\r\n"]);
        Self(text)
    }

    pub fn into_text(self) -> String {
        self.0
    }

    pub fn add(&mut self, name: impl Display, value: impl Display) -> &mut Self {
        _ = write!(self.0, "{name}:");
        let start = self.0.len();
        _ = write!(self.0, "{value}");
        if self.0[start..].bytes().any(|byte| matches!(byte, b'\r' | b'\n')) {
            let mended = self.0.split_off(start).replace(['\r', '\n'], " ");
            self.0.push_str(&mended);
        }
        self.0.push_str("\r\n");
        self
    }

    pub fn flag(&mut self, name: &str, value: bool) -> &mut Self {
        self.add(name, u8::from(value))
    }

    /// A size in bytes, and again for people.
    pub fn size(&mut self, name: &str, bytes: u64) -> &mut Self {
        let human = match (bytes.max(1).ilog2() / 10).min(5) as usize {
            0 => format!("{bytes}B"),
            power => {
                format!("{:.2}{}", bytes as f64 / (1u64 << (10 * power)) as f64, &" KMGTP"[power..=power])
            }
        };
        self.add(name, bytes).add(format_args!("{name}_human"), human)
    }
}
