//! Points and areas on the Earth, taken to be a sphere.

/// In meters: the radius with which Redis's distances come out.
pub const EARTH_RADIUS: f64 = 6_372_797.560_856;

/// In degrees.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    pub longitude: f64,
    pub latitude: f64,
}

impl Point {
    /// The great-circle distance, by the haversine formula.
    pub fn meters_to(self, other: Point) -> f64 {
        let across = ((other.longitude.to_radians() - self.longitude.to_radians()) / 2.0).sin();
        if across == 0.0 {
            return self.meters_along_meridian(other);
        }
        let (from, to) = (self.latitude.to_radians(), other.latitude.to_radians());
        let up = ((to - from) / 2.0).sin();
        let haversine = up * up + from.cos() * to.cos() * across * across;
        // Rounding can take opposite points just past 1, where there is no arcsine.
        2.0 * EARTH_RADIUS * haversine.sqrt().min(1.0).asin()
    }

    fn meters_along_meridian(self, other: Point) -> f64 {
        EARTH_RADIUS * (other.latitude.to_radians() - self.latitude.to_radians()).abs()
    }
}

/// In meters.
#[derive(Clone, Copy, Debug)]
pub enum Shape {
    Circle { radius: f64 },
    Box { width: f64, height: f64 },
}

#[derive(Clone, Copy, Debug)]
pub struct Area {
    pub center: Point,
    pub shape: Shape,
}

impl Area {
    /// How many meters `point` is from the center, unless it is outside.
    pub fn distance_if_within(self, point: Point) -> Option<f64> {
        match self.shape {
            Shape::Circle { radius } => {
                Some(self.center.meters_to(point)).filter(|meters| *meters <= radius)
            }
            Shape::Box { width, height } => {
                let abreast = Point { longitude: self.center.longitude, ..point };
                let within = self.center.meters_along_meridian(point) <= height / 2.0
                    && point.meters_to(abreast) <= width / 2.0;
                within.then(|| self.center.meters_to(point))
            }
        }
    }
}
