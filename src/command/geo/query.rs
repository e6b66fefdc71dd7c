//! The arguments of `GEOSEARCH`, `GEORADIUS` and their kin.

use super::cell::locate;
use super::point::Point;
use super::polygon::Polygon;
use super::shape::Shape;
use crate::command::prelude::*;
use crate::protocol::Request;
use crate::value::SortedSetRef;

#[derive(Clone, Copy)]
pub enum Order {
    NearestFirst,
    FarthestFirst,
}

#[derive(Default)]
pub struct Query<'a> {
    /// This and `shape` may be missing only if the source is, or with a polygon.
    pub center: Option<Point>,
    pub shape: Option<Shape>,
    pub polygon: Option<Polygon>,
    pub order: Option<Order>,
    pub count: Option<usize>,
    /// The first `count` places that are found will do.
    pub takes_any: bool,
    pub with_distance: bool,
    pub with_hash: bool,
    pub with_coordinates: bool,
    pub destination: Option<&'a [u8]>,
    pub stores_distance: bool,
    is_from_member: bool,
}

impl<'a> Query<'a> {
    /// Reads what follows the source key, whose value is `set`.
    pub fn parse(
        mut arguments: Arguments<'a>,
        set: Option<SortedSetRef<'_>>,
        destination: Option<&'a [u8]>,
    ) -> Result<Self> {
        let mut query = Self { destination, ..Self::default() };
        match arguments.name {
            "georadius" | "georadius_ro" => {
                query.center = Some(Point::parse(arguments.words()?)?);
                query.shape = Some(Shape::parse_circle(arguments.words()?)?);
            }
            "georadiusbymember" | "georadiusbymember_ro" => {
                query.center_on(set, arguments.word()?)?;
                let circle = arguments.words()?;
                query.shape = set.map(|_| Shape::parse_circle(circle)).transpose()?;
            }
            _ => {}
        }
        while !arguments.is_empty() {
            query.parse_option(&mut arguments, set)?;
        }
        query.check(arguments)?;
        if query.count.is_some() && !query.takes_any {
            query.order.get_or_insert(Order::NearestFirst);
        }
        Ok(query)
    }

    /// How many facts follow each member in the reply.
    pub fn details(&self) -> usize {
        [self.with_distance, self.with_hash, self.with_coordinates].map(usize::from).iter().sum()
    }

    /// As in Redis, an option may be repeated, but not contradicted.
    fn parse_option(
        &mut self,
        arguments: &mut Arguments<'a>,
        set: Option<SortedSetRef<'_>>,
    ) -> Result {
        let name = arguments.name;
        let (is_search, is_box) = (is_search(name), self.shape.map(|shape| shape.is_box));
        let has_circle_or_box = self.is_from_member || self.center.is_some() || is_box.is_some();
        match &*arguments.word()?.keyword() {
            "WITHDIST" => self.with_distance = true,
            "WITHHASH" => self.with_hash = true,
            "WITHCOORD" => self.with_coordinates = true,
            "ANY" => self.takes_any = true,
            "ASC" => self.order = Some(Order::NearestFirst),
            "DESC" => self.order = Some(Order::FarthestFirst),
            "COUNT" => match arguments.word()?.integer()? {
                count @ 1.. => self.count = Some(count as usize),
                _ => return Err(Error::new("COUNT must be > 0")),
            },
            keyword @ ("STORE" | "STOREDIST") if !is_search && !name.ends_with("_ro") => {
                self.destination = Some(arguments.word()?);
                self.stores_distance = keyword == "STOREDIST";
            }
            "STOREDIST" if name == "geosearchstore" => self.stores_distance = true,
            "BYPOLYGON" if is_search && !has_circle_or_box && arguments.len() >= 2 => {
                self.polygon = Some(Polygon::parse(arguments)?);
            }
            _ if self.polygon.is_some() => return Err(Error::SYNTAX),
            "FROMMEMBER" if is_search && (self.is_from_member || self.center.is_none()) => {
                self.center_on(set, arguments.word()?)?;
            }
            "FROMLONLAT" if is_search && !self.is_from_member => {
                self.center = Some(Point::parse(arguments.words()?)?);
            }
            "BYRADIUS" if is_search && is_box != Some(true) => {
                self.shape = Some(Shape::parse_circle(arguments.words()?)?);
            }
            "BYBOX" if is_search && is_box != Some(false) => {
                self.shape = Some(Shape::parse_box(arguments.words()?)?);
            }
            _ => return Err(Error::SYNTAX),
        }
        Ok(())
    }

    fn center_on(&mut self, set: Option<SortedSetRef<'_>>, member: &[u8]) -> Result {
        (self.is_from_member, self.center) = (true, locate(set, member));
        if set.is_some() && self.center.is_none() {
            return Err(Error::new("could not decode requested zset member"));
        }
        Ok(())
    }

    fn check(&self, arguments: Arguments<'_>) -> Result {
        let is_search = is_search(arguments.name);
        let lacks = |choice| {
            let problem = format!("exactly one of {choice} can be specified for ");
            Err(Error::quoting(&problem, &arguments.request[0], ""))
        };
        if self.destination.is_some() && self.details() > 0 {
            let storing = if is_search { "GEOSEARCHSTORE" } else { "STORE option in GEORADIUS" };
            Err(Error::new(format_args!(
                "{storing} is not compatible with WITHDIST, WITHHASH and WITHCOORD options"
            )))
        } else if self.center.is_none() && !self.is_from_member && self.polygon.is_none() {
            lacks("FROMMEMBER or FROMLONLAT")
        } else if is_search && self.shape.is_none() && self.polygon.is_none() {
            lacks("BYRADIUS and BYBOX")
        } else if self.takes_any && self.count.is_none() {
            Err(Error::new("the ANY argument requires COUNT argument"))
        } else {
            Ok(())
        }
    }
}

pub fn is_search(command: &str) -> bool {
    command.starts_with("geosearch")
}

/// The index of the key that a `GEORADIUS` stores to: the last that its options name.
pub fn find_destination<const FIRST_OPTION: usize>(request: Request<'_>) -> Vec<usize> {
    let (mut indexes, mut found) = (FIRST_OPTION..request.len(), None);
    while let Some(index) = indexes.next() {
        if request[index].is("STORE") || request[index].is("STOREDIST") {
            found = indexes.next().or(found);
        }
    }
    found.into_iter().collect()
}
