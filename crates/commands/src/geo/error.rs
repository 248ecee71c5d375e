//! The errors that only geo commands give.

#[derive(Debug, thiserror::Error)]
pub enum GeoError {
    #[error("ERR invalid longitude,latitude pair {0:.6},{1:.6}")]
    OffMap(f64, f64),
    #[error("ERR unsupported unit provided. please use M, KM, FT, MI")]
    Unit,
    #[error("ERR need numeric {0}")]
    NotALength(&'static str),
    #[error("ERR radius cannot be negative")]
    NegativeRadius,
    #[error("ERR height or width cannot be negative")]
    NegativeSide,
    #[error("ERR could not decode requested zset member")]
    NoSuchMember,
    #[error("ERR COUNT must be > 0")]
    Count,
    #[error("ERR the ANY argument requires COUNT argument")]
    AnyWithoutCount,
    #[error("ERR {0} is not compatible with WITHDIST, WITHHASH and WITHCOORD options")]
    StoredDetails(&'static str),
    #[error("ERR exactly one of FROMMEMBER or FROMLONLAT can be specified for {0}")]
    NoCenter(&'static str),
    #[error("ERR exactly one of BYRADIUS and BYBOX can be specified for {0}")]
    NoShape(&'static str),
}

impl crate::ClientError for GeoError {}
