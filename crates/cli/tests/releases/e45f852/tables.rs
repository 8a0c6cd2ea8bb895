//! Balancing a table, and repairing correlations with weights or fixed entries.

use super::{CALIBRATED, INF, Outcome, RAKED, SHIFTED, correlations};
use crate::{assert_near, is_plain_data};
use pcrm_solvers::faer::mat;
use pcrm_solvers::{Correlations, Distance, Options, Status, Table, Unobserved, Warning, balance};

#[test]
fn a_table_is_brought_to_its_totals() -> Outcome {
    let _ = is_plain_data::<Table<'static>>;
    let cells = mat![[1.0, 2.0], [2.0, 4.0]];
    assert_near(&balance(cells.as_ref(), &[4.0, 6.0], &[5.0, 5.0])?.x, &RAKED);
    let table = || Table::new(cells.as_ref(), &[4.0, 6.0], &[5.0, 5.0]);
    for (table, expected) in [
        (table(), RAKED),
        (table().distance(Distance::ChiSquare), CALIBRATED),
        (table().distance(Distance::Euclidean), SHIFTED),
        (table().fixed(&[true, false, false, false]), [1.0, 3.0, 4.0, 2.0]),
        (table().bounds(&[2.5, 0.0, 0.0, 0.0], &[INF]), [2.5, 1.5, 2.5, 3.5]),
    ] {
        assert_near(&table.balance(&Options::new(), &mut Unobserved)?.x, &expected);
    }
    Ok(())
}

#[test]
fn zeros_stay_even_if_the_totals_then_cannot_be_met() -> Outcome {
    let cells = mat![[1.0, 0.0], [1.0, 1.0]];
    let met = balance(cells.as_ref(), &[1.0, 5.0], &[2.0, 4.0])?;
    assert_near(&met.x, &[1.0, 0.0, 1.0, 4.0]);
    assert_eq!(met.x[1], 0.0);
    let unmet = balance(cells.as_ref(), &[5.0, 1.0], &[2.0, 4.0])?;
    assert_eq!(unmet.report.status, Status::Inconsistent);
    Ok(())
}

#[test]
fn correlations_take_a_floor_weights_and_fixed_entries() -> Outcome {
    let _ = is_plain_data::<Correlations<'static>>;
    let repair = |task: Correlations<'_>| task.repair(&Options::new(), &mut Unobserved);
    let pair = mat![[1.0, 1.5], [1.5, 1.0]];
    let floored = repair(Correlations::new(pair.as_ref()).min_eigenvalue(0.25))?;
    assert_near(&floored.x, &[1.0, 0.75, 0.75, 1.0]);

    // The answers lie on the edge far = 2 near² − 1.
    let given = mat![[1.0, 1.0, -0.22], [1.0, 1.0, 1.0], [-0.22, 1.0, 1.0]];
    let sigma = correlations(1.0, 2.0);
    let weighted = repair(Correlations::new(given.as_ref()).sigma(&sigma))?;
    assert_near(&weighted.x, &correlations(0.8, 0.28));
    let is_far = sigma.map(|sigma| sigma > 1.0);
    let held = repair(Correlations::new(given.as_ref()).fixed(&is_far))?;
    assert_near(&held.x, &correlations(0.39_f64.sqrt(), -0.22));
    assert_eq!(held.x[2], -0.22);
    let impossible = repair(Correlations::new(given.as_ref()).fixed(&[true; 9]))?;
    assert_eq!(impossible.report.status, Status::Inconsistent);
    Ok(())
}

#[test]
fn a_covariance_in_place_of_correlations_is_warned_of() -> Outcome {
    let given = mat![[9.0, 0.5], [0.5, 1.0]];
    let found = Correlations::new(given.as_ref()).repair(&Options::new(), &mut Unobserved)?;
    let warned = found.report.warnings.iter().find_map(|warning| match warning {
        Warning::DiagonalNotOne { entry, .. } => Some((*entry, warning.name())),
        _ => None,
    });
    assert_eq!(warned, Some((9.0, "diagonal-not-one")));
    Ok(())
}
