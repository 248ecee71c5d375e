//! RESP2, RESP3 and inline requests and replies.

#![forbid(unsafe_code)]

mod frame;
mod grisu;
mod inline;
pub mod number;
mod parser;
mod reply;
mod request;

pub use frame::{Frame, FrameError};
pub use inline::split_words;
pub use parser::{Limits, Parser, ProtocolError};
pub use reply::{MIN_SHARED_BYTES, Mark, Protocol, Reply};
pub use request::{Args, Request, Span};
