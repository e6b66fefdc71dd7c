//! Points on the Earth, taken as a sphere, and the distances between them.
//!
//! Replies show every digit, so the order of the arithmetic here is part of the behaviour.

use crate::command::prelude::*;
use crate::protocol::Reply;

pub const EARTH_RADIUS_M: f64 = 6_372_797.560_856;
pub const MAX_LONGITUDE: f64 = 180.0;
/// Where the Web Mercator projection ends.
pub const MAX_LATITUDE: f64 = 85.051_128_78;

/// In degrees.
#[derive(Clone, Copy)]
pub struct Point {
    pub longitude: f64,
    pub latitude: f64,
}

#[derive(Clone, Copy)]
pub struct Unit {
    pub meters: f64,
}

impl Point {
    pub fn parse([longitude, latitude]: [&[u8]; 2]) -> Result<Self> {
        let (longitude, latitude) = (longitude.double()?, latitude.double()?);
        if longitude.abs() > MAX_LONGITUDE || latitude.abs() > MAX_LATITUDE {
            return Err(Error::new(format_args!(
                "invalid longitude,latitude pair {longitude:.6},{latitude:.6}"
            )));
        }
        Ok(Self { longitude, latitude })
    }

    /// By the haversine formula.
    pub fn distance_m(self, other: Self) -> f64 {
        let half_sine = |from: f64, to: f64| ((to.to_radians() - from.to_radians()) / 2.0).sin();
        let across = half_sine(self.longitude, other.longitude);
        if across == 0.0 {
            return self.north_south_distance_m(other);
        }
        let along = half_sine(self.latitude, other.latitude);
        let narrowing = self.latitude.to_radians().cos() * other.latitude.to_radians().cos();
        let haversine = along * along + narrowing * across * across;
        2.0 * EARTH_RADIUS_M * haversine.min(1.0).sqrt().asin()
    }

    pub fn north_south_distance_m(self, other: Self) -> f64 {
        EARTH_RADIUS_M * (other.latitude.to_radians() - self.latitude.to_radians()).abs()
    }

    pub fn write(self, reply: &mut Reply) {
        reply.array(2);
        reply.double(self.longitude);
        reply.double(self.latitude);
    }
}

impl Unit {
    pub const METER: Self = Self { meters: 1.0 };

    pub fn parse(word: &[u8]) -> Result<Self> {
        let meters = match &*word.keyword() {
            "M" => 1.0,
            "KM" => 1000.0,
            "FT" => 0.3048,
            "MI" => 1609.34,
            _ => return Err(Error::new("unsupported unit provided. please use M, KM, FT, MI")),
        };
        Ok(Self { meters })
    }

    /// A distance in this unit, to four places.
    pub fn format(self, distance_m: f64) -> String {
        let scaled = (distance_m / self.meters * 10_000.0).round_ties_even() as u64;
        format!("{}.{:04}", scaled / 10_000, scaled % 10_000)
    }
}
