//! The ways a command states when something expires.

use darter_resp::number::parse_int;
use darter_store::Deadline;

use crate::{Error, Result};

/// What the number in `EX`, `PX`, `EXAT` or `PXAT` means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeUnit {
    Seconds,
    Milliseconds,
    UnixSeconds,
    UnixMilliseconds,
}

impl TimeUnit {
    /// The unit that an upper-case option names.
    pub fn named(option: &[u8]) -> Option<Self> {
        match option {
            b"EX" => Some(TimeUnit::Seconds),
            b"PX" => Some(TimeUnit::Milliseconds),
            b"EXAT" => Some(TimeUnit::UnixSeconds),
            b"PXAT" => Some(TimeUnit::UnixMilliseconds),
            _ => None,
        }
    }

    /// `None` on overflow.
    pub fn deadline(self, amount: i64, now_ms: i64) -> Option<Deadline> {
        let (scale, base) = match self {
            TimeUnit::Seconds => (1000, now_ms),
            TimeUnit::Milliseconds => (1, now_ms),
            TimeUnit::UnixSeconds => (1000, 0),
            TimeUnit::UnixMilliseconds => (1, 0),
        };
        let deadline = amount.checked_mul(scale)?.checked_add(base)?;
        // An amount of zero or less expires at once, even if the clock by which keys expire is
        // behind `now_ms`.
        Some(Deadline(if amount > 0 { deadline } else { deadline.min(1) }))
    }

    /// Reads an amount that has to be above zero, as SET and SETEX require.
    pub fn parse_positive(
        self,
        amount: &[u8],
        now_ms: i64,
        name: &'static str,
    ) -> Result<Deadline> {
        let amount = parse_int(amount).ok_or(Error::NotAnInteger)?;
        self.deadline(amount, now_ms).filter(|_| amount > 0).ok_or(Error::InvalidExpiry(name))
    }
}
