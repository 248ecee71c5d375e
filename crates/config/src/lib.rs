//! The table of settings and the configuration file.

#![forbid(unsafe_code)]

mod arguments;
mod choices;
mod compound;
mod events;
mod help;
mod inert;
mod lines;
mod load;
mod rewrite;
mod runtime;
mod setting;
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
pub use load::{LoadError, Loaded, load};
pub use rewrite::rewrite;
pub use runtime::{Privilege, SetError, TlsRevision};
pub use setting::{Access, Effect, Setting};
pub use syntax::Invalid;
pub use table::Settings;
