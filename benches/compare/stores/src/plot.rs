//! Draws a table as SVG.

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::Settings;
use crate::table::{Table, figure};

const OURS: RGBColor = RGBColor(0x1f, 0x6f, 0xb2);
const THEIRS: RGBColor = RGBColor(0x9a, 0xa0, 0xa6);

/// One panel of bars for each column, each on a linear scale of its own.
pub fn bars(table: &Table, settings: &Settings, name: &str) -> Result<()> {
    const LABELS: i32 = 220;
    const WIDEST_PANEL: i32 = 230;
    const ALL_PANELS: i32 = 800;
    const ROW: i32 = 26;
    let path = settings.results.join(format!("{name}.svg"));
    let panel = WIDEST_PANEL.min(ALL_PANELS / table.columns.len().max(1) as i32);
    let size = (LABELS + panel * table.columns.len() as i32, 72 + ROW * table.rows.len() as i32);
    let area = SVGBackend::new(&path, (size.0 as u32, size.1 as u32)).into_drawing_area();
    area.fill(&WHITE)?;
    let text = |size: u32, side: HPos| {
        TextStyle::from(("sans-serif", size)).pos(Pos::new(side, VPos::Center))
    };
    area.draw_text(
        &format!("{} (shorter is better)", table.title),
        &text(19, HPos::Left),
        (12, 18),
    )?;
    for (column, heading) in table.columns.iter().enumerate() {
        let left = LABELS + panel * column as i32;
        area.draw_text(heading, &text(17, HPos::Left), (left, 48))?;
        let most = table.rows.iter().map(|row| row.1[column]).fold(0.0, f64::max);
        for (at, (name, values)) in table.rows.iter().enumerate() {
            let (middle, length) =
                (74 + ROW * at as i32, (values[column] / most * f64::from(panel - 64)) as i32);
            if column == 0 {
                area.draw_text(name, &text(16, HPos::Right), (LABELS - 10, middle))?;
            }
            let colour = if name.starts_with("colocate") { OURS } else { THEIRS };
            area.draw(&Rectangle::new(
                [(left, middle - 9), (left + length.max(1), middle + 9)],
                colour.filled(),
            ))?;
            area.draw_text(
                &figure(values[column]),
                &text(16, HPos::Left),
                (left + length + 6, middle),
            )?;
        }
    }
    Ok(area.present()?)
}

/// One line for each row, over the columns.
pub fn lines(table: &Table, settings: &Settings, name: &str) -> Result<()> {
    let path = settings.results.join(format!("{name}.svg"));
    let area = SVGBackend::new(&path, (760, 440)).into_drawing_area();
    area.fill(&WHITE)?;
    let most = table.rows.iter().flat_map(|row| row.1.iter().copied()).fold(0.0, f64::max);
    let mut chart = ChartBuilder::on(&area)
        .caption(&table.title, ("sans-serif", 19))
        .margin(24)
        .x_label_area_size(30)
        .y_label_area_size(50)
        .build_cartesian_2d(0..table.columns.len() - 1, 0.0..most * 1.5)?;
    chart
        .configure_mesh()
        .max_light_lines(1)
        .x_label_formatter(&|&at| table.columns[at].clone())
        .draw()?;
    for (at, (name, values)) in table.rows.iter().enumerate() {
        let style = Palette99::pick(at).stroke_width(2);
        let line = chart.draw_series(LineSeries::new(values.iter().copied().enumerate(), style))?;
        line.label(name).legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::UpperLeft)
        .background_style(WHITE.mix(0.8))
        .draw()?;
    Ok(area.present()?)
}
