//! The real process, on loopback.

mod client;
mod extremes;
mod flow;
mod hosts;
mod http;
mod locks;
mod memory;
mod order;
mod process;
mod proxy;
mod releases;
mod server;
mod serving;
mod tls;
