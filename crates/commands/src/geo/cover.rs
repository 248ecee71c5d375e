//! Chooses the cells to look through for the places in an area.
//!
//! A search that asks for no order lists places cell by cell, so the choice of cells and their
//! order are both Redis's.

use std::ops::Range;

use super::cell::{Cell, FINEST};
use super::sphere::{Area, EARTH_RADIUS, Point, Shape};

/// In meters: half the width of the map at the equator.
const HALF_MAP: f64 = 20_037_726.37;
/// Past each of these latitudes, cells have narrowed enough to need a grid twice as coarse.
const NARROWING_LATITUDES: [f64; 2] = [66.0, 80.0];
/// Steps east and north to a cell itself and to its eight neighbours.
const STEPS: [(i32, i32); 9] =
    [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)];

/// Up to nine distinct cells that together hold `area`.
pub fn cover(area: Area) -> Vec<Cell> {
    let (half_width, half_height, reach) = match area.shape {
        Shape::Circle { radius } => (radius, radius, radius),
        Shape::Box { width, height } => (width / 2.0, height / 2.0, width.hypot(height) / 2.0),
    };
    let (longitudes, latitudes) = bounds(area.center, half_width, half_height);

    let mut depth = depth_for(reach, area.center.latitude);
    let prefetch_hint = Cell::around(area.center, depth);
    let falls_short = prefetch_hint.moved(0, 1).latitudes().end < latitudes.end
        || prefetch_hint.moved(0, -1).latitudes().start > latitudes.start
        || prefetch_hint.moved(1, 0).longitudes().end < longitudes.end
        || prefetch_hint.moved(-1, 0).longitudes().start > longitudes.start;
    if falls_short && depth > 1 {
        depth -= 1;
    }

    let middle = Cell::around(area.center, depth);
    let mut cells = Vec::with_capacity(STEPS.len());
    for (east, north) in STEPS {
        let needless = ends_within(&longitudes, middle.longitudes(), east)
            || ends_within(&latitudes, middle.latitudes(), north);
        // In the coarsest grid, the neighbour on one side is also the one on the other.
        let cell = middle.moved(east, north);
        if (depth == 1 || !needless) && !cells.contains(&cell) {
            cells.push(cell);
        }
    }
    cells
}

/// Whether `extent` stops short of the edge of `cell` that lies in `direction`.
fn ends_within(extent: &Range<f64>, cell: Range<f64>, direction: i32) -> bool {
    (direction < 0 && cell.start < extent.start) || (direction > 0 && cell.end > extent.end)
}

/// The longitudes and latitudes within so many meters east or west, and north or south.
fn bounds(center: Point, half_width: f64, half_height: f64) -> (Range<f64>, Range<f64>) {
    let up = (half_height / EARTH_RADIUS).to_degrees();
    // A meter spans the most degrees of longitude at the edge nearer the pole.
    let poleward = center.latitude.abs() + up;
    let across = (half_width / EARTH_RADIUS / poleward.to_radians().cos()).to_degrees();
    let around = |middle: f64, by: f64| middle - by..middle + by;
    (around(center.longitude, across), around(center.latitude, up))
}

/// The finest grid whose cells are likely to be wider than `reach` meters.
fn depth_for(reach: f64, latitude: f64) -> u32 {
    if reach == 0.0 {
        return FINEST;
    }
    let doublings = (0..).take_while(|times| reach * 2f64.powi(*times) < HALF_MAP).count();
    let narrowings = NARROWING_LATITUDES.iter().filter(|from| latitude.abs() > **from).count();
    (doublings.saturating_sub(1 + narrowings) as u32).clamp(1, FINEST)
}
