//! The arguments of the six commands that search for places.

use darter_store::SortedSet;

use super::error::GeoError;
use super::place::locate;
use super::sphere::{Area, Point, Shape};
use super::{parse_point, parse_unit};
use crate::prelude::*;

/// Which command is asking.
#[derive(Clone, Copy)]
pub enum Form<'a> {
    NearPoint(Storing),
    NearMember(Storing),
    Search,
    SearchInto(&'a [u8]),
}

#[derive(Clone, Copy)]
pub enum Storing {
    Refused,
    Allowed,
}

#[derive(Clone, Copy)]
pub enum Order {
    Nearest,
    Farthest,
}

/// Where the results go: to the client, or to a key with their geohashes or their distances as
/// scores.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Target<'a> {
    #[default]
    Reply,
    Positions(&'a [u8]),
    Distances(&'a [u8]),
}

#[derive(Clone, Copy)]
enum Center {
    Given(Point),
    /// A member's position, which is unknown if the key is missing.
    Member(Option<Point>),
}

#[derive(Default)]
pub struct Query<'a> {
    center: Option<Center>,
    shape: Option<Shape>,
    /// The length, in meters, of the unit that distances are given in.
    pub unit: f64,
    pub order: Option<Order>,
    pub count: Option<usize>,
    /// Whether the first `count` places found will do, near or not.
    pub any: bool,
    pub with_distance: bool,
    pub with_hash: bool,
    pub with_point: bool,
    pub target: Target<'a>,
}

impl<'a> Query<'a> {
    /// Reads the arguments after the key, at which there is `set`.
    pub fn parse(mut args: Args<'a>, form: Form<'a>, set: Option<&SortedSet>) -> Result<Self> {
        let mut query = Query::default();
        match form {
            Form::NearPoint(_) => {
                query.center = Some(Center::Given(parse_point(&mut args)?));
                query.parse_circle(&mut args)?;
            }
            // If the key is missing, Redis does not even parse the radius around a member.
            Form::NearMember(_) if set.is_none() => args = args.after(3),
            Form::NearMember(_) => {
                query.parse_member(&mut args, set)?;
                query.parse_circle(&mut args)?;
            }
            Form::Search => {}
            Form::SearchInto(key) => query.target = Target::Positions(key),
        }
        while !args.is_empty() {
            query.parse_option(&mut args, form, set)?;
        }
        query.check(form)?;
        Ok(query)
    }

    /// Where to look, unless that depends on a set that is missing.
    pub fn area(&self) -> Option<Area> {
        let (Center::Given(center) | Center::Member(Some(center))) = self.center? else {
            return None;
        };
        Some(Area { center, shape: self.shape? })
    }

    /// How many things the reply tells about each place besides its name.
    pub fn details(&self) -> usize {
        [self.with_distance, self.with_hash, self.with_point].map(usize::from).iter().sum()
    }

    fn parse_option(
        &mut self,
        args: &mut Args<'a>,
        form: Form<'a>,
        set: Option<&SortedSet>,
    ) -> Result {
        use Form::*;
        let may_store = matches!(form, NearPoint(Storing::Allowed) | NearMember(Storing::Allowed));
        let option = args.keyword().ok_or(Error::Syntax)?;
        match (&*option, form) {
            (b"WITHDIST", _) => self.with_distance = true,
            (b"WITHHASH", _) => self.with_hash = true,
            (b"WITHCOORD", _) => self.with_point = true,
            (b"ANY", _) => self.any = true,
            (b"ASC", _) => self.order = Some(Order::Nearest),
            (b"DESC", _) => self.order = Some(Order::Farthest),
            (b"COUNT", _) => {
                let count = usize::try_from(args.int()?).ok().filter(|count| *count > 0);
                self.count = Some(count.ok_or(GeoError::Count)?);
            }
            (b"STORE", _) if may_store => self.target = Target::Positions(args.bytes()?),
            (b"STOREDIST", _) if may_store => self.target = Target::Distances(args.bytes()?),
            (b"STOREDIST", SearchInto(key)) => self.target = Target::Distances(key),
            (name, Search | SearchInto(_)) => return self.parse_area(name, args, set),
            _ => return Err(Error::Syntax),
        }
        Ok(())
    }

    /// An option may be repeated, but not follow the other of its pair.
    fn parse_area(&mut self, option: &[u8], args: &mut Args, set: Option<&SortedSet>) -> Result {
        match (option, args.len(), self.center, self.shape) {
            (b"FROMMEMBER", 1.., None | Some(Center::Member(_)), _) => self.parse_member(args, set),
            (b"FROMLONLAT", 2.., None | Some(Center::Given(_)), _) => {
                parse_point(args).map(|point| self.center = Some(Center::Given(point)))
            }
            (b"BYRADIUS", 2.., _, None | Some(Shape::Circle { .. })) => self.parse_circle(args),
            (b"BYBOX", 3.., _, None | Some(Shape::Box { .. })) => self.parse_box(args),
            _ => Err(Error::Syntax),
        }
    }

    fn parse_member(&mut self, args: &mut Args, set: Option<&SortedSet>) -> Result {
        let member = args.bytes()?;
        let point = set.map(|set| locate(set, member).ok_or(GeoError::NoSuchMember));
        self.center = Some(Center::Member(point.transpose()?));
        Ok(())
    }

    fn parse_circle(&mut self, args: &mut Args) -> Result {
        let radius = parse_length(args, "radius")?;
        if radius < 0.0 {
            return Err(GeoError::NegativeRadius.into());
        }
        self.unit = parse_unit(args)?;
        self.shape = Some(Shape::Circle { radius: radius * self.unit });
        Ok(())
    }

    fn parse_box(&mut self, args: &mut Args) -> Result {
        let (width, height) = (parse_length(args, "width")?, parse_length(args, "height")?);
        if width < 0.0 || height < 0.0 {
            return Err(GeoError::NegativeSide.into());
        }
        self.unit = parse_unit(args)?;
        self.shape = Some(Shape::Box { width: width * self.unit, height: height * self.unit });
        Ok(())
    }

    fn check(&self, form: Form) -> Result<(), GeoError> {
        let search = match form {
            Form::Search => Some("GEOSEARCH"),
            Form::SearchInto(_) => Some("GEOSEARCHSTORE"),
            Form::NearPoint(_) | Form::NearMember(_) => None,
        };
        match search {
            _ if self.target != Target::Reply && self.details() > 0 => {
                Err(GeoError::StoredDetails(search.unwrap_or("STORE option in GEORADIUS")))
            }
            Some(name) if self.center.is_none() => Err(GeoError::NoCenter(name)),
            Some(name) if self.shape.is_none() => Err(GeoError::NoShape(name)),
            _ if self.any && self.count.is_none() => Err(GeoError::AnyWithoutCount),
            _ => Ok(()),
        }
    }
}

fn parse_length(args: &mut Args, name: &'static str) -> Result<f64, GeoError> {
    args.double().map_err(|_| GeoError::NotALength(name))
}
