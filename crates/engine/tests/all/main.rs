//! The engine's tests, which run it in the simulator.

mod admin;
mod busy;
mod cases;
mod persistence;
