//! The options, and where the pucks start.

use std::f64::consts::{SQRT_2, TAU};

use clap::builder::RangedU64ValueParser;
use nodewarp::{Error, Rng};

use super::puck::{Puck, Vector};
use super::rink::{self, LEAST_WIDTH, Place, Rink};
use crate::values;

/// With this speed the temperature is 1, and the energy is the number of pucks.
const SPEED: f64 = SQRT_2;
/// The same speed, along the axes and the diagonals.
const COMPASS: [Vector; 8] = [
    [SPEED, 0.0],
    [-SPEED, 0.0],
    [0.0, SPEED],
    [0.0, -SPEED],
    [1.0, 1.0],
    [1.0, -1.0],
    [-1.0, 1.0],
    [-1.0, -1.0],
];

fn count() -> RangedU64ValueParser<u32> {
    RangedU64ValueParser::new().range(1..=1 << 30)
}

/// Discs that collide on a frictionless rink; the load goes where they go
#[derive(clap::Args)]
#[command(
    after_help = "A puck has diameter 1 and mass 1, and starts with energy 1. The default --end is 60.\n\
    --output has a row for each new course of a puck. --sample-every adds the table `pucks`."
)]
pub(crate) struct Args {
    /// How many pucks there are
    #[arg(long, value_name = "N", default_value_t = 20_000, value_parser = count())]
    pucks: u32,
    /// Sectors in all, in a grid as nearly square as N allows [default: about one for each puck]
    #[arg(long, value_name = "N", value_parser = count())]
    sectors: Option<u32>,
    /// The side of the rink [default: an area of 25 for each puck, or what the sectors need]
    #[arg(long, value_name = "LENGTH", value_parser = values::between(LEAST_WIDTH, 1e6))]
    rink: Option<f64>,
    /// Where the pucks are at time 0
    #[arg(long, value_enum, default_value_t = Spread::Uniform)]
    start: Spread,
    /// Start on an exact grid, heading along its lines and diagonals, so that many collisions tie
    #[arg(long)]
    aligned: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Spread {
    /// All over the rink
    Uniform,
    /// In a ninth of it, or as little more as holds them
    Corner,
}

/// A square of cells at the rink's origin, with at most one puck in each.
pub(super) struct Start {
    pucks: u32,
    /// Along each side.
    cells: u32,
    cell_width: f64,
    is_aligned: bool,
}

impl Args {
    pub(super) fn lay_out(self) -> Result<(Rink, Start), Error> {
        let Self { pucks, .. } = self;
        let cells = (pucks - 1).isqrt() + 1;
        let grid = self.sectors.map_or([cells; 2], rink::grid_of);
        // As one would type it, so that the length in an error is accepted.
        let room_for = |count| (f64::from(count) * (100.0 * LEAST_WIDTH).round()) / 100.0;
        let roomy = (5.0 * f64::from(pucks).sqrt()).max(room_for(grid[1]));
        let side = self.rink.unwrap_or(roomy.min(1e6));
        if side < room_for(cells) {
            return Err(Error::usage(format!(
                "--pucks={pucks} do not fit on a rink of {side}\n  give --rink={} or more",
                room_for(cells)
            )));
        }
        if side < room_for(grid[1]) {
            let [columns, rows] = grid;
            return Err(Error::usage(format!(
                "--sectors={} makes {columns} columns and {rows} rows, but on a rink of {side} \
                 only {} rows have room for a puck\n  give fewer sectors, or a square number",
                columns * rows,
                (side / LEAST_WIDTH).floor()
            )));
        }
        let filled = match self.start {
            Spread::Uniform => side,
            Spread::Corner => (side / 3.0).max(room_for(cells)),
        };
        let start = Start {
            pucks,
            cells,
            cell_width: filled / f64::from(cells),
            is_aligned: self.aligned,
        };
        Ok((Rink::new(side, grid), start))
    }
}

impl Start {
    /// The pucks of the cells whose middles are in a sector. They may lie outside it.
    pub(super) fn pucks_of(&self, place: Place, rink: &Rink, rng: &mut Rng) -> Vec<Puck> {
        let [columns, rows] = [0, 1].map(|axis| {
            let cells_before = |index| (rink.border(axis, index) / self.cell_width).round() as u32;
            cells_before(place[axis])..cells_before(place[axis] + 1).min(self.cells)
        });
        let cells = rows.flat_map(|row| columns.clone().map(move |column| [column, row]));
        cells
            .filter_map(|cell| self.puck_in(cell, rink, rng))
            .collect()
    }

    fn puck_in(&self, cell: [u32; 2], rink: &Rink, rng: &mut Rng) -> Option<Puck> {
        let side = u64::from(self.cells);
        let pucks_before = |cell| cell * u64::from(self.pucks) / (side * side);
        let number = u64::from(cell[1]) * side + u64::from(cell[0]);
        let id = pucks_before(number);
        if id == pucks_before(number + 1) {
            return None;
        }
        let (play, velocity) = if self.is_aligned {
            (0.0, COMPASS[rng.integer(0..8) as usize])
        } else {
            let (sin, cos) = (TAU * rng.uniform()).sin_cos();
            (self.cell_width - 1.0, [SPEED * cos, SPEED * sin])
        };
        let middle = cell.map(|index| (f64::from(index) + 0.5) * self.cell_width);
        let origin = middle.map(|middle| middle + (rng.uniform() - 0.5) * play);
        Some(Puck::new(id as u32, origin, velocity, rink))
    }
}
