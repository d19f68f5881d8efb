//! The areas that can be searched, and the few ranges of scores that cover one.

use std::f64::consts::FRAC_PI_2;
use std::ops::{Range, RangeInclusive};

use super::point::{AXIS_BITS, EARTH_RADIUS, LATITUDES, LONGITUDES, Point, interleave};

/// Each cell costs two searches of the tree. Finer cells leave fewer places to be measured.
const MOST_CELLS: u64 = 16;
/// In degrees. It keeps rounding from leaving out a place on the very edge.
const MARGIN: f64 = 1e-5;

/// In meters.
#[derive(Clone, Copy, Debug)]
pub enum Shape {
    Circle {
        radius: f64,
    },
    Box {
        width: f64,
        height: f64,
    },
    /// All that is within so many degrees of longitude and of latitude: the bounds of a [`Polygon`].
    Bounds {
        across: f64,
        along: f64,
    },
}

/// Its sides are straight on a map of longitudes and latitudes.
pub struct Polygon(pub Vec<Point>);

impl Polygon {
    /// The point on the sphere above the mean of the corners.
    pub fn center(&self) -> Point {
        let mut sum = [0.0; 3];
        for corner in &self.0 {
            let (north, outward) = corner.latitude.to_radians().sin_cos();
            let (east, forward) = corner.longitude.to_radians().sin_cos();
            sum = [sum[0] + outward * forward, sum[1] + outward * east, sum[2] + north];
        }
        let [x, y, z] = sum;
        Point { longitude: y.atan2(x).to_degrees(), latitude: z.atan2(x.hypot(y)).to_degrees() }
    }

    pub fn bounds(&self, center: Point) -> Shape {
        let furthest = |degrees: fn(Point) -> f64| {
            self.0.iter().map(|&corner| (degrees(corner) - degrees(center)).abs()).fold(0.0, f64::max)
        };
        Shape::Bounds { across: furthest(|point| point.longitude), along: furthest(|point| point.latitude) }
    }

    /// A line from inside to the east crosses an odd number of sides.
    pub fn contains(&self, point: Point) -> bool {
        let sides = self.0.iter().zip(self.0.iter().cycle().skip(1));
        let crossed = sides.filter(|(from, to)| {
            let share = (point.latitude - from.latitude) / (to.latitude - from.latitude);
            (from.latitude > point.latitude) != (to.latitude > point.latitude)
                && point.longitude < from.longitude + share * (to.longitude - from.longitude)
        });
        crossed.count() % 2 == 1
    }
}

impl Shape {
    /// The meters from `center` to `point`, if that is inside.
    pub fn measure(self, center: Point, point: Point) -> Option<f64> {
        match self {
            // This much needs no trigonometry. The meter to spare is for rounding.
            Self::Circle { radius } if center.meters_north_or_south(point) > radius + 1.0 => None,
            Self::Circle { radius } => Some(center.meters_to(point)).filter(|&meters| meters <= radius),
            Self::Bounds { .. } => Some(center.meters_to(point)),
            Self::Box { width, height } => {
                let level = Point { latitude: point.latitude, ..center };
                (center.meters_north_or_south(point) <= height / 2.0 && point.meters_to(level) <= width / 2.0)
                    .then(|| center.meters_to(point))
            }
        }
    }

    /// How many degrees of longitude and of latitude it reaches from its center.
    fn reach(self, center: Point) -> (f64, f64) {
        // A parallel shrinks with the cosine of its latitude. `None` if the angle goes all round it.
        let widened = |angle: f64, latitude: f64| {
            let sine = angle.min(FRAC_PI_2).sin() / latitude.to_radians().cos();
            (sine < 1.0).then(|| sine.asin().to_degrees())
        };
        let (across, along) = match self {
            Self::Circle { radius } => {
                (widened(radius / EARTH_RADIUS, center.latitude), (radius / EARTH_RADIUS).to_degrees())
            }
            Self::Bounds { across, along } => (Some(across.min(LONGITUDES.0)), along),
            Self::Box { width, height } => {
                let along = (height / 2.0 / EARTH_RADIUS).to_degrees();
                let nearest_pole = (center.latitude.abs() + along).min(LATITUDES.0);
                (widened(width / 4.0 / EARTH_RADIUS, nearest_pole).map(|half| 2.0 * half), along)
            }
        };
        (across.unwrap_or(LONGITUDES.0) + MARGIN, along + MARGIN)
    }

    /// Separate ranges of scores, in order, that hold every place inside.
    pub fn cover(self, center: Point) -> Vec<Range<u64>> {
        let (across, along) = self.reach(center);
        let rows = LATITUDES.step(center.latitude - along)..=LATITUDES.step(center.latitude + along);
        // What crosses the 180th meridian comes in again from the other side.
        let spans = [-360.0, 0.0, 360.0]
            .map(|turn| (center.longitude - across + turn, center.longitude + across + turn));
        let columns = spans
            .iter()
            .filter(|(west, east)| *west <= LONGITUDES.0 && *east >= -LONGITUDES.0)
            .map(|&(west, east)| LONGITUDES.step(west)..=LONGITUDES.step(east))
            .collect::<Vec<_>>();
        let coarse =
            |steps: &RangeInclusive<u32>, shift: u32| steps.start() >> shift..(steps.end() >> shift) + 1;
        let count = |shift| {
            coarse(&rows, shift).len() as u64
                * columns.iter().map(|steps| coarse(steps, shift).len() as u64).sum::<u64>()
        };
        let shift = (0..AXIS_BITS).find(|&shift| count(shift) <= MOST_CELLS).unwrap_or(AXIS_BITS);
        let mut cells: Vec<u64> = (columns.iter().flat_map(|steps| coarse(steps, shift)))
            .flat_map(|column| coarse(&rows, shift).map(move |row| interleave(column, row)))
            .collect();
        cells.sort_unstable();
        let adjoining = cells.chunk_by(|cell, next| next - cell <= 1);
        adjoining.map(|run| run[0] << (2 * shift)..(run[run.len() - 1] + 1) << (2 * shift)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cover_holds_every_place_inside_even_at_the_edges_of_the_map() {
        let mut random = fastrand::Rng::with_seed(2);
        let mut inside = 0;
        let mut signed = move || random.f64() * 2.0 - 1.0;
        for _ in 0..3000 {
            let center = Point {
                longitude: (signed() * 200.0).clamp(-180.0, 180.0),
                latitude: (signed() * 95.0).clamp(-LATITUDES.0, LATITUDES.0),
            };
            let meters = 10f64.powf(4.0 + signed() * 4.0);
            let height = meters * (1.0 + signed());
            for shape in [Shape::Circle { radius: meters }, Shape::Box { width: meters, height }] {
                let cover = shape.cover(center);
                let degrees = (meters / EARTH_RADIUS).to_degrees();
                for _ in 0..30 {
                    let longitude =
                        center.longitude + signed() * degrees / center.latitude.to_radians().cos();
                    let latitude = center.latitude + signed() * degrees;
                    let score =
                        Point { longitude: (longitude + 180.0).rem_euclid(360.0) - 180.0, latitude }.score();
                    if shape.measure(center, Point::from_score(score)).is_some() {
                        let holding = cover.iter().filter(|scores| scores.contains(&(score as u64)));
                        assert_eq!(holding.count(), 1, "{shape:?} at {center:?}, score {score}");
                        inside += 1;
                    }
                }
            }
        }
        assert!(inside > 50_000, "{inside}");
    }

    #[test]
    fn a_small_area_is_covered_by_a_small_part_of_the_scores() {
        let cover = Shape::Circle { radius: 1000.0 }.cover(Point { longitude: 0.0, latitude: 0.0 });
        assert!(cover.iter().map(|scores| scores.end - scores.start).sum::<u64>() < 1 << 28);
    }
}
