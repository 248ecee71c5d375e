//! The table of settings and the configuration file.

#![forbid(unsafe_code)]

mod arguments;
mod choices;
mod compound;
mod events;
mod former;
mod help;
mod inert;
mod lines;
mod load;
mod load_error;
mod lookup;
mod rewrite;
mod row;
mod runtime;
mod syntax;
mod table;

pub use choices::*;
pub use compound::{
    BindAddress, ClientMemoryLimit, OutputBufferLimit, OutputBufferLimits, Primary, SaveRule,
    ShutdownFlags, TlsProtocols,
};
pub use events::EventClasses;
pub use help::help;
pub use lines::split as lines;
pub use load::{Loaded, load};
pub use load_error::LoadErrors;
pub use rewrite::rewrite;
pub use row::{Access, Effect};
pub use runtime::{Privilege, SetError};
pub use syntax::Invalid;
pub use table::{Setting, Settings, TlsRevision};
