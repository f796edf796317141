//! Lists that run over several lines, as NumPy, PyTorch and `pprint` print long ones.

use std::borrow::Cow;

use super::lines::{after_time, content};
use super::list::{closing_mark, unpadded};
use crate::input::{Line, unwrap_cell};

/// `first`, with the lines that carry its list on. A list that is never closed is left open, for its
/// parser to refuse.
pub fn join<E>(
    first: Line,
    max_bytes: usize,
    mut next: impl FnMut() -> Result<Option<Line>, E>,
) -> Result<Line, E> {
    let closing = closing_mark(&list_text(&first));
    let Some(closing) = closing.filter(|&mark| !ends_with(&first, mark)) else { return Ok(first) };
    let mut text = unwrap_cell(first.trimmed()).into_owned();
    while text.len() <= max_bytes
        && let Some(line) = next()?
        && closing_mark(&list_text(&line)).is_none()
    {
        text.push(' ');
        text.push_str(&unwrap_cell(line.trimmed()));
        if ends_with(&line, closing) {
            break;
        }
    }
    Ok(Line { text, ..first })
}

/// The first lines of a file, with each list on one line. One that runs on past them is closed.
pub fn join_head(head: &[Line]) -> Vec<Line> {
    let (mut rest, mut joined) = (head.iter().cloned(), Vec::new());
    while let Some(first) = rest.next() {
        let mut runs_on = false;
        let Ok::<_, std::convert::Infallible>(mut line) = join(first, usize::MAX, || {
            let line = rest.next();
            runs_on = line.is_none();
            Ok(line)
        });
        if runs_on && head.last().is_some_and(|last| last.text.starts_with(' ')) {
            line.text.push(']');
        }
        joined.push(line);
    }
    joined
}

/// The line without any time that stands before a list.
pub fn list_text(line: &Line) -> Cow<'_, str> {
    match after_time(line) {
        Some((_, rest)) if closing_mark(&rest).is_some() => rest,
        _ => unwrap_cell(line.trimmed()),
    }
}

fn ends_with(line: &Line, mark: char) -> bool {
    let text = unwrap_cell(line.trimmed());
    unpadded(&text).ends_with(mark) || unpadded(content(&text)).ends_with(mark)
}
