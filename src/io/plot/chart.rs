//! Labelled line charts, one or several to a picture.

use std::io::{self, Write};
use std::path::Path;

use plotters::element::DashedPathElement;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::axis::{Axis, Scale};
use super::canvas::{self, ABOVE, Area, BELOW, Drawn, Frame, TEXT_SIZE, TITLE_SIZE};
use crate::error::Result;
use crate::io::atomic::write_atomically;

/// The size of the plot in one panel.
const PLOT: (u32, u32) = (1000, 720);
const LINE_WIDTH: u32 = 4;
/// The length of a line's sample in the legend, and the height of an entry.
const LEGEND: (u32, u32) = (70, 44);
/// More markers than this on one line would hide it.
const MAX_MARKERS: usize = 40;

/// One panel: lines over a pair of axes, with a legend beside them.
///
/// A point that the axes cannot show, such as NaN, leaves a gap in its line.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Chart {
    pub(crate) title: String,
    axes: [(String, Scale); 2],
    series: Vec<ChartLine>,
}

#[derive(Clone, Debug)]
struct ChartLine {
    label: String,
    points: Vec<(f64, f64)>,
    /// The number of its colour and marker; `None` for a dashed guide.
    style: Option<usize>,
}

impl Chart {
    /// An empty chart with linear axes.
    pub fn new(title: impl Into<String>) -> Self {
        Self { title: title.into(), ..Self::default() }
    }

    /// Names and scales the horizontal axis.
    pub fn x(mut self, name: impl Into<String>, scale: Scale) -> Self {
        self.axes[0] = (name.into(), scale);
        self
    }

    /// Names and scales the vertical axis.
    pub fn y(mut self, name: impl Into<String>, scale: Scale) -> Self {
        self.axes[1] = (name.into(), scale);
        self
    }

    /// Adds a line in the next colour and marker. An empty label keeps it out of the legend.
    pub fn line(
        mut self,
        label: impl Into<String>,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        let style = Some(self.series.iter().filter(|series| series.style.is_some()).count());
        self.series.push(ChartLine { label: label.into(), points: Vec::from_iter(points), style });
        self
    }

    /// Adds a dashed grey line, for a bound or a slope to compare with.
    pub fn guide(
        mut self,
        label: impl Into<String>,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        let points = Vec::from_iter(points);
        self.series.push(ChartLine { label: label.into(), points, style: None });
        self
    }

    /// Appends `point` to the line with this `label`, which is begun if there is none.
    #[cfg(feature = "cli")]
    pub(crate) fn extend_line(&mut self, label: &str, point: (f64, f64)) {
        match self.series.iter_mut().find(|series| series.label == label) {
            Some(series) => series.points.push(point),
            None => *self = std::mem::take(self).line(label, [point]),
        }
    }

    fn frame(&self) -> Frame<'_> {
        let [(x_name, x_scale), (y_name, y_scale)] = &self.axes;
        let points = || self.series.iter().flat_map(|series| &series.points);
        let axes = [
            Axis::around(points().map(|point| point.0), *x_scale, 0.04),
            Axis::around(points().map(|point| point.1), *y_scale, 0.06),
        ];
        Frame { title: &self.title, names: [x_name, y_name], axes, size: PLOT, grid_lines: true }
    }

    fn legend(&self) -> impl Iterator<Item = &ChartLine> {
        self.series.iter().filter(|series| !series.label.is_empty())
    }

    fn width(&self) -> u32 {
        let longest = self.legend().map(|series| series.label.chars().count().min(60)).max();
        let legend = longest.map_or(0, |length| LEGEND.0 + canvas::text_width(length));
        self.frame().width() + legend + 70
    }

    fn draw(&self, area: &Area<'_>) -> Drawn {
        let frame = self.frame();
        let plot = frame.draw(area)?;
        canvas::border(&plot.strip_coord_spec())?;
        let (left, top) = area.get_base_pixel();
        let [across, up] = &frame.axes;
        let shown = |&(x, y): &(f64, f64)| (across.fraction(x) + up.fraction(y)).is_finite();
        for series in &self.series {
            for run in series.points.split(|point| !shown(point)) {
                let dots = run.iter().map(|point| plot.map_coordinate(point));
                let dots: Vec<_> = dots.map(|(x, y)| (x - left, y - top)).collect();
                series.draw(area, &dots, &dots)?;
            }
        }
        for (row, series) in (0..).zip(self.legend()) {
            let (x, y) = (frame.width() + 24, ABOVE + LEGEND.1 / 2 + row * LEGEND.1);
            let [from, middle, to] = [0, 1, 2].map(|n| ((x + n * LEGEND.0 / 2) as i32, y as i32));
            series.draw(area, &[from, to], &[middle])?;
            canvas::text(area, &series.label, TEXT_SIZE, (x + LEGEND.0 + 14, y), HPos::Left)?;
        }
        Ok(())
    }
}

impl ChartLine {
    fn draw(&self, area: &Area<'_>, line: &[(i32, i32)], markers: &[(i32, i32)]) -> Drawn {
        let Some(style) = self.style else {
            let grey = RGBColor(110, 110, 110).stroke_width(LINE_WIDTH - 1);
            return area.draw(&DashedPathElement::new(line.to_vec(), 14, 10, grey));
        };
        let (r, g, b) = colorous::CATEGORY10[style % colorous::CATEGORY10.len()].as_tuple();
        let colour = RGBColor(r, g, b);
        // The line is drawn segment by segment, as plotters' mitres shoot out at sharp turns.
        for pair in line.windows(2) {
            area.draw(&PathElement::new(pair, colour.stroke_width(LINE_WIDTH)))?;
            area.draw(&Circle::new(pair[1], LINE_WIDTH / 2, colour.filled()))?;
        }
        if self.points.len() > MAX_MARKERS {
            return Ok(());
        }
        let fill = colour.filled();
        markers.iter().try_for_each(|&(x, y)| match style % 4 {
            0 => area.draw(&Circle::new((x, y), 9, fill)),
            1 => area.draw(&Rectangle::new([(x - 8, y - 8), (x + 8, y + 8)], fill)),
            2 => area.draw(&TriangleMarker::new((x, y), 12, fill)),
            _ => {
                area.draw(&Polygon::new([(x - 11, y), (x, y - 11), (x + 11, y), (x, y + 11)], fill))
            }
        })
    }
}

/// Writes `charts` as the panels of one PNG, `columns` to a row, under `title`, which may be empty.
pub fn write_charts(
    path: impl AsRef<Path>,
    title: &str,
    charts: &[Chart],
    columns: usize,
) -> Result<()> {
    write_atomically(path.as_ref(), &|out| write_panels(title, charts, columns, out))
}

pub(super) fn write_panels(
    title: &str,
    charts: &[Chart],
    columns: usize,
    out: &mut dyn Write,
) -> io::Result<()> {
    let rows = charts.len().div_ceil(columns).max(1);
    let width = columns as u32 * charts.iter().map(Chart::width).max().unwrap_or(PLOT.0);
    let heading = if title.is_empty() { 0 } else { ABOVE };
    let height = heading + rows as u32 * (ABOVE + PLOT.1 + BELOW);
    canvas::write_png((width, height), out, &|sheet| {
        canvas::text(sheet, title, TITLE_SIZE + 8, (width / 2, ABOVE / 2 + 10), HPos::Center)?;
        let panels = sheet.margin(heading, 0, 0, 0).split_evenly((rows, columns));
        charts.iter().zip(&panels).try_for_each(|(chart, panel)| chart.draw(panel))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_line_shows_whatever_its_points_and_label() {
        let errors = |order| [64.0f64, 128.0, 256.0, 512.0].map(|n| (n, n.powi(order)));
        let orders = Chart::new("Error by grid")
            .x("cells", Scale::Log2)
            .y("error", Scale::Log)
            .line("L2", errors(-2))
            .line("H1", errors(-1))
            .guide("order 3", errors(-3));
        let awkward = Chart::new("<b>\n&\u{0}")
            .x("θ", Scale::Linear)
            .y("ρ", Scale::Log)
            .line("", [])
            .line("none shown", [(0.0, -1.0), (f64::NAN, 1.0)])
            .line("λ = 1.1/(θh)", [(0.0, 0.1), (0.3, 0.0), (0.6, 0.5), (1.0, 0.04)])
            .line("", [(0.5, f64::INFINITY), (0.5, 0.2)]);
        let mut png = Vec::new();
        write_panels("Three panels", &[orders, awkward, Chart::new("")], 3, &mut png).unwrap();
        let picture = image::load_from_memory(&png).unwrap().into_rgb8();
        for colour in &colorous::CATEGORY10[..4] {
            assert!(picture.pixels().any(|pixel| pixel.0 == colour.as_array()));
        }
    }
}
