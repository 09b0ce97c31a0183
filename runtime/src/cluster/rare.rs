//! Situations that few seeds bring about by themselves.

use super::check::check;
use super::dice::Dice;
use super::rules::{Mishap, Rules, Traffic};
use super::scenario::Scenario;
use super::survey::Survey;
use crate::{GroupSize, Mapping, Options, StopReason, Synch};

/// Few seeds interrupt a run while its history reaches from the cut to below the horizon.
#[test]
fn an_interrupted_run_keeps_nothing_beyond_its_cut_however_safe() {
    let is_apt = |scenario: &Scenario| scenario.rules.lookahead > 1 && scenario.nodes.len() < 6;
    let mut interrupted = 0;
    for mut scenario in (0..).map(Scenario::generate).filter(is_apt).take(150) {
        scenario.interrupt_at = Some(scenario.seed % 400);
        scenario.options = scenario.options.synch(Synch::Optimistic);
        let run = check(&scenario);
        interrupted += u32::from(run.outcomes()[0].reason == Some(StopReason::Interrupted));
    }
    assert!(interrupted > 50, "{interrupted}");
}

/// With long links between ranks and short ones within them, an event's child may commit while the
/// event is still in the history.
fn with_long_links(seed: u64) -> Scenario {
    let scenario = Scenario::generate(seed);
    Scenario {
        rules: Rules {
            lps: 15,
            start_events: 1,
            fuel: 100,
            traffic: Traffic::Nearby(1),
            links: Some(300),
            lookahead: 0,
            spread: 50,
            transients: 0,
            mishap: None,
            survey: Survey::default(),
            ..scenario.rules
        },
        options: Options::new()
            .group_size(GroupSize::Ranks(1))
            .mapping(Mapping::block()),
        nodes: vec![0; 3],
        earlier: Vec::new(),
        ..scenario
    }
}

#[test]
fn a_shortage_of_memory_undoes_no_event_whose_child_has_committed() {
    let mut short = 0;
    for mut scenario in (0..100).map(with_long_links) {
        (scenario.tight_memory, scenario.pause_odds) = (true, None);
        let run = check(&scenario);
        short += u32::from(run.total(|counts| counts.shortages) > 0);
    }
    assert!(short > 10, "{short}");
}

#[test]
fn a_pause_undoes_no_event_whose_child_has_committed() {
    let mut paused = 0;
    for mut scenario in (0..50).map(with_long_links) {
        // A move would part the LPs that have the short links.
        (scenario.options, scenario.pause_odds) = (scenario.options.balance(false), Some(300));
        paused += u32::from(check(&scenario).seen.pauses > 0);
    }
    assert!(paused > 25, "{paused}");
}

/// The seeds' scenarios that are apt, each after runs that `change` has its say in.
fn relays(
    is_apt: fn(&Scenario) -> bool,
    change: fn(&mut Scenario),
) -> impl Iterator<Item = Scenario> {
    let is_plain = |scenario: &Scenario| scenario.earlier.is_empty() && scenario.nodes.len() < 6;
    let scenarios = (0..).map(Scenario::generate).filter(is_plain);
    scenarios.filter(is_apt).map(move |mut scenario| {
        scenario.add_earlier_runs(&mut Dice::new(!scenario.seed));
        scenario.earlier.retain(|run| run.nodes.len() < 6);
        scenario.earlier.iter_mut().for_each(change);
        scenario
    })
}

#[test]
fn a_stop_in_a_hurry_leaves_no_half_sample_in_its_checkpoint() {
    let hurry = |run: &mut Scenario| run.hurries_in_sample = true;
    let is_apt = |scenario: &Scenario| scenario.rules.survey.period.is_some();
    let mut restarted = 0;
    for mut scenario in relays(is_apt, hurry).take(60) {
        scenario.writes_output = true;
        let run = check(&scenario);
        restarted += u32::from(run.restarts.all > 0 && run.sampled > 0);
    }
    assert!(restarted > 15, "{restarted}");
}

#[test]
fn a_second_attempt_from_a_checkpoint_repeats_no_commit() {
    let is_apt = |scenario: &Scenario| {
        let rules = &scenario.rules;
        let may_retry = matches!(rules.mishap, Some((Mishap::Panic, _))) && rules.transients == 0;
        may_retry && rules.lookahead == 0 && scenario.nodes.len() > 1
    };
    let kill_soon = |run: &mut Scenario| (run.kill_at, run.pause_odds) = (Some(600), Some(20));
    let is_one = |scenario: &Scenario| {
        let run = check(scenario);
        let has_history = run.restarts.all > 0 && run.expected.error.is_none();
        run.seen.retries() > 0 && has_history
    };
    assert_eq!(
        relays(is_apt, kill_soon)
            .take(2000)
            .filter(is_one)
            .take(3)
            .count(),
        3
    );
}

/// A lone rank writes its rows without delay, but has got some from ranks that were far ahead.
#[test]
fn a_lone_rank_that_stops_in_a_hurry_keeps_the_rows_that_lie_ahead() {
    let is_apt = |scenario: &Scenario| scenario.rules.lookahead > 0 && scenario.nodes.len() > 1;
    let kill = |run: &mut Scenario| (run.kill_at, run.pause_odds) = (Some(3000), Some(100));
    let mut ahead = 0;
    for mut scenario in relays(is_apt, kill).take(100) {
        let Some(last) = scenario.earlier.last() else {
            continue;
        };
        let mut lone = Scenario::for_rules(0, last.rules.clone(), &mut Dice::new(0));
        lone.nodes = vec![0];
        (lone.interrupt_at, lone.hurry_after) = (Some(0), Some(0));
        lone.options = Options::new().checkpoint("");
        lone.options.end = last.options.end;
        scenario.earlier.push(lone);
        scenario.writes_output = true;
        ahead += u32::from(check(&scenario).restarts.with_rows > 1);
    }
    assert!(ahead > 2, "{ahead}");
}

/// With few events, a rank's next one lies far beyond the sample, at which `control` may give it an earlier one.
#[test]
fn a_null_message_promises_nothing_beyond_a_sample_that_may_control() {
    let mut controlled = 0;
    for mut scenario in (0..60).map(with_long_links) {
        let rules = &mut scenario.rules;
        (rules.lps, rules.fuel, rules.traffic) = (3, 12, Traffic::Anywhere);
        (rules.links, rules.lookahead, rules.spread) = (None, 100, 1000);
        (rules.study.observes, rules.study.controls) = (true, true);
        rules.survey.period = Some(1000);
        scenario.options = scenario.options.synch(Synch::NullMessage);
        let run = check(&scenario);
        controlled += u32::from(run.sampled > 0 && run.total(|counts| counts.null_messages) > 0);
    }
    assert!(controlled > 30, "{controlled}");
}

/// In this scenario speculation sends a payload that is larger than the limit, and is then cancelled.
#[test]
fn a_move_does_not_fail_for_memory_that_is_on_its_way_back_through_the_pool() {
    let mut moved_while_over = 0;
    for odds in (1..=40).map(|step| 30 * step) {
        let mut scenario = Scenario::generate(583_793);
        scenario.pause_odds = Some(odds);
        let run = check(&scenario);
        let summary = run.summary.unwrap();
        let was_over = summary.peak_event_bytes > super::cargo::LARGEST as u64;
        moved_while_over += u32::from(was_over && summary.migrations > 0);
    }
    assert!(moved_while_over > 0);
}

/// In this scenario the step in which rank 0 learns of the interrupt takes longer than a stop may.
#[test]
fn a_slow_step_leaves_a_made_up_clock_the_time_for_a_clean_cut() {
    let run = check(&Scenario::generate(894_853).with_branch_or_trace());
    let summary = run.summary.unwrap();
    assert!(summary.clean_cut && summary.stop_reason == StopReason::Interrupted);
}
