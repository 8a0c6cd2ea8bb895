//! A problem's linear constraints as one more set, and their half of a splitting method.

use super::methods::Faces;
use crate::driver::Call;
use crate::prepared::{Layer, Lazy, Solver, ask};
use crate::problem::{Case, Model, Reuse, Root};
use crate::system::sparse;
use crate::{Alone, ConvexSet, Error, Options, Unobserved};
use faer::Mat;
use pcrm_geom::internal::Structure;
use pcrm_geom::linalg::{Cholesky, add_own_products};

/// An inner projection is this much more exact than the iteration that it serves, as far as rounding allows.
const INNER_SHARE: f64 = 1e-2;
const FINEST: f64 = 1e-14;

/// The projection onto a model's constraints, in that model's metric.
pub(super) struct LinearPart<'l> {
    pub(super) model: Model<'l>,
    case: Case<'l>,
    options: Options,
    layer: Layer,
    solver: Solver<'l>,
}

impl<'l> LinearPart<'l> {
    pub(super) fn new(model: Model<'l>, case: Case<'l>, layer: Layer, options: &Options) -> Self {
        let options = options
            .automatic()
            .time_limit(None)
            .threads(1)
            .tolerance((INNER_SHARE * options.tolerance).max(FINEST));
        let model = Model { reuse: Reuse::Often, ..model };
        Self { layer, solver: Box::new(Lazy::new(model.clone(), layer)), model, case, options }
    }

    /// Whether it rules out any point at all.
    pub(super) fn constrains(&self) -> bool {
        let model = &self.model;
        model.nrows() > 0
            || model.is_bounded
            || model.sigma.as_ref().is_some_and(|sigma| sigma.contains(&0.0))
    }

    /// Its rows, bounds and fixed values, unless A is known only by its products or they are too many.
    pub(super) fn faces(&self) -> Option<Faces> {
        let (model, case) = (&self.model, self.case);
        let entries = model.has_entries().then(|| model.entries())?;
        let rows = sparse::stacked(model.ncols(), [entries].into_iter().chain(&model.g)).ok()?;
        let sides = case.b.iter().map(|&value| (value, value)).chain(case.sides.pairs()).collect();
        let mut bounds = case.bounds.owned().widened(model.ncols());
        for j in (0..model.ncols()).filter(|&j| model.sigma_of(j) == 0.0) {
            (bounds.lower[j], bounds.upper[j]) = (case.x0[j], case.x0[j]);
        }
        Faces::new(rows, sides, bounds.view())
    }

    /// The same with `stiffness` · ‖x − v‖² added to the weighted distance, for any v.
    pub(super) fn stiffened(&self, stiffness: f64) -> Result<Self, Error> {
        let mut model = self.model.clone();
        model.sigma = Some(
            model
                .sigmas()
                .iter()
                .map(|sigma| sigma / (stiffness.sqrt() * sigma).hypot(1.0))
                .collect(),
        );
        if let Some(root) = self.model.root.as_deref() {
            // The new covariance is L (I + κ LᵀL)⁻¹ Lᵀ.
            let count = root.sigma.len();
            sparse::check_size(count * (count + model.ncols()), model.budget(&self.options))?;
            let mut transpose = sparse::to_dense(&root.columns.transposed());
            (0..count).for_each(|k| {
                transpose.row_mut(k).iter_mut().for_each(|value| *value *= root.sigma[k])
            });
            let mut gram = Mat::<f64>::identity(count, count) * stiffness.recip();
            add_own_products(gram.as_mut(), transpose.as_ref());
            Cholesky::new(gram).ok_or(Error::OutOfRange)?.forward(transpose.as_mut());
            transpose *= stiffness.sqrt().recip();
            model.root = Some(
                Root::of_transpose(sparse::from_dense(transpose.as_ref()), root.is_singular).into(),
            );
        }
        Ok(Self {
            layer: self.layer,
            solver: Box::new(Lazy::new(model.clone(), self.layer)),
            model,
            case: self.case,
            options: self.options.clone(),
        })
    }

    /// For a part that was [stiffened](Self::stiffened) by this much: its minimum for v = `target`.
    pub(super) fn pull_towards(&self, target: &[f64], stiffness: f64, out: &mut [f64]) {
        let pull: Vec<f64> =
            target.iter().zip(self.case.x0).map(|(v, x0)| stiffness * (v - x0)).collect();
        let mut center = self.model.covariance_times(&pull);
        pcrm_geom::linalg::add_scaled(&mut center, 1.0, self.case.x0);
        self.project(&center, out);
    }

    /// The weighted norm of `x` − x0.
    pub(super) fn distance(&self, x: &[f64], call: &mut Call<'_>) -> Result<f64, Error> {
        let (model, x0) = (&self.model, self.case.x0);
        if model.root.is_none() {
            return Ok(model.separable_distance(x, x0));
        }
        let identity = sparse::from_rows(x.len(), (0..x.len()).map(|j| [(j, 1.0)]));
        let a = crate::interface::Form::Entries(sparse::to_matrix(&identity)?);
        let reaching = Model { a, g: None, is_bounded: false, b_sigma: None, ..model.clone() };
        Ok(ask(&reaching, self.layer, &Case { x0, b: x, ..Case::default() }, call)?.distance)
    }

    /// Puts fixed values, and values outside their bounds, where they belong.
    pub(super) fn snap(&self, x: &mut [f64]) {
        (0..x.len())
            .filter(|&j| self.model.sigma_of(j) == 0.0)
            .for_each(|j| x[j] = self.case.x0[j]);
        self.case.bounds.snap(x, &[]);
    }
}

impl ConvexSet for LinearPart<'_> {
    fn ambient_dimension(&self) -> usize {
        self.model.ncols()
    }

    fn project(&self, point: &[f64], nearest: &mut [f64]) {
        nearest.copy_from_slice(point);
        let model = &self.model;
        if model.nrows() == 0 && model.g.is_none() && model.root.is_none() {
            return self.snap(nearest);
        }
        (0..point.len())
            .filter(|&j| model.sigma_of(j) == 0.0)
            .for_each(|j| nearest[j] = self.case.x0[j]);
        let solve =
            |call: &mut Call<'_>| self.solver.solve(&Case { x0: nearest, ..self.case }, call);
        match Call::open(&self.options, &Alone, &mut Unobserved, solve) {
            Ok(answer) => nearest.copy_from_slice(&answer.x),
            Err(_) => nearest.fill(f64::NAN),
        }
    }

    /// An operator's products are promised to stay on the caller's thread, where cheap sets do.
    fn cost(&self) -> usize {
        0
    }

    fn structure(&self) -> Structure<'_> {
        Structure::BuiltIn
    }
}
