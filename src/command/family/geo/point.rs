//! Coordinates, and the scores that stand for them.
//!
//! Each axis is cut into 2^26 steps. A score interleaves the two step numbers, longitude's bits
//! above latitude's, so the places in any cell of a coarser grid have one range of scores.

pub const AXIS_BITS: u32 = 26;
/// In meters: the sphere that Redis measures on.
pub const EARTH_RADIUS: f64 = 6_372_797.560_856;

/// The degrees from minus this to this.
#[derive(Clone, Copy)]
pub struct Axis(pub f64);

pub const LONGITUDES: Axis = Axis(180.0);
/// As far as the Web Mercator projection goes.
pub const LATITUDES: Axis = Axis(85.051_128_78);

impl Axis {
    const STEPS: f64 = (1u32 << AXIS_BITS) as f64;

    /// The far end of the axis is a step of its own, past the last whole one.
    pub fn step(self, degrees: f64) -> u32 {
        ((degrees.clamp(-self.0, self.0) + self.0) / (2.0 * self.0) * Self::STEPS) as u32
    }

    fn middle(self, step: u32) -> f64 {
        let edge = |step: f64| step / Self::STEPS * (2.0 * self.0) - self.0;
        ((edge(step.into()) + edge(f64::from(step) + 1.0)) / 2.0).min(self.0)
    }
}

/// Groups of 1, 2, 4 ... 32 bits, with as many clear bits between them.
const GROUPS: [u64; 6] = [
    0x5555_5555_5555_5555,
    0x3333_3333_3333_3333,
    0x0f0f_0f0f_0f0f_0f0f,
    0x00ff_00ff_00ff_00ff,
    0x0000_ffff_0000_ffff,
    0x0000_0000_ffff_ffff,
];

pub fn interleave(column: u32, row: u32) -> u64 {
    let spread =
        |step: u32| (0..5).rev().fold(u64::from(step), |bits, n| (bits | bits << (1 << n)) & GROUPS[n]);
    spread(column) << 1 | spread(row)
}

fn even_bits(hash: u64) -> u32 {
    (0..5).fold(hash & GROUPS[0], |bits, n| (bits | bits >> (1 << n)) & GROUPS[n + 1]) as u32
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Point {
    pub longitude: f64,
    pub latitude: f64,
}

impl Point {
    pub fn new(longitude: f64, latitude: f64) -> Option<Self> {
        (longitude.abs() <= LONGITUDES.0 && latitude.abs() <= LATITUDES.0)
            .then_some(Self { longitude, latitude })
    }

    /// Any score is some place, since ZADD can put any in the set.
    pub fn from_score(score: f64) -> Self {
        let hash = score as i64 as u64;
        Self {
            longitude: LONGITUDES.middle(even_bits(hash >> 1)),
            latitude: LATITUDES.middle(even_bits(hash)),
        }
    }

    pub fn score(self) -> f64 {
        interleave(LONGITUDES.step(self.longitude), LATITUDES.step(self.latitude)) as f64
    }

    /// The standard form reaches the poles. Redis gives ten characters of it, and then a zero.
    pub fn geohash(self) -> [u8; 11] {
        const ALPHABET: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
        let hash = interleave(LONGITUDES.step(self.longitude), Axis(90.0).step(self.latitude));
        std::array::from_fn(|n| if n < 10 { ALPHABET[(hash >> (47 - 5 * n)) as usize % 32] } else { b'0' })
    }

    pub fn meters_north_or_south(self, other: Self) -> f64 {
        EARTH_RADIUS * (other.latitude.to_radians() - self.latitude.to_radians()).abs()
    }

    /// Along a great circle, by the haversine formula.
    pub fn meters_to(self, other: Self) -> f64 {
        let half_sine = |from: f64, to: f64| ((to.to_radians() - from.to_radians()) / 2.0).sin();
        let across = half_sine(self.longitude, other.longitude);
        if across == 0.0 {
            return self.meters_north_or_south(other);
        }
        let along = half_sine(self.latitude, other.latitude);
        let narrowing = self.latitude.to_radians().cos() * other.latitude.to_radians().cos();
        // Rounding can take opposite points just past 1, where there is no arcsine.
        2.0 * EARTH_RADIUS * (along * along + narrowing * across * across).sqrt().min(1.0).asin()
    }
}
