//! The Gregorian calendar, counted in days from 1 March of the year 0, so that a leap day ends its year.

/// The calendar repeats after 400 years, which have this many days.
const CYCLE: i64 = 146_097;

fn days_before(year: i64) -> i64 {
    365 * year + year.div_euclid(4) - year.div_euclid(100) + year.div_euclid(400)
}

/// Of a month that counts from March as 0.
fn days_before_month(month: i64) -> i64 {
    (153 * month + 2) / 5
}

pub(crate) fn day_number([year, month, day]: [i64; 3]) -> i64 {
    let months = 12 * year + month - 3;
    days_before(months.div_euclid(12)) + days_before_month(months.rem_euclid(12)) + day - 1
}

/// The year, month and day of a [`day_number`].
pub(crate) fn date(number: i64) -> [i64; 3] {
    let mut year = (400 * number).div_euclid(CYCLE) + 1;
    while days_before(year) > number {
        year -= 1;
    }
    let day = number - days_before(year);
    let month = (5 * day + 2) / 153;
    [year + (month + 2) / 12, (month + 2) % 12 + 1, day - days_before_month(month) + 1]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn days_follow_each_other_through_leap_years() {
        assert_eq!(day_number([2000, 1, 1]) - day_number([1970, 1, 1]), 10_957);
        for (day, next) in [
            ([2024, 2, 28], [2024, 2, 29]),
            ([1900, 2, 28], [1900, 3, 1]),
            ([1999, 12, 31], [2000, 1, 1]),
        ] {
            assert_eq!(date(day_number(day) + 1), next);
        }
        assert!((690_000..750_000).all(|number| day_number(date(number)) == number));
    }
}
