use super::words::{pick, text};
use super::{Command, Family, Reply};

pub const FAMILY: Family = Family {
    kinds: &["geo"],
    recipes: &[
        "!GEOADD <geo> {+<longitude> <latitude> <member>}",
        "!GEOADD <geo> [NX|XX] [CH] {<longitude> <latitude> <member>}",
        // Garbling would put several places on one spot, and leave their order to chance.
        "GEOADD edge [NX|XX] [XX|CH] {<edge-longitude> <edge-latitude> <member>}",
        "(GEOPOS|GEOHASH) (<geo>|edge) [{<member>}]",
        "GEODIST (<geo>|edge) <member> <member> [<unit>]",
        "GEOSEARCH <geo> (FROMMEMBER <member>|FROMLONLAT <longitude> <latitude>) \
         (BYRADIUS <length> <unit>|BYBOX <length> <length> <unit>) [ASC|DESC] [COUNT <count> [ANY]] [WITHCOORD] [WITHDIST] [WITHHASH]",
        "GEOSEARCH <geo> {FROMMEMBER <member>|FROMLONLAT 13 38|BYRADIUS 5 km|BYBOX 5 5 km|ANY|STOREDIST|STORE x} ASC WITHDIST",
        "GEOSEARCHSTORE <geo> <geo> (FROMMEMBER <member>|FROMLONLAT <longitude> <latitude>) \
         (BYRADIUS <length> <unit>|BYBOX <length> <length> <unit>) [ASC|DESC] [COUNT <count>]",
        "?GEOSEARCHSTORE <geo> <geo> FROMLONLAT 13 38 BYRADIUS 99 km (WITHDIST|WITHHASH|WITHCOORD|STORE <geo>)",
        "(GEORADIUS|GEORADIUS_RO) <geo> <longitude> <latitude> <length> <unit> [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT <count> [ANY]] [ASC|DESC]",
        "(GEORADIUSBYMEMBER|GEORADIUSBYMEMBER_RO) <geo> <member> <length> <unit> [WITHDIST] [COUNT <count>] [ASC|DESC]",
        "(GEORADIUS|GEORADIUS_RO) <geo> <longitude> <latitude> <length> <unit> [COUNT <count>] STORE <geo>",
        "GEORADIUSBYMEMBER <geo> <member> <length> <unit> [WITHHASH|DESC] STORE <geo>",
        // The last digits of a distance depend on the maths library, so these do not stay.
        "!(GEOSEARCHSTORE far <geo> FROMLONLAT 13 38 BYRADIUS <length> km STOREDIST|GEORADIUS <geo> 13 38 <length> mi STOREDIST far); \
         ZRANGE far 0 -1 WITHSCORES; DEL far",
    ],
    word: |random, name| {
        Some(match (name, random.u8(..8)) {
            ("longitude", 0) => text(random.f64() * 359.0 - 179.5),
            ("longitude", 1) => text((179.0 + random.f64()) * if random.bool() { 1.0 } else { -1.0 }),
            ("longitude", _) => text(12.0 + random.f64() * 2.0),
            ("latitude", 0) => text(random.f64() * 140.0 - 70.0),
            ("latitude", _) => text(37.0 + random.f64() * 2.0),
            ("edge-longitude", _) => pick(random, "180 -180 0 179.9999999 -0.0000001 13.361389 180.1"),
            ("edge-latitude", _) => pick(random, "85.05112878 -85.05112878 0 38.115556 -45 86"),
            ("length", 0) => pick(random, "0 -1 1000 100000"),
            ("length", _) => text(random.f64() * 300.0),
            ("unit", _) => pick(random, "km km km KM mi mi m ft"),
            _ => return None,
        })
    },
    normalise,
    ..Family::PLAIN
};

fn normalise(command: &Command, reply: &mut Reply) {
    let name = command.name();
    if name == "zrange" {
        reply.visit(&mut |part| {
            if let Some(distance) = part.number::<f64>() {
                part.text = text(format!("{distance:.6}"));
            }
        });
    } else if command.has("any") {
        reply.blank();
    } else if name.starts_with("geosearch") || name.starts_with("georadius") {
        let ordered = ["asc", "desc", "count"].iter().any(|option| command.has(option));
        (!ordered).then(|| reply.sort(1));
    }
}
