//! A table of results, printed and saved as Markdown.

use anyhow::Result;

use crate::Settings;

pub struct Table {
    pub title: String,
    pub columns: Vec<String>,
    pub rows: Vec<(String, Vec<f64>)>,
}

impl Table {
    pub fn new<T: ToString>(title: &str, columns: impl IntoIterator<Item = T>) -> Self {
        Self {
            title: title.into(),
            columns: columns.into_iter().map(|column| column.to_string()).collect(),
            rows: Vec::new(),
        }
    }

    /// Fills the row's next cell.
    pub fn add(&mut self, row: &str, value: f64) {
        match self.rows.iter_mut().find(|known| known.0 == row) {
            Some(known) => known.1.push(value),
            None => self.rows.push((row.into(), vec![value])),
        }
    }

    /// Prints the table, and writes it to the results.
    pub fn save(&self, settings: &Settings, name: &str) -> Result<()> {
        println!("{}", self.markdown());
        self.write(settings, name)
    }

    pub fn write(&self, settings: &Settings, name: &str) -> Result<()> {
        Ok(std::fs::write(settings.results.join(format!("{name}.md")), self.markdown())?)
    }

    fn markdown(&self) -> String {
        let mut text = format!(
            "| {} | {} |\n|---|{}\n",
            self.title,
            self.columns.join(" | "),
            "--:|".repeat(self.columns.len())
        );
        for (row, values) in &self.rows {
            text += &format!(
                "| {row} | {} |\n",
                values.iter().map(|&value| figure(value)).collect::<Vec<_>>().join(" | ")
            );
        }
        text
    }
}

/// About three significant digits.
pub fn figure(value: f64) -> String {
    let decimals = [100.0, 10.0, 1.0].iter().position(|&least| value >= least).unwrap_or(3);
    if value.is_nan() { String::new() } else { format!("{value:.decimals$}") }
}
