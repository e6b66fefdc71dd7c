//! Valkey's `BYPOLYGON`: an area with sides that are straight on a map of longitude and latitude.

use super::cell::Cell;
use super::point::{MAX_LATITUDE, Point};
use super::shape::cover;
use crate::command::prelude::*;

pub struct Polygon {
    /// At least three.
    vertices: Vec<Point>,
}

impl Polygon {
    pub fn parse(arguments: &mut Arguments<'_>) -> Result<Self> {
        let invalid = |_| Error::fixed("ERR invalid number of vertices");
        let count =
            arguments.word()?.integer_in(i32::MIN.into()..=i32::MAX.into()).map_err(invalid)?;
        if !(3..=arguments.len() as i64 / 2).contains(&count) {
            return Err(Error::fixed("ERR GEOSEARCH BYPOLYGON must have at least 3 vertices"));
        }
        let vertices = (0..count).map(|_| Point::parse(arguments.words()?));
        Ok(Self { vertices: vertices.collect::<Result<_>>()? })
    }

    /// What distances are measured from: the mean of the vertices in space, seen from the Earth's core.
    pub fn center(&self) -> Point {
        let mut sum = [0.0; 3];
        for vertex in &self.vertices {
            let (east, north) = (vertex.longitude.to_radians(), vertex.latitude.to_radians());
            let vector = [north.cos() * east.cos(), north.cos() * east.sin(), north.sin()];
            sum = std::array::from_fn(|axis| sum[axis] + vector[axis]);
        }
        let [x, y, z] = sum.map(|total| total / self.vertices.len() as f64);
        let degrees = |radians: f64| radians / 1_f64.to_radians();
        Point { longitude: degrees(y.atan2(x)), latitude: degrees(z.atan2((x * x + y * y).sqrt())) }
    }

    /// Whether an odd number of its sides lie east of the point.
    pub fn contains(&self, point: Point) -> bool {
        let previous = self.vertices.iter().cycle().skip(self.vertices.len() - 1);
        let is_east = |&(from, to): &(&Point, &Point)| {
            let (width, height) = (to.longitude - from.longitude, to.latitude - from.latitude);
            (from.latitude > point.latitude) != (to.latitude > point.latitude)
                && point.longitude
                    < width * (point.latitude - from.latitude) / height + from.longitude
        };
        self.vertices.iter().zip(previous).filter(is_east).count() % 2 == 1
    }

    pub fn cells(&self, center: Point) -> Vec<Cell> {
        let corner = |pick: fn(f64, f64) -> f64| {
            self.vertices.iter().fold(self.vertices[0], |corner, vertex| Point {
                longitude: pick(corner.longitude, vertex.longitude),
                latitude: pick(corner.latitude, vertex.latitude),
            })
        };
        let (low, high) = (corner(f64::min), corner(f64::max));
        let others =
            [Point { latitude: high.latitude, ..low }, Point { latitude: low.latitude, ..high }];
        let distances = [low, high].into_iter().chain(others).map(|it| center.distance_m(it));
        // It may lie nearer to a pole than any vertex.
        let on_map =
            Point { latitude: center.latitude.clamp(-MAX_LATITUDE, MAX_LATITUDE), ..center };
        cover(on_map, distances.fold(0.0, f64::max), (low, high))
    }
}
