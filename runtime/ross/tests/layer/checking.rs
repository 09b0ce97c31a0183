//! `--synch=6` and `--synch=4`.

use crate::installed::*;

#[test]
fn the_check_passes_a_right_model_and_only_warns_of_miscounted_draws() {
    let run = assert_totals(post(1, "--synch=6"), POST);
    assert_eq!(figure(&run, "Total Events Processed"), 2 * 4075);
    assert!(!run.stderr.contains("warning"), "{run:#?}");
    let run = assert_totals(post(1, "--synch=6 --miscount"), POST);
    for words in ["2 too few draws of stream 0", "`types[0]`", "`types[1]`"] {
        assert!(run.stderr.contains(words), "{run:#?}");
    }
}

#[test]
fn the_check_names_the_lp_type_the_event_and_the_bytes() {
    let words = [
        "LP 2 at time 4.75",
        "LP type: `kinds[1]`, event handler `handle`, reverse handler `unhandle`",
        "from LP 1 at time 3.75 to LP 2, bits [c5], message 78 00 00 00 00 00 00 00",
        "bytes 8 to 9 of the state were 00 00, and are 01 02",
    ];
    case(1, "forgets --synch=6").expect_error(1, &words);
}

#[test]
fn the_check_uses_the_models_own_comparison() {
    case(1, "forgets-heap --synch=6")
        .expect_error(1, &["LP 0 at time 0.5", "`check_lps`", "is: heap 1"]);
}

#[test]
fn the_debug_mode_undoes_everything_and_warns_of_what_stays() {
    let run = case(1, "plain --synch=4").expect(0);
    assert_eq!(figure(&run, "Events Rolled Back"), 40);
    assert_eq!(lines(&run, "lp:")[3], "3 0 0 at 0");
    assert!(!run.stderr.contains("warning"), "{run:#?}");
    let run = case(1, "forgets --synch=4").expect(0);
    assert!(
        run.stderr.contains("LP 2 is not as `init` left it"),
        "{run:#?}"
    );
}

#[test]
fn what_a_reverse_handler_writes_to_the_message_stands() {
    let run = case(1, "rebuilds --synch=6").expect(0);
    assert_eq!(lines(&run, "rebuilt:"), ["7"; 40]);
}

#[test]
fn the_check_names_cpp_handlers_as_they_were_written() {
    let run = run(1, &POST_IN_CPP, "--synch=6 --miscount").expect(0);
    assert!(
        run.stderr
            .contains("event handler `town_event(place*, tw_bf*"),
        "{run:#?}"
    );
}
