//! The policy, on made-up loads.

use super::*;
use crate::tuning::load::{Load, Loads};

const MOVE: f64 = 0.002;

/// What a model does on two ranks: its rate, and each rank's share of the events and useful time.
type Behaviour = (f64, [(f64, f64); 2]);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Where {
    Home,
    Evened,
    Gathered,
}

/// Runs for 20 s. Returns the mean rate and the moves.
fn run(limit: u64, model: impl Fn(Where, f64) -> Behaviour) -> (f64, Vec<Where>) {
    run_moving(false, limit, model)
}

/// If a move `starts_again`, it costs the time so far.
fn run_moving(
    starts_again: bool,
    limit: u64,
    model: impl Fn(Where, f64) -> Behaviour,
) -> (f64, Vec<Where>) {
    let (mut policy, mut events, mut moves) =
        (BalancePolicy::new(starts_again), 0.0, vec![Where::Home]);
    while policy.elapsed() < 20.0 {
        let (at, seconds) = (moves[moves.len() - 1], 0.01);
        let (rate, ranks) = model(at, policy.elapsed());
        events += rate * seconds;
        let load = |(events, useful): (f64, f64)| Load {
            useful: useful * seconds,
            events: (events * rate * seconds) as u64,
            steps: 1,
            bytes: 1 << 20,
            peak_bytes: 4 << 20,
            limit,
            ..Load::default()
        };
        let loads = Loads::of(0, load(ranks[0])).merge(Loads::of(1, load(ranks[1])));
        let span = Span {
            seconds,
            loads,
            on_cores: 2.0 * seconds,
            review_cost: 0.0,
            outlook: Outlook {
                advance: seconds,
                time_left: Some(20.0 - policy.elapsed()),
                seconds_left: None,
                repeated: if starts_again { policy.elapsed() } else { 0.0 },
            },
        };
        let to = match policy.review(&span, if at == Where::Gathered { 1 } else { 2 }) {
            None => continue,
            Some(Decision::Try(_, 1)) => Where::Gathered,
            Some(Decision::Try(..)) => Where::Evened,
            Some(Decision::Undo) => moves[moves.len() - 2],
        };
        moves.push(to);
        policy.note_move(MOVE + span.outlook.repeated);
    }
    (events / policy.elapsed() / 1e6, moves.split_off(1))
}

const EVEN: Behaviour = (2e6, [(0.5, 0.9); 2]);
const SKEWED: Behaviour = (1e6, [(0.9, 0.95), (0.1, 0.1)]);
const ALONE: Behaviour = (1e6, [(1.0, 0.95), (0.0, 0.0)]);
const SERIAL: Behaviour = (0.2e6, [(0.5, 0.2); 2]);

#[test]
fn an_even_model_stays_though_a_core_is_slow_now_and_then() {
    let slow = (1.4e6, [(0.5, 0.95), (0.5, 0.6)]);
    let (_, moves) = run(
        1 << 30,
        |_, time| if time % 2.0 < 0.5 { slow } else { EVEN },
    );
    assert_eq!(moves, []);
}

#[test]
fn an_uneven_model_is_evened_once() {
    let (rate, moves) = run(
        1 << 30,
        |at, _| if at == Where::Home { SKEWED } else { EVEN },
    );
    assert!(rate > 1.98 && moves == [Where::Evened], "{rate} {moves:?}");
}

#[test]
fn moves_that_do_not_help_are_undone_and_cost_little() {
    let (rate, moves) = run(
        1 << 30,
        |at, _| if at == Where::Home { SKEWED } else { SERIAL },
    );
    assert!(
        rate > 0.98 && (2..30).contains(&moves.len()),
        "{rate} {moves:?}"
    );
    assert!(moves.chunks(2).all(|pair| pair[1] == Where::Home));
}

#[test]
fn a_serial_model_gathers_if_it_fits_and_spreads_when_its_events_get_costly() {
    let model = |at, time| match (at, time < 10.0) {
        (Where::Gathered, true) => ALONE,
        (_, true) => SERIAL,
        (Where::Gathered, false) => (1e5, ALONE.1),
        (_, false) => (2e5, EVEN.1),
    };
    let (rate, moves) = run(1 << 30, model);
    assert!(rate > 0.98 * (1.0 + 0.2) / 2.0, "{rate} {moves:?}");
    assert_eq!(
        (moves[0], moves[moves.len() - 1]),
        (Where::Gathered, Where::Evened)
    );
    assert_eq!(run(3 << 20, model).1, []);
}

#[test]
fn a_run_starts_again_only_if_it_has_been_slow_from_the_start() {
    let serial_from = |start| {
        move |at, time| match at {
            Where::Gathered => ALONE,
            _ if time >= start => SERIAL,
            _ => EVEN,
        }
    };
    assert_eq!(
        run_moving(true, 1 << 30, serial_from(0.0)).1,
        [Where::Gathered]
    );
    assert_eq!(run_moving(true, 1 << 30, serial_from(5.0)).1, []);
    assert_eq!(run(1 << 30, serial_from(5.0)).1[0], Where::Gathered);
    // Its events would fit one rank now, but did not at their peak.
    assert_eq!(run_moving(true, 8 << 20, serial_from(0.0)).1, []);
}

#[test]
fn a_run_that_has_started_again_spreads_if_its_events_soon_get_costly() {
    let costly_from = |start| {
        move |at, time| match (at, time < start) {
            (Where::Gathered, true) => ALONE,
            (_, true) => SERIAL,
            (Where::Gathered, false) => (1e5, ALONE.1),
            (_, false) => (2e5, EVEN.1),
        }
    };
    assert_eq!(
        run_moving(true, 1 << 30, costly_from(0.5)).1,
        [Where::Gathered, Where::Evened]
    );
    assert_eq!(
        run_moving(true, 1 << 30, costly_from(15.0)).1,
        [Where::Gathered]
    );
}

#[test]
fn no_lp_moves_just_before_the_end() {
    let (_, moves) = run(1 << 30, |_, time| {
        if time < 19.95 {
            EVEN
        } else {
            (1.8e6, [(0.6, 0.95), (0.4, 0.7)])
        }
    });
    assert_eq!(moves, []);
}
