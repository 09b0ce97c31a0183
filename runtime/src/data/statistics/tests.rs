//! Statistics against figures that are worked out plainly.

use proptest::prelude::*;

use super::*;
use crate::data::time::TimeKind;

const BOTH: [Statistic; 2] = [Statistic::values("v"), Statistic::level("l")];

/// The figures of the `(word, time)`s up to time `to`, dealt out to three ranks.
fn observe(place: u32, all: impl Iterator<Item = (u64, u64)>, span: Span) -> Observed {
    let mut ranks = [(); 3].map(|()| Recorder::new(&BOTH, span.kind, span.from));
    for (number, (word, time)) in all.enumerate() {
        ranks[number % 7 / 5 * (1 + number % 2)].add(Observation { place, word, time });
    }
    let mut merged = Vec::new();
    ranks
        .iter_mut()
        .for_each(|rank| Accrued::merge_all(&mut merged, &rank.take()));
    merged[place as usize].observed(None, span)
}

fn of_values(values: impl IntoIterator<Item = f64>) -> Observed {
    let span = Span {
        kind: TimeKind::Ticks,
        from: 0,
        to: 1,
    };
    observe(
        0,
        values.into_iter().map(|value| (value.to_bits(), 0)),
        span,
    )
}

proptest! {
    #[test]
    fn quantiles_are_within_a_hundredth(mut values in prop::collection::vec(prop::num::f64::NORMAL | prop::num::f64::ZERO, 1..200), percent in 0..=100usize) {
        let found = of_values(values.clone()).quantile(percent as f64 / 100.0).unwrap();
        values.sort_by(f64::total_cmp);
        let exact = values[(percent * values.len()).div_ceil(100).max(1) - 1];
        prop_assert!((found - exact).abs() <= 0.008 * exact.abs(), "{} {}", found, exact);
    }
}

#[test]
fn the_variance_is_exact_far_from_zero_and_for_many_values() {
    let far = of_values([1e15 + 1.0, 1e15 + 2.0, 1e15 + 6.0]);
    assert_eq!((far.mean(), far.variance()), (Some(1e15 + 3.0), Some(7.0)));
    // The sum of their squares passes 128 bits.
    let many = of_values((0..12_000_000).map(|number| [-1.875, 1.875, 1.875][number % 3]));
    assert_eq!((many.count(), many.mean()), (12_000_000, Some(0.625)));
    assert!((many.variance().unwrap() - 3.125).abs() < 1e-6);
    assert_eq!(of_values([f64::MAX, f64::MIN]).variance(), Some(f64::MAX));
    assert_eq!(
        (of_values([]).mean(), of_values([4.0]).variance()),
        (None, None)
    );
    assert_eq!(
        [f64::NAN, -0.1, 1.1].map(|share| far.quantile(share)),
        [None; 3]
    );
}

#[test]
fn a_level_is_averaged_over_the_time_after_the_warm_up() {
    // It is 3 from time 2 to 4, 1 up to time 7 and then -4.
    let changes = [(5i64, 0u64), (-2, 1), (-2, 4), (-5, 7)];
    for kind in [TimeKind::Ticks, TimeKind::Real] {
        let raw = |time: u64| {
            if kind == TimeKind::Real {
                (time as f64).to_bits()
            } else {
                time
            }
        };
        let all = changes
            .iter()
            .map(|&(change, time)| (change as u64, raw(time)));
        let found = observe(
            1,
            all,
            Span {
                kind,
                from: raw(2),
                to: raw(10),
            },
        );
        assert_eq!((found.level(), found.mean()), (-4, Some(-0.375)));
    }
    let huge = [(i64::MAX as u64, u64::MAX - 9); 4].into_iter();
    let found = observe(
        1,
        huge,
        Span {
            kind: TimeKind::Ticks,
            from: u64::MAX - 17,
            to: u64::MAX - 1,
        },
    );
    assert_eq!(
        (found.level(), found.mean()),
        (i64::MAX, Some(2f64.powi(64)))
    );
}

#[test]
fn names_must_be_plain_and_distinct() {
    assert_eq!(Statistic::check_all(&BOTH), Ok(()));
    for name in ["", "a.b", "a,b", "v"] {
        assert!(Statistic::check_all(&[BOTH[0], Statistic::level(name)]).is_err());
    }
}
