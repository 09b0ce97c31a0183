//! Calls of a method on a part of the state.
//!
//! Whether a call writes is for the compiler to say. The name only suggests a cheaper record than a
//! copy, which is used if the types show that the method is the standard one.

use proc_macro2::{Ident, Span, TokenStream};
use quote::quote;
use syn::{Expr, ExprMethodCall};

use super::expressions::peel;
use super::names::{private, support};
use super::rewrite::Rewriter;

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

/// The edits that a `Vec` or an array has from its slice, and a model's own trait can replace.
const OF_SLICES: &[&str] = &["FirstMut", "LastMut", "GetMut", "Swap"];

/// The edit that the call is on a standard type, and how many of its arguments say where.
fn edit(call: &ExprMethodCall) -> Option<(&'static str, usize)> {
    let &(_, edit, count) = EDITS.iter().find(|(name, ..)| call.method == name)?;
    let has_keys = match OF_SLICES.contains(&edit) {
        true => call.args.len() == count,
        false => call.args.len() >= count,
    };
    // A closure would lose its expected type in a variable.
    let is_plain = |argument: &Expr| !matches!(peel(argument), Expr::Closure(_));
    (has_keys && call.args.iter().take(count).all(is_plain)).then_some((edit, count))
}

/// Whether a key is a variable. That stays where it is, as it may be a `&mut` that must not move.
fn is_variable(key: &Expr) -> bool {
    let Expr::Path(path) = peel(key) else {
        return false;
    };
    (path.path.get_ident()).is_some_and(|name| !name.to_string().starts_with(char::is_uppercase))
}

impl Rewriter {
    /// Rewrites a call on a tracked place, and returns what must be evaluated before it.
    pub(super) fn method(&mut self, call: &mut ExprMethodCall) -> TokenStream {
        let mut path = self.follow(&mut call.receiver);
        let lent = self.arguments(&mut call.args);
        if path.is_cut {
            let save = path.save();
            return quote!((#save, #(#lent),*));
        }
        let (name, count) = edit(call).unwrap_or(("Other", 0));
        let are_variables = call.args.iter().take(count).all(is_variable);
        let mut keys = Vec::new();
        for key in call.args.iter_mut().take(count) {
            if !are_variables {
                self.hoist(key, &mut path.setup);
            }
            keys.push(quote!(&#key));
        }
        let flag = self.fresh("flag");
        self.probe(&mut call.receiver, &flag);
        self.flags.push(flag.clone());

        let (support, edit) = (support(), Ident::new(name, Span::call_site()));
        let [place, is_replaced] = ["place", "is_replaced"].map(private);
        let (setup, way, value, method) = (path.setup, path.place, path.value, &call.method);
        let editing = quote!(#place.before(#support::edits::#edit(#(#keys),*)));
        let mut note = quote!(#editing.note(#support::is_written(#flag), || &#value));
        if OF_SLICES.contains(&name) {
            let indices = keys.iter().map(|_| quote!(0_usize));
            note = quote! {
                let #is_replaced = 0;
                if false {
                    use #support::SliceMethods as _;
                    let _ = (**#support::probe_alias(#is_replaced, #editing.slice_owner()))
                        .#method(#(#indices),*);
                }
                if #support::is_written(#is_replaced) { #place.save(|| &#value) } else { #note }
            };
        }
        quote!((#(#lent,)* #(#setup,)* { let #place = #way; #note }))
    }
}
