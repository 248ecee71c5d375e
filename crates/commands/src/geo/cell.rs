//! Geohashes: the map cut into a grid, whose cells are numbered so that each one is a run of scores.

use std::ops::Range;

use super::sphere::Point;

/// Bits for each axis in a score. Twice this is what a double holds exactly.
pub const FINEST: u32 = 26;

/// An axis of the map, which runs this many degrees to either side of zero.
#[derive(Clone, Copy)]
struct Axis(f64);

const LONGITUDE: Axis = Axis(180.0);
/// As far as the Web Mercator projection goes.
const LATITUDE: Axis = Axis(85.051_128_78);

impl Axis {
    /// Which of `2^depth` equal parts holds `degrees`. The far edge is one past the last.
    fn part(self, degrees: f64, depth: u32) -> u32 {
        ((degrees + self.0) / (2.0 * self.0) * f64::from(1 << depth)) as u32
    }

    fn span(self, part: u32, depth: u32) -> Range<f64> {
        let edge = |part: f64| part / f64::from(1 << depth) * (2.0 * self.0) - self.0;
        edge(part.into())..edge(f64::from(part) + 1.0)
    }

    fn middle(self, span: Range<f64>) -> f64 {
        ((span.start + span.end) / 2.0).clamp(-self.0, self.0)
    }
}

pub fn is_on_map(point: Point) -> bool {
    point.longitude.abs() <= LONGITUDE.0 && point.latitude.abs() <= LATITUDE.0
}

/// One cell of the grid that has `2^depth` columns and as many rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cell {
    column: u32,
    row: u32,
    depth: u32,
}

impl Cell {
    pub fn around(point: Point, depth: u32) -> Self {
        let column = LONGITUDE.part(point.longitude, depth);
        Cell { column, row: LATITUDE.part(point.latitude, depth), depth }
    }

    pub fn finest(point: Point) -> Self {
        Cell::around(point, FINEST)
    }

    pub fn of_score(score: f64) -> Self {
        let bits = score as u64;
        Cell { column: even_bits(bits >> 1), row: even_bits(bits), depth: FINEST }
    }

    /// The scores of the places inside it.
    pub fn scores(self) -> Range<f64> {
        let score = |number: u64| (number << (2 * (FINEST - self.depth))) as f64;
        score(self.number())..score(self.number() + 1)
    }

    pub fn longitudes(self) -> Range<f64> {
        LONGITUDE.span(self.column, self.depth)
    }

    pub fn latitudes(self) -> Range<f64> {
        LATITUDE.span(self.row, self.depth)
    }

    pub fn center(self) -> Point {
        let longitude = LONGITUDE.middle(self.longitudes());
        Point { longitude, latitude: LATITUDE.middle(self.latitudes()) }
    }

    /// The cell so many steps away. The grid wraps around in both directions.
    pub fn moved(self, east: i32, north: i32) -> Self {
        let step = |part: u32, by| match by {
            0 => part,
            _ => part.wrapping_add_signed(by) % (1 << self.depth),
        };
        Cell { column: step(self.column, east), row: step(self.row, north), ..self }
    }

    fn number(self) -> u64 {
        spread(self.column) << 1 | spread(self.row)
    }
}

/// The standard geohash string, whose grid reaches the poles. Fifty-two bits fill ten characters;
/// Redis adds a zero.
pub fn base32(point: Point) -> [u8; 11] {
    const ALPHABET: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
    let bits =
        Cell { row: Axis(90.0).part(point.latitude, FINEST), ..Cell::finest(point) }.number();
    std::array::from_fn(|at| {
        let shift = (2 * FINEST as usize).checked_sub(5 * (at + 1));
        ALPHABET[shift.map_or(0, |shift| (bits >> shift) as usize % ALPHABET.len())]
    })
}

/// At index `n`, alternating runs of `2^n` set and clear bits.
const RUNS: [u64; 6] = [
    0x5555_5555_5555_5555,
    0x3333_3333_3333_3333,
    0x0f0f_0f0f_0f0f_0f0f,
    0x00ff_00ff_00ff_00ff,
    0x0000_ffff_0000_ffff,
    0x0000_0000_ffff_ffff,
];

/// Moves bit `n` to bit `2n`.
fn spread(bits: u32) -> u64 {
    (0..5).rev().fold(bits.into(), |bits, n| (bits | bits << (1 << n)) & RUNS[n])
}

/// Moves bit `2n` to bit `n`.
fn even_bits(bits: u64) -> u32 {
    (0..5).fold(bits & RUNS[0], |bits, n| (bits | bits >> (1 << n)) & RUNS[n + 1]) as u32
}
