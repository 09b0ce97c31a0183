//! The names of standard methods and macros whose effects are known.

use proc_macro2::{Ident, Span, TokenStream};
use quote::quote;

/// Methods that only read, by the kinds of type that have them: Integers, Floats, Vectors and
/// arrays, Queues, B-tree maps, Hash maps, Sets, Priority queues, Options, Text, Journaled vectors.
const READS: &[(&str, &str)] = &[
    ("ifvqbhspotj", "clone"),
    ("vqbhsptj", "len is_empty"),
    ("vqbhspo", "iter"),
    ("vqbhstj", "get"),
    ("vqst", "contains"),
    ("vq", "binary_search binary_search_by binary_search_by_key"),
    ("vq", "partition_point"),
    ("v", "first last to_vec windows chunks"),
    ("q", "front back"),
    ("qb", "range"),
    ("bh", "contains_key get_key_value keys values"),
    ("b", "first_key_value last_key_value"),
    ("p", "peek"),
    (
        "o",
        "is_some is_none is_some_and is_none_or as_ref map map_or",
    ),
    ("o", "unwrap unwrap_or expect"),
    ("t", "as_str as_bytes chars starts_with ends_with"),
    ("j", "read"),
    ("if", "min max clamp"),
    ("f", "abs sqrt powi powf ln exp floor ceil round"),
    ("i", "wrapping_add wrapping_sub wrapping_mul pow abs_diff"),
    ("i", "saturating_add saturating_sub checked_add checked_sub"),
    ("i", "rotate_left rotate_right is_multiple_of"),
];

/// Methods that write: the edit's name, and how many arguments say where.
const EDITS: &[(&str, &str, usize)] = &[
    ("push", "Push", 0),
    ("push_back", "PushBack", 0),
    ("push_front", "PushFront", 0),
    ("extend", "Extend", 0),
    ("append", "Extend", 0),
    ("pop", "Pop", 0),
    ("pop_back", "PopBack", 0),
    ("pop_front", "PopFront", 0),
    ("pop_first", "PopFirst", 0),
    ("pop_last", "PopLast", 0),
    ("first_mut", "FirstMut", 0),
    ("last_mut", "LastMut", 0),
    ("front_mut", "FrontMut", 0),
    ("back_mut", "BackMut", 0),
    ("insert", "Insert", 1),
    ("remove", "Remove", 1),
    ("swap_remove", "SwapRemove", 1),
    ("get_mut", "GetMut", 1),
    ("entry", "Entry", 1),
    ("resize", "Resize", 1),
    ("truncate", "Resize", 1),
    ("swap", "Swap", 2),
];

/// Macros that do nothing to their arguments but evaluate them.
const MACROS: &str = "assert assert_eq assert_ne debug_assert debug_assert_eq debug_assert_ne \
    eprint eprintln format format_args matches panic print println todo unimplemented unreachable vec";

fn has(list: &str, name: &Ident) -> bool {
    list.split(' ').any(|listed| name == listed)
}

/// The edit that a method of this name is on a standard type, and how many arguments it takes.
pub(super) fn edit(method: &Ident) -> Option<(TokenStream, usize)> {
    let support = super::support();
    if let Some((letters, _)) = READS.iter().find(|(_, names)| has(names, method)) {
        let kinds: u32 = letters.bytes().map(|letter| 1 << (letter - b'a')).sum();
        return Some((quote!(#support::edits::Read::<#kinds>), 0));
    }
    let (_, edit, arguments) = EDITS.iter().find(|(name, ..)| method == name)?;
    let edit = Ident::new(edit, Span::call_site());
    Some((quote!(#support::edits::#edit), *arguments))
}

/// The name of a macro that only evaluates its arguments.
pub(super) fn plain_macro(path: &syn::Path) -> Option<&Ident> {
    let name = &path.segments.last()?.ident;
    let is_standard = path.segments.len() == 1 || has("std core", &path.segments[0].ident);
    (is_standard && has(MACROS, name)).then_some(name)
}
