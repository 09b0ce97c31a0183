//! States and handlers of other shapes, above all those that the attribute must give up on.

use std::cell::Cell;
use std::collections::VecDeque;

use nodewarp::{Context, Model, Options, Synch};

use crate::handler::{Holder, undone};
use crate::parts::Watched;

#[derive(Clone, Debug)]
pub(crate) enum Node {
    Idle,
    Disk { busy: bool, queue: VecDeque<u64> },
    Host(u64, Vec<u64>),
}

pub(crate) mod variants {
    use super::{Holder, Node, VecDeque};

    crate::both_ways!(Holder<Option<Node>>, |holder, steps| {
        for &(kind, _, x) in steps {
            let Some(node) = &mut holder.1 else {
                holder.1 = Some(Node::Idle);
                continue;
            };
            if let Node::Disk { busy: false, queue } = node {
                queue.push_back(7);
            }
            match (&mut *node, kind) {
                (Node::Disk { queue, .. }, 0 | 1) => queue.push_back(x),
                (Node::Disk { busy, queue }, 2..6) => *busy = queue.pop_front().is_some(),
                (Node::Host(.., seen), 0..3) => seen.push(x),
                (Node::Host(sum, seen), 3..6) => *sum += seen.pop().unwrap_or(1),
                (_, 6) => *node = Node::Host(x, Vec::new()),
                (node, _) => {
                    let (busy, queue) = (x > 2, VecDeque::new());
                    *node = Node::Disk { busy, queue };
                }
            }
        }
    });
}

macro_rules! bump {
    ($place:expr) => {
        $place += 1
    };
}

macro_rules! first {
    ($name:ident) => {
        ($name, _)
    };
}

fn tick(cell: &Cell<u64>) {
    cell.set(cell.get() + 1);
}

undone!(cell_is_copied, copied: true, Cell<u64>, |s| { tick(&s.1); });
undone!(unknown_macro_is_copied, copied: true, u64, |s| { bump!(s.1); });
undone!(field_through_own_deref_is_copied, copied: true, Watched<Point>, |s| { s.1.x += 1; });
undone!(boxed_own_deref_is_copied, copied: true, Box<Watched<Point>>, |s| { s.1.x += 1; });
undone!(index_through_own_deref_saves_the_field, copied: false, Watched<[Point; 1]>, |s| {
    s.1[0].x += 1;
});
undone!(macro_in_a_pattern_saves_the_field, copied: false, (u64, u64), |s| {
    let first!(sum) = &mut s.1;
    *sum += 1;
});
undone!(local_macro_is_copied, copied: true, u64, |s| {
    macro_rules! hidden {
        () => {
            s.1 += 1
        };
    }
    hidden!();
});
undone!(conditional_code_is_copied, copied: true, [u64; 2], |s| {
    #[cfg(not(test))]
    let s = 0;
    s.1[0] += 1;
});
undone!(raw_pointer_is_copied, copied: true, u64, |s| {
    let sum = &raw mut s.1;
    // SAFETY: the state is still borrowed.
    unsafe { *sum += 1 };
});
undone!(pattern_that_stops_matching_is_followed, copied: false, (u64, u64), |s| {
    let pair = &mut s.1;
    pair.0 = 0;
    if let (0, sum) = pair {
        pair.0 = 1;
        *sum += 1;
    }
});

#[derive(Clone, Debug, Default)]
pub(crate) struct Point {
    x: u64,
}

/// Each LP sums its id and the time, which `reverse` alone could not take back.
struct Stamps;

impl Model for Stamps {
    type Time = u64;
    type Message = ();
    type State = u64;
    type Undo = bool;
    type Record = ();

    fn lp_count(&self) -> u64 {
        3
    }

    fn init(&self, ctx: &mut Context<Self>) -> u64 {
        ctx.send(ctx.lp(), 5, ());
        0
    }

    fn forward(&self, sum: &mut u64, (): &(), ctx: &mut Context<Self>) -> bool {
        *sum += 1000 * ctx.lp() + ctx.now();
        ctx.send((ctx.lp() + 1) % 3, 2, ());
        true
    }

    fn reverse_at(&self, lp: u64, time: u64, sum: &mut u64, (): &(), _: bool) {
        *sum -= 1000 * lp + time;
    }
}

#[test]
fn reverse_at_is_told_the_lp_and_the_time() {
    let options = Options::new().end(10).synch(Synch::RollbackCheck);
    assert_eq!(
        nodewarp::run(&Stamps, &options).unwrap().events_rolled_back,
        9
    );
}

#[test]
fn checks_ignore_the_order_of_maps_and_no_other() {
    let text = r#"A { z: [2, 1], m: {"b\", }": {2, 1}, "a": B { y: 1, x: ',' }}, e: {} }) 1"#;
    let sorted = r#"A { z: [2, 1], m: {"a": B { y: 1, x: ',' }, "b\", }": {1, 2}}, e: {} }) 1"#;
    assert_eq!(
        nodewarp::__reversible::describe(&format_args!("{text}")),
        sorted
    );
}
