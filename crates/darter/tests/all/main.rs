//! The real process, on loopback, and the structure of the sources.

mod client;
mod extremes;
mod flow;
mod hosts;
mod http;
mod layers;
mod locks;
mod memory;
mod migration;
mod order;
mod process;
mod proxy;
mod releases;
mod server;
mod serving;
mod tls;
