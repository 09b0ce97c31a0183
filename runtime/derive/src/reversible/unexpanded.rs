//! Code that the compiler has yet to expand: calls of macros, and `#[cfg]`.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::parse::{ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::visit_mut::VisitMut;
use syn::{Expr, Macro, Token, parse_quote};

use super::methods;
use super::rewrite::Rewriter;

fn is_conditional(attribute: &syn::Attribute) -> bool {
    attribute.path().is_ident("cfg") || attribute.path().is_ident("cfg_attr")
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

    /// Rewrites the arguments of a standard macro. Returns `None` for any other.
    pub(super) fn plain_macro(&mut self, call: &mut Macro) -> Option<()> {
        let name = methods::plain_macro(&call.path)?.to_string();
        if name == "matches" {
            let parts = |input: ParseStream| Ok((input.parse()?, input.parse()?));
            let (mut value, rest): (Expr, TokenStream) = parts.parse2(call.tokens.clone()).ok()?;
            // Its bindings reach only the guard, which cannot write through them.
            (!self.mentions_state(&rest)).then(|| self.looked_at(&mut value))?;
            call.tokens = quote!(#value #rest);
            return Some(());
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
        let condition = arguments.first()?.clone();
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
            arguments.push(parse_quote!(::core::stringify!(#condition)));
        }
        call.tokens = arguments.into_token_stream();
        Some(())
    }
}
