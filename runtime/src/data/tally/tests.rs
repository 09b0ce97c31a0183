//! Tallies merge to the same figures, however the LPs are split.

use super::*;

/// The tallies of `items`, for each way to deal them to up to three ranks.
fn merged<T: Copy>(items: &[T], add: fn(&mut Tally, T)) -> impl Iterator<Item = Tally> {
    (0..3usize.pow(items.len() as u32)).map(move |deal| {
        let mut parts = vec![Tally::default(); 3];
        for (place, &item) in (0..).zip(items) {
            add(&mut parts[deal / 3usize.pow(place) % 3], item);
        }
        let mut whole = Tally::default();
        parts.iter().for_each(|part| whole.merge(&part.0));
        whole
    })
}

#[test]
fn any_nan_makes_every_figure_the_same_nan() {
    let add = |tally: &mut Tally, value| {
        tally.add_sum("x", value);
        tally.add_min("x", value);
        tally.add_max("x", value);
        tally.add_top("x", 1, "a", value);
    };
    for nan in [f64::NAN, -f64::NAN, f64::from_bits(u64::MAX)] {
        for tally in merged(&[f64::INFINITY, nan, 1.0, f64::NEG_INFINITY], add) {
            let [min, max] = [tally.min("x"), tally.max("x")].map(Option::unwrap);
            let figures = [tally.sum("x"), min, max, tally.top("x")[0].1];
            assert_eq!(figures.map(f64::to_bits), [Bits::of(f64::NAN).0; 4]);
        }
    }
}

#[test]
fn a_list_has_the_least_length_that_was_asked_for() {
    let add = |tally: &mut Tally, (keep, score)| tally.add_top("x", keep, "a", score);
    for tally in merged(&[(3, 4.0), (2, 1.0), (9, 3.0), (4, 2.0)], add) {
        assert_eq!(tally.top("x"), [("a", 4.0), ("a", 3.0)]);
    }
}

#[test]
fn a_long_list_takes_rising_scores() {
    let mut tally = Tally::default();
    (0..60_000).for_each(|score| tally.add_top("x", 50_000, "a", score.into()));
    let scores = tally.top("x").into_iter().map(|(_, score)| score);
    assert!(scores.eq((10_000..60_000).rev().map(f64::from)));
}

#[test]
fn a_suffix_hides_no_other_figure() {
    let mut tally = Tally::default();
    tally.add_min("wait", 1.0);
    tally.add_max("wait", 2.0);
    tally.add_count("wait_max", 3);
    let expected = json!({ "wait_min": 1.0, "wait_max_max": 2.0, "wait_max": 3 });
    assert_eq!(tally.to_json(), expected);
}

#[test]
fn any_split_of_the_lps_merges_to_the_same_figures() {
    let values = [1e16, 3.0, -1e16, 0.5, 3.0, 7.0];
    for ranks in 1..=4 {
        let mut parts = vec![Tally::default(); ranks];
        for (lp, &value) in values.iter().enumerate() {
            let part = &mut parts[lp % ranks];
            part.add_count("lps", 1);
            part.add_sum("x", value);
            part.add_min("x", value);
            part.add_max("peak", value);
            part.add_histogram("sign", value.signum() as i64, 1);
            part.add_top("best", 3, &format!("lp{lp}"), value);
        }
        let mut whole = Tally::default();
        parts.iter().rev().for_each(|part| whole.merge(&part.0));
        let expected = json!({
            "best": [["lp0", 1e16], ["lp5", 7.0], ["lp1", 3.0]], "lps": 6, "peak": 1e16,
            "sign": [[-1, 1], [1, 5]], "x_sum": 13.5, "x_min": -1e16,
        });
        assert_eq!(whole.to_json(), expected);
    }
}
