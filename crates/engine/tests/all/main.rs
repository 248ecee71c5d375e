//! The engine's tests, which run it in the simulator.

mod admin;
mod busy;
mod cases;
mod costs;
mod history;
mod persistence;
mod races;
mod seeds;
