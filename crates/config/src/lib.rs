//! The table of settings and the configuration file.

#![forbid(unsafe_code)]

mod choices;
mod compound;
mod events;
mod setting;
mod syntax;
mod table;

pub use choices::*;
pub use compound::{
    BindAddress, ClientMemoryLimit, OutputBufferLimit, OutputBufferLimits, Primary, SaveRule,
    ShutdownFlags, TlsProtocols,
};
pub use events::EventClasses;
pub use setting::{Access, Setting};
pub use syntax::Invalid;
pub use table::Settings;
