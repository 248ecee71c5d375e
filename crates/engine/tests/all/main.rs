//! The engine's tests, which run it in the simulator.

mod admin;
mod busy;
mod cases;
mod costs;
mod history;
mod limits;
mod memory;
mod persistence;
mod races;
mod replay;
mod replication;
mod rig;
mod seeds;
