//! A matrix that is known by its products: checking it, reading it off, and making others from it.

mod checked;
mod composed;
mod margins;
mod reading;
mod survey;

pub(crate) use checked::{Checked, Side, spoilt};
pub(crate) use composed::{Composed, Transposed};
pub(crate) use margins::Margins;
pub(crate) use reading::entries;
pub(crate) use survey::{Scaling, Survey, column_squares};
