//! The report as one page that needs no other file and runs no script.

use std::fmt::{self, Write};

use super::chart::{Series, line_chart, matrix};
use super::table::LEGEND;
use super::verdict::verdict;
use super::{Comparison, Point, Report};

impl Report {
    /// A self-contained page of tables and charts. It has the access matrices, which name a few
    /// keys, if [`Runner::access_matrices`](crate::workload::Runner::access_matrices) was on.
    pub fn to_html(&self) -> String {
        let mut page = String::new();
        // Writing to a string cannot fail.
        self.write_page(&mut page).ok();
        page
    }

    fn write_page(&self, out: &mut String) -> fmt::Result {
        let (name, outcome, style) =
            (Escaped(&self.workload), self.outcome(), include_str!("page.css"));
        writeln!(
            out,
            r#"<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{name} · colocate</title>
<style>{style}</style>
</head>
<body>
<h1>{name}</h1>
<p class="note">A colocate run {outcome}.</p>"#
        )?;
        for step in self.measured() {
            writeln!(out, "<section><h2>{}</h2>", step.title())?;
            writeln!(out, r#"<p class="verdict">{}</p>"#, Escaped(&verdict(&step)))?;
            write_table(out, &step.rows(self.on_disk))?;
            write_charts(out, &step)?;
            write_matrices(out, &step)?;
            writeln!(out, "</section>")?;
        }
        if self.measured().next().is_none() {
            writeln!(out, "<p>The workload has no Replay or Generate step to draw.</p>")?;
        }
        writeln!(out, "</body>\n</html>")
    }
}

fn write_table(out: &mut String, rows: &[Vec<String>]) -> fmt::Result {
    write!(out, r#"<div class="scroll"><table>"#)?;
    for (y, row) in rows.iter().enumerate() {
        write!(out, "<tr>")?;
        for (x, cell) in row.iter().enumerate() {
            let tag = if x == 0 || y == 0 { "th" } else { "td" };
            write!(out, "<{tag}>{}</{tag}>", Escaped(cell))?;
        }
        write!(out, "</tr>")?;
    }
    writeln!(out, r#"</table></div><p class="note">{LEGEND}</p>"#)
}

fn write_charts(out: &mut String, step: &Comparison) -> fmt::Result {
    let line = |name: String, points: &[Point], value: fn(&Point) -> f64| Series {
        name,
        points: points.iter().map(|point| (point.queries, value(point))).collect(),
    };
    let lines = |value| -> Vec<Series> {
        step.runs.iter().map(|(name, run)| line(name.to_string(), &run.series, value)).collect()
    };
    let mut pages = lines(|point| point.pages);
    pages.push(line("floor".to_owned(), &step.first.series, |point| point.floor_pages));
    write!(out, r#"<ul class="key">"#)?;
    pages
        .iter()
        .try_for_each(|Series { name, .. }| write!(out, r#"<li class="{name}">{name}</li>"#))?;
    writeln!(out, r#"</ul><div class="figures">"#)?;
    line_chart(out, "Pages a query", &pages)?;
    line_chart(out, "Mean latency, µs", &lines(|point| point.mean_us))?;
    line_chart(out, "Records moved so far", &lines(|point| point.records_moved as f64))?;
    writeln!(out, "</div>")
}

fn write_matrices(out: &mut String, step: &Comparison) -> fmt::Result {
    let sampled = step.runs.iter().filter_map(|(name, run)| Some((name, run.matrix.as_ref()?)));
    for (index, (name, sample)) in sampled.enumerate() {
        if index == 0 {
            writeln!(
                out,
                r#"<h3>Which query reads which record</h3>
<p class="note">A row is one of the step's last {} queries. A column is one of {} records sampled from
them, in page order. Scattered marks mean many pages a query, and solid bars few.</p>"#,
                sample.rows.len(),
                sample.columns
            )?;
        }
        let class = name.to_string();
        write!(out, r#"<div class="figures">"#)?;
        matrix(out, &format!("{name}, before"), &class, sample, |row| &row.before)?;
        matrix(out, &format!("{name}, after"), &class, sample, |row| &row.after)?;
        writeln!(out, "</div>")?;
    }
    Ok(())
}

/// Text that stays text, in an element or in an attribute.
pub struct Escaped<'a>(pub &'a str);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.chars().try_for_each(|c| match c {
            '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(c)),
            _ if c.is_control() => f.write_char('\u{fffd}'),
            _ => f.write_char(c),
        })
    }
}
