use crate::dispatch::testing::Session;

const SICILY: &str = "GEOADD s 13.361389 38.115556 Palermo 15.087269 37.502669 Catania \
    12.758489 38.788135 west 17.241510 38.788135 east";

#[test]
fn places_have_the_scores_and_digits_of_redis() {
    for mut session in Session::of_each_encoding() {
        session.expect(SICILY);
        session.expect(
            "ZSCORE s Palermo => 3479099956230698
             GEOPOS s Palermo none => [[13.361389338970184, 38.1155563954963], nil[]]
             GEOHASH s Palermo none; GEOHASH none a => [sqc8b49rny0, nil]; [nil]
             GEODIST s Palermo Catania; GEODIST s Palermo Catania mi => 166274.1516; 103.3182
             GEODIST s Palermo Palermo; GEODIST s Palermo none => 0.0000; nil
             GEOADD s 180 85.05112878 edge; ZSCORE s edge => :1; 13510798882111488
             GEOPOS s edge; GEOHASH s edge => [[180, 85.05112878]]; [bp05b5048p0]
             ZADD s -1 odd; GEOPOS s odd => :1; [[180, 85.05112878]]",
        );
    }
}

#[test]
fn searches_are_filtered_sorted_and_cut() {
    for mut session in Session::of_each_encoding() {
        session.expect(SICILY);
        session.expect(
            "GEORADIUS s 15 37 200 km WITHDIST => [[Palermo, 190.4424], [Catania, 56.4413]]
             GEORADIUS_RO s 15 37 200 km COUNT 1 WITHHASH => [[Catania, :3479447370796909]]
             GEORADIUS s 15 37 200 km COUNT 1 ANY => [Palermo]
             GEOSEARCH s FROMLONLAT 15 37 BYBOX 400 400 km DESC => [west, east, Palermo, Catania]
             GEORADIUSBYMEMBER s Palermo inf m ASC => [Palermo, west, Catania, east]
             GEOSEARCH s FROMMEMBER Palermo BYRADIUS 0 m => [Palermo]
             GEORADIUSBYMEMBER none a x y => []
             GEOADD d 179.999 0 a -179.999 0 b; GEORADIUSBYMEMBER d a 1 km => :2; [a, b]",
        );
    }
}

#[test]
fn bad_requests_get_the_errors_of_redis() {
    Session::new().expect(
        "GEOADD s 1 2 a 200 2 b; EXISTS s => -ERR invalid longitude,latitude pair 200.000000,2.000000; :0
         GEOADD s NX XX 1 2 a; GEOADD s CH CH CH => -ERR syntax error; -ERR syntax error
         GEOADD s 1 2 a; GEORADIUSBYMEMBER s b 1 m => :1; -ERR could not decode requested zset member
         GEORADIUS s 1 2 -1 m => -ERR radius cannot be negative
         GEORADIUS s 1 2 1 m ANY => -ERR the ANY argument requires COUNT argument
         GEORADIUS_RO s 1 2 1 m STORE d => -ERR syntax error
         GEOSEARCH s FROMMEMBER a FROMLONLAT 1 2 BYRADIUS 1 m => -ERR syntax error
         GeoSearch s FROMMEMBER a ASC ASC ASC => -ERR exactly one of BYRADIUS and BYBOX can be specified for GeoSearch
         COMMAND GETKEYS GEORADIUS s 1 2 1 m STORE store STOREDIST d => [s, d]",
    );
}

#[test]
fn writes_are_logged_as_their_scores() {
    let mut session = Session::new();
    for (requests, effects) in [
        ("GEOADD s 0 0 a => :1", "ZADD s 3377699720527872 a"),
        ("GEOADD s 0 0 a; GEOADD s NX 1 1 a; GEOADD s XX 1 1 b => :0; :0; :0", ""),
        ("GEOADD s XX CH 1 1 b 13.361389 38.115556 a => :1", "ZADD s 3479099956230698 a"),
        ("GEORADIUS s 0 0 1 m; GEORADIUS s 0 0 1 m STORE d => []; :0", ""),
        ("GEORADIUSBYMEMBER s a 1 m STORE d => :1", "DEL d; ZADD d 3479099956230698 a"),
        ("GEOSEARCHSTORE d s FROMMEMBER a BYBOX 1 1 m STOREDIST => :1", "DEL d; ZADD d 0 a"),
        ("GEOSEARCHSTORE d none FROMMEMBER a BYBOX 1 1 m => :0", "DEL d"),
    ] {
        session.expect(requests);
        assert_eq!(session.effects(), effects, "{requests}");
    }
}

#[test]
fn a_polygon_may_be_concave_or_reach_around_a_pole() {
    Session::new().expect(
        "GEOADD s 1 1 inside 5 8 notch 11 1 outside 0 84.5 north
         GEOSEARCH s BYPOLYGON 5 0 0 10 0 10 10 5 5 0 10 => [inside]
         GEOSEARCH s BYPOLYGON 4 -120 85 0 84 120 85 179 85 => [north]
         GEOSEARCH s BYPOLYGON 3 0 0 1 1 => -ERR GEOSEARCH BYPOLYGON must have at least 3 vertices
         GEOSEARCH s BYPOLYGON 3 0 0 1 1 2 0 FROMLONLAT 1 1 => -ERR syntax error",
    );
}
