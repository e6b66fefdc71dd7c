//! Finding the places in an area.

use super::cell::Cell;
use super::point::{Point, Unit};
use super::query::{Order, Query, is_search};
use crate::command::prelude::*;
use crate::keyspace::Event;
use crate::number::format_double;
use crate::protocol::Reply;
use crate::value::sorted_set::{ScoreBound, Scored, SortedSetBuilder};
use crate::value::{Kind, SortedSet, SortedSetRef};

struct Found<'a> {
    place: Scored<'a>,
    distance_m: f64,
}

/// `GEOSEARCH`, `GEOSEARCHSTORE`, `GEORADIUS`, `GEORADIUSBYMEMBER` and their `_RO` forms
pub fn search(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let destination = if arguments.name == "geosearchstore" { arguments.next() } else { None };
    let mut editor = call.keyspace.editor().fork();
    let set = call.keyspace.get::<SortedSet>(arguments.word()?)?;
    let query = Query::parse(arguments, set, destination)?;
    let unit = query.shape.map_or(Unit::METER, |shape| shape.unit);
    let results = find(set, &query);
    let Some(destination) = query.destination else {
        call.reply.array(results.len());
        results.iter().for_each(|found| found.write(call.reply, &query, unit));
        return Ok(());
    };

    call.reply.count(results.len());
    if results.is_empty() {
        if call.keyspace.remove(destination) {
            call.effects.log("DEL").word(destination);
        }
        return Ok(());
    }
    let mut builder = SortedSetBuilder::new(&mut editor, results.len());
    let mut effect = (call.is_logged)
        .then(|| call.effects.log("DEL").word(destination).log("ZADD").word(destination));
    for Found { place: (member, score), distance_m } in results {
        let score = if query.stores_distance { distance_m / unit.meters } else { score };
        builder.insert(&member.text(), score);
        if let Some(effect) = &mut effect {
            effect.word(&*format_double(score)).word(&*member.text());
        }
    }
    let event = if is_search(arguments.name) { "geosearchstore" } else { "georadiusstore" };
    call.keyspace.store(destination, builder.finish(), Event::of(Kind::SortedSet, event));
    Ok(())
}

fn find<'a>(set: Option<SortedSetRef<'a>>, query: &Query<'_>) -> Vec<Found<'a>> {
    match (set, &query.polygon, query.center.zip(query.shape)) {
        (Some(set), Some(polygon), _) => {
            let center = polygon.center();
            find_in(set, polygon.cells(center), query, |point| {
                polygon.contains(point).then(|| center.distance_m(point))
            })
        }
        (Some(set), None, Some((center, shape))) => {
            let may_be_inside = shape.rough_test(center);
            find_in(set, shape.cells(center), query, |point| {
                may_be_inside(point).then(|| shape.distance_within_m(center, point))?
            })
        }
        _ => Vec::new(),
    }
}

/// `distance_within_m` is `None` for a point outside the area.
fn find_in<'a>(
    set: SortedSetRef<'a>,
    cells: Vec<Cell>,
    query: &Query<'_>,
    distance_within_m: impl Fn(Point) -> Option<f64>,
) -> Vec<Found<'a>> {
    let candidates = cells.into_iter().flat_map(|cell| {
        let scores = cell.scores();
        let min = ScoreBound { score: scores.start as f64, exclusive: false };
        let max = ScoreBound { score: scores.end as f64, exclusive: true };
        set.range(set.ranks_by_score(min, max))
    });
    let inside = candidates.filter_map(|place @ (_, score)| {
        Some(Found { place, distance_m: distance_within_m(Point::from_score(score))? })
    });

    let count = query.count.unwrap_or(usize::MAX);
    let mut results: Vec<_> =
        inside.take(if query.takes_any { count } else { usize::MAX }).collect();
    match query.order {
        Some(Order::NearestFirst) => results.sort_by(|a, b| a.distance_m.total_cmp(&b.distance_m)),
        Some(Order::FarthestFirst) => results.sort_by(|a, b| b.distance_m.total_cmp(&a.distance_m)),
        None => {}
    }
    results.truncate(count);
    results
}

impl Found<'_> {
    fn write(&self, reply: &mut Reply, query: &Query<'_>, unit: Unit) {
        let (member, score) = self.place;
        if query.details() > 0 {
            reply.array(1 + query.details());
        }
        reply.element(member);
        if query.with_distance {
            reply.bulk(unit.format(self.distance_m));
        }
        if query.with_hash {
            reply.integer(score as i64);
        }
        if query.with_coordinates {
            Point::from_score(score).write(reply);
        }
    }
}
