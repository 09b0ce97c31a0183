use std::cell::Cell;
use std::collections::VecDeque;

use proptest::prelude::*;

use super::*;

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]
    #[test]
    fn clones_behave_as_separate_vectors(steps in prop::collection::vec(any::<(u8, u8, u8)>(), 0..1500)) {
        let mut pairs = vec![(JournaledVec::new(), Vec::new())];
        for (action, which, value) in steps {
            let which = usize::from(which) % pairs.len();
            let (journaled, plain) = &mut pairs[which];
            match action % 9 {
                0 | 1 => { journaled.push(value); plain.push(value) }
                2 => assert_eq!(journaled.pop(), plain.pop()),
                3 | 4 if !plain.is_empty() => {
                    let index = usize::from(value) % plain.len();
                    journaled.set(index, action);
                    plain[index] = action;
                }
                5 if pairs.len() > 1 => drop(pairs.remove(which)),
                6 | 7 => {
                    let (source, plain) = pairs[usize::from(value) % pairs.len()].clone();
                    assert_eq!(format!("{source:?}"), format!("{plain:?}"));
                    pairs[which].0.clone_from(&source);
                    pairs[which].1 = plain;
                }
                _ if pairs.len() > 5 => {}
                _ => pairs.push(pairs[which].clone()),
            }
        }
        for (journaled, plain) in pairs {
            assert_eq!(journaled.read(<[u8]>::to_vec), plain);
        }
    }
}

#[test]
fn a_saved_version_costs_only_what_was_overwritten() {
    let item = Rc::new(());
    let mut cells = JournaledVec::from(vec![item.clone(); 1000]);
    let saved = cells.clone();
    cells.set(3, item.clone());
    cells.set(4, item.clone());
    assert_eq!(Rc::strong_count(&item), 1 + 1000 + 2);
    drop(saved);
    assert_eq!(Rc::strong_count(&item), 1 + 1000);
}

#[test]
fn a_long_chain_of_versions_rewinds_and_drops_without_recursion() {
    let mut cells = JournaledVec::from(vec![0u64; 4 << 20]);
    let oldest = cells.clone();
    for value in 1..200_000 {
        let _saved = cells.clone();
        cells.set(0, value);
    }
    assert_eq!(oldest.get(0), 0);
    assert_eq!(cells.get(0), 199_999);
}

thread_local! {
    /// Edits applied and items copied.
    static STEPS: Cell<usize> = const { Cell::new(0) };
    static ALIVE: Cell<usize> = const { Cell::new(0) };
    static PEAK: Cell<usize> = const { Cell::new(0) };
}

pub(super) fn count_step() {
    STEPS.set(STEPS.get() + 1);
}

#[derive(Debug)]
struct Item(usize);

fn item(value: usize) -> Item {
    ALIVE.set(ALIVE.get() + 1);
    PEAK.set(PEAK.get().max(ALIVE.get()));
    Item(value)
}

impl Clone for Item {
    fn clone(&self) -> Self {
        count_step();
        item(self.0)
    }
}

impl Drop for Item {
    fn drop(&mut self) {
        ALIVE.set(ALIVE.get() - 1);
    }
}

const LEN: usize = 1000;
const TURNS: usize = 50_000;

/// Gives `turn` some clones of one vector, many times. Returns the steps per turn, and the most
/// items that were alive, in lengths of the vector.
fn cost<const CLONES: usize>(
    mut turn: impl FnMut(&mut [JournaledVec<Item>; CLONES], usize),
) -> (f64, f64) {
    let first = JournaledVec::from_iter((0..LEN).map(item));
    let mut clones = std::array::from_fn(|_| first.clone());
    drop(first);
    STEPS.set(0);
    PEAK.set(0);
    (0..TURNS).for_each(|number| turn(&mut clones, number));
    let steps = STEPS.get() as f64 / TURNS as f64;
    (steps, PEAK.get() as f64 / LEN as f64)
}

fn write(cells: &mut JournaledVec<Item>, turn: usize) {
    cells.set(turn % LEN, item(turn));
}

#[track_caller]
fn assert_within((steps, memory): (f64, f64), most_steps: f64, most_memory: f64) {
    assert!(
        steps <= most_steps && memory <= most_memory,
        "{steps} steps per turn, and {memory} times the vector's memory"
    );
}

#[test]
fn clones_that_are_written_in_turns_part() {
    assert_within(
        cost::<2>(|rows, turn| write(&mut rows[turn % 2], turn)),
        1.1,
        2.1,
    );
    assert_within(
        cost::<20>(|rows, turn| write(&mut rows[turn % 20], turn)),
        3.0,
        22.0,
    );
    let saved_too = cost::<2>(|rows, turn| {
        let _saved = rows.clone();
        write(&mut rows[turn % 2], turn);
    });
    assert_within(saved_too, 1.1, 2.1);
}

#[test]
fn a_clone_that_is_only_read_parts_too() {
    let read = cost(|[old, new], turn| {
        write(new, turn);
        assert_eq!(old.get(turn % LEN).0, turn % LEN);
    });
    assert_within(read, 2.1, 2.1);
}

#[test]
fn clones_that_are_used_only_through_clones_of_them_part_too() {
    let through_trials = cost(|[old, new], turn| {
        if turn < 100 {
            return write(new, turn);
        }
        let mut trials = [new.clone(), old.clone()];
        trials.iter_mut().for_each(|trial| write(trial, turn));
        trials.iter().for_each(|trial| assert_eq!(trial.len(), LEN));
    });
    assert_within(through_trials, 10.0, 6.0);
}

#[test]
fn an_untouched_clone_keeps_no_more_than_a_copy_and_a_log_of_that_size() {
    assert_within(cost(|[_, new], turn| write(new, turn)), 1.1, 3.0);
    let through_saved_ones = cost(|[_, new, saved], turn| {
        saved.clone_from(new);
        write(new, turn);
    });
    assert_within(through_saved_ones, 1.1, 3.0);
}

#[test]
fn writers_that_are_dropped_neither_copy_each_time_nor_take_every_copy() {
    for trials in 1..8 {
        let with_trials = cost(|[_, new], turn| match turn % (trials + 1) {
            0 => write(new, turn),
            _ => write(&mut new.clone(), turn),
        });
        assert_within(with_trials, 15.0, 8.0);
    }
}

#[test]
fn saving_each_event_and_rolling_back_never_copies() {
    let mut history = VecDeque::new();
    let (_, memory) = cost(|[state], turn| {
        history.push_back(state.clone());
        write(state, turn);
        if turn % 7 == 0 {
            history.truncate(history.len().saturating_sub(3).max(1));
            *state = history.pop_back().unwrap();
        } else if history.len() > 20 {
            history.pop_front();
        }
    });
    assert!(memory < 1.1, "{memory}");
}

#[test]
fn a_clone_that_is_saved_seldom_and_restored_from_often_costs_a_few_steps_per_write() {
    for (save_every, restore_every) in [(10, 7), (300, 70), (5000, 30), (5000, 1700), (TURNS, 2)] {
        let coasting = cost(|[state, saved], turn| {
            if turn % save_every == 0 {
                saved.clone_from(state);
            } else if turn % restore_every == 0 {
                state.clone_from(saved);
            }
            write(state, turn);
        });
        assert_within(coasting, 4.0, 4.0);
    }
}

#[test]
fn a_reader_that_trails_a_writer_costs_far_less_than_a_copy_per_clone() {
    for lag in [3, 30, 300] {
        let mut history = VecDeque::new();
        let trailing = cost(|[state], turn| {
            history.push_back(state.clone());
            write(state, turn);
            if history.len() > lag {
                assert_eq!(history.pop_front().unwrap().len(), LEN);
            }
        });
        assert_within(trailing, 100.0, 30.0);
    }
}
