//! Markdown tables and SVG plots.

use std::error::Error;
use std::path::Path;

use plotters::prelude::*;

use crate::hashes::Hash;
use crate::nearness::Nearness;

/// From Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 5] = [
    RGBColor(0, 0, 0),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
];

/// The results for one setting, in the order of [`Hash::ALL`].
#[derive(Default)]
pub struct Point {
    pub x: f64,
    pub nearness: [Nearness; 5],
}

pub fn table(axis: &str, points: &[Point], cell: impl Fn(Nearness) -> String) -> String {
    let names = Hash::ALL.map(Hash::name).join(" | ");
    let row =
        |point: &Point| format!("| {:.0} | {} |\n", point.x, point.nearness.map(&cell).join(" | "));
    let rows: String = points.iter().map(row).collect();
    format!("| {axis} | {names} |\n|{}\n{rows}\n", "---|".repeat(Hash::ALL.len() + 1))
}

pub fn plot(file: &Path, axis: &str, points: &[Point]) -> Result<(), Box<dyn Error>> {
    let area = SVGBackend::new(file, (560, 360)).into_drawing_area();
    area.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&area)
        .margin(16)
        .x_label_area_size(40)
        .y_label_area_size(50)
        .build_cartesian_2d((2.0..128.0).log_scale().base(2.0), 0.0..1.0)?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .label_style(("sans-serif", 15))
        .x_label_formatter(&|x| format!("{x:.0}"))
        .x_desc(axis)
        .y_desc("P(near in hash order | similar)")
        .draw()?;
    for (at, (hash, colour)) in Hash::ALL.into_iter().zip(COLOURS).enumerate() {
        let line = points.iter().map(|point| (point.x, point.nearness[at].by_rank));
        chart
            .draw_series(LineSeries::new(line, colour.filled().stroke_width(2)).point_size(3))?
            .label(hash.name())
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2)));
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::UpperRight)
        .label_font(("sans-serif", 15))
        .background_style(WHITE.mix(0.8))
        .draw()?;
    Ok(area.present()?)
}
