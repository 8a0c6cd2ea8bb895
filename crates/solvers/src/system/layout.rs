//! Which rows form which block, and which blocks each process holds.

use crate::{Error, Method, Options};
use pcrm_kernels::split_evenly;
use std::ops::Range;

/// The blocks of a whole problem, and this process's share of them.
#[derive(Clone, Debug)]
pub(crate) struct Layout {
    pub(crate) total_rows: usize,
    pub(crate) total_blocks: usize,
    pub(crate) own_blocks: Range<usize>,
    /// The rows of every block but the last, unless they are split evenly.
    full_block: Option<usize>,
}

impl Layout {
    pub(crate) fn new(
        (rows, columns): (usize, usize),
        options: &Options,
        rank: usize,
        size: usize,
    ) -> Result<Self, Error> {
        let weighted = options.weights.as_ref().map(|weights| weights.of_sets().len());
        let total_blocks = match options.blocks.or(weighted) {
            Some(blocks) if blocks > rows.max(1) => {
                return Err(Error::Option(format!(
                    "{blocks} blocks were asked for, but the matrix has only {rows} rows"
                )));
            }
            Some(blocks) => blocks,
            None if options.method == Method::Auto => size,
            None => (rows / columns.max(1) + 1).min(rows.max(1)),
        };
        let full_block = options.has_full_blocks.then(|| rows.div_ceil(total_blocks).max(1));
        let total_blocks = full_block.map_or(total_blocks, |full| rows.div_ceil(full).max(1));
        if let Some(weights) = &options.weights {
            weights.check_count(total_blocks)?;
        }
        if size > 1 && !options.method.can_be_distributed() {
            return Err(Error::Option(format!(
                "{} needs all the blocks in one process, so it cannot be distributed; use pcrm",
                options.method.name()
            )));
        }
        Ok(Self {
            total_rows: rows,
            total_blocks,
            own_blocks: split_evenly(total_blocks, size, rank),
            full_block,
        })
    }

    /// One process's rows in `blocks` blocks.
    pub(crate) fn whole(rows: usize, blocks: usize) -> Self {
        Self { total_rows: rows, total_blocks: blocks, own_blocks: 0..blocks, full_block: None }
    }

    fn first_row_of(&self, block: usize) -> usize {
        match self.full_block {
            Some(full) => (block * full).min(self.total_rows),
            None => split_evenly(self.total_rows, self.total_blocks, block).start,
        }
    }

    pub(crate) fn own_rows(&self) -> Range<usize> {
        self.first_row_of(self.own_blocks.start)..self.first_row_of(self.own_blocks.end)
    }

    /// The rows of this process's block `index`, counted within its own rows.
    pub(crate) fn rows_of(&self, index: usize) -> Range<usize> {
        let (block, first) = (self.own_blocks.start + index, self.own_rows().start);
        self.first_row_of(block) - first..self.first_row_of(block + 1) - first
    }
}
