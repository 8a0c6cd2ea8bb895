//! Round trips, damage, limits and safe writing.

use crate::variables::{as_level4, as_level5, as_octave};
use crate::{read, rows_of, zipped};
use flate2::{Compression, write::GzEncoder};
use pcrm_formats::faer::Mat;
use pcrm_formats::{Destination, Format, Reader, write, write_sparse};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use std::io::Write;

const PIECES: [&str; 24] = [
    "0", "1", "2", "1.5", "a", "é", "NA", ",", ",", ";", "\t", " ", "\"", "#", "\n", "\n", "\r",
    "\u{a0}", "-", "(", ")", "%", "id", "True",
];

fn written(format: Format, matrix: &Mat<f64>) -> Vec<u8> {
    let mut bytes = Vec::new();
    write(&mut bytes, format, matrix.as_ref()).unwrap();
    bytes
}

fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn as_npz(matrix: &Mat<f64>) -> Vec<u8> {
    let (m, n) = matrix.shape();
    let list = |len: usize, value: &dyn Fn(usize) -> f64| {
        written(Format::Npy, &Mat::from_fn(len, 1, |k, _| value(k)))
    };
    let members = [
        ("format", [&list(0, &|_| 0.0)[..], b"csr"].concat()),
        ("shape", list(2, &|k| [m, n][k] as f64)),
        ("indptr", list(m + 1, &|k| (k * n) as f64)),
        ("indices", list(m * n, &|k| (k % n) as f64)),
        ("data", list(m * n, &|k| matrix[(k / n, k % n)])),
    ];
    zipped(&members.map(|(name, bytes)| (format!("{name}.npy"), bytes)))
}

fn in_every_format(matrix: &Mat<f64>) -> Vec<Vec<u8>> {
    let entries: Vec<_> = (0..matrix.nrows())
        .flat_map(|i| (0..matrix.ncols()).map(move |j| (i, j, matrix[(i, j)])))
        .collect();
    let mut sparse = Vec::new();
    write_sparse(&mut sparse, matrix.nrows(), matrix.ncols(), &entries).unwrap();
    let dense = [Format::Npy, Format::MatrixMarket, Format::Csv, Format::Text]
        .map(|format| written(format, matrix));
    [as_npz(matrix), gzipped(&sparse), gzipped(&dense[0]), as_level4(matrix), as_level5(matrix)]
        .into_iter()
        .chain(dense)
        .chain([sparse, as_octave(matrix)])
        .collect()
}

fn matrices() -> impl Strategy<Value = Mat<f64>> {
    let value = prop_oneof![
        any::<f64>().prop_filter("finite", |value| value.is_finite()),
        (-2..3).prop_map(f64::from)
    ];
    (1..6_usize, 1..6_usize, prop::collection::vec(value, 25))
        .prop_map(|(m, n, values)| Mat::from_fn(m, n, |i, j| values[5 * i + j]))
}

fn assert_finite_or_refused(bytes: &[u8]) {
    for reader in [
        Reader::matrix(),
        Reader::matrix().expecting_rows(2).only_rows(&|_, _| 1..2),
        Reader::vector().expecting_rows(2),
        Reader::vectors(),
        Reader::right_hand_sides().expecting_rows(1),
        Reader::vector().part("a"),
    ] {
        if let Ok(file) = reader.read_bytes("file", bytes) {
            assert!(file.array.as_dense().is_none_or(|dense| dense.is_all_finite()));
            assert!(
                file.array.as_sparse().into_iter().flatten().all(|(i, j, value)| i < file
                    .array
                    .nrows()
                    && j < file.array.ncols()
                    && value.is_finite())
            );
        }
    }
}

proptest! {
    #![proptest_config(Config { cases: 400, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn what_is_written_reads_back_exactly_whole_or_in_part(matrix in matrices()) {
        let expected: Vec<Vec<f64>> = matrix.row_iter().map(|row| row.iter().copied().collect()).collect();
        for bytes in in_every_format(&matrix) {
            prop_assert_eq!(&rows_of(&read(Reader::matrix(), &bytes)), &expected);
            prop_assert_eq!(&rows_of(&read(Reader::matrix().only_rows(&|rows, _| rows / 2..rows), &bytes)), &expected[expected.len() / 2..]);
        }
    }

    #[test]
    fn truncated_files_never_panic_and_binary_ones_are_refused(matrix in matrices(), share in 0.0..1.0) {
        for (index, bytes) in in_every_format(&matrix).into_iter().enumerate() {
            let cut = &bytes[..(share * bytes.len() as f64) as usize];
            assert_finite_or_refused(cut);
            prop_assert!(index > 5 || Reader::matrix().read_bytes("file", cut).is_err());
        }
    }

    #[test]
    fn changed_bytes_never_panic(matrix in matrices(), changes in prop::collection::vec((0.0..1.0, prop_oneof![any::<u8>(), 32..58_u8]), 1..4)) {
        for mut bytes in in_every_format(&matrix) {
            let len = bytes.len() as f64;
            changes.iter().for_each(|&(place, byte)| bytes[(place * len) as usize] = byte);
            assert_finite_or_refused(&bytes);
        }
    }

    #[test]
    fn jumbled_tables_never_panic(tables in prop::collection::vec(prop::collection::vec(prop::sample::select(&PIECES[..]), 0..16), 50)) {
        tables.iter().for_each(|pieces| assert_finite_or_refused(pieces.concat().as_bytes()));
    }
}

#[test]
fn an_archive_that_expands_without_bound_is_refused() {
    let bomb = [
        gzipped(b"%%MatrixMarket matrix array real general\n1 1\n"),
        gzipped(&[&[b'%'; 1 << 20][..], b"\n"].concat()).repeat(1000),
    ]
    .concat();
    assert!(Reader::matrix().read_bytes("file", &bomb).unwrap_err().cause.contains("expands"));
}

#[test]
fn zeros_after_a_gzip_stream_are_padding_and_anything_else_is_damage() {
    let padded = [gzipped(b"1 2\n"), vec![0; 100_000], gzipped(b"3 4\n"), vec![0; 3]].concat();
    assert_eq!(rows_of(&read(Reader::matrix(), &padded)), [[1.0, 2.0], [3.0, 4.0]]);
    assert!(Reader::matrix().read_bytes("file", &[&padded[..], b"5 6\n"].concat()).is_err());
}

#[test]
fn a_failed_write_leaves_the_old_file_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("x.txt");
    std::fs::write(&path, "old").unwrap();
    let destination = Destination::new(&path).unwrap();
    assert!(
        destination
            .write(|out| out.write_all(b"half").and(Err(std::io::Error::other("disk full"))))
            .is_err()
    );
    assert_eq!(
        (
            std::fs::read_to_string(&path).unwrap().as_str(),
            folder.path().read_dir().unwrap().count()
        ),
        ("old", 1)
    );
    assert!(
        Destination::new(folder.path()).is_err()
            && Destination::new(folder.path().join("no/x.txt")).is_err()
    );
}
