//! The engine's tests, which run it in the simulator.

mod access;
mod admin;
mod busy;
mod cases;
mod clock;
mod confinement;
mod connections;
mod costs;
mod durability;
mod history;
mod limits;
mod listeners;
mod loans;
mod log_file;
mod manual;
mod memory;
mod offload;
mod pause;
mod persistence;
mod races;
mod replay;
mod replication;
mod rig;
mod seeds;
