//! Reads and writes matrices and vectors as people really save them.
//!
//! Delimited text, workbooks, Matrix Market, NumPy, MATLAB and Octave files, each perhaps gzipped,
//! are told apart by their content. A file that could be read in two ways is an error, and what is
//! skipped is listed.
//!
//! ```
//! use pcrm_formats::{Format, Reader, write};
//!
//! let file = Reader::matrix().read_bytes("flows.csv", b"in;out\n1,5;2\n3;4,25\n")?;
//! let matrix = file.array.as_dense().expect("text is dense");
//! assert_eq!(matrix[(1, 1)], 4.25);
//! assert_eq!(file.column_labels, ["in", "out"]);
//!
//! let mut text = Vec::new();
//! write(&mut text, Format::Csv, matrix)?;
//! assert_eq!(text, b"1.5,2.0\n3.0,4.25\n");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod archive;
mod array;
mod binary;
mod calendar;
mod chunks;
mod destination;
mod error;
mod hierarchy;
mod input;
pub mod labels;
mod limits;
mod loaded;
mod market;
mod matlab;
mod model;
mod mps;
mod npy;
mod npz;
mod number;
mod octave;
mod page;
mod parts;
mod reader;
mod request;
mod rules;
mod text;
mod unsupported;
mod variables;
mod workbook;
mod write;

pub use array::Array;
pub use destination::{Destination, Draft};
pub use error::Error;
pub use faer;
pub use loaded::{Loaded, PossibleIndex};
pub use model::Model;
pub use page::{Content, Entry, Page, WorkbookWriter};
pub use reader::Reader;
pub use rules::{Condition, Rule, Rules};
pub use text::{CellKind, Cells};
pub use write::{Format, write, write_sparse};
