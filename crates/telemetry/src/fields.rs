//! The text of INFO.

use std::fmt::{Display, Write};

/// The text of the report so far.
#[derive(Default)]
pub struct Fields(String);

impl Fields {
    pub fn begin_section(&mut self, title: &str) {
        let gap = if self.0.is_empty() { "" } else { "\r\n" };
        self.0.extend([gap, "# ", title, "\r\n"]);
    }

    pub fn text(&self) -> &str {
        &self.0
    }

    pub fn add(&mut self, name: impl Display, value: impl Display) {
        write!(self.0, "{name}:{value}\r\n").expect("a String accepts every write");
    }

    /// Adds a count of bytes, and the same as `name_human`.
    pub fn add_size(&mut self, name: &str, bytes: usize) {
        self.add(name, bytes);
        let name = format_args!("{name}_human");
        match bytes.checked_ilog(1024).unwrap_or(0).min(5) {
            0 => self.add(name, format_args!("{bytes}B")),
            power => {
                let unit = ['K', 'M', 'G', 'T', 'P'][power as usize - 1];
                self.add(
                    name,
                    format_args!("{:.2}{unit}", bytes as f64 / 1024f64.powi(power as i32)),
                );
            }
        }
    }
}
