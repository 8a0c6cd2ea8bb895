//! Checks a problem, and makes its model.

use super::{
    Case, Distance, FactorCovariance, List, Model, Problem, Reuse, Root, Sides, covariance,
    refusals,
};

use crate::interface::{Form, check_vector};
use crate::system::memory::Footprint;
use crate::{Error, Feature, Matrix, Method, Options, operator};
use std::borrow::Cow;
use std::sync::Arc;

#[derive(Clone, Debug)]
pub(crate) enum Covariance<'a> {
    Full(Matrix<'a>),
    Factors(FactorCovariance),
}

/// How the rows of A are divided among processes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Share {
    pub(crate) is_shared: bool,
    pub(crate) rows_elsewhere: usize,
}

/// A problem that can be prepared.
#[derive(Clone)]
pub(crate) struct Checked<'a> {
    pub(crate) model: Model<'a>,
    pub(crate) sets: List<'a>,
    pub(crate) fixed: Vec<usize>,
    pub(crate) bounds: Sides,
    pub(crate) sides: Sides,
    covariance: Option<Covariance<'a>>,
    features: Vec<Feature>,
}

/// `count` values, from that many or from one for all.
fn spread(what: &'static str, given: &[f64], count: usize) -> Result<Vec<f64>, Error> {
    match *given {
        [value] => Ok(vec![value; count]),
        _ if given.len() == count => Ok(given.to_vec()),
        _ => Err(Error::Size { what, expected: count, found: given.len() }),
    }
}

pub(crate) fn check_deviations(what: &'static str, sigma: &[f64]) -> Result<(), Error> {
    let wrong = sigma.iter().position(|value| value.is_nan() || *value < 0.0);
    wrong.map_or(Ok(()), |index| Err(Error::Deviation { what, index, value: sigma[index] }))
}

pub(crate) fn deviations(
    what: &'static str,
    given: &[f64],
    count: usize,
) -> Result<Vec<f64>, Error> {
    let sigma = spread(what, given, count)?;
    check_deviations(what, given).map(|()| sigma)
}

pub(crate) fn check_sides(what: &'static str, sides: Sides<&[f64]>) -> Result<(), Error> {
    let has_room = |(lower, upper): (f64, f64)| {
        lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY
    };
    let wrong = sides.pairs().enumerate().find(|pair| !has_room(pair.1));
    wrong.map_or(Ok(()), |(index, (lower, upper))| Err(Error::Sides { what, index, lower, upper }))
}

fn sides(
    what: &'static str,
    names: [&'static str; 2],
    given: Option<&Sides>,
    count: usize,
) -> Result<Sides, Error> {
    let Some(given) = given else { return Ok(Sides::default().widened(count)) };
    let sides = Sides {
        lower: spread(names[0], &given.lower, count)?,
        upper: spread(names[1], &given.upper, count)?,
    };
    let is_one_for_all = given.lower.len() == 1 && given.upper.len() == 1 && count > 0;
    check_sides(what, if is_one_for_all { given.view() } else { sides.view() }).map(|()| sides)
}

impl<'a> Problem<'a> {
    /// The options for a solve within the memory that is left.
    pub(crate) fn within_room<'o>(
        &self,
        options: &'o Options,
        cases: usize,
    ) -> Result<Cow<'o, Options>, Error> {
        self.footprint(options).fitted(options, cases)
    }

    pub(crate) fn footprint(&self, options: &Options) -> Footprint {
        let ((m, n), g) = (self.a.0.shape(), self.inequalities.as_ref().map(|given| &given.0));
        let is_plain = self.covariance.is_none()
            && self.b_sigma.is_none()
            && !(self.bounds.is_some()
                || g.is_some()
                || options.statistics
                || self.distance == Distance::Entropy);
        let entries = if let Form::Entries(a) = &self.a.0 { Some(a) } else { None };
        let covariance =
            if let Some(Covariance::Full(matrix)) = &self.covariance { Some(matrix) } else { None };
        // The copies of each matrix, and the vectors, that a solve may hold beside its factors.
        let copies = |matrix: &Matrix<'_>| match (matrix.is_dense(), is_plain) {
            (true, true) => matrix.stored() / 2,
            (_, _) => matrix.stored().saturating_mul(8),
        };
        let matrices = entries.into_iter().chain(g).chain(covariance);
        let vectors = (m + n + g.map_or(0, Matrix::nrows))
            .saturating_mul(if is_plain { 16 } else { 40 } + 24 * self.sets.members.len().min(8));
        let matrices = matrices.map(copies).fold(0, usize::saturating_add);
        Footprint { matrices, vectors, size: m + n, stored: entries.map_or(0, Matrix::stored) }
    }

    /// `gives_up` may end the reading of an operator's entries.
    pub(crate) fn checked(
        &self,
        reuse: Reuse,
        share: Share,
        options: &Options,
        gives_up: &mut dyn FnMut() -> bool,
    ) -> Result<Checked<'a>, Error> {
        let (m, n) = self.a.0.shape();
        options.check_for(n)?;
        check_vector("b", m, &self.b)?;
        let g = self.inequalities.as_ref().map(|(g, _)| g.clone());
        if let Some(found) = g.as_ref().map(Matrix::ncols).filter(|&found| found != n) {
            return Err(Error::Size { what: "each row of the inequalities", expected: n, found });
        }
        if let Some(found) = self.fixed.as_ref().map(Vec::len).filter(|&found| found != n) {
            return Err(Error::Size { what: "fixed", expected: n, found });
        }
        self.sets.check(n)?;
        let is_bounded = self.bounds.is_some() || g.is_some() || self.distance == Distance::Entropy;
        let b_sigma =
            self.b_sigma.as_deref().map(|given| deviations("b_sigma", given, m)).transpose()?;
        let sigma = self.sigma.as_deref().map(|given| deviations("sigma", given, n)).transpose()?;
        let model = Model {
            g,
            is_bounded,

            margins: self.margins,
            distance: self.distance,
            is_fit: self.is_fit || options.least_squares,
            has_statistics: options.statistics,
            has_multipliers: options.multipliers,
            rows_elsewhere: share.rows_elsewhere,
            ..Model::plain(self.a.0.clone(), reuse)
        };
        let model = model.with_b_sigma(b_sigma.as_deref());
        // Scaling a table needs neither a matrix, nor two infinite bounds for each cell.
        let is_scaled = self.margins.is_some() && self.distance == Distance::Entropy;
        let has_bounds = if is_scaled { self.bounds.is_some() } else { is_bounded };
        let given_sides = self.inequalities.as_ref().map(|given| &given.1);
        let mut checked = Checked {
            bounds: sides(
                "bound",
                ["lower", "upper"],
                self.bounds.as_ref(),
                if has_bounds { n } else { 0 },
            )?,
            sides: sides("inequality", ["at_least", "at_most"], given_sides, model.inequalities())?,
            model,
            sets: self.sets.clone(),
            fixed: self
                .fixed
                .iter()
                .flatten()
                .enumerate()
                .filter(|mark| *mark.1)
                .map(|mark| mark.0)
                .collect(),
            covariance: self.covariance.clone(),
            features: Vec::new(),
        };
        checked.model = checked.weighed(sigma.as_deref(), options)?;
        checked.sets.has_named_method =
            options.method != Method::Auto && self.sets.suits(&checked.model, options.method);
        checked.features = self.features(&checked, share.is_shared, options);
        checked.refuse(&[])?;
        if self.margins.is_some() {
            if !is_scaled {
                checked.model = checked.model.with_entries()?;
            }
        } else if let Form::Products(products) = &self.a.0 {
            // A limit may end the reading only where sweeps, which it ends too, can take its place.
            let may_give_up =
                reuse == Reuse::Once && checked.refuse(&[Feature::LargeOperator]).is_ok();
            match operator::entries(products, options, &mut || may_give_up && gives_up())? {
                Some(entries) => checked.model.a = Form::Entries(entries),
                None => checked.features.push(Feature::LargeOperator),
            }
        }
        checked.refuse(&[]).map(|()| checked)
    }

    fn features(&self, checked: &Checked<'_>, is_shared: bool, options: &Options) -> Vec<Feature> {
        let Checked { model, sets, .. } = checked;
        let curved = sets.iterated(model, checked.bounds.view()).len();
        // P-CRM's memory rests on right angles, which only affine sets keep.
        let has_idle_memory = match options.memory {
            Some(memory) if sets.has_named_method => memory > 0 && !sets.is_affine_list(model),
            memory => memory.is_some() && sets.members.is_empty(),
        };

        let features = [
            (Feature::NamedMethod, options.method != Method::Auto && !sets.has_named_method),
            (Feature::Blocks, options.blocks.is_some() || has_idle_memory),
            (Feature::Rank, options.rank_tolerance.is_some()),
            (Feature::Certify, options.certify),
            (Feature::LeastSquares, model.is_fit),
            (Feature::Statistics, model.has_statistics),
            (Feature::Multipliers, model.has_multipliers),
            (Feature::Sigma, self.sigma.is_some()),
            (Feature::Unmeasured, model.has_unmeasured()),
            (Feature::Covariance, self.covariance.is_some()),
            (Feature::UncertainRows, self.b_sigma.is_some()),
            (Feature::ExactRowsInFit, model.has_exact_rows_in_fit()),
            (
                Feature::Bounds,
                self.bounds.is_some() || model.g.is_some() || curved < sets.members.len(),
            ),
            (Feature::CurvedSets, curved > 0),
            (Feature::Entropy, self.distance == Distance::Entropy),
            (Feature::ChiSquare, self.distance == Distance::ChiSquare),
            (Feature::LargeOperator, is_shared && !model.has_entries()),
            (Feature::SharedRows, is_shared),
        ];
        features.into_iter().filter(|feature| feature.1).map(|feature| feature.0).collect()
    }
}

impl<'a> Checked<'a> {
    /// Consults the table of refusals about the problem's features, and some `more`.
    pub(crate) fn refuse(&self, more: &[Feature]) -> Result<(), Error> {
        refusals::check(|feature| self.features.contains(&feature) || more.contains(&feature))
    }

    /// The model with these standard deviations. Beside a covariance they only mark unmeasured values.
    pub(crate) fn weighed(
        &self,
        sigma: Option<&[f64]>,
        options: &Options,
    ) -> Result<Model<'a>, Error> {
        let n = self.model.ncols();
        let Some(covariance) = &self.covariance else {
            let mut sigma = sigma
                .map(<[f64]>::to_vec)
                .or_else(|| (!self.fixed.is_empty()).then(|| vec![1.0; n]));
            sigma.iter_mut().for_each(|sigma| self.fixed.iter().for_each(|&j| sigma[j] = 0.0));
            return Ok(Model { sigma: sigma.map(Into::into), ..self.model.clone() });
        };
        let unmeasured: Vec<usize> =
            (0..n).filter(|&j| sigma.is_some_and(|sigma| sigma[j].is_infinite())).collect();
        let (sigma, root) = match covariance {
            Covariance::Factors(factors) => factors.root(n, &unmeasured)?,
            Covariance::Full(matrix) => {
                let budget = self
                    .model
                    .budget(options)
                    .max(options.budget(matrix.stored().saturating_mul(8).min(usize::MAX / 8)));
                covariance::factor(matrix, n, &unmeasured, budget)?
            }
        };
        let Root { columns, sigma: coordinates, .. } = &root;
        let is_diagonal =
            columns.values.len() == coordinates.len() && (0..n).all(|j| columns.span(j).len() <= 1);
        Ok(Model {
            sigma: Some(sigma.into()),
            root: (!is_diagonal).then(|| Arc::new(root)),
            ..self.model.clone()
        })
    }

    /// Whether reports have multipliers. A solver may find them unasked.
    pub(crate) fn keeps_multipliers(&self) -> bool {
        (self.model.is_bounded || self.model.has_multipliers)
            && !self.features.contains(&Feature::CurvedSets)
    }

    /// Whether the problem calls code of the caller's that is promised to stay on the caller's thread.
    pub(crate) fn stays_on_one_thread(&self) -> bool {
        !self.model.has_entries() && self.model.margins.is_none()
    }

    pub(crate) fn has_covariance(&self) -> bool {
        self.covariance.is_some()
    }

    /// Checks `x0`, and puts 0 where an unmeasured value has no reading.
    pub(crate) fn start<'x>(&self, x0: &'x [f64]) -> Result<Cow<'x, [f64]>, Error> {
        let mut start = Cow::Borrowed(x0);
        if let Some(sigma) = self.model.sigma.as_deref().filter(|_| self.model.has_unmeasured()) {
            self.fill_gaps(start.to_mut(), sigma);
        }
        check_vector("x0", self.model.ncols(), &start).map(|()| start)
    }

    /// The same with multipliers and without statistics.
    pub(crate) fn for_derivatives(&self) -> Self {
        Self {
            model: Model { has_multipliers: true, has_statistics: false, ..self.model.clone() },
            ..self.clone()
        }
    }

    pub(crate) fn fill_gaps(&self, x0: &mut [f64], sigma: &[f64]) {
        for (j, (value, sigma)) in x0.iter_mut().zip(sigma).enumerate() {
            if value.is_nan() && sigma.is_infinite() && self.fixed.binary_search(&j).is_err() {
                *value = 0.0;
            }
        }
    }

    /// The case with the problem's own bounds, sides and weights.
    pub(crate) fn case<'c>(&'c self, x0: &'c [f64], b: &'c [f64]) -> Case<'c> {
        Case { x0, b, bounds: self.bounds.view(), sides: self.sides.view(), ..Case::default() }
    }
}
