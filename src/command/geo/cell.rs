//! The grid behind geohashes.
//!
//! The map is halved both ways `depth` times. A cell's hash is the bits of its column and its row,
//! interleaved, so the finest cells inside any cell have consecutive hashes, which are the scores.

use std::ops::Range;

use super::point::{MAX_LATITUDE, MAX_LONGITUDE, Point};
use crate::value::SortedSetRef;

/// It gives 52 bits, which a double holds exactly.
pub const MAX_DEPTH: u32 = 26;

const ALPHABET: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
/// The bits in use as those of a number are moved apart: in groups of 32, of 16, and down to 1.
const SPREAD_MASKS: [u64; 6] = [
    0x0000_0000_ffff_ffff,
    0x0000_ffff_0000_ffff,
    0x00ff_00ff_00ff_00ff,
    0x0f0f_0f0f_0f0f_0f0f,
    0x3333_3333_3333_3333,
    0x5555_5555_5555_5555,
];

/// As in Redis, the map's eastern and northern edges are one column and one row past the grid.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Cell {
    column: u32,
    row: u32,
    depth: u32,
}

impl Cell {
    pub fn containing(point: Point, depth: u32) -> Self {
        Self::on_map(point, depth, MAX_LATITUDE)
    }

    fn on_map(point: Point, depth: u32, max_latitude: f64) -> Self {
        let index = |degrees: f64, limit: f64| {
            ((degrees + limit) / (2.0 * limit) * f64::from(1 << depth)) as u32
        };
        let column = index(point.longitude, MAX_LONGITUDE);
        Self { column, row: index(point.latitude, max_latitude), depth }
    }

    pub fn from_score(score: f64) -> Self {
        // The wider conversion is a call, which only odd scores need.
        let hash =
            if score.abs() < i64::MAX as f64 { score as i64 as u64 } else { score as i128 as u64 };
        Self { column: gather(hash >> 1), row: gather(hash), depth: MAX_DEPTH }
    }

    pub fn scores(self) -> Range<u64> {
        let hash = spread(self.column) << 1 | spread(self.row);
        let shift = 2 * (MAX_DEPTH - self.depth);
        hash << shift..(hash + 1) << shift
    }

    /// Its south-western and north-eastern corners.
    pub fn corners(self) -> (Point, Point) {
        let corner = |beyond: f64| {
            let degrees = |index: u32, limit: f64| {
                (f64::from(index) + beyond) / f64::from(1 << self.depth) * (2.0 * limit) - limit
            };
            let longitude = degrees(self.column, MAX_LONGITUDE);
            Point { longitude, latitude: degrees(self.row, MAX_LATITUDE) }
        };
        (corner(0.0), corner(1.0))
    }

    /// The cell so many steps away. The grid wraps around both ways.
    pub fn moved(self, east: i32, north: i32) -> Self {
        let step = |index: u32, by: i32| match by {
            0 => index,
            _ => index.wrapping_add_signed(by) % (1 << self.depth),
        };
        Self { column: step(self.column, east), row: step(self.row, north), ..self }
    }
}

impl Point {
    /// The middle of the cell that a score names. Any score gives some point on the map.
    pub fn from_score(score: f64) -> Self {
        let (south_west, north_east) = Cell::from_score(score).corners();
        let middle = |low: f64, high: f64, limit: f64| ((low + high) / 2.0).clamp(-limit, limit);
        Self {
            longitude: middle(south_west.longitude, north_east.longitude, MAX_LONGITUDE),
            latitude: middle(south_west.latitude, north_east.latitude, MAX_LATITUDE),
        }
    }

    pub fn score(self) -> u64 {
        Cell::containing(self, MAX_DEPTH).scores().start
    }
}

/// Where a member of a sorted set is.
pub fn locate(set: Option<SortedSetRef<'_>>, member: &[u8]) -> Option<Point> {
    set?.score(member).map(Point::from_score)
}

/// The usual text form, whose map reaches the poles. There are no bits left for its last digit.
pub fn standard_geohash(point: Point) -> [u8; 11] {
    let hash = Cell::on_map(point, MAX_DEPTH, 90.0).scores().start;
    std::array::from_fn(|index| {
        let shift = (2 * MAX_DEPTH as usize).checked_sub(5 * (index + 1));
        ALPHABET[shift.map_or(0, |shift| (hash >> shift) as usize % ALPHABET.len())]
    })
}

/// Moves bit `n` to bit `2n`.
fn spread(index: u32) -> u64 {
    (1..6).fold(index.into(), |bits, step| (bits | bits << (32 >> step)) & SPREAD_MASKS[step])
}

/// Moves bit `2n` to bit `n`.
fn gather(hash: u64) -> u32 {
    let close_up = |bits: u64, step: usize| (bits | bits >> (16 >> step)) & SPREAD_MASKS[step];
    (0..5).rfold(hash & SPREAD_MASKS[5], close_up) as u32
}
