//! The `name:value` lines of INFO, to which each part adds its own.

use std::fmt::{Display, Write};

pub struct Fields(String);

impl Fields {
    pub fn section(name: &str) -> Self {
        Self(format!("# {name}\r\n"))
    }

    pub fn into_text(self) -> String {
        self.0
    }

    pub fn add(&mut self, name: impl Display, value: impl Display) -> &mut Self {
        _ = write!(self.0, "{name}:{}\r\n", value.to_string().replace(['\r', '\n'], " "));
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
