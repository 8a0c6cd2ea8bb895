//! MATLAB's `.mat` files, from version 4 to version 7.

pub(crate) mod level4;
pub(crate) mod level5;
