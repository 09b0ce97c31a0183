use std::any::type_name;
use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::fmt::Debug;
use std::net::IpAddr;
use std::num::NonZeroU8;

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::*;

/// Packs `value` and reads it back.
fn trace<T: Serialize + DeserializeOwned>(value: &T) -> (Vec<u8>, T, Tracer<'static>) {
    let (codec, mut bytes, mut tracer) = (Codec::SERDE, Vec::new(), Tracer::new("s", None));
    (codec.write)(value, &mut bytes).unwrap();
    let copy = (codec.read)(&bytes, &mut tracer).unwrap();
    (bytes, copy, tracer)
}

/// The first line of the error, if `value` is read as a `Now`.
fn refusal<Now: Serialize + DeserializeOwned>(value: impl Serialize + DeserializeOwned) -> String {
    let (bytes, _, then) = trace(&value);
    let read = (Codec::<Now>::SERDE.read)(&bytes, &mut Tracer::new("s", Some(&then.found)));
    (read.err()).map_or_else(String::new, |cause| cause.lines().next().unwrap().into())
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Tree {
    Leaf,
    One(Box<Tree>),
    Two(Box<Tree>, Box<Tree>),
    Many { all: Vec<Tree>, weight: Weight },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Weight(f32);

fn tree(depth: u32) -> Tree {
    let below = || Box::new(tree(depth - 1));
    match depth {
        0 => Tree::Leaf,
        _ => Tree::Many {
            all: vec![Tree::One(below()), Tree::Two(below(), below())],
            weight: Weight(0.5),
        },
    }
}

#[test]
fn every_kind_of_value_comes_back_and_fits_its_own_shape() {
    fn check<T: Debug + PartialEq + Serialize + DeserializeOwned>(value: T) {
        assert_eq!(trace(&value).1, value);
        assert_eq!(refusal::<T>(value), "");
    }
    check((
        true,
        'é',
        (),
        -3i8,
        i128::MIN,
        u128::MAX,
        0.25f32,
        [7u16; 32],
    ));
    check(BTreeMap::from([(
        "a".to_owned(),
        Some(vec![None, Some(1)]),
    )]));
    check((
        NonZeroU8::MIN,
        IpAddr::from([1, 2, 3, 4]),
        2..5,
        Ok::<u8, ()>(1),
    ));
    check((
        std::marker::PhantomData::<u8>,
        std::ffi::CString::new("a").unwrap(),
    ));
    check(tree(4));
}

#[test]
fn a_type_that_contains_itself_has_as_few_paths_at_any_depth() {
    assert_eq!(trace(&tree(6)).2.found, trace(&tree(1)).2.found);
}

#[test]
fn a_change_at_any_depth_is_named_before_it_is_misread() {
    macro_rules! versions {
        ($($version:ident { $($item:item)* })*) => {$(
            mod $version { $(#[derive(serde::Serialize, serde::Deserialize)] $item)* }
        )*};
    }
    versions! {
        old { pub(super) struct S { pub a: u8, pub b: u8 } pub(super) enum E { A, B(u8) } }
        swapped { pub(super) struct S { b: u8, a: u8 } pub(super) enum E { B(u8), A } }
        grown { pub(super) struct S { a: u8, b: u8, c: u8 } pub(super) enum E { A, B(u8, u8) } }
    }
    let (s, e) = (|| old::S { a: 1, b: 2 }, || old::E::B(1));
    for (found, expected) in [
        (refusal::<i64>(1u64), "`s` was u64, and is i64"),
        (
            refusal::<swapped::S>(s()),
            "`s` was S { a, b }, and is S { b, a }",
        ),
        (
            refusal::<grown::S>(s()),
            "`s` was S { a, b }, and is S { a, b, c }",
        ),
        (
            refusal::<swapped::E>(e()),
            "`s` was enum E { A, B }, and is enum E { B, A }",
        ),
        (
            refusal::<grown::E>(e()),
            "`s::B` was u8, and is a tuple of 2",
        ),
        (
            refusal::<[u8; 3]>([1u8; 2]),
            "`s` was a tuple of 2, and is a tuple of 3",
        ),
        (refusal::<Weight>(1f32), "`s` was f32, and is Weight(_)"),
        (
            refusal::<Vec<Option<(u8, i32)>>>(vec![None, Some((1u8, 1u32))]),
            "`s[]?.1` was u32, and is i32",
        ),
        (
            refusal::<BTreeMap<i8, u8>>(BTreeMap::from([(1u8, 1u8)])),
            "`s[key]` was u8, and is i8",
        ),
        (refusal::<VecDeque<usize>>(vec![1u64]), ""),
    ] {
        assert_eq!(found, expected);
    }
}

#[test]
fn only_a_hash_table_with_a_fixed_hasher_has_an_order_to_lose() {
    fn check<T: Default + Serialize + DeserializeOwned>(expected: Option<&str>) {
        let found = trace(&T::default()).2.ordered_table;
        assert_eq!(found.as_deref(), expected, "{}", type_name::<T>());
    }
    check::<(u8, FxHashMap<(u8, u8), [u8; 2]>)>(Some("s.1"));
    check::<FxHashSet<u8>>(Some("s"));
    check::<HashMap<(u8, u8), Result<u8, [u8; 2]>>>(None);
    check::<HashSet<(u8, u8)>>(None);
    check::<BTreeMap<u8, u8>>(None);
}
