//! The engine's tests, which run it in the simulator.

mod cases;
mod persistence;
