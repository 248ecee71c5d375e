//! The engine's tests, which run it in the simulator.

mod busy;
mod cases;
mod persistence;
