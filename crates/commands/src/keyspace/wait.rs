//! How a command asks to block.

use darter_resp::number::{parse_double, parse_int};
use darter_resp::{Args, Request};
use darter_store::{Deadline, Kind};

use crate::{Error, Result};

/// A command found nothing to take. The engine runs it again whenever one of `keys` changes and
/// holds a value of type `kind`, until it stops asking to wait.
#[derive(Debug)]
pub struct Wait {
    pub keys: Request,
    pub kind: Kind,
    /// When to give up and answer with a null array; `None` is never.
    pub until: Option<Deadline>,
    /// The whole request to run again, where it differs from the one sent, as XREAD's `$` does.
    pub retry_as: Option<Request>,
    /// When to run it again though no key has changed, as XREADGROUP's CLAIM needs.
    pub retry_at: Option<Deadline>,
    /// Whether to run it again also when a key is deleted or changes its type.
    pub wake_on_delete: bool,
}

impl Wait {
    pub fn new(keys: Args, kind: Kind, until: Option<Deadline>) -> Self {
        Wait {
            keys: keys.to_request(),
            kind,
            until,
            retry_as: None,
            retry_at: None,
            wake_on_delete: false,
        }
    }

    /// Reads a timeout in seconds, which may have a fraction.
    pub fn parse_seconds(timeout: &[u8], now_ms: i64) -> Result<Option<Deadline>> {
        let milliseconds = (parse_double(timeout).ok_or(Error::TimeoutNotAFloat)? * 1000.0).ceil();
        if milliseconds >= i64::MAX as f64 {
            return Err(Error::TimeoutOutOfRange);
        }
        Self::after(milliseconds as i64, now_ms)
    }

    pub fn parse_milliseconds(timeout: &[u8], now_ms: i64) -> Result<Option<Deadline>> {
        Self::after(parse_int(timeout).ok_or(Error::TimeoutNotAnInteger)?, now_ms)
    }

    fn after(milliseconds: i64, now_ms: i64) -> Result<Option<Deadline>> {
        match milliseconds {
            ..0 => Err(Error::TimeoutNegative),
            0 => Ok(None),
            _ => Ok(Some(Deadline(
                now_ms.checked_add(milliseconds).ok_or(Error::TimeoutOutOfRange)?,
            ))),
        }
    }
}
