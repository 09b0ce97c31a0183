//! Draws a chart as SVG.

use std::collections::HashMap;

use plotters::coord::Shift;
use plotters::prelude::*;

use crate::axis::{Axis, printable};
use crate::chart::{Chart, Kind, Point};

const WIDTH: u32 = 860;
/// Wide enough to give each of 1,024 categories a pixel of its own.
const WIDE_WIDTH: u32 = 1160;
const PLOT_HEIGHT: u32 = 310;
const Y_LABEL_WIDTH: u32 = 84;
const RIGHT_MARGIN: u32 = 28;
const LINE_HEIGHT: i32 = 20;
/// No font is measured, so this is a generous mean for the label font.
const CHARACTER_WIDTH: u32 = 7;
const LABEL_FONT: (&str, u32) = ("sans-serif", 16);
/// A line with more points than this has no markers.
const MOST_MARKERS: usize = 40;

/// Okabe and Ito's palette for colour-blind readers, without its yellow, then four more.
const COLOURS: [RGBColor; 11] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(213, 94, 0),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    RGBColor(60, 60, 60),
    RGBColor(117, 80, 170),
    RGBColor(140, 86, 75),
    RGBColor(160, 170, 40),
    RGBColor(165, 165, 165),
];

type Canvas<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Pixel = (i32, i32);
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

/// A bar from `base` up to `point`, in the chart's own units.
struct Bar {
    series: usize,
    point: Point,
    base: f64,
    width: f64,
}

impl Chart {
    /// The chart as an SVG document.
    pub fn to_svg(&self) -> String {
        svg(self)
    }
}

fn svg(chart: &Chart) -> String {
    let slots = slots(chart);
    let width = if slots.is_some_and(|slots| slots > 256) {
        WIDE_WIDTH
    } else {
        WIDTH
    };
    let legend = legend_layout(chart, width);
    let header = legend.last().map_or(12, |entry| entry.at.1) + LINE_HEIGHT + 4;

    let mut svg = String::new();
    let size = (width, header as u32 + PLOT_HEIGHT);
    let canvas = SVGBackend::with_string(&mut svg, size).into_drawing_area();
    draw_header(&canvas, chart, &legend)
        .and_then(|()| draw_plot(&canvas, chart, slots, header))
        .and_then(|()| canvas.present())
        .expect("drawing into a string does no I/O");
    drop(canvas);
    svg
}

/// How many categories the x axis has, or `None` if it is numeric.
fn slots(chart: &Chart) -> Option<usize> {
    if matches!(chart.kind, Kind::Lines | Kind::Bands) && chart.categories.is_empty() {
        return None;
    }
    let used = points(chart)
        .map(|point| (point.x as u16) as usize + 1)
        .max();
    Some(used.unwrap_or(1).max(chart.categories.len()))
}

fn points(chart: &Chart) -> impl Iterator<Item = &Point> {
    chart.series.iter().flat_map(|series| &series.points)
}

fn colour(series: usize) -> RGBColor {
    COLOURS[series % COLOURS.len()]
}

struct LegendEntry {
    series: usize,
    name: String,
    at: Pixel,
}

/// The legend flows in rows above the plot, where it can hide no data.
fn legend_layout(chart: &Chart, width: u32) -> Vec<LegendEntry> {
    let left = Y_LABEL_WIDTH as i32;
    let (mut x, mut y) = (left, 32);
    let mut entries = Vec::new();
    for (series, name) in chart.series.iter().map(|series| &series.name).enumerate() {
        if name.is_empty() {
            continue;
        }
        let name = printable(name, 90);
        let length = (name.chars().count() as u32 * CHARACTER_WIDTH + 40) as i32;
        if x > left && x + length > width as i32 {
            (x, y) = (left, y + LINE_HEIGHT);
        }
        entries.push(LegendEntry {
            series,
            name,
            at: (x, y),
        });
        x += length;
    }
    entries
}

fn draw_header(canvas: &Canvas, chart: &Chart, legend: &[LegendEntry]) -> Drawn {
    canvas.fill(&WHITE)?;
    let font = ("sans-serif", 19, FontStyle::Bold).into_font();
    canvas.draw(&Text::new(
        printable(&chart.title, 84),
        (Y_LABEL_WIDTH as i32, 8),
        font,
    ))?;
    for entry in legend {
        let (x, y) = entry.at;
        canvas.draw(&Rectangle::new(
            [(x, y), (x + 12, y + 12)],
            colour(entry.series).filled(),
        ))?;
        canvas.draw(&Text::new(entry.name.as_str(), (x + 17, y + 1), LABEL_FONT))?;
    }
    Ok(())
}

fn draw_plot(canvas: &Canvas, chart: &Chart, slots: Option<usize>, top: i32) -> Drawn {
    let plot_width = canvas.dim_in_pixel().0 - Y_LABEL_WIDTH - RIGHT_MARGIN;
    let slot_width = f64::from(plot_width) / slots.unwrap_or(1) as f64;
    let bars = match chart.kind {
        Kind::StackedBars => Some(stacked_bars(chart, slot_width)),
        Kind::Bars if chart.series.len() == 1 || slot_width >= 3.0 * chart.series.len() as f64 => {
            Some(grouped_bars(chart, slot_width))
        }
        Kind::Bars | Kind::Lines | Kind::Bands => None,
    };

    let x_axis = match slots {
        Some(slots) => Axis::categorical(
            &chart.categories,
            slots,
            (plot_width / CHARACTER_WIDTH) as usize,
        ),
        None => Axis::numeric(points(chart).map(|point| point.x)),
    };
    let drawn: Vec<Point> = match &bars {
        Some(bars) => bars.iter().map(|bar| bar.point).collect(),
        None => points(chart).copied().collect(),
    };
    let heights = drawn.iter().flat_map(|point| {
        let (min, max) = point.spread.unwrap_or_default();
        [0.0, point.y, min, max]
    });

    let mut plot = ChartBuilder::on(canvas)
        .margin_top(top)
        .margin_right(RIGHT_MARGIN)
        .margin_left(6)
        .margin_bottom(4)
        .x_label_area_size(46)
        .y_label_area_size(Y_LABEL_WIDTH - 6)
        .build_cartesian_2d(x_axis, Axis::numeric(heights))?;
    let mut mesh = plot.configure_mesh();
    if slots.is_some() {
        mesh.disable_x_mesh();
    }
    mesh.bold_line_style(RGBColor(226, 230, 234))
        .label_style(LABEL_FONT)
        .x_desc(printable(&chart.x_label, 100))
        .y_desc(printable(&chart.y_label, 44))
        .draw()?;

    let pixel = |x, y| plot.backend_coord(&(x, y));
    match bars {
        Some(bars) => draw_bars(canvas, &bars, &pixel),
        None => draw_lines(canvas, chart, &pixel),
    }
}

/// The share of a slot that its bars cover. Gaps between thin bars would only be a pattern.
fn coverage(slot_width: f64) -> f64 {
    if slot_width < 6.0 {
        1.0
    } else {
        (240.0 / slot_width).min(0.8)
    }
}

fn grouped_bars(chart: &Chart, slot_width: f64) -> Vec<Bar> {
    let covered = coverage(slot_width);
    let width = covered / chart.series.len() as f64;
    let mut bars = Vec::new();
    for (series, data) in chart.series.iter().enumerate() {
        let offset = (series as f64 + 0.5) * width - covered / 2.0;
        bars.extend(data.points.iter().map(|&point| Bar {
            series,
            point: Point {
                x: point.x + offset,
                ..point
            },
            base: 0.0,
            width,
        }));
    }
    bars
}

fn stacked_bars(chart: &Chart, slot_width: f64) -> Vec<Bar> {
    let width = coverage(slot_width);
    let mut tops = HashMap::new();
    let mut bars = Vec::new();
    for (series, data) in chart.series.iter().enumerate() {
        for point in &data.points {
            let top = tops.entry((point.x as i64, point.y < 0.0)).or_insert(0.0);
            let base = *top;
            *top += point.y;
            bars.push(Bar {
                series,
                point: Point::new(point.x, *top),
                base,
                width,
            });
        }
    }
    bars
}

fn draw_bars(canvas: &Canvas, bars: &[Bar], pixel: &impl Fn(f64, f64) -> Pixel) -> Drawn {
    for bar in bars {
        let (left, top) = pixel(bar.point.x - bar.width / 2.0, bar.point.y);
        let (right, bottom) = pixel(bar.point.x + bar.width / 2.0, bar.base);
        if top != bottom {
            let corners = [(left, top), (right.max(left + 1), bottom)];
            canvas.draw(&Rectangle::new(corners, colour(bar.series).filled()))?;
        }
        draw_whisker(canvas, &bar.point, BLACK, pixel)?;
    }
    Ok(())
}

fn draw_lines(canvas: &Canvas, chart: &Chart, pixel: &impl Fn(f64, f64) -> Pixel) -> Drawn {
    for (series, data) in chart.series.iter().enumerate() {
        let colour = colour(series);
        if chart.kind == Kind::Bands {
            let spreads = data
                .points
                .iter()
                .filter_map(|point| Some((point.x, point.spread?)));
            let upper = spreads.clone().map(|(x, (_, high))| pixel(x, high));
            let outline = upper.chain(spreads.rev().map(|(x, (low, _))| pixel(x, low)));
            canvas.draw(&Polygon::new(Vec::from_iter(outline), colour.mix(0.25)))?;
        }
        let mut path: Vec<_> = data
            .points
            .iter()
            .map(|point| pixel(point.x, point.y))
            .collect();
        path.dedup();
        if path.len() <= MOST_MARKERS {
            for &at in &path {
                canvas.draw(&Circle::new(at, 3, colour.filled()))?;
            }
        }
        // Dense, jagged lines would paint over each other at full width.
        let width = if path.len() > 256 && chart.series.len() > 1 {
            1
        } else {
            2
        };
        canvas.draw(&PathElement::new(path, colour.stroke_width(width)))?;
        for point in data.points.iter().filter(|_| chart.kind != Kind::Bands) {
            draw_whisker(canvas, point, colour, pixel)?;
        }
    }
    Ok(())
}

fn draw_whisker(
    canvas: &Canvas,
    point: &Point,
    colour: RGBColor,
    pixel: &impl Fn(f64, f64) -> Pixel,
) -> Drawn {
    let Some((min, max)) = point.spread else {
        return Ok(());
    };
    let ((x, low), (_, high)) = (pixel(point.x, min), pixel(point.x, max));
    let path = [
        (x - 4, low),
        (x + 4, low),
        (x, low),
        (x, high),
        (x - 4, high),
        (x + 4, high),
    ];
    canvas.draw(&PathElement::new(path, colour))
}
