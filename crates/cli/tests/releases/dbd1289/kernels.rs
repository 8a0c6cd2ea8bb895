//! All of pcrm-kernels.

use super::Outcome;
use crate::{assert_near, is_error, is_plain_data};
use pcrm_geom::faer::mat;
use pcrm_geom::faer::sparse::{SparseColMat, SparseRowMat, Triplet};
use pcrm_geom::{AffineSet, AffineSubspace};
use pcrm_kernels::{Alone, Crew, Exchange, Matrix, MatrixError, Offsets, Team, split_evenly};
use std::sync::atomic::{AtomicUsize, Ordering};

#[test]
fn a_team_gives_the_offsets_of_its_sets() -> Outcome {
    let vertical = AffineSubspace::hyperplane(&[1.0, 0.0], 3.0)?;
    let level = AffineSubspace::hyperplane(&[0.0, 1.0], 4.0)?;
    let (sets, origin): ([&dyn AffineSet; 2], _) = ([&vertical, &level], [0.0; 2]);
    Crew::with_threads(2, |crew: &Crew<'_>| {
        let mut team: Team<'_> = Team::new(&sets, 2, crew).across(&Alone, 0, 2).at_scale(1.0);
        let (mut found, count) = ([0.0; 2], team.count());
        assert_near(&[team.offset_of(1, &origin, &mut found), team.uncertainty()], &[1.0, 0.0]);
        assert_near(&found, &[0.0, 4.0]);
        team.distances(&origin, &mut found);
        assert_near(&found, &[3.0, 4.0]);
        let offsets: Offsets<'_> = team.offsets(&origin, 2);
        assert_eq!((count, offsets.count()), (2, 2));
        assert_near(&[offsets.direction(0)[0], offsets.reach(0)], &[3.0, 1.0]);
        assert_near(team.weighted_offset(&origin, Some(&[0.5, 0.5])).direction(0), &[1.5, 2.0]);

        let sum = AtomicUsize::new(0);
        crew.for_each(1 << 30, 1..5, |item, thread: usize| {
            assert!(thread < 2);
            sum.fetch_add(item, Ordering::Relaxed);
        });
        assert_eq!(sum.into_inner(), 10);
    });
    assert_eq!((Crew::alone().threads(), Alone.rank(), Alone.size()), (1, 0, 1));
    assert_eq!(split_evenly(7, 3, 1), 3..5);
    Ok(())
}

#[test]
fn every_way_to_give_a_matrix_gives_the_same_one() -> Outcome {
    let _ = is_plain_data::<(Matrix<'static>, Alone)>;
    let (dense, values) = (mat![[1.0, 1.0, 0.0], [0.0, 1.0, 1.0]], [1.0; 4]);
    let entries = [(0_usize, 0_usize, 1.0), (0, 1, 1.0), (1, 1, 1.0), (1, 2, 1.0)];
    let triplets = entries.map(|(row, column, value)| Triplet::new(row, column, value));
    let by_columns = SparseColMat::try_new_from_triplets(2, 3, &triplets)?;
    let by_rows = SparseRowMat::try_new_from_triplets(2, 3, &triplets)?;
    let borrowed = Matrix::from(&dense);
    assert!(borrowed.as_dense() == Some(dense.as_ref()));
    for matrix in [
        Matrix::from_row_major(2, 3, &[1.0, 1.0, 0.0, 0.0, 1.0, 1.0])?,
        Matrix::from_column_major(2, 3, &[1.0, 0.0, 1.0, 1.0, 0.0, 1.0])?,
        Matrix::from_triplets(2, 3, entries)?,
        Matrix::from_compressed_rows(2, 3, &[0_i32, 2, 4], &[0, 1, 1, 2], &values)?,
        Matrix::from_compressed_columns(2, 3, &[0_usize, 1, 3, 4], &[0, 0, 1, 1], &values)?,
        Matrix::from(dense.as_ref()).into_owned(),
        Matrix::from(&borrowed),
        Matrix::from(&by_columns),
        Matrix::from(by_columns.as_ref()),
        Matrix::from(&by_rows),
        Matrix::from(by_rows.as_ref()),
    ] {
        assert_eq!((matrix.nrows(), matrix.ncols()), (2, 3));
        assert_near(&pcrm_solvers::project(matrix, &[2.0, 4.0], &[1.0; 3])?.x, &super::NEAREST);
    }
    Ok(())
}

#[test]
fn matrix_errors_keep_their_variants() {
    let _ = is_error::<MatrixError>;
    assert!(matches!(
        Matrix::from_triplets(1, 1, [(0, 3, 1.0)]),
        Err(MatrixError::OutOfRange { row: 0, column: 3, .. })
    ));
    assert!(matches!(
        Matrix::from_triplets(1, 1 << 31, []),
        Err(MatrixError::TooLarge { rows: 1, columns: 0x8000_0000, .. })
    ));
    assert!(matches!(Matrix::from_row_major(2, 2, &[1.0]), Err(MatrixError::Malformed(_))));
    let fault =
        |row: [f64; 2]| match pcrm_solvers::project(&mat![[row[0], row[1]]], &[1.0], &[0.0; 2]) {
            Err(pcrm_solvers::Error::Matrix(error)) => error,
            other => panic!("{other:?}"),
        };
    assert!(matches!(fault([1.0, f64::NAN]), MatrixError::NotFinite { row: 0, column: 1, .. }));
    assert!(matches!(fault([f64::MAX; 2]), MatrixError::Overflow { row: 0, .. }));
}
