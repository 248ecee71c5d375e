//! The geo commands. A place is a member of a sorted set whose score is a 52-bit geohash.

mod cell;
mod cover;
mod error;
mod place;
mod query;
mod search;
mod sphere;

use error::GeoError;
use sphere::Point;

use crate::Family;
use crate::prelude::*;

pub const FAMILY: Family = &[place::COMMANDS, search::COMMANDS];

/// Consumes a longitude and a latitude.
fn parse_point(args: &mut Args) -> Result<Point> {
    let point = Point { longitude: args.double()?, latitude: args.double()? };
    if !cell::is_on_map(point) {
        return Err(GeoError::OffMap(point.longitude, point.latitude).into());
    }
    Ok(point)
}

/// Consumes the name of a unit, and returns its length in meters.
fn parse_unit(args: &mut Args) -> Result<f64> {
    match args.keyword().as_deref() {
        Some(b"M") => Ok(1.0),
        Some(b"KM") => Ok(1000.0),
        Some(b"FT") => Ok(0.3048),
        Some(b"MI") => Ok(1609.34),
        _ => Err(GeoError::Unit.into()),
    }
}

fn reply_point(point: Point, reply: &mut Reply) {
    reply.array(2);
    reply.double(point.longitude);
    reply.double(point.latitude);
}

/// A distance is a string with four decimals, in both protocols.
fn reply_distance(distance: f64, reply: &mut Reply) {
    const SCALE: u64 = 10_000;
    let scaled = (distance * SCALE as f64).round_ties_even() as u64;
    reply.bulk(format!("{}.{:04}", scaled / SCALE, scaled % SCALE));
}
