//! The entries of a sparse matrix's inverse on the pattern of its factor.
//!
//! Takahashi's recurrence: Z = L⁻ᵀ D⁻¹ L⁻¹ satisfies Z L = L⁻ᵀ D⁻¹, which is upper triangular. So a
//! column of Z follows from the later ones, and needs only entries that the factor has too.

use crate::factors::sparse::{Ldlt, Supernode};
use faer::{Accum, MatMut, MatRef};
use pcrm_geom::linalg::{add_scaled, dot, multiply};

/// The columns of a supernode that share one matrix product.
const PANEL: usize = 32;

pub(super) struct Inverse<'a> {
    factor: &'a Ldlt,
    nodes: Vec<Supernode<'a>>,
    /// The supernode of each column.
    owners: Vec<u32>,
    /// Laid out like the factor.
    values: Vec<f64>,
    /// All zero, or false, between calls.
    work: Vec<f64>,
    is_reached: Vec<bool>,
}

/// A sum, and that of its terms' magnitudes.
#[derive(Clone, Copy, Default)]
pub(super) struct Form {
    pub(super) value: f64,
    pub(super) magnitude: f64,
}

impl Form {
    fn add(&mut self, term: f64) {
        (self.value, self.magnitude) = (self.value + term, self.magnitude + term.abs());
    }
}

impl<'a> Inverse<'a> {
    pub(super) fn new(factor: &'a Ldlt) -> Self {
        let nodes = factor.supernodes();
        let owners: Vec<u32> = (0..)
            .zip(&nodes)
            .flat_map(|(index, node)| node.columns.clone().map(move |_| index))
            .collect();
        let (work, is_reached) = (vec![0.0; owners.len()], vec![false; nodes.len()]);
        let mut inverse = Self {
            factor,
            nodes,
            owners,
            values: vec![0.0; factor.values.len()],
            work,
            is_reached,
        };
        let (mut front, mut places) = (Vec::new(), Vec::new());
        for index in (0..inverse.nodes.len()).rev() {
            let node = &inverse.nodes[index];
            let (width, height) = (node.columns.len(), node.height());
            front.resize(front.len().max(height * height), 0.0);
            let front = &mut front[..height * height];
            inverse.gather(node, front, &mut places);
            let block = node.offset..node.offset + width * height;
            invert_front(&factor.values[block.clone()], front, height);
            inverse.values[block].copy_from_slice(&front[..width * height]);
        }
        inverse
    }

    /// Writes the known entries among the rows below `node` to the lower right of `front`.
    fn gather(&self, node: &Supernode<'_>, front: &mut [f64], places: &mut Vec<usize>) {
        let (width, height, mut first) = (node.columns.len(), node.height(), 0);
        while let Some(&column) = node.below.get(first) {
            let owner = &self.nodes[self.owners[column as usize] as usize];
            let rows = &node.below[first..];
            let count = rows.partition_point(|&row| (row as usize) < owner.columns.end);
            places.clear();
            places.extend(rows[..count].iter().map(|&row| row as usize - owner.columns.start));
            let mut skipped = 0;
            for row in &rows[count..] {
                if owner.below[skipped] != *row {
                    skipped += owner.below[skipped..].partition_point(|other| other < row);
                }
                places.push(owner.columns.len() + skipped);
                skipped += 1;
            }
            for k in 0..count {
                let (source, j) =
                    (&self.values[owner.offset + places[k] * owner.height()..], width + first + k);
                for (i, &place) in (j..).zip(&places[k..]) {
                    (front[i + j * height], front[j + i * height]) = (source[place], source[place]);
                }
            }
            first += count;
        }
    }

    fn entry(&self, row: usize, column: usize) -> Option<f64> {
        let node = &self.nodes[self.owners[column] as usize];
        let place = match node.columns.contains(&row) {
            true => row - node.columns.start,
            false => node.columns.len() + node.below.binary_search(&(row as u32)).ok()?,
        };
        Some(self.values[node.offset + (column - node.columns.start) * node.height() + place])
    }

    /// vᵀ Z v for a sparse v.
    pub(super) fn form(&mut self, vector: impl Iterator<Item = (usize, f64)> + Clone) -> Form {
        let places = self.factor.places();
        let vector = vector.map(|(line, value)| (places[line] as usize, value));
        let mut form = Form::default();
        let is_short = vector.clone().count().pow(2) <= self.values.len();
        let is_known = is_short
            && vector.clone().all(|(i, left)| {
                vector.clone().filter(|entry| entry.0 <= i).all(|(j, right)| {
                    let factor = if i == j { left * right } else { 2.0 * left * right };
                    self.entry(i, j).map(|entry| form.add(factor * entry)).is_some()
                })
            });
        if is_known { form } else { self.form_by_solving(vector) }
    }

    /// Solves L y = v in the columns that v reaches, and sums y² / D.
    fn form_by_solving(&mut self, vector: impl Iterator<Item = (usize, f64)>) -> Form {
        let mut reached = Vec::new();
        for (place, value) in vector {
            self.work[place] = value;
            let mut next = Some(place);
            while let Some(index) = next.map(|place| self.owners[place] as usize) {
                if std::mem::replace(&mut self.is_reached[index], true) {
                    break;
                }
                reached.push(index);
                next = self.nodes[index].below.first().map(|&row| row as usize);
            }
        }
        reached.sort_unstable();
        let mut form = Form::default();
        for index in reached {
            let node = &self.nodes[index];
            self.is_reached[index] = false;
            for j in node.columns.clone() {
                let (solved, column) =
                    (std::mem::take(&mut self.work[j]), &self.factor.values[node.span(j)]);
                if solved != 0.0 {
                    form.add(solved * solved / column[0]);
                    node.rows_under(j)
                        .zip(&column[1..])
                        .for_each(|(i, value)| self.work[i] -= solved * value);
                }
            }
        }
        form
    }
}

/// Completes the symmetric `front`, whose lower right is known, from a supernode's `factor`.
fn invert_front(factor: &[f64], front: &mut [f64], height: usize) {
    let mut end = factor.len() / height;
    while end > 0 {
        let begin = end.saturating_sub(PANEL);
        let (width, rest) = (end - begin, height - end);
        let (panel, known) = front[begin * height..].split_at_mut(width * height);
        let lower =
            MatRef::from_column_major_slice(&factor[begin * height..end * height], height, width);
        multiply(
            MatMut::from_column_major_slice_mut(panel, height, width).subrows_mut(end, rest),
            Accum::Replace,
            MatRef::from_column_major_slice(known, height, rest).subrows(end, rest),
            lower.subrows(end, rest),
            -1.0,
        );
        for j in (begin..end).rev() {
            let column = &factor[j * height..][..height];
            let (own, later) = panel[(j - begin) * height..].split_at_mut(height);
            for (i, other) in (j + 1..).zip(later.chunks_mut(height)) {
                add_scaled(&mut own[end..], -column[i], &other[end..]);
                own[i] = -dot(&other[j + 1..], &column[j + 1..]);
                other[j] = own[i];
            }
            own[j] = column[j].recip() - dot(&own[j + 1..], &column[j + 1..]);
        }
        if begin > 0 {
            for (i, other) in (end..).zip(known.chunks_mut(height)) {
                (begin..end).for_each(|j| other[j] = panel[(j - begin) * height + i]);
            }
        }
        end = begin;
    }
}
