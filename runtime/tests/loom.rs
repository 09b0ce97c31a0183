//! Model checking of the shipped GVT board, compiled against loom's atomics.

#[path = "../src/gvt/board.rs"]
mod board;

use std::sync::atomic::Ordering::Relaxed;

use loom::sync::atomic::AtomicU64;
use loom::thread;

type Board = board::Board<1>;

fn wait_for<T>(mut ready: impl FnMut() -> Option<T>) -> T {
    loop {
        match ready() {
            Some(value) => return value,
            None => thread::yield_now(),
        }
    }
}

/// Each rank flushes something, reports, and waits for the result: the sum of the reports. By then
/// it must see what all have flushed. The seats open the rounds in turn, and seat 0 leads them if `through_leader`.
fn check(seats: usize, rounds: u64, through_leader: bool) {
    let path = move |seat| board::Path::new(&vec![[0, 0]; seats], seat);
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(2);
    builder.check(move || {
        let zeros = |len| Vec::from_iter((0..len).map(|_| AtomicU64::new(0)));
        let words: board::Words = std::sync::Arc::new(zeros(path(0).words));
        let flushed = std::sync::Arc::new(zeros(seats));
        let rank = move |seat: usize| {
            let board = Board::new(words.clone(), path(seat));
            for round in 1..=rounds {
                let opener = (round as usize - 1) % seats;
                wait_for(|| (seat == opener || board.is_open(round)).then_some(()));
                flushed[seat].store(round, Relaxed);
                match board.post(round, [round << (8 * seat)], |a, b| [a[0] + b[0]]) {
                    Some(node) if through_leader => board.leave_for_leader(round, node),
                    Some(all) => board.publish(round, all),
                    None => {}
                }
                if through_leader && seat == 0 {
                    board.publish(round, wait_for(|| board.node_report(round)));
                }
                let expected = (0..seats).map(|seat| round << (8 * seat)).sum();
                assert_eq!(wait_for(|| board.result(round)), [expected]);
                assert!(flushed.iter().all(|word| word.load(Relaxed) >= round));
            }
        };
        let spawn = |seat| {
            let rank = rank.clone();
            thread::spawn(move || rank(seat))
        };
        let others = Vec::from_iter((1..seats).map(spawn));
        rank(0);
        others.into_iter().for_each(|other| other.join().unwrap());
    });
}

#[test]
fn a_sole_board_gives_every_rank_every_report_in_consecutive_rounds() {
    check(2, 2, false);
}

#[test]
fn a_leader_passes_on_every_report_in_consecutive_rounds() {
    check(2, 2, true);
}

/// Nobody waits here, as loom would let two ranks that spin starve the third.
#[test]
fn reports_pass_through_two_levels_of_junctions() {
    const PLACES: [[usize; 2]; 3] = [[0, 0], [0, 0], [0, 1]];
    loom::model(|| {
        let zeros = |len| Vec::from_iter((0..len).map(|_| AtomicU64::new(0)));
        let path = |seat| board::Path::new(&PLACES, seat);
        let words: board::Words = std::sync::Arc::new(zeros(path(0).words));
        let flushed = std::sync::Arc::new(zeros(PLACES.len()));
        let rank = move |seat: usize| {
            let board = Board::new(words.clone(), path(seat));
            flushed[seat].store(1, Relaxed);
            let all = board.post(1, [1 << (8 * seat)], |a, b| [a[0] + b[0]]);
            assert!(all.is_none() || flushed.iter().all(|word| word.load(Relaxed) == 1));
            all
        };
        let others = [1, 2].map(|seat| {
            let rank = rank.clone();
            thread::spawn(move || rank(seat))
        });
        let merges = [rank(0)]
            .into_iter()
            .chain(others.map(|other| other.join().unwrap()));
        assert_eq!(Vec::from_iter(merges.flatten()), [[0x01_01_01]]);
    });
}
