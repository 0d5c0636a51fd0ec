//! A measured curve against its mask, as SVG.

use std::ops::Range;

use plotters::prelude::*;

const CURVE_COLOUR: RGBColor = RGBColor(0, 90, 181);
const MASK_COLOUR: RGBColor = RGBColor(200, 50, 32);

const MOST_POINTS: usize = 600;

type Points = Vec<(f32, f32)>;

#[derive(Clone, Debug)]
pub struct Plot {
    pub x_label: &'static str,
    pub y_label: &'static str,
    pub curve: Points,
    /// The limits, each a line of its own.
    pub masks: Vec<Points>,
}

impl Plot {
    /// A curve that has no limit. The labels are those of x and y.
    pub fn without_mask([x_label, y_label]: [&'static str; 2], curve: Points) -> Self {
        Self { x_label, y_label, curve, masks: Vec::new() }
    }

    /// Values against their count from 1.
    pub fn numbered(values: &[f32]) -> Points {
        values.iter().zip(1..).map(|(&value, number)| (number as f32, value)).collect()
    }

    /// A curve of evenly spaced values, thinned to the highest of every few.
    pub fn per_second(values: &[f32], rate_hz: f32) -> Points {
        let stride = values.len().div_ceil(MOST_POINTS).max(1);
        let highest = |part: &[f32]| part.iter().copied().fold(f32::MIN, f32::max);
        let parts = values.chunks(stride).enumerate();
        parts.map(|(index, part)| ((index * stride) as f32 / rate_hz, highest(part))).collect()
    }

    pub fn to_svg(&self) -> anyhow::Result<String> {
        let mut svg = String::new();
        self.draw(SVGBackend::with_string(&mut svg, (720, 280)).into_drawing_area())?;
        Ok(svg)
    }

    fn draw(&self, area: DrawingArea<SVGBackend, plotters::coord::Shift>) -> anyhow::Result<()> {
        let mut chart = ChartBuilder::on(&area)
            .margin(12)
            .margin_right(28)
            .x_label_area_size(40)
            .y_label_area_size(56)
            .build_cartesian_2d(self.range(0.0, |(x, _)| x), self.range(0.08, |(_, y)| y))?;
        chart
            .configure_mesh()
            .x_desc(self.x_label)
            .y_desc(self.y_label)
            .y_labels(7)
            .x_label_formatter(&short)
            .y_label_formatter(&short)
            .max_light_lines(0)
            .label_style(("sans-serif", 15))
            .draw()?;
        for mask in &self.masks {
            chart.draw_series(LineSeries::new(finite(mask), MASK_COLOUR.stroke_width(2)))?;
        }
        chart.draw_series(LineSeries::new(finite(&self.curve), CURVE_COLOUR))?;
        Ok(area.present()?)
    }

    /// The span of one coordinate over all lines, widened on both sides by a share of itself.
    fn range(&self, padding: f32, coordinate: fn((f32, f32)) -> f32) -> Range<f32> {
        let values = || self.masks.iter().chain([&self.curve]).flat_map(finite).map(coordinate);
        let low = values().reduce(f32::min).unwrap_or(0.0);
        let high = values().reduce(f32::max).unwrap_or(0.0);
        let padding = if high > low { (high - low) * padding } else { 1.0 };
        low - padding..high + padding
    }
}

fn short(tick: &f32) -> String {
    ((tick * 1000.0).round() / 1000.0 + 0.0).to_string()
}

fn finite(points: &Points) -> impl Iterator<Item = (f32, f32)> {
    points.iter().copied().filter(|(x, y)| x.is_finite() && y.is_finite())
}
