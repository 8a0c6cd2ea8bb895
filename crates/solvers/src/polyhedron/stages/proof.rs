//! Watching a method's multipliers for a proof of emptiness, and making that proof short.

use super::Task;
use crate::polyhedron::methods::Rays;
use crate::polyhedron::progress::Proof;

/// A ray is worth purifying once it puts every solution this many times the problem's size away.
const FIRST_PROMISE: f64 = 10.0;
/// After a failure, the next ray must promise this many times more, but need not exceed the last
/// demand by more than its square.
const PROMISE_GROWTH: f64 = 30.0;
/// Small entries may be noise or needed, so the ray is tried with ever more of them.
const CUTOFFS: [f64; 4] = [1e-3, 1e-7, 1e-12, 0.0];
/// The projections of one attempt at a proof, and of one at a shorter proof.
const PROJECTIONS: usize = 16;
const SHORTENING_PROJECTIONS: usize = 5;
/// Nobody reads a proof of more rows than this, so none is looked for.
const LONGEST_SHORT: usize = 128;
/// Enough attempts to leave no needless row in a proof of `SHORT` rows.
const MOST_PRUNINGS: usize = 48;
const SHORT: usize = 24;
/// The rays that are still looked at after a longer proof. Later ones lean more on the true conflict.
const SECOND_LOOKS: usize = 12;

pub(super) struct ProofSearch<'a> {
    task: &'a Task<'a>,
    demand: f64,
    second_looks: usize,
    pub(super) proof: Option<Proof>,
}

fn support(ray: &[f64]) -> usize {
    ray.iter().filter(|&&y| y != 0.0).count()
}

impl<'a> ProofSearch<'a> {
    pub(super) fn new(task: &'a Task<'a>) -> Self {
        Self { task, demand: FIRST_PROMISE, second_looks: 0, proof: None }
    }

    fn length(&self) -> usize {
        self.proof.as_ref().map_or(usize::MAX, |proof| support(&proof.witness.rows))
    }

    /// Whether there is a proof, and a shorter one is not worth more steps.
    pub(super) fn is_done(&self) -> bool {
        self.length() <= SHORT || self.second_looks >= SECOND_LOOKS
    }

    /// Tries to make a proof of `ray`, if that looks promising.
    pub(super) fn consider(&mut self, ray: &[f64]) {
        let Task { polyhedron, resources, best, .. } = self.task;
        // Beside a point that has run away, any contradiction would look like rounding.
        let best = &best.borrow().found.x;
        let start = self.task.has_run_away(best).then(|| polyhedron.clipped_start());
        let rays = Rays { polyhedron, resources: *resources, x: start.as_ref().unwrap_or(best) };
        let promise = rays.promise(&rays.admissible(ray, 0.0));
        if self.proof.is_some() {
            self.second_looks += 1;
        } else if promise <= self.demand {
            return;
        }
        self.demand = PROMISE_GROWTH * promise.min(PROMISE_GROWTH * self.demand);
        let mut tried = 0;
        let proof = CUTOFFS.into_iter().find_map(|cutoff| {
            let ray = rays.admissible(ray, cutoff);
            let is_new = std::mem::replace(&mut tried, support(&ray)) < support(&ray);
            (is_new && support(&ray) < self.length() / 2 && rays.promise(&ray) > 0.0)
                .then(|| self.prove(&rays, ray, PROJECTIONS))
                .flatten()
        });
        self.proof =
            proof.map(|proof| self.prune(&rays, self.shorten(&rays, proof))).or(self.proof.take());
    }

    fn prove(&self, rays: &Rays<'_>, ray: Vec<f64>, projections: usize) -> Option<Proof> {
        Proof::check(rays.polyhedron, rays.purify(ray, projections)?, rays.x, self.task.tolerance)
    }

    /// A diverging method spreads a little weight on many rows that the conflict does not need.
    fn shorten(&self, rays: &Rays<'_>, proof: Proof) -> Proof {
        let (ray, order) = (&proof.witness.rows, heaviest_first(&proof));
        let counts = std::iter::successors(Some(1), |count| Some(2 * count));
        let shorter = counts
            .take_while(|&count| count < order.len() && count <= LONGEST_SHORT)
            .find_map(|count| {
                let mut part = vec![0.0; ray.len()];
                order[..count].iter().for_each(|&i| part[i] = ray[i]);
                self.prove(rays, part, SHORTENING_PROJECTIONS)
            });
        shorter.unwrap_or(proof)
    }

    /// Drops runs of rows that the rest can do without: long runs first, and light rows first.
    fn prune(&self, rays: &Rays<'_>, mut proof: Proof) -> Proof {
        let mut run = support(&proof.witness.rows) / 2;
        let mut attempts = if run <= LONGEST_SHORT / 2 { MOST_PRUNINGS } else { 0 };
        while run > 0 && attempts > 0 {
            for rows in heaviest_first(&proof).rchunks(run).take(attempts) {
                let mut rest = proof.witness.rows.clone();
                rows.iter().for_each(|&i| rest[i] = 0.0);
                proof = self.prove(rays, rest, SHORTENING_PROJECTIONS).unwrap_or(proof);
                attempts -= 1;
            }
            run /= 2;
        }
        proof
    }
}

fn heaviest_first(proof: &Proof) -> Vec<usize> {
    let ray = &proof.witness.rows;
    let mut order: Vec<usize> = (0..ray.len()).filter(|&i| ray[i] != 0.0).collect();
    order.sort_by(|&a, &b| ray[b].abs().total_cmp(&ray[a].abs()));
    order
}
