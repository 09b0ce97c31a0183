//! Right handlers that the second copy of a handler, with its probes, must not make fail to compile.

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use crate::handler::undone;

#[derive(Clone, Copy, Debug, Default)]
#[repr(C, packed)]
struct Packed(u8, u64);

#[derive(Debug, Default)]
struct Unique(Vec<u64>);

/// A map that is not `Clone`, in a type that is.
#[derive(Debug)]
struct Catalogue {
    entries: BTreeMap<u64, Unique>,
}

impl Default for Catalogue {
    fn default() -> Self {
        let entries = [(0, Unique::default())].into();
        Self { entries }
    }
}

impl Clone for Catalogue {
    fn clone(&self) -> Self {
        Self::default()
    }
}

#[derive(Clone, Debug, Default)]
struct Board(Vec<(char, u64)>);

impl Board {
    fn swap(&mut self, one: char, other: &str) {
        self.0.push((one, other.len() as u64));
    }

    fn get_mut<T: Default>(&mut self, _: char) -> T {
        T::default()
    }

    fn matching(&self, which: impl Fn(&u64) -> bool) -> impl Iterator<Item = u64> {
        self.0.iter().map(|cell| cell.1).filter(which)
    }
}

#[derive(Clone, Debug, Default)]
struct Mixed {
    sum: usize,
    list: Vec<u64>,
    text: String,
    name: &'static str,
    maybe: Option<u8>,
    hash: HashMap<String, u64>,
    shared: Rc<Unique>,
    packed: Packed,
    catalogue: Catalogue,
    board: Board,
}

undone!(types_are_inferred_from_later_code, copied: false, Mixed, |s| {
    let wide = s.1.maybe.map(|small| small.into());
    let parsed = s.1.text.parse();
    let made = s.1.board.get_mut('a');
    s.1.sum = wide.unwrap_or(1_usize) + parsed.unwrap_or(1_usize) + usize::max(made, 1);
});
undone!(results_may_hold_a_closure, copied: false, Mixed, |s| {
    s.1.board.swap('a', "b");
    s.1.sum = s.1.board.matching(|value| value.is_power_of_two()).count();
});
undone!(reads_overlap_each_other_and_other_writes, copied: false, Mixed, |s| {
    let (sum, items) = (&mut s.1.sum, s.1.list.iter());
    *sum += s.1.list.len() + items.len() + s.1.name.len() + 1;
    assert!(s.1.text.is_empty() && s.1.maybe != Some(1), "{}", s.1.name);
    *sum += 1;
});
undone!(closures_return_what_they_read, copied: false, Mixed, |s| {
    let first = {
        let list = &mut s.1.list;
        move || list.first().copied()
    };
    s.1.sum += usize::from(first().is_none());
    let item = |at: usize| s.1.list.get(at);
    s.1.sum += usize::from(item(0).is_none());
});
undone!(fields_that_cannot_be_borrowed_mutably_are_read, copied: false, Mixed, |s| {
    assert!(s.1.packed.1 == 0 && matches!(s.1.packed.1, 0..2));
    s.1.sum += s.1.shared.0.len() + s.1.catalogue.entries[&0].0.len() + 1;
});
undone!(keys_of_other_types_are_accepted, copied: false, Mixed, |s| {
    s.1.list.extend([1, 2]);
    s.1.list.get_mut(1..).unwrap().fill(3);
    assert!(s.1.hash.get_mut("a").is_none());
});
undone!(arguments_may_move_or_leave, copied: false, Mixed, |s| {
    let (owned, mut count) = (String::from("a"), 0);
    s.1.hash.insert(owned, 1);
    'outer: while s.1.list.len() < 9 {
        s.1.list.push(if count > 2 { break 'outer } else { count });
        count += 1;
    }
});
undone!(items_in_a_handler_are_declared_once, copied: true, usize, |s| {
    #[allow(non_local_definitions)]
    impl Unique {
        const STEP: usize = 1;
    }
    s.1 += s.1.max(Unique::STEP);
});
