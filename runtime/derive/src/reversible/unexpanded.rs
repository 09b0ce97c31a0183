//! Code that the compiler has yet to expand: calls of macros, and `#[cfg]`.
//!
//! The arguments of a macro with a standard name are rewritten as expressions. As the macro may yet
//! be the model's own, what they seem only to read is probed.

use std::mem;

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::parse::{ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::visit_mut::VisitMut;
use syn::{Expr, Macro, Pat, Token, parse_quote};

use super::expressions::peel;
use super::patterns::{binds, is_conditional};
use super::rewrite::Rewriter;

/// The standard macros that start with a condition, or with two values to compare.
const ASSERTIONS: &str = "assert assert_eq assert_ne debug_assert debug_assert_eq debug_assert_ne";

/// The standard macros that start with a format string.
const FORMATS: &str =
    "eprint eprintln format format_args panic print println todo unimplemented unreachable";

fn has(list: &str, name: &str) -> bool {
    list.split(' ').any(|listed| name == listed)
}

impl Rewriter {
    /// Whether code that uses the state is under `#[cfg]`, where its notes might get no types.
    pub(super) fn may_be_left_out(&self, code: &impl ToTokens) -> bool {
        let attributes = |input: ParseStream| {
            let attributes = input.call(syn::Attribute::parse_outer)?;
            input.parse::<TokenStream>().map(|_| attributes)
        };
        let attributes = attributes.parse2(code.to_token_stream());
        attributes.is_ok_and(|all| all.iter().any(is_conditional)) && self.mentions_state(code)
    }

    /// Rewrites the call of a macro, or gives up on the handler.
    pub(super) fn macro_call(&mut self, call: &mut Macro) {
        let Some(last) = call.path.segments.last() else {
            return;
        };
        let name = last.ident.to_string();
        // An included file sees the handler's variables.
        self.is_blind |= name == "include";
        if self.mentions_state(&call.tokens) {
            let first = call.path.segments[0].ident.to_string();
            let may_be_standard = call.path.segments.len() == 1 || has("std core", &first);
            let outer = mem::replace(&mut self.is_in_macro, true);
            let is_followed = may_be_standard && self.standard_macro(&name, call).is_some();
            self.is_blind |= !is_followed;
            self.is_in_macro = outer;
        }
    }

    /// Rewrites the arguments of `matches!`, whose bindings reach only a guard that cannot write.
    fn matches(&mut self, call: &mut Macro) -> Option<()> {
        let parts = |input: ParseStream| {
            let (value, _) = (input.parse()?, input.parse::<Token![,]>()?);
            let pattern = Pat::parse_multi_with_leading_vert(input)?;
            Ok((value, pattern, input.parse()?))
        };
        let (mut value, pattern, guard): (Expr, Pat, TokenStream) =
            call.parse_body_with(parts).ok()?;
        if self.mentions_state(&quote!(#pattern #guard)) {
            return None;
        }
        let binds_mutably = binds(&pattern) && !matches!(pattern, Pat::Reference(_));
        if self.is_probing && binds_mutably && self.root(&value).is_some() {
            // Such bindings cannot be taken from a probe. A shared reference proves as much.
            value = parse_quote!(&*#value);
        } else {
            self.looked_at(&mut value);
        }
        call.tokens = quote!(#value, #pattern #guard);
        Some(())
    }

    /// Rewrites the arguments of a macro with a standard name and shape. Returns `None` for others.
    fn standard_macro(&mut self, name: &str, call: &mut Macro) -> Option<()> {
        if name == "matches" {
            return self.matches(call);
        }
        if name == "vec" {
            let items = &call.tokens;
            let mut array: Expr = syn::parse2(quote!([#items])).ok()?;
            self.visit_expr_mut(&mut array);
            call.tokens = match array {
                Expr::Repeat(syn::ExprRepeat { expr, len, .. }) => quote!(#expr; #len),
                Expr::Array(array) => array.elems.into_token_stream(),
                _ => return None,
            };
            return Some(());
        }
        let parser = Punctuated::<Expr, Token![,]>::parse_terminated;
        let mut arguments = call.parse_body_with(parser).ok()?;
        let first = arguments.first()?.clone();
        let is_text = matches!(peel(&first), Expr::Lit(_) | Expr::Macro(_));
        if !(has(ASSERTIONS, name) || has(FORMATS, name) && is_text) {
            return None;
        }
        for argument in &mut arguments {
            match argument {
                Expr::Assign(named) if matches!(*named.left, Expr::Path(_)) => {
                    self.looked_at(&mut named.right);
                }
                _ => self.looked_at(argument),
            }
        }
        if name.ends_with("assert") && arguments.len() == 1 {
            arguments.push(parse_quote!("assertion failed: {}"));
            arguments.push(parse_quote!(::core::stringify!(#first)));
        }
        call.tokens = arguments.into_token_stream();
        Some(())
    }
}
