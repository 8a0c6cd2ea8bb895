//! The solver as a library user sees it.

mod answers;
#[path = "../common/mod.rs"]
mod common;
mod control;
mod distributed;
mod failures;
mod oracle;
mod plans;
mod projector;
