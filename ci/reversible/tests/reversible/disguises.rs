//! Writes that look like reads, or like standard edits; and reads, which must save nothing.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::ops::{Index, IndexMut};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};

use nodewarp::{Context, Model, Options, Synch, Tally};

use crate::handler::undone;
use crate::parts::Witness;

/// Starts as three different numbers.
#[derive(Clone, Debug)]
struct Filled {
    list: Vec<u64>,
    array: [u64; 3],
    boxed: Box<[u64]>,
}

impl Default for Filled {
    fn default() -> Self {
        Self {
            list: vec![1, 2, 3],
            array: [1, 2, 3],
            boxed: Box::new([1, 2, 3]),
        }
    }
}

undone!(min_of_two_aliases_is_a_write, copied: false, (u64, u64), |s| {
    let (left, right) = &mut s.1;
    *left.min(right) += 1;
});
undone!(max_of_two_aliases_is_a_write, copied: false, Filled, |s| {
    let (large, small) = (&mut s.1.list[2], &mut s.1.array[0]);
    *large.max(small) += 1;
});
undone!(clamp_of_an_alias_is_a_write, copied: false, Filled, |s| {
    let middle = &mut s.1.list[1];
    *middle.clamp(&mut 0, &mut 9) += 1;
});
undone!(into_of_an_alias_is_a_write, copied: false, u64, |s| {
    let sum = &mut s.1;
    let again: Option<&mut u64> = sum.into();
    again.into_iter().for_each(|sum| *sum += 1);
});
undone!(swap_remove_that_panics_removes_nothing, copied: false, Filled, |s| {
    s.1.array[0] += 1;
    assert!(catch_unwind(AssertUnwindSafe(|| s.1.list.swap_remove(7))).is_err());
});

mod traits_that_write {
    use super::{Filled, undone};

    /// Each has the name of a standard method that reads.
    trait Reads {
        fn len(&mut self) -> usize;
        fn first(&mut self);
        fn contains(&mut self, which: impl Fn(&u64) -> bool);
        fn get<T: From<u64>>(&mut self) -> T;
    }

    impl Reads for Vec<u64> {
        fn len(&mut self) -> usize {
            self.reverse();
            0
        }

        fn first(&mut self) {
            self.clear();
        }

        fn contains(&mut self, which: impl Fn(&u64) -> bool) {
            self.retain(which);
        }

        fn get<T: From<u64>>(&mut self) -> T {
            self.remove(0).into()
        }
    }

    trait Number {
        fn pow(&mut self);
        fn clone(&mut self);
    }

    impl Number for u64 {
        fn pow(&mut self) {
            *self += 1;
        }

        fn clone(&mut self) {
            *self += 1;
        }
    }

    undone!(first_is_undone, copied: false, Filled, |s| { s.1.list.first(); });
    undone!(len_of_an_alias_is_undone, copied: false, Filled, |s| {
        let list = &mut s.1.list;
        list.len();
    });
    undone!(method_with_a_closure_is_undone, copied: false, Filled, |s| {
        s.1.list.contains(|item| item.is_power_of_two());
    });
    undone!(method_with_an_inferred_result_is_undone, copied: false, Filled, |s| {
        let _: u128 = s.1.list.get();
    });
    undone!(methods_of_a_number_are_undone, copied: false, (u64, u64), |s| {
        let (one, other) = &mut s.1;
        one.pow();
        other.clone();
    });
    undone!(method_in_a_closure_is_undone, copied: false, Filled, |s| {
        (0..2).for_each(|_| s.1.list.first());
    });
}

mod traits_that_replace_edits {
    use super::{Filled, undone};

    /// Each does more than the slice's method of its name.
    trait Edits: AsMut<[u64]> {
        fn swap(&mut self, _: usize, _: usize) {
            self.as_mut().fill(7);
        }

        fn get_mut(&mut self, _: usize) {
            self.as_mut().fill(7);
        }

        fn first_mut(&mut self) {
            self.as_mut().fill(7);
        }

        fn last_mut(&mut self, with: u64) {
            self.as_mut().fill(with);
        }
    }

    impl Edits for Vec<u64> {}
    impl Edits for [u64; 3] {}
    impl Edits for Box<[u64]> {}

    /// It does less than the standard one.
    trait Pop {
        fn pop(&self) -> u64;
    }

    impl Pop for Vec<u64> {
        fn pop(&self) -> u64 {
            self[0]
        }
    }

    undone!(swap_of_a_vector_is_undone, copied: false, Filled, |s| { s.1.list.swap(0, 1); });
    undone!(swap_of_an_array_is_undone, copied: false, Filled, |s| { s.1.array.swap(0, 1); });
    undone!(swap_of_a_box_is_undone, copied: false, Filled, |s| { s.1.boxed.swap(0, 1); });
    undone!(get_mut_is_undone, copied: false, Filled, |s| { s.1.list.get_mut(0); });
    undone!(first_mut_of_an_alias_is_undone, copied: false, Filled, |s| {
        let list = &mut s.1.list;
        list.first_mut();
    });
    undone!(last_mut_with_an_argument_is_undone, copied: false, Filled, |s| {
        s.1.list.last_mut(7);
    });
    undone!(pop_that_only_reads_is_not_undone, copied: false, Filled, |s| {
        s.1.array[0] += s.1.list.pop();
    });
}

mod macros_that_write {
    use super::undone;

    macro_rules! println {
        ($text:literal, $place:expr) => {
            $place += 1
        };
        ($state:ident) => {
            $state.1 += 1
        };
    }

    macro_rules! assert {
        ($place:expr $(, $message:expr)*) => {
            $place += 1
        };
    }

    macro_rules! matches {
        ($alias:expr, $pattern:pat) => {
            *$alias += 1
        };
    }

    macro_rules! vec {
        ($place:expr) => {
            &mut $place
        };
    }

    undone!(println_is_copied, copied: true, u64, |s| { println!("{}", s.1); });
    undone!(println_of_a_name_is_copied, copied: true, u64, |s| { println!(s); });
    undone!(assert_is_copied, copied: true, u64, |s| { assert!(s.1); });
    undone!(vec_is_copied, copied: true, u64, |s| { *vec![s.1] += 1; });
    undone!(matches_of_an_alias_is_copied, copied: true, u64, |s| {
        let sum = &mut s.1;
        matches!(sum, _);
    });
}

#[test]
fn included_file_is_copied() {
    use crate::handler::{Handler, Holder, Revocable, is_copied};

    struct Including;

    #[nodewarp::reversible]
    impl Handler for Including {
        type State = Holder<u64>;
        type Message = ();

        fn forward(&self, state: &mut Holder<u64>, _: &(), _: &Revocable) {
            include!("included.in");
        }
    }
    assert!(is_copied(Including));
}

#[derive(Clone, Copy)]
struct Id(u64);

impl Index<Id> for BTreeMap<u64, u64> {
    type Output = u64;

    fn index(&self, id: Id) -> &u64 {
        &self[&id.0]
    }
}

impl IndexMut<Id> for BTreeMap<u64, u64> {
    fn index_mut(&mut self, id: Id) -> &mut u64 {
        self.entry(id.0).or_default()
    }
}

#[derive(Clone, Debug, Hash, PartialEq, Eq)]
struct Key;

impl IndexMut<&Key> for HashMap<Key, Vec<u64>> {
    fn index_mut(&mut self, key: &Key) -> &mut Vec<u64> {
        self.entry(key.clone()).or_default()
    }
}

undone!(own_index_of_a_tree_is_undone, copied: false, BTreeMap<u64, u64>, |s| { s.1[Id(3)] += 1; });
undone!(own_index_of_a_hash_map_is_undone, copied: false, HashMap<Key, Vec<u64>>, |s| {
    s.1[&Key].push(1);
});

undone!(binding_that_is_left_out_hides_nothing, copied: true, Filled, |s| {
    let array = &mut s.1.array;
    let Filled { #[cfg(not(test))] array, .. } = Filled::default();
    array[0] += 1;
});

/// The macro's own `s` does not hide that of its caller.
macro_rules! with_a_second_s {
    ($state:ident) => {
        undone!(variable_of_a_macro_hides_nothing, copied: true, u64, |$state| {
            let s = 1;
            $state.1 += s;
        });
    };
}

with_a_second_s!(s);

#[derive(Debug, Default)]
struct Counter(AtomicU64);

impl Counter {
    fn get(&self) -> u64 {
        self.0.fetch_add(1, Ordering::Relaxed)
    }
}

impl Clone for Counter {
    fn clone(&self) -> Self {
        Self(self.0.load(Ordering::Relaxed).into())
    }
}

undone!(method_of_an_own_type_may_change_an_atomic, copied: false, Counter, |s| { s.1.get(); });

/// Fields whose every copy is counted.
#[derive(Clone, Debug, Default)]
struct Large {
    sum: usize,
    list: Vec<(u64, Witness)>,
    queue: VecDeque<Witness>,
    map: BTreeMap<u64, (Vec<u64>, Witness)>,
    maybe: Option<(u64, Witness)>,
}

#[test]
fn reads_and_standard_edits_copy_no_other_item() {
    use crate::handler::{Handler, Revocable};

    struct Reader;

    #[nodewarp::reversible]
    impl Handler for Reader {
        type State = Large;
        type Message = ();

        fn forward(&self, s: &mut Large, _: &(), _: &Revocable) {
            s.sum += s.list.len() + s.list.as_slice().len() + s.queue.iter().count();
            s.sum += s.list.partition_point(|item| item.0.is_power_of_two());
            s.sum += s.map[&0].0.len() + s.map.range(..4).count();
            let first: Option<u128> = s.maybe.as_ref().map(|item| item.0.into());
            let list = &mut s.list;
            assert!(!list.is_empty() && first.is_some(), "{list:?} {:?}", s.map);
            assert_eq!(list.first().map(|item| item.0), Some(1), "{:?}", list);
            let maybe = &mut s.maybe;
            assert!(matches!(maybe, Some((1, _))) && matches!(maybe, Some((n, _)) if *n == 1));
            // These save the items that they touch, which have witnesses of their own.
            list.swap(1, 2);
            list.last_mut().unwrap().0 += 1;
            s.list.get_mut(1).unwrap().0 += 1;
            s.queue.swap(1, 2);
            s.map.get_mut(&1).unwrap().0.push(1);
        }
    }

    let copies = Witness::default().0;
    let [watched, other] = [
        &|| Witness(copies.clone()),
        &Witness::default as &dyn Fn() -> _,
    ];
    let mut state = Large {
        sum: 0,
        list: vec![(1, watched()), (2, other()), (3, other())],
        queue: [watched(), other(), other()].into(),
        map: [(0, (vec![], watched())), (1, (vec![], other()))].into(),
        maybe: Some((1, watched())),
    };
    let before = format!("{state:?}");
    assert_eq!(Reader.saving(&state, &()), nodewarp::Saving::Reverse);
    let undo = Reader.forward(&mut state, &(), &Revocable);
    assert_ne!(format!("{state:?}"), before);
    Reader.reverse(&mut state, &(), undo);
    assert_eq!(format!("{state:?}"), before);
    assert_eq!(copies.load(Ordering::Relaxed), 0);
}

/// Each customer joins the shorter of an LP's two queues.
#[derive(Default)]
struct Shop {
    visits: AtomicU64,
}

#[nodewarp::reversible]
impl Model for Shop {
    type Time = f64;
    type Message = ();
    type State = (u64, u64);
    type Record = ();

    fn lp_count(&self) -> u64 {
        16
    }

    fn init(&self, ctx: &mut Context<Self>) -> (u64, u64) {
        ctx.send(ctx.lp(), 0.0, ());
        (0, 0)
    }

    fn forward(&self, tills: &mut (u64, u64), (): &(), ctx: &mut Context<Self>) {
        let (left, right) = tills;
        *left.min(right) += 1;
        let (to, delay) = (ctx.rng().integer(0..16), ctx.rng().exponential(1.0));
        ctx.send(to, delay, ());
    }

    fn commit(&self, _: u64, _: f64, (): &(), (): ()) {
        self.visits.fetch_add(1, Ordering::Relaxed);
    }

    fn finish(&self, _: u64, (left, right): &(u64, u64), _: f64, tally: &mut Tally) {
        tally.add_count("customers", left + right);
    }
}

#[test]
fn customers_who_join_the_shorter_queue_are_counted_once() {
    let layouts = [
        (Synch::Sequential, 1),
        (Synch::RollbackCheck, 1),
        (Synch::Optimistic, 2),
    ];
    for (synch, ranks) in layouts {
        let (shop, options) = (Shop::default(), Options::new().end(200.0));
        let summary = nodewarp::run(&shop, &options.synch(synch).ranks(ranks)).unwrap();
        assert_eq!(summary.results["customers"], shop.visits.into_inner());
        assert_eq!(summary.results["customers"], 3194, "{synch:?}");
    }
}
