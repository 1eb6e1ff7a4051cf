//! The sheet that every picture is drawn on, and the frame of a plot.
//!
//! Lengths are in dots. A picture is drawn with two dots a pixel and then averaged down, because
//! plotters does not smooth thick lines.

use std::io::{self, Write};
use std::sync::Once;

use image::codecs::png::PngEncoder;
use image::{Rgb, RgbImage};
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::axis::Axis;

pub(super) type Area<'a> = DrawingArea<BitMapBackend<'a>, Shift>;
pub(super) type Plot<'a> = DrawingArea<BitMapBackend<'a>, Cartesian2d<Axis, Axis>>;
pub(super) type Drawn<T = ()> =
    Result<T, DrawingAreaErrorKind<<BitMapBackend<'static> as DrawingBackend>::ErrorType>>;

/// The font's name in plotters' table, which is shared with whatever else the program draws.
const FONT: &str = "ghostmg-dejavu";
pub(super) const INK: RGBColor = RGBColor(34, 34, 34);
pub(super) const TEXT_SIZE: u32 = 32;
pub(super) const TITLE_SIZE: u32 = 40;

/// The room above a plot, for its title.
pub(super) const ABOVE: u32 = 100;
/// The room below a plot, for the ticks and the name of the x axis.
pub(super) const BELOW: u32 = 130;
pub(super) const TICK: u32 = 10;

/// Draws on a white sheet of `size` dots and writes it as a PNG.
pub(super) fn write_png(
    (width, height): (u32, u32),
    out: &mut dyn Write,
    draw: &dyn Fn(&Area<'_>) -> Drawn,
) -> io::Result<()> {
    static REGISTER: Once = Once::new();
    // Were the font refused, the first text drawn would report it.
    REGISTER.call_once(|| {
        let _ = plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular());
    });
    let mut dots = RgbImage::from_pixel(width, height, Rgb([255; 3]));
    draw(&BitMapBackend::with_buffer(&mut dots, (width, height)).into_drawing_area())
        .map_err(io::Error::other)?;
    let pixels = RgbImage::from_fn(width / 2, height / 2, |x, y| {
        let four = [(0, 0), (1, 0), (0, 1), (1, 1)].map(|(i, j)| dots[(2 * x + i, 2 * y + j)]);
        Rgb([0, 1, 2].map(|c| (four.iter().map(|dot| u16::from(dot[c])).sum::<u16>() / 4) as u8))
    });
    pixels.write_with_encoder(PngEncoder::new(out)).map_err(io::Error::other)
}

pub(super) fn font(size: u32) -> TextStyle<'static> {
    (FONT, size).into_font().color(&INK)
}

/// Room for `length` characters of ordinary text; digits are the widest that are common.
pub(super) fn text_width(length: usize) -> u32 {
    length as u32 * TEXT_SIZE * 9 / 16
}

/// The room left of a plot, for the ticks and the name of the y axis.
pub(super) fn beside(y: &Axis) -> u32 {
    text_width(y.label_length()) + 90
}

/// Draws one line of text, centred on `at` in height.
pub(super) fn text(area: &Area<'_>, text: &str, size: u32, at: (u32, u32), side: HPos) -> Drawn {
    let style = font(size).pos(Pos::new(side, VPos::Center));
    // plotters centres this font a little high.
    let at = (at.0 as i32, (at.1 + size / 10) as i32);
    area.draw_text(&text.replace(char::is_control, " "), &style, at)
}

/// A titled pair of axes.
pub(super) struct Frame<'a> {
    pub title: &'a str,
    pub names: [&'a str; 2],
    pub axes: [Axis; 2],
    /// The size of the plot inside the axes.
    pub size: (u32, u32),
    pub grid_lines: bool,
}

impl Frame<'_> {
    /// The width up to the plot's right edge.
    pub fn width(&self) -> u32 {
        beside(&self.axes[1]) + self.size.0
    }

    /// Draws the frame in the top left corner of `area`, and returns the plot inside it.
    pub fn draw<'a>(&self, area: &Area<'a>) -> Drawn<Plot<'a>> {
        let [x, y] = self.axes.clone();
        let (left, (width, height)) = (beside(&y), self.size);
        text(area, self.title, TITLE_SIZE, (left + width / 2, ABOVE / 2 + 10), HPos::Center)?;
        let inner = area.clone().shrink((0, ABOVE), (left + width, height + BELOW - 20));
        let mut chart = ChartBuilder::on(&inner)
            .x_label_area_size(BELOW - 20)
            .y_label_area_size(left - 20)
            .margin_left(20)
            .build_cartesian_2d(x, y)?;
        let lines = if self.grid_lines { INK.mix(0.12) } else { TRANSPARENT };
        (chart.configure_mesh().x_desc(self.names[0]).y_desc(self.names[1]))
            .label_style(font(TEXT_SIZE))
            .axis_desc_style(font(TEXT_SIZE + 4))
            .axis_style(INK.stroke_width(2))
            .bold_line_style(lines.stroke_width(2))
            .set_all_tick_mark_size(TICK)
            .draw()?;
        Ok(chart.plotting_area().clone())
    }
}

/// Closes the frame round a plot, over whatever has been drawn in it.
pub(super) fn border(plot: &Area<'_>) -> Drawn {
    let (width, height) = plot.dim_in_pixel();
    let (right, bottom) = (width as i32, height as i32);
    plot.draw(&Rectangle::new([(0, 0), (right, 2)], INK.filled()))?;
    plot.draw(&Rectangle::new([(right - 2, 0), (right, bottom)], INK.filled()))
}
