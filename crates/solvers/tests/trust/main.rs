//! What `converged`, `inconsistent`, `rank` and the warnings promise, on badly scaled data.

mod examples;
mod generated;
mod generator;
mod mixed;
mod reference;
mod silent;
mod weighted;
