//! Finding the places in a circle, a box or a polygon.

use std::ops::Range;

use super::point::Point;
use super::shape::{Polygon, Shape};
use super::{locate, parse_point, parse_unit, write_distance, write_point};
use crate::command::family::prelude::*;
use crate::command::family::room::Shortage;
use crate::command::family::zset::{COPIES_TO_LOG, store_and_log};
use crate::keyspace::SortedSet;
use crate::resp::number::parse_f64;
use crate::resp::{ArgList, Reply};

commands! { geo:
    "geosearch", -7, [READONLY], Keys::FIRST, [READ], (|cx, args| search(cx, args, Form::Search, false)),
        "key ((FROMMEMBER member|FROMLONLAT longitude:float latitude:float) (BYRADIUS radius:float (M|KM|FT|MI)|BYBOX width:float height:float (M|KM|FT|MI))|BYPOLYGON num-vertices:int longitude:float latitude:float (longitude:float latitude:float)...) [ASC|DESC] [COUNT count:int [ANY]] [WITHCOORD] [WITHDIST] [WITHHASH]", "Returns the places in a circle, a box or a polygon.";
    "geosearchstore", -8, [WRITE DENYOOM], Keys::FIRST_TWO, [REPLACE READ], (|cx, args| search(cx, args, Form::Search, true)),
        "destination:key source:key ((FROMMEMBER member|FROMLONLAT longitude:float latitude:float) (BYRADIUS radius:float (M|KM|FT|MI)|BYBOX width:float height:float (M|KM|FT|MI))|BYPOLYGON num-vertices:int longitude:float latitude:float (longitude:float latitude:float)...) [ASC|DESC] [COUNT count:int [ANY]] [STOREDIST]", "Stores the result of GEOSEARCH.";
    "georadius", -6, [WRITE DENYOOM], STORING_KEYS, [READ REPLACE], (|cx, args| search(cx, args, Form::AroundPoint, true)),
        "key longitude:float latitude:float radius:float (M|KM|FT|MI) [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count:int [ANY]] [ASC|DESC] [STORE key|STOREDIST key]", "Returns or stores the places near a point.";
    "georadius_ro", -6, [READONLY], Keys::FIRST, [READ], (|cx, args| search(cx, args, Form::AroundPoint, false)),
        "key longitude:float latitude:float radius:float (M|KM|FT|MI) [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count:int [ANY]] [ASC|DESC]", "Returns the places near a point.";
    "georadiusbymember", -5, [WRITE DENYOOM], STORING_KEYS, [READ REPLACE], (|cx, args| search(cx, args, Form::AroundMember, true)),
        "key member radius:float (M|KM|FT|MI) [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count:int [ANY]] [ASC|DESC] [STORE key|STOREDIST key]", "Returns or stores the places near another.";
    "georadiusbymember_ro", -5, [READONLY], Keys::FIRST, [READ], (|cx, args| search(cx, args, Form::AroundMember, false)),
        "key member radius:float (M|KM|FT|MI) [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count:int [ANY]] [ASC|DESC]", "Returns the places near another.";
}

const STORING_KEYS: Keys = Keys::Custom { first: 1, find: storing_keys };

fn storing_keys(args: Args) -> Vec<usize> {
    let mut options = args.from(5);
    let mut target = None;
    while let Some(word) = options.next() {
        if (parse::is(word, "store") || parse::is(word, "storedist")) && options.next().is_some() {
            target = Some(args.len() - options.len() - 1);
        }
    }
    [1].into_iter().chain(target).collect()
}

/// The older commands give the center and the radius first, without keywords.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    Search,
    AroundPoint,
    AroundMember,
}

#[derive(Default)]
struct Query<'a> {
    center: Point,
    by_member: bool,
    by_point: bool,
    /// With the meters in the unit that it was given in.
    shape: Option<(Shape, f64)>,
    polygon: Option<Polygon>,
    descending: Option<bool>,
    count: Option<usize>,
    /// The first `count` places found will do, though they may not be the nearest.
    any: bool,
    with_distance: bool,
    with_hash: bool,
    with_point: bool,
    target: Option<&'a [u8]>,
    store_distance: bool,
}

struct Found<'a> {
    member: Item<'a>,
    score: f64,
    /// In the query's unit.
    distance: f64,
}

fn parse_length(words: &mut ArgList, name: &str) -> Result<f64> {
    parse_f64(parse::value(words)?).ok_or_else(|| Error::new(format!("ERR need numeric {name}")))
}

/// `radius unit`
fn parse_circle(words: &mut ArgList) -> Result<(Shape, f64)> {
    let radius = parse_length(words, "radius")?;
    if radius < 0.0 {
        return Err(Error::fixed("ERR radius cannot be negative"));
    }
    parse_unit(parse::value(words)?).map(|unit| (Shape::Circle { radius: radius * unit }, unit))
}

/// `width height unit`
fn parse_box(words: &mut ArgList) -> Result<(Shape, f64)> {
    let width = parse_length(words, "width")?;
    let height = parse_length(words, "height")?;
    if width < 0.0 || height < 0.0 {
        return Err(Error::fixed("ERR height or width cannot be negative"));
    }
    parse_unit(parse::value(words)?)
        .map(|unit| (Shape::Box { width: width * unit, height: height * unit }, unit))
}

/// `count longitude latitude...`
fn parse_polygon(words: &mut ArgList) -> Result<Polygon> {
    let count =
        parse::integer(parse::value(words)?).map_err(|_| Error::fixed("ERR invalid number of vertices"))?;
    if !(3..=words.len() as i64 / 2).contains(&count) {
        return Err(Error::fixed("ERR GEOSEARCH BYPOLYGON must have at least 3 vertices"));
    }
    (0..count).map(|_| parse_point(words)).collect::<Result<_>>().map(Polygon)
}

/// Any center will do for a set that does not exist.
fn parse_member(words: &mut ArgList, zset: Option<&SortedSet>) -> Result<Point> {
    locate(zset, parse::value(words)?)
        .or(zset.is_none().then(Point::default))
        .ok_or(Error::fixed("ERR could not decode requested zset member"))
}

impl<'a> Query<'a> {
    fn parse(args: Args<'a>, zset: Option<&SortedSet>, form: Form, writes: bool) -> Result<Self> {
        let mut query = Self::default();
        let mut words = args.rest();
        match form {
            Form::Search if writes => {
                query.target = Some(args.key());
                words = args.from(3);
            }
            Form::Search => {}
            Form::AroundMember if zset.is_none() => words = args.from(5),
            Form::AroundMember => {
                query.center = parse_member(&mut words, zset)?;
                query.shape = Some(parse_circle(&mut words)?);
            }
            Form::AroundPoint => {
                query.center = parse_point(&mut words)?;
                query.shape = Some(parse_circle(&mut words)?);
            }
        }
        while let Some(word) = words.next() {
            query.read_option(word, &mut words, zset, form == Form::Search, writes)?;
        }
        query.check(args, form == Form::Search).map(|()| query)
    }

    fn read_option(
        &mut self,
        word: &[u8],
        words: &mut ArgList<'a>,
        zset: Option<&SortedSet>,
        searching: bool,
        writes: bool,
    ) -> Result<()> {
        let shape = self.shape.map(|(shape, _)| shape);
        match (word.to_ascii_lowercase().as_slice(), words.len()) {
            (b"withdist", _) => self.with_distance = true,
            (b"withhash", _) => self.with_hash = true,
            (b"withcoord", _) => self.with_point = true,
            (b"any", _) => self.any = true,
            (b"asc", _) => self.descending = Some(false),
            (b"desc", _) => self.descending = Some(true),
            (b"count", _) => match parse::integer(parse::value(words)?)? {
                ..=0 => return Err(Error::fixed("ERR COUNT must be > 0")),
                count => self.count = Some(count as usize),
            },
            (b"storedist", _) if writes && searching => self.store_distance = true,
            (name @ (b"store" | b"storedist"), 1..) if writes && !searching => {
                self.target = words.next();
                self.store_distance = name == b"storedist";
            }
            (b"frommember" | b"fromlonlat" | b"byradius" | b"bybox", _) if self.polygon.is_some() => {
                return Err(Error::SYNTAX);
            }
            (b"bypolygon", 3..) if searching && shape.is_none() && !self.by_point && !self.by_member => {
                let polygon = self.polygon.insert(parse_polygon(words)?);
                self.center = polygon.center();
                self.shape = Some((polygon.bounds(self.center), 1.0));
            }
            (b"frommember", 1..) if searching && !self.by_point => {
                self.center = parse_member(words, zset)?;
                self.by_member = true;
            }
            (b"fromlonlat", 2..) if searching && !self.by_member => {
                self.center = parse_point(words)?;
                self.by_point = true;
            }
            (b"byradius", 2..) if searching && !matches!(shape, Some(Shape::Box { .. })) => {
                self.shape = Some(parse_circle(words)?);
            }
            (b"bybox", 3..) if searching && !matches!(shape, Some(Shape::Circle { .. })) => {
                self.shape = Some(parse_box(words)?);
            }
            _ => return Err(Error::SYNTAX),
        }
        Ok(())
    }

    fn check(&self, args: Args, searching: bool) -> Result<()> {
        let missing = |choice| {
            Error::around(&format!("ERR exactly one of {choice} can be specified for "), args.name(), "")
        };
        if self.target.is_some() && self.extras() > 0 {
            let what = if searching { "GEOSEARCHSTORE" } else { "STORE option in GEORADIUS" };
            Err(Error::new(format!(
                "ERR {what} is not compatible with WITHDIST, WITHHASH and WITHCOORD options"
            )))
        } else if searching && !self.by_member && !self.by_point && self.polygon.is_none() {
            Err(missing("FROMMEMBER or FROMLONLAT"))
        } else if searching && self.shape.is_none() {
            Err(missing("BYRADIUS and BYBOX"))
        } else if self.any && self.count.is_none() {
            Err(Error::fixed("ERR the ANY argument requires COUNT argument"))
        } else {
            Ok(())
        }
    }

    fn extras(&self) -> usize {
        usize::from(self.with_distance) + usize::from(self.with_hash) + usize::from(self.with_point)
    }

    fn find<'z>(&self, zset: Option<&'z SortedSet>) -> Vec<Found<'z>> {
        let Some((zset, (shape, unit))) = zset.zip(self.shape) else { return Vec::new() };
        let rank = |limit: u64| zset.partition_point(|_, score| score < limit as f64);
        let mut cover = shape.cover(self.center);
        if self.any {
            cover = starting_at(self.center.score() as u64, &cover);
        }
        let inside = cover
            .into_iter()
            .flat_map(|scores| zset.range(rank(scores.start)..rank(scores.end)))
            .filter_map(|(member, score)| {
                let point = Point::from_score(score);
                let is_inside = |_: &f64| self.polygon.as_ref().is_none_or(|polygon| polygon.contains(point));
                let meters = shape.measure(self.center, point).filter(is_inside)?;
                Some(Found { member, score, distance: meters / unit })
            });
        let count = self.count.unwrap_or(usize::MAX);
        let mut found: Vec<_> = inside.take(if self.any { count } else { usize::MAX }).collect();
        match self.descending.or((self.count.is_some() && !self.any).then_some(false)) {
            Some(true) => found.sort_by(|a, b| b.distance.total_cmp(&a.distance)),
            Some(false) => found.sort_by(|a, b| a.distance.total_cmp(&b.distance)),
            None => {}
        }
        found.truncate(count);
        found
    }

    fn write(&self, reply: &mut Reply, place: &Found) {
        (self.extras() > 0).then(|| reply.array(1 + self.extras()));
        reply.item(place.member);
        self.with_distance.then(|| write_distance(reply, place.distance));
        self.with_hash.then(|| reply.integer(place.score as i64));
        self.with_point.then(|| write_point(reply, Point::from_score(place.score)));
    }
}

/// The same scores, with those from `first` on before the rest. The places that follow a center's score are the
/// likeliest to be near it, while a cover begins in a corner.
fn starting_at(first: u64, cover: &[Range<u64>]) -> Vec<Range<u64>> {
    let later = cover.iter().map(|scores| scores.start.max(first)..scores.end);
    let earlier = cover.iter().rev().map(|scores| scores.start..scores.end.min(first));
    later.chain(earlier).filter(|scores| !scores.is_empty()).collect()
}

fn search(cx: &mut Context, args: Args, form: Form, writes: bool) -> Result<Written> {
    let shortage = Shortage::in_store(cx.db);
    let zset = cx.db.read(args.at(if form == Form::Search && writes { 2 } else { 1 }))?;
    let query = Query::parse(args, zset, form, writes)?;
    let found = query.find(zset);
    let Some(target) = query.target else {
        cx.reply.array(found.len());
        for place in &found {
            query.write(cx.reply, place);
        }
        return Ok(Written);
    };
    let stored = |place: &Found| if query.store_distance { place.distance } else { place.score };
    shortage.foresee_members(found.iter().flat_map(|place| [place.member; COPIES_TO_LOG]))?;
    let members: Vec<_> = found.iter().map(|place| (place.member.to_vec(), stored(place))).collect();
    let event = Event::zset(if form == Form::Search { "geosearchstore" } else { "georadiusstore" });
    // Distances, and so which places are inside, depend on the maths library.
    store_and_log(cx, target, &members, event);
    Ok(cx.reply.integer(members.len()))
}
