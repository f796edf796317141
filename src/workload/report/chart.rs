//! Line charts and access matrices as inline SVG.
//!
//! The drawing stretches to its box while the labels are HTML, so text keeps its size on a phone.

use std::fmt::{self, Write};

use super::html::Escaped;
use super::{Matrix, MatrixRow};

pub struct Series {
    /// Also the CSS class that colours it.
    pub name: String,
    pub points: Vec<(u64, f64)>,
}

/// The labelled values of the vertical axis, evenly spaced from bottom to top.
struct Axis {
    ticks: Vec<f64>,
    logarithmic: bool,
}

impl Axis {
    fn fitting(values: impl Iterator<Item = f64> + Clone) -> Self {
        let (low, high) = (values.clone().fold(f64::MAX, f64::min), values.fold(0.0, f64::max));
        if low > 0.0 && high / low > 20.0 {
            let powers = low.log10().floor() as i32..=high.log10().ceil() as i32;
            return Self {
                ticks: powers.map(|power| 10_f64.powi(power)).collect(),
                logarithmic: true,
            };
        }
        let high = if high > 0.0 { high } else { 1.0 };
        let magnitude = 10_f64.powf((high / 4.0).log10().floor());
        let steps = [1.0, 2.0, 5.0].map(|multiple| multiple * magnitude);
        let step = steps.into_iter().find(|step| step * 5.0 >= high).unwrap_or(10.0 * magnitude);
        let ticks = (0..=(high / step).ceil() as u32).map(|n| f64::from(n) * step).collect();
        Self { ticks, logarithmic: false }
    }

    /// How far down the chart `value` lies, in percent.
    fn depth(&self, value: f64) -> f64 {
        let scale = |value: f64| if self.logarithmic { value.ln() } else { value };
        let (bottom, top) = (scale(self.ticks[0]), scale(self.ticks[self.ticks.len() - 1]));
        100.0 * (top - scale(value)) / (top - bottom)
    }
}

fn tick_label(value: f64) -> String {
    let (divisor, suffix) = match value {
        1e6.. => (1e6, "M"),
        1e3.. => (1e3, "k"),
        _ => (1.0, ""),
    };
    format!("{}{suffix}", (value / divisor * 1e3).round() / 1e3)
}

/// `labels` are spread evenly along the horizontal axis.
pub fn line_chart(
    out: &mut String,
    title: &str,
    series: &[Series],
    labels: &[String],
) -> fmt::Result {
    let points = series.iter().flat_map(|series| &series.points);
    let axis = Axis::fitting(points.clone().map(|&(_, value)| value));
    let last = points.map(|&(x, _)| x).max().unwrap_or(0).max(1);
    let scale = if axis.logarithmic { " <small>log scale</small>" } else { "" };
    write!(out, r#"<figure><figcaption>{title}{scale}</figcaption><div class="plot">"#)?;
    for &tick in &axis.ticks {
        write!(out, r#"<span style="top:{:.1}%">{}</span>"#, axis.depth(tick), tick_label(tick))?;
    }
    write!(
        out,
        r#"<svg viewBox="0 0 100 100" preserveAspectRatio="none" role="img" aria-label="{title}">"#
    )?;
    for &tick in &axis.ticks {
        write!(out, r#"<path class="grid" d="M0 {:.1}H100"/>"#, axis.depth(tick))?;
    }
    for Series { name, points } in series {
        write!(out, r#"<polyline class="{name}" points=""#)?;
        for &(x, value) in points {
            write!(out, "{:.2},{:.2} ", 100.0 * x as f64 / last as f64, axis.depth(value))?;
        }
        write!(out, r#""><title>{name}</title></polyline>"#)?;
    }
    write!(out, r#"</svg></div><div class="x">"#)?;
    labels.iter().try_for_each(|label| write!(out, "<span>{label}</span>"))?;
    writeln!(out, "</div></figure>")
}

pub fn matrix(
    out: &mut String,
    title: &str,
    class: &str,
    matrix: &Matrix,
    cells: fn(&MatrixRow) -> &[usize],
) -> fmt::Result {
    let (width, height) = (matrix.columns.max(1), matrix.rows.len());
    write!(out, r#"<figure><figcaption>{title}</figcaption><svg class="matrix {class}" "#)?;
    write!(
        out,
        r#"viewBox="0 0 {width} {height}" preserveAspectRatio="none" role="img" aria-label="{title}">"#
    )?;
    for (y, row) in matrix.rows.iter().enumerate() {
        write!(out, r#"<path d=""#)?;
        for run in cells(row).chunk_by(|a, b| a + 1 == *b) {
            write!(out, "M{} {y}h{len}v1h-{len}z", run[0], len = run.len())?;
        }
        write!(out, r#""><title>{}</title></path>"#, Escaped(&row.label))?;
    }
    writeln!(out, "</svg></figure>")
}
