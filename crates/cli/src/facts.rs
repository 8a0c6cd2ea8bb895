//! What messages and tables may say about a problem's files.

use pcrm_formats::labels::Labels;
use pcrm_tables::Whole;

pub(crate) struct Facts {
    pub(crate) rows: usize,
    pub(crate) equation_names: Vec<String>,
    pub(crate) unknown_names: Vec<String>,
    pub(crate) unknowns: Labels,
    /// Which of the unknowns are readings that no rule uses. It may be empty.
    pub(crate) is_unused: Vec<bool>,
    /// What there are several of, if there are several cases, and their names.
    pub(crate) case_noun: &'static str,
    pub(crate) case_names: std::sync::Arc<[String]>,
    pub(crate) cases: Labels,
    /// If the cases came in rows: that table's header, and the unknown in each of its columns.
    pub(crate) across: Option<(Labels, Vec<usize>)>,
    /// That table itself, if it is to be written back.
    pub(crate) whole: Option<Whole>,
}
