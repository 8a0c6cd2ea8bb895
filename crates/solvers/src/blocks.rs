//! Blocks of rows as affine sets.

use crate::factor::{Factor, Gram, GramPlan, Purpose, Work};
use crate::layout::Layout;
use crate::methods::Gauge;
use crate::problem::Problem;
use crate::system::System;
use crate::threads::map_blocks;
use crate::{AffineSet, AffineSubspace, Error};
use faer::Mat;
use pcrm_geom::internal::{EquationFactor, add_scaled, dot, norm};
use pcrm_kernels::internal::{Csr, Entries, Rows};
use pcrm_kernels::{Alone, Crew, Team};
use std::sync::Mutex;

/// How closely a block's offset must be its projection.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Accuracy {
    /// To rounding, as the paper's methods assume.
    Exact,
    /// Any direction will do whose reach is known, so one solve with a cheap factor is enough.
    Rough,
}

/// What is prepared for one block, whatever its right-hand side.
pub(crate) enum Block<'a> {
    /// An orthonormal basis, over just the columns that a sparse block touches.
    Basis { factor: EquationFactor, support: Option<Vec<usize>> },
    /// The rows themselves, and a Cholesky factor if there is room for one.
    Rows { rows: Rows<'a>, factor: Option<Factor>, solves: usize },
}

impl<'a> Block<'a> {
    pub(crate) fn new(all: &Rows<'a>, layout: &Layout, index: usize, accuracy: Accuracy, budget: usize) -> Result<Self, Error> {
        let rows = all.block(layout.rows_of(index));
        if accuracy == Accuracy::Exact {
            match rows.entries() {
                Entries::Dense { matrix, .. } => return Ok(Self::Basis { factor: EquationFactor::new(matrix)?, support: None }),
                Entries::Sparse { by_row, by_column } => {
                    let support: Vec<usize> = (0..by_row.ncols).filter(|&j| !by_column.span(j).is_empty()).collect();
                    if rows.nrows() * support.len() <= (8 * rows.stored()).max((1 << 22) / layout.total_blocks).min(1 << 20) {
                        return Self::on_support(by_column, support);
                    }
                }
            }
        }
        let (purpose, budget, solves) = match accuracy {
            Accuracy::Exact => (Purpose::Solving, budget.saturating_mul(4), 8),
            Accuracy::Rough => (Purpose::Guiding, budget / layout.own_blocks.len(), 1),
        };
        let crew = Crew::alone();
        let system = System { rows: &rows, crew: &crew, exchange: &Alone };
        let plan = GramPlan::new(system, rows.nrows(), budget);
        let factor = plan.and_then(|plan| Gram::new(system, &plan, purpose, &mut || false).flatten()).map(Factor::Gram);
        if factor.is_none() && accuracy == Accuracy::Exact {
            return Err(Error::TooLarge("a block is too large to factor; use more blocks, or the method auto".into()));
        }
        Ok(Self::Rows { rows, factor, solves })
    }

    fn on_support(by_column: &Csr, support: Vec<usize>) -> Result<Self, Error> {
        let mut dense = Mat::zeros(by_column.ncols, support.len());
        for (place, &column) in support.iter().enumerate() {
            by_column.row(column).for_each(|(row, value)| dense[(row, place)] = value);
        }
        Ok(Self::Basis { factor: EquationFactor::new(dense.as_ref())?, support: Some(support) })
    }

    /// The set for this block's part of the scaled right-hand side, if it needs no more of `self`.
    pub(crate) fn detached_set(&self, rhs: &[f64], dimension: usize) -> Option<Result<Box<dyn SendSet>, Error>> {
        let Self::Basis { factor, support } = self else { return None };
        Some(factor.solutions_of_unit_rows(rhs).map_err(Error::from).map(|set| match support {
            None => Box::new(set) as Box<dyn SendSet>,
            Some(support) => Box::new(OnSupport { set, support: support.clone(), dimension }),
        }))
    }

    pub(crate) fn set<'b>(&'b self, rhs: &'b [f64], dimension: usize) -> Result<Box<dyn SendSet + 'b>, Error> {
        match self {
            Self::Basis { .. } => self.detached_set(rhs, dimension).expect("a basis is detachable"),
            Self::Rows { rows, factor, solves } => {
                let zeros = vec![0.0; rows.nrows()];
                let state = RowSetState { crew: Crew::alone(), work: Work::default(), residual: zeros.clone(), leftover: zeros.clone(), multipliers: zeros };
                Ok(Box::new(RowSet { rows, factor: factor.as_ref(), solves: *solves, rhs, state: Mutex::new(state) }))
            }
        }
    }
}
