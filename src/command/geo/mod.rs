//! Places: members of a sorted set whose scores are geohashes.
//!
//! Writes are logged as `ZADD`, so that a replay does no floating-point work.

mod cell;
mod point;
mod polygon;
mod query;
mod search;
mod shape;
#[cfg(test)]
mod tests;

use cell::locate;
use point::{Point, Unit};

use super::prelude::*;
use crate::value::SortedSet;
use crate::value::sorted_set::Outcome;

const SOURCE: Keys = Keys::at(1, KeyUse::READ);

pub const FAMILY: Family = Family::new("geo", Some(Category::Geo), COMMANDS);

const COMMANDS: &[Command] = &[
    Command::new("geoadd", -5, geoadd, &[Write, DenyOom])
        .keys(&[Keys::at(1, KeyUse::UPDATE)])
        .syntax("key [NX | XX] [CH] <longitude latitude member>...")
        .about("Adds places, or moves them.", "GEOADD zset 13.36 38.11 Palermo"),
    Command::new("geopos", -2, geopos, &[ReadOnly])
        .keys(&[SOURCE])
        .syntax("key [member]...")
        .about("Returns the longitudes and latitudes of places.", "GEOPOS zset a z"),
    Command::new("geohash", -2, geohash, &[ReadOnly])
        .keys(&[SOURCE])
        .syntax("key [member]...")
        .about("Returns the standard geohashes of places.", "GEOHASH zset a z"),
    Command::new("geodist", -4, geodist, &[ReadOnly])
        .keys(&[SOURCE])
        .syntax("key member1 member2 [M | KM | FT | MI]")
        .about("Returns the distance between two places.", "GEODIST zset a e FT"),
    Command::new("geosearch", -7, search::search, &[ReadOnly])
        .keys(&[SOURCE])
        .syntax(
            "key <<FROMMEMBER member | FROMLONLAT longitude latitude> \
             <BYRADIUS radius | BYBOX width height> <M | KM | FT | MI> \
             | BYPOLYGON count <longitude latitude> <longitude latitude> <longitude latitude>...> \
             [ASC | DESC] [COUNT count [ANY]] [WITHCOORD] [WITHDIST] [WITHHASH]",
        )
        .about(
            "Finds the places in a circle, a box or a polygon.",
            "GEOSEARCH zset FROMMEMBER a BYBOX 9 9 M WITHDIST",
        ),
    Command::new("geosearchstore", -8, search::search, &[Write, DenyOom])
        .keys(&[Keys::at(1, KeyUse::OVERWRITE), Keys::at(2, KeyUse::READ)])
        .syntax(
            "destination source <<FROMMEMBER member | FROMLONLAT longitude latitude> \
             <BYRADIUS radius | BYBOX width height> <M | KM | FT | MI> \
             | BYPOLYGON count <longitude latitude> <longitude latitude> <longitude latitude>...> \
             [ASC | DESC] [COUNT count [ANY]] [STOREDIST]",
        )
        .about(
            "Stores the places in a circle, a box or a polygon.",
            "GEOSEARCHSTORE list zset FROMMEMBER a BYRADIUS 9 M STOREDIST",
        ),
    Command::new("georadius", -6, search::search, &[Write, DenyOom])
        .keys(&[SOURCE, Keys::parsed(query::find_destination::<6>, KeyUse::OVERWRITE)])
        .syntax(
            "key longitude latitude radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] \
             [COUNT count [ANY]] [ASC | DESC] [STORE destination | STOREDIST destination]",
        )
        .about(
            "Finds or stores the places around a point.",
            "GEORADIUS zset -180 -85 50 KM STORE new",
        ),
    Command::new("georadius_ro", -6, search::search, &[ReadOnly])
        .keys(&[SOURCE])
        .syntax(
            "key longitude latitude radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] \
             [COUNT count [ANY]] [ASC | DESC]",
        )
        .about("Finds the places around a point.", "GEORADIUS_RO zset -180 -85 50 KM"),
    Command::new("georadiusbymember", -5, search::search, &[Write, DenyOom])
        .keys(&[SOURCE, Keys::parsed(query::find_destination::<5>, KeyUse::OVERWRITE)])
        .syntax(
            "key member radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT \
             count [ANY]] [ASC | DESC] [STORE destination | STOREDIST destination]",
        )
        .about(
            "Finds or stores the places around another.",
            "GEORADIUSBYMEMBER zset a 9 M COUNT 2 STORE zset",
        ),
    Command::new("georadiusbymember_ro", -5, search::search, &[ReadOnly])
        .keys(&[SOURCE])
        .syntax(
            "key member radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT \
             count [ANY]] [ASC | DESC]",
        )
        .about("Finds the places around another.", "GEORADIUSBYMEMBER_RO zset a 9 M DESC"),
];

/// `GEOADD key [NX | XX] [CH] longitude latitude member [longitude latitude member ...]`
fn geoadd(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    let (mut only_new, mut only_existing, mut counts_moves) = (false, false, false);
    while let Some(word) = arguments.peek() {
        match &*word.keyword() {
            "NX" => only_new = true,
            "XX" => only_existing = true,
            "CH" => counts_moves = true,
            _ => break,
        }
        arguments.next();
    }
    if arguments.is_empty() || !arguments.len().is_multiple_of(3) || (only_new && only_existing) {
        return Err(Error::SYNTAX);
    }
    let mut places = Vec::with_capacity(arguments.len() / 3);
    while let Ok([longitude, latitude, member]) = arguments.words() {
        places.push((Point::parse([longitude, latitude])?.score(), member));
    }

    let mut count = 0;
    call.keyspace.edit_or_create::<SortedSet, _>(key, "zadd", |set| {
        set.reserve(places.len());
        places.retain(|&(score, member)| {
            let outcome = set.update(member, |old| {
                let is_refused = if old.is_some() { only_new } else { only_existing };
                (!is_refused).then_some(score as f64)
            });
            let changed = outcome != Outcome::Unchanged;
            count += usize::from(if counts_moves { changed } else { outcome == Outcome::Added });
            changed
        });
    })?;
    if !places.is_empty() {
        let effect = call.effects.log("ZADD").word(key);
        for (score, member) in places {
            effect.integer(score).word(member);
        }
    }
    call.reply.count(count);
    Ok(())
}

/// `GEOPOS key [member ...]`
fn geopos(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let set = call.keyspace.get::<SortedSet>(arguments.word()?)?;
    call.reply.array(arguments.len());
    for member in arguments {
        match locate(set, member) {
            Some(point) => point.write(call.reply),
            None => call.reply.null_array(),
        }
    }
    Ok(())
}

/// `GEOHASH key [member ...]`
fn geohash(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let set = call.keyspace.get::<SortedSet>(arguments.word()?)?;
    call.reply.array(arguments.len());
    for member in arguments {
        call.reply.bulk_or_null(locate(set, member).map(cell::standard_geohash));
    }
    Ok(())
}

/// `GEODIST key member member [M | KM | FT | MI]`
fn geodist(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, from, to] = arguments.words()?;
    let unit = arguments.next();
    arguments.finish()?;
    let unit = unit.map_or(Ok(Unit::METER), Unit::parse)?;
    let set = call.keyspace.get::<SortedSet>(key)?;
    let ends = locate(set, from).zip(locate(set, to));
    call.reply.bulk_or_null(ends.map(|(from, to)| unit.format(from.distance_m(to))));
    Ok(())
}
