//! The χ² distribution.

/// The chance that χ² with these degrees of freedom is at least `value`.
///
/// This is the incomplete gamma function Q(a, x), with a and x half of each.
pub(crate) fn tail(value: f64, degrees_of_freedom: usize) -> f64 {
    let (a, x) = (degrees_of_freedom as f64 / 2.0, value / 2.0);
    if a == 0.0 || x == 0.0 {
        return 1.0;
    }
    let scale = (a * x.ln() - x - ln_gamma(a)).exp();
    if x < a + 1.0 {
        1.0 - scale * lower_series(a, x)
    } else if scale > 0.0 {
        scale * upper_fraction(a, x)
    } else {
        0.0
    }
}

/// Σ xᵏ / (a (a + 1) ⋯ (a + k)), whose terms fall from the start.
fn lower_series(a: f64, x: f64) -> f64 {
    let (mut term, mut sum, mut divisor) = (a.recip(), 0.0, a);
    while term > f64::EPSILON * sum {
        sum += term;
        divisor += 1.0;
        term *= x / divisor;
    }
    sum
}

/// Legendre's continued fraction, by Lentz's method.
fn upper_fraction(a: f64, x: f64) -> f64 {
    let (mut forward, mut backward, mut value) = (x - a + 1.0, 0.0, x - a + 1.0);
    for k in (1..200 + 20 * a.sqrt() as usize).map(|k| k as f64) {
        let (numerator, denominator) = (k * (a - k), x - a + 2.0 * k + 1.0);
        (forward, backward) =
            (denominator + numerator / forward, (denominator + numerator * backward).recip());
        value *= forward * backward;
        if (forward * backward - 1.0).abs() <= f64::EPSILON {
            break;
        }
    }
    value.recip()
}

/// Stirling's series, after raising the argument to where four terms give every digit.
fn ln_gamma(mut a: f64) -> f64 {
    let mut product = 1.0;
    while a < 30.0 {
        product *= a;
        a += 1.0;
    }
    let terms = [-1.0 / 1680.0, 1.0 / 1260.0, -1.0 / 360.0, 1.0 / 12.0];
    let series = terms.iter().fold(0.0, |sum, term| sum / (a * a) + term) / a;
    (a - 0.5) * a.ln() - a + 0.5 * std::f64::consts::TAU.ln() + series - product.ln()
}

#[cfg(test)]
mod tests {
    use super::tail;

    #[test]
    fn the_tail_matches_many_digit_values() {
        let cases = [
            (0.001, 1, 0.9747728793699604),
            (3.0, 1, 0.0832645166635504),
            (3.84, 1, 0.050043521248705106),
            (900.0, 1, 9.813427854296374e-198),
            (16.674, 4, 0.0022361156605184957),
            (2.0, 7, 0.9598403687301016),
            (61.0, 59, 0.40387693058475616),
            (9800.0, 10000, 0.9220550437734861),
            (100003.0, 100000, 0.4967291703936817),
            (103000.0, 100001, 1.5521771341029816e-11),
        ];
        for (value, degrees, expected) in cases {
            let found = tail(value, degrees);
            assert!((found / expected - 1.0).abs() < 1e-9, "{value} with {degrees}: {found}");
        }
        assert_eq!((tail(0.0, 3), tail(1e-30, 0), tail(f64::INFINITY, 3)), (1.0, 1.0, 0.0));
    }
}
