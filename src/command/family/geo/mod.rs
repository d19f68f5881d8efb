//! Places on the earth, kept in a sorted set whose scores are geohashes.

mod point;
mod search;
mod shape;

use self::point::Point;
use super::prelude::*;
use super::zset::{AddOptions, Added, log_scores};
use crate::keyspace::SortedSet;
use crate::resp::number::with_decimals;
use crate::resp::{ArgList, Reply};

commands! { geo:
    "geoadd", -5, [WRITE DENYOOM], Keys::FIRST, [UPDATE], geoadd,
        "key [NX|XX] [CH] (longitude:float latitude:float member)...", "Adds places, or moves them.";
    "geopos", -2, [READONLY], Keys::FIRST, [READ], geopos,
        "key [member...]", "Returns the longitudes and latitudes of places.";
    "geodist", -4, [READONLY], Keys::FIRST, [READ], geodist,
        "key member1 member2 [M|KM|FT|MI]", "Returns the distance between two places.";
    "geohash", -2, [READONLY], Keys::FIRST, [READ], geohash,
        "key [member...]", "Returns the standard geohashes of places.";
}

/// `longitude latitude`
fn parse_point(words: &mut ArgList) -> Result<Point> {
    let longitude = parse::float(parse::value(words)?)?;
    let latitude = parse::float(parse::value(words)?)?;
    Point::new(longitude, latitude).ok_or_else(|| {
        Error::new(format!("ERR invalid longitude,latitude pair {longitude:.6},{latitude:.6}"))
    })
}

/// Meters in the unit.
fn parse_unit(word: &[u8]) -> Result<f64> {
    parse::keyword(word, &[("m", 1.0), ("km", 1000.0), ("ft", 0.3048), ("mi", 1609.34)])
        .map_err(|_| Error::fixed("ERR unsupported unit provided. please use M, KM, FT, MI"))
}

fn locate(zset: Option<&SortedSet>, member: &[u8]) -> Option<Point> {
    zset?.score(member).map(Point::from_score)
}

/// Redis gives coordinates to 17 decimals, unlike any other double.
fn write_point(reply: &mut Reply, point: Point) -> Written {
    reply.array(2);
    for degrees in [point.longitude, point.latitude] {
        let text = with_decimals(degrees, 17);
        let text = text.trim_end_matches('0').trim_end_matches('.');
        if reply.is_resp3() {
            reply.raw(b",");
            reply.raw(text.as_bytes());
            reply.raw(b"\r\n");
        } else {
            reply.bulk(text);
        }
    }
    Written
}

fn write_distance(reply: &mut Reply, distance: f64) -> Written {
    reply.bulk(with_decimals(distance, 4))
}

fn geoadd(cx: &mut Context, args: Args) -> Result<Written> {
    let mut rest = args.rest();
    let mut options = AddOptions::default();
    let mut count_moved = false;
    loop {
        *match () {
            _ if rest.eat("nx") => &mut options.nx,
            _ if rest.eat("xx") => &mut options.xx,
            _ if rest.eat("ch") => &mut count_moved,
            _ => break,
        } = true;
    }
    if rest.is_empty() || !rest.len().is_multiple_of(3) || (options.nx && options.xx) {
        return Err(Error::SYNTAX);
    }
    let mut places = Vec::with_capacity(rest.len() / 3);
    while !rest.is_empty() {
        let score = parse_point(&mut rest)?.score();
        places.push((parse::value(&mut rest)?, score));
    }
    let mut added = Added::default();
    cx.db.upsert(args.key(), |zset: &mut SortedSet| {
        places.retain(|&(member, score)| {
            let before = added.new + added.moved;
            options.add(zset, member, score, &mut added).is_ok() && added.new + added.moved > before
        });
    })?;
    cx.db.changed(args.key(), places.len(), Event::zset("zadd"));
    log_scores(cx, args.key(), &places);
    Ok(cx.reply.integer(if count_moved { places.len() } else { added.new }))
}

fn geopos(cx: &mut Context, args: Args) -> Result<Written> {
    let zset = cx.db.read(args.key())?;
    cx.reply.array(args.rest().len());
    for member in args.rest() {
        match locate(zset, member) {
            Some(point) => write_point(cx.reply, point),
            None => cx.reply.null_array(),
        };
    }
    Ok(Written)
}

fn geohash(cx: &mut Context, args: Args) -> Result<Written> {
    let zset = cx.db.read(args.key())?;
    cx.reply.array(args.rest().len());
    for member in args.rest() {
        _ = cx.reply.bulk_or_null(locate(zset, member).map(Point::geohash));
    }
    Ok(Written)
}

fn geodist(cx: &mut Context, args: Args) -> Result<Written> {
    let unit = parse::optional(args.from(4))?.map_or(Ok(1.0), parse_unit)?;
    let zset = cx.db.read(args.key())?;
    Ok(match locate(zset, args.at(2)).zip(locate(zset, args.at(3))) {
        Some((from, to)) => write_distance(cx.reply, from.meters_to(to) / unit),
        None => cx.reply.null(),
    })
}
