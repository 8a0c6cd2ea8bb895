//! Bounds and inequalities.

mod control;
mod hard;
mod region;
mod small;
