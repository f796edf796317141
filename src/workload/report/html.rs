//! The report as one page that needs no other file and runs no script.

use std::fmt::{self, Write};

use super::chart::{Series, line_chart, matrix};
use super::curve::Curve;
use super::table::{LEGEND, SHUFFLED_TITLE};
use super::units::{bytes, count, number};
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
            write_verdict(out, &self.verdict_on(&step))?;
            self.write_step(out, &step)?;
            if let Some(shuffled) = step.among(&self.shuffled_runs) {
                writeln!(out, "<h2>{SHUFFLED_TITLE}</h2>")?;
                self.write_step(out, &shuffled)?;
            }
            self.write_memory_curve(out, &step)?;
            writeln!(out, "</section>")?;
        }
        if self.measured().next().is_none() {
            writeln!(out, "<p>The workload has no Replay or Generate step to draw.</p>")?;
        }
        writeln!(out, "</body>\n</html>")
    }

    fn write_step(&self, out: &mut String, step: &Comparison) -> fmt::Result {
        write_table(out, &step.rows(self.on_disk))?;
        writeln!(out, r#"<p class="note">{LEGEND}</p>"#)?;
        write_charts(out, step)?;
        write_matrices(out, step)
    }

    fn write_memory_curve(&self, out: &mut String, step: &Comparison) -> fmt::Result {
        let Some(curve) = Curve::of(step, &self.memory_curve) else { return Ok(()) };
        let start = if self.shuffled_runs.is_empty() { "" } else { " from the shuffled start" };
        let given = match curve.rows.iter().any(|row| row.is_given) {
            true => " The row marked as yours is the run above.",
            false => "",
        };
        writeln!(
            out,
            r#"<h2>How much memory it needs</h2>
<p>{}</p>
<p class="note">The same queries on disk{start}, with {} of data and each size of memory.{given}</p>"#,
            curve.advice().unwrap_or_default(),
            bytes(step.first.live_bytes as f64),
        )?;
        let names = curve.placements.iter().map(|placement| placement.to_string());
        let labels: Vec<_> = curve.rows.iter().map(|row| bytes(row.limit.bytes as f64)).collect();
        let mut rows = vec![["memory".to_owned()].into_iter().chain(names.clone()).collect()];
        for (row, label) in curve.rows.iter().zip(&labels) {
            let label = if row.is_given { format!("{label} (yours)") } else { label.clone() };
            rows.push([label].into_iter().chain(row.reads.iter().copied().map(number)).collect());
        }
        let line = |(at, name): (usize, String)| Series {
            name,
            points: (0..).zip(&curve.rows).map(|(x, row)| (x, row.reads[at])).collect(),
        };
        let lines: Vec<Series> = names.enumerate().map(line).collect();
        write_key(out, &lines)?;
        write!(out, r#"<div class="figures">"#)?;
        line_chart(out, "Device reads a query, by memory", &lines, &labels)?;
        write_table(out, &rows)?;
        writeln!(out, "</div>")
    }
}

fn write_verdict(out: &mut String, verdict: &str) -> fmt::Result {
    write!(out, r#"<div class="verdict">"#)?;
    for line in verdict.lines() {
        let tag = if line.starts_with(' ') { "pre" } else { "p" };
        write!(out, "<{tag}>{}</{tag}>", Escaped(line.trim_start()))?;
    }
    writeln!(out, "</div>")
}

fn write_key(out: &mut String, lines: &[Series]) -> fmt::Result {
    write!(out, r#"<ul class="key">"#)?;
    for Series { name, .. } in lines {
        write!(out, r#"<li class="{name}">{name}</li>"#)?;
    }
    writeln!(out, "</ul>")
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
    writeln!(out, "</table></div>")
}

fn write_charts(out: &mut String, step: &Comparison) -> fmt::Result {
    let line = |name: String, points: &[Point], value: fn(&Point) -> f64| Series {
        name,
        // A point is the mean of the queries up to it, so the first one reaches back to the start.
        points: (points.first().map(|point| (0, value(point))).into_iter())
            .chain(points.iter().map(|point| (point.queries, value(point))))
            .collect(),
    };
    let lines = |value| -> Vec<Series> {
        step.runs.iter().map(|(name, run)| line(name.to_string(), &run.series, value)).collect()
    };
    let mut pages = lines(|point| point.pages);
    pages.push(line("floor".to_owned(), &step.first.series, |point| point.floor_pages));
    write_key(out, &pages)?;
    write!(out, r#"<div class="figures">"#)?;
    let ends = ["0".to_owned(), format!("{} queries", count(step.first.queries))];
    line_chart(out, "Mean latency, µs", &lines(|point| point.mean_us), &ends)?;
    line_chart(out, "Pages a query", &pages, &ends)?;
    line_chart(out, "Records moved so far", &lines(|point| point.records_moved as f64), &ends)?;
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
