//! What a large group costs for each event.

use super::*;

#[test]
fn a_large_group_takes_less_than_a_lock_for_every_two_events() {
    let model = "case busy --lps=16384 --lookahead=0.5 --end=6";
    let args = format!("{model} --synch=conservative --batch=16 --gvt-interval=1000 --balance=off");
    let run = |args: &str| Launch::Threads(32).summary(TESTBED, args);
    let (found, locks) = with_total("locks", &args, run);
    assert_agrees(&found, &ALONE.summary(TESTBED, model));
    let pooled = count(&found, "sends.pool");
    assert!(0 < locks && locks < pooled / 2, "{locks} for {pooled}");
}
