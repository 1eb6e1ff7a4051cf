//! The picture of a solution: a curve in 1D, the field in 2D, and in 3D three slices and the
//! surface.

use std::io::{self, Write};

use image::RgbImage;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::axis::{Axis, Scale};
use super::body::{Body, VIEW};
use super::canvas::{self, ABOVE, Area, BELOW, Drawn, Frame, INK, TEXT_SIZE, TICK, TITLE_SIZE};
use super::chart::{Chart, write_panels};
use super::slice::{Slice, colour, middle};
use crate::error::number;
use crate::grid::Grid;
use crate::solution::Solution;

const AXIS_NAMES: [&str; 3] = ["x", "y", "z"];
/// The dots along the longest side of the box, in 2D and in each slice of 3D.
const LONGEST: [f64; 2] = [1600.0, 900.0];
/// A side that would get fewer dots than this is stretched, and the title says so.
const SHORTEST: f64 = 100.0;
/// The width of the colour bar, and its least height.
const BAR: (u32, u32) = (44, 400);
/// The space after each slice.
const GAP: u32 = 60;

pub(in crate::io) fn write_field(solution: &Solution, out: &mut impl Write) -> io::Result<()> {
    let (grid, is_first) = (solution.grid(), solution.partition().ranks.number() == 0);
    let cells: Vec<String> = grid.cells().iter().map(usize::to_string).collect();
    let title = format!("u on {} cells", cells.join(" × "));
    let views = match grid.dim() {
        // A line is one slab, which rank 0 has.
        1 if !is_first => return Ok(()),
        1 => return write_panels("", &[curve(solution, title)], 1, out),
        2 => vec![View::new(solution, title, [0, 1], [0.0; 3])?],
        _ => {
            let through = middle(solution)?;
            let view = |normal: usize, axes| {
                let title = format!("{} = {}", AXIS_NAMES[normal], number(through[normal]));
                View::new(solution, title.replace('-', "−"), axes, through)
            };
            vec![view(2, [0, 1])?, view(1, [0, 2])?, view(0, [1, 2])?]
        }
    };
    let body = (grid.dim() == 3).then(|| Body::new(solution, LONGEST[1] as u32)).transpose()?;
    if !is_first {
        return Ok(());
    }
    let values = views.iter().flat_map(|view| view.slice.values.iter().copied());
    let values = values.chain(body.iter().flat_map(Body::values));
    // The samples just miss the extremes, which are often round numbers that deserve a tick.
    let range = Axis::around(values, Scale::Linear, 0.005);
    let body_size = body.as_ref().map(|body| body.size);
    let height = views.iter().map(|view| view.slice.size.1).chain(body_size).fold(BAR.1, u32::max);
    let width: u32 =
        views.iter().map(|view| view.width(grid)).chain(body_size.map(|size| size + GAP)).sum();
    let bar_width = BAR.0 + canvas::text_width(range.label_length()) + GAP;
    canvas::write_png((width + bar_width, ABOVE + height + BELOW), out, &|sheet| {
        let mut left = 0;
        for view in &views {
            let lowered = (height - view.slice.size.1) / 2;
            view.draw(grid, &range, &sheet.margin(lowered, 0, left + view.padding(grid), 0))?;
            left += view.width(grid);
        }
        if let Some(body) = &body {
            draw_body(body, &range, &sheet.margin(0, 0, left, 0))?;
        }
        colour_bar(&range, height, &sheet.margin(0, 0, width, 0))
    })
}

/// A 1D solution, sampled more finely than the picture can show.
fn curve(solution: &Solution, title: String) -> Chart {
    const SAMPLES: usize = 2000;
    let grid = solution.grid();
    let points = (0..=SAMPLES).map(|sample| {
        let x = grid.coordinate(0, sample as f64 / SAMPLES as f64 * grid.cells()[0] as f64);
        (x, solution.value([x]).unwrap_or(f64::NAN))
    });
    Chart::new(title).x("x", Scale::Linear).y("u", Scale::Linear).line("", points)
}

/// A slice under its title.
struct View {
    title: String,
    slice: Slice,
}

impl View {
    fn new(
        solution: &Solution,
        mut title: String,
        axes: [usize; 2],
        through: [f64; 3],
    ) -> io::Result<Self> {
        let grid = solution.grid();
        let scale = LONGEST[grid.dim() - 2] / grid.extent();
        let sides = axes.map(|axis| scale * (grid.max()[axis] - grid.min()[axis]));
        if sides.iter().any(|&side| side < SHORTEST) {
            title += " (not to scale)";
        }
        let [width, height] = sides.map(|side| side.max(SHORTEST).round() as u32);
        Ok(Self { title, slice: Slice::new(solution, axes, through, (width, height))? })
    }

    fn frame(&self, grid: &Grid) -> Frame<'_> {
        let Slice { axes: [across, up], size, .. } = self.slice;
        let axis = |axis: usize, most: u32| {
            Axis::between(grid.min()[axis], grid.max()[axis], most.clamp(1, 10) as usize)
        };
        let label = canvas::text_width(axis(across, 10).label_length() + 3);
        Frame {
            title: &self.title,
            names: [AXIS_NAMES[across], AXIS_NAMES[up]],
            axes: [axis(across, size.0 / label), axis(up, (size.1 / (3 * TEXT_SIZE)).max(2))],
            size,
            grid_lines: false,
        }
    }

    /// The room on each side for a title that is wider than the slice.
    fn padding(&self, grid: &Grid) -> u32 {
        let title = canvas::text_width(self.title.chars().count()) * TITLE_SIZE / TEXT_SIZE;
        title.saturating_sub(self.frame(grid).width()) / 2
    }

    fn width(&self, grid: &Grid) -> u32 {
        self.frame(grid).width() + 2 * self.padding(grid) + GAP
    }

    fn draw(&self, grid: &Grid, range: &Axis, area: &Area<'_>) -> Drawn {
        let plot = self.frame(grid).draw(area)?.strip_coord_spec();
        paste(&plot, self.slice.paint(range), (0, 0))?;
        canvas::border(&plot)
    }
}

/// The surface under its title, with the directions of the axes below it.
fn draw_body(body: &Body, range: &Axis, area: &Area<'_>) -> Drawn {
    let title = if body.opened { "boundary, with the box opened" } else { "boundary" };
    canvas::text(area, title, TITLE_SIZE, (body.size / 2, ABOVE / 2 + 10), HPos::Center)?;
    paste(area, body.paint(range), (0, ABOVE as i32))?;
    let origin = (20.0, f64::from(ABOVE + body.size + BELOW) - 40.0);
    for (axis, name) in AXIS_NAMES.into_iter().enumerate() {
        let along =
            |length: f64| (origin.0 + length * VIEW[0][axis], origin.1 - length * VIEW[1][axis]);
        let arm = [0.0, 75.0].map(along).map(|(x, y)| (x as i32, y as i32));
        area.draw(&PathElement::new(arm, INK.stroke_width(3)))?;
        let (x, y) = along(105.0);
        canvas::text(area, name, TEXT_SIZE, (x as u32, y as u32), HPos::Center)?;
    }
    Ok(())
}

fn colour_bar(range: &Axis, height: u32, area: &Area<'_>) -> Drawn {
    let fraction = |y: u32| 1.0 - f64::from(y) / f64::from(height - 1);
    paste(area, RgbImage::from_fn(BAR.0, height, |_, y| colour(fraction(y))), (0, ABOVE as i32))?;
    canvas::text(area, "u", TITLE_SIZE, (BAR.0 / 2, ABOVE / 2 + 10), HPos::Center)?;
    for (tick, label) in range.labels() {
        let y = ABOVE + ((1.0 - range.fraction(tick)) * f64::from(height - 1)).round() as u32;
        let mark = [(BAR.0 as i32, y as i32 - 1), ((BAR.0 + TICK) as i32, y as i32 + 1)];
        area.draw(&Rectangle::new(mark, INK.filled()))?;
        canvas::text(area, &label, TEXT_SIZE, (BAR.0 + 2 * TICK, y), HPos::Left)?;
    }
    Ok(())
}

fn paste(area: &Area<'_>, image: RgbImage, at: (i32, i32)) -> Drawn {
    let bitmap: Option<BitMapElement<'_, _>> =
        BitMapElement::with_owned_buffer(at, image.dimensions(), image.into_raw());
    area.draw(&bitmap.ok_or(DrawingAreaErrorKind::LayoutError)?)
}
