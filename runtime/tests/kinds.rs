//! Ids for several kinds of LP.

use nodewarp::Kinds;

#[test]
fn ids_and_numbers_are_inverse() {
    let kinds = Kinds::new(2, [('z', 0), ('a', 1), ('b', 0), ('c', 2)]).unwrap();
    let all = Vec::from_iter((0..kinds.lp_count()).map(|lp| kinds.of(lp)));
    let expected = [('a', 0), ('c', 0), ('c', 1), ('a', 1), ('c', 2), ('c', 3)];
    assert_eq!(all, expected);
    let ids = expected.map(|(kind, number)| kinds.lp(kind, number));
    assert_eq!(ids, [0, 1, 2, 3, 4, 5]);
    assert_eq!(['a', 'b', 'c', 'd'].map(|k| kinds.count(k)), [2, 0, 4, 0]);
}

#[test]
fn bad_layouts_are_refused() {
    let error = |groups, each| Kinds::new(groups, each).unwrap_err().to_string();
    assert!(error(1, [('a', 1), ('a', 2)]).contains("'a' is listed twice"));
    assert!(error(1, [('a', 1), ('b', u64::MAX)]).contains("more LPs than"));
    assert!(error(u64::MAX, [('a', 1), ('b', 1)]).contains("more LPs than"));
}

#[test]
#[should_panic(expected = "there is no 'a' 6: there are 6")]
fn number_past_the_end_is_not_another_kinds_lp() {
    Kinds::new(3, [('a', 2), ('b', 1)]).unwrap().lp('a', 6);
}

#[test]
#[should_panic(expected = "there is no LP 0: there are 0")]
fn empty_layout_has_no_lp() {
    Kinds::new(3, [('a', 0)]).unwrap().of(0);
}
