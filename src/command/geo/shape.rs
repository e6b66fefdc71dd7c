//! The areas that can be searched, and the cells that cover them.

use std::f64::consts::PI;

use super::cell::{Cell, MAX_DEPTH};
use super::point::{EARTH_RADIUS_M, Point, Unit};
use crate::command::prelude::*;

/// Half the width of the Web Mercator map.
const HALF_MAP_M: f64 = 20_037_726.37;
/// Past each of these latitudes, cells are so narrow that the next size up is used.
const NARROWING_LATITUDES: [f64; 2] = [66.0, 80.0];
/// A cell and its neighbours, as steps east and north. This is the order of unsorted results.
const BLOCK: [(i32, i32); 9] =
    [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)];

/// An area around some center.
#[derive(Clone, Copy)]
pub struct Shape {
    pub unit: Unit,
    pub is_box: bool,
    /// How far it reaches east and west, in `unit`.
    half_width: f64,
    half_height: f64,
}

impl Shape {
    pub fn parse_circle([radius, unit]: [&[u8]; 2]) -> Result<Self> {
        let radius = parse_length(radius, "radius")?;
        if radius < 0.0 {
            return Err(Error::new("radius cannot be negative"));
        }
        Ok(Self {
            unit: Unit::parse(unit)?,
            is_box: false,
            half_width: radius,
            half_height: radius,
        })
    }

    pub fn parse_box([width, height, unit]: [&[u8]; 3]) -> Result<Self> {
        let (width, height) = (parse_length(width, "width")?, parse_length(height, "height")?);
        if width < 0.0 || height < 0.0 {
            return Err(Error::new("height or width cannot be negative"));
        }
        let unit = Unit::parse(unit)?;
        Ok(Self { unit, is_box: true, half_width: width / 2.0, half_height: height / 2.0 })
    }

    /// How far `point` is from the center, if it is inside.
    pub fn distance_within_m(self, center: Point, point: Point) -> Option<f64> {
        let (half_width_m, half_height_m) = self.reach_m();
        if !self.is_box {
            return Some(center.distance_m(point)).filter(|&distance| distance <= half_width_m);
        }
        let is_inside = point.north_south_distance_m(center) <= half_height_m
            && point.distance_m(Point { latitude: point.latitude, ..center }) <= half_width_m;
        is_inside.then(|| center.distance_m(point))
    }

    /// A test with no trigonometry, which every point inside passes and most others fail.
    pub fn rough_test(self, center: Point) -> impl Fn(Point) -> bool {
        // The margins are far above any rounding error.
        let angle = |distance_m: f64| (distance_m * 1.001 + 0.01) / EARTH_RADIUS_M;
        let (half_width_m, half_height_m) = self.reach_m();
        let north = angle(half_height_m);
        // By the haversine formula, at the latitude where the meridians are closest.
        let narrowest = (center.latitude.abs().to_radians() + north).min(PI / 2.0).cos();
        let east = 2.0 * (angle(half_width_m) / 2.0 / narrowest).min(1.0).asin();
        let (east, north) = (east.to_degrees(), north.to_degrees());
        move |point| {
            let across = (point.longitude - center.longitude).abs();
            (point.latitude - center.latitude).abs() <= north && across.min(360.0 - across) <= east
        }
    }

    pub fn cells(self, center: Point) -> Vec<Cell> {
        let Self { half_width, half_height, .. } = self;
        let radius = if self.is_box { half_width.hypot(half_height) } else { half_width };
        cover(center, radius * self.unit.meters, self.corners(center))
    }

    fn reach_m(self) -> (f64, f64) {
        (self.half_width * self.unit.meters, self.half_height * self.unit.meters)
    }

    /// The south-western and north-eastern corners of its bounds, which may be off the map.
    fn corners(self, center: Point) -> (Point, Point) {
        let (half_width_m, half_height_m) = self.reach_m();
        let degrees = |radians: f64| radians / (PI / 180.0);
        let north = degrees(half_height_m / EARTH_RADIUS_M);
        // It spans the most longitude on the side nearer to the pole.
        let poleward = center.latitude.abs() + north;
        let east = degrees(half_width_m / EARTH_RADIUS_M / poleward.to_radians().cos());
        let corner = |sign: f64| Point {
            longitude: center.longitude + sign * east,
            latitude: center.latitude + sign * north,
        };
        (corner(-1.0), corner(1.0))
    }
}

/// Up to nine distinct cells to look in, for an area with this reach and these corners.
pub fn cover(center: Point, radius_m: f64, (low, high): (Point, Point)) -> Vec<Cell> {
    let depth = depth(center, radius_m);
    let middle = Cell::containing(center, depth);
    let block_low = middle.moved(-1, -1).corners().0;
    let block_high = middle.moved(1, 1).corners().1;
    let sticks_out = low.longitude < block_low.longitude
        || low.latitude < block_low.latitude
        || high.longitude > block_high.longitude
        || high.latitude > block_high.latitude;
    let depth = (depth - u32::from(sticks_out)).max(1);
    let middle = Cell::containing(center, depth);

    let (middle_low, middle_high) = middle.corners();
    let is_out_of_reach = |east, north| {
        (east < 0 && middle_low.longitude < low.longitude)
            || (east > 0 && middle_high.longitude > high.longitude)
            || (north < 0 && middle_low.latitude < low.latitude)
            || (north > 0 && middle_high.latitude > high.latitude)
    };
    let needed = BLOCK.iter().filter(|step| depth == 1 || !is_out_of_reach(step.0, step.1));
    let mut cells: Vec<_> = needed.map(|&(east, north)| middle.moved(east, north)).collect();
    // On the coarsest grid, opposite neighbours are the same cell.
    cells.dedup();
    cells
}

/// The depth at which a cell is about as large as an area.
fn depth(center: Point, radius_m: f64) -> u32 {
    let doublings = (0..32).take_while(|&times| radius_m * 2_f64.powi(times) < HALF_MAP_M);
    let narrowings = NARROWING_LATITUDES.iter().filter(|&&limit| center.latitude.abs() > limit);
    (doublings.count().saturating_sub(1 + narrowings.count()) as u32).clamp(1, MAX_DEPTH)
}

fn parse_length(word: &[u8], name: &str) -> Result<f64> {
    word.double().map_err(|_| Error::new(format_args!("need numeric {name}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rough_test_passes_every_point_inside() {
        let (mut random, mut inside, mut spared) = (fastrand::Rng::with_seed(1), 0, 0);
        for _ in 0..50_000 {
            let reach_m = 10_f64.powf(8.0 * random.f64());
            let is_box = random.bool();
            let half_height = if is_box { reach_m * 2.0 * random.f64() } else { reach_m };
            let shape = Shape { unit: Unit::METER, is_box, half_width: reach_m, half_height };
            let mut around = |middle: f64, reach: f64| middle + reach * (2.0 * random.f64() - 1.0);
            let center = Point { longitude: around(0.0, 180.0), latitude: around(0.0, 85.0) };
            let longitude = around(center.longitude + 180.0, reach_m / 3e4).rem_euclid(360.0);
            let latitude = around(center.latitude, reach_m / 1e5).clamp(-85.0, 85.0);
            let point = Point { longitude: longitude - 180.0, latitude };
            let passes = shape.rough_test(center)(point);
            let is_inside = shape.distance_within_m(center, point).is_some();
            assert!(passes || !is_inside);
            (inside, spared) = (inside + usize::from(is_inside), spared + usize::from(!passes));
        }
        assert!(inside > 10_000 && spared > 10_000, "{inside} inside, {spared} spared");
    }
}
