//! Each result of the paper as a property test. docs/paper.md maps them to the paper's numbers.

#[path = "../common/mod.rs"]
mod common;
mod fspm;
mod geometry;
mod memory;
mod pcrm;
mod scene;
