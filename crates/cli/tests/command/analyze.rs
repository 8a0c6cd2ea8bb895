//! `pcrm analyze`.

use crate::{Folder, assert_values};

#[test]
fn two_lines_give_the_cosine_of_their_angle() {
    for angle in [1e-3_f64, 0.5, 1.5] {
        let (sin, cos) = angle.sin_cos();
        let folder = Folder::with(&[("A.txt", &format!("1 0\n{cos} {sin}\n"))]);
        let (run, report) =
            (folder.run("analyze A.txt --blocks 2 --report g.json"), folder.json("g.json"));
        let figures = [
            &report["friedrichs_cosines"][0][1],
            &report["cimmino_rate"],
            &report["pcrm_rate_bound"],
            &report["error_bound"],
        ];
        assert_values(
            &figures.map(ToString::to_string).join(" "),
            &[cos, (1.0 + cos) / 2.0, cos, (angle / 2.0).sin().recip()],
        );
        assert!(
            report["intersection_dimension"] == 0
                && report["estimated"] == false
                && run.out.contains("blocks 1 and 2")
        );
    }
}

#[test]
fn a_matrix_too_large_to_decompose_gets_a_labelled_estimate() {
    // Row i is e_i, and row 3000 + i is at 45° to it.
    let entries: String =
        (1..=3000).map(|i| format!("{i} {i} 1\n{0} {i} 1\n{0} {0} 1\n", 3000 + i)).collect();
    let folder = Folder::with(&[(
        "A.mtx",
        &format!("%%MatrixMarket matrix coordinate real general\n6000 7000 9000\n{entries}"),
    )]);
    let (run, report) =
        (folder.run("analyze A.mtx --blocks 2 --report g.json"), folder.json("g.json"));
    assert!(run.out.contains("estimate") && report["estimated"] == true);
    assert_values(
        &format!("{} {}", report["friedrichs_cosines"][1][0], report["pcrm_rate_bound"]),
        &[0.5_f64.sqrt(); 2],
    );
}
