//! A progress bar on standard error, shown only on a terminal.

use std::time::Duration;

use colocate::workload::Observer;
use indicatif::{ProgressBar, ProgressStyle};

use crate::terminal::{printable, say};

/// Dropping it clears its line.
pub struct Progress(ProgressBar);

impl Progress {
    pub fn new() -> Self {
        Self(ProgressBar::no_length())
    }

    /// For a job that cannot say how far it has come.
    pub fn spinner(label: &str) -> Self {
        let progress = Self::new();
        progress.show(label, "{spinner} {msg} ({elapsed})");
        progress
    }

    fn show(&self, label: &str, template: &str) {
        if self.0.is_hidden() {
            return;
        }
        let style = ProgressStyle::with_template(template);
        self.0.set_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        self.0.set_message(printable(label));
        self.0.reset();
        self.0.enable_steady_tick(Duration::from_millis(100));
    }
}

impl Observer for Progress {
    fn start(&self, label: &str, total: Option<u64>) {
        match total {
            Some(total) => {
                self.show(label, "{msg} {wide_bar} {human_pos}/{human_len} ({eta} left)");
                self.0.set_length(total);
            }
            None => self.show(label, "{spinner} {msg} {human_pos} ({elapsed})"),
        }
    }

    fn advance(&self, done: u64) {
        self.0.set_position(done);
    }

    fn note(&self, message: &str) {
        self.0.suspend(|| say(message));
    }

    fn warn(&self, message: &str) {
        self.0.suspend(|| say(&format!("warning: {message}")));
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
