//! Which names lead into the state: `let port = &mut state.ports[i]`, and the bindings of patterns.
//!
//! While such a reference lives, nothing else can move what it points to. So a change through it is
//! a change at the place where it was taken. What a pattern too intricate for that binds is saved.

use proc_macro2::{Ident, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::visit_mut::VisitMut;
use syn::{Expr, Pat};

use super::expressions::{peel, peel_mut};
use super::names::then;
use super::patterns::{Alias, Binding, Bound, aliased, bound, columns, is_simple};
use super::rewrite::Rewriter;

impl Rewriter {
    /// Brings variables into scope.
    ///
    /// In a handler that a `macro_rules!` writes, two variables of one name may both be in reach.
    /// Only the compiler can tell, so it is given two of ours that come from the same places.
    pub(super) fn bind(&mut self, bindings: Vec<Binding>) {
        for (name, alias) in bindings {
            if let Some((earlier, hidden)) = self.scope.iter().rfind(|(bound, _)| *bound == name)
                && (alias.is_some() || hidden.is_some())
            {
                let [old, new] = [earlier, &name].map(|name| Ident::new("__clash", name.span()));
                (self.name_clashes)
                    .push(quote!({ let #old = true; let #new = false; #old || #new }));
            }
            self.scope.push((name, alias));
        }
    }

    fn alias(&self, name: &Ident) -> Option<&Alias> {
        let name = name.unraw();
        let latest = self.scope.iter().rfind(|(bound, _)| *bound == name);
        latest?.1.as_ref()
    }

    /// The alias that the expression is, if it is no more than that.
    pub(super) fn root(&self, expr: &Expr) -> Option<&Alias> {
        match peel(expr) {
            Expr::Path(path) if path.qself.is_none() => self.alias(path.path.get_ident()?),
            _ => None,
        }
    }

    /// Whether the name of an alias occurs anywhere in the code.
    pub(super) fn mentions_state(&self, code: &impl ToTokens) -> bool {
        code.to_token_stream().into_iter().any(|token| match token {
            TokenTree::Ident(name) => self.alias(&name).is_some(),
            TokenTree::Group(group) => self.mentions_state(&group.stream()),
            _ => false,
        })
    }

    /// The variables of a pattern that is matched against something other than an alias.
    pub(super) fn unaliased(&mut self, pattern: &Pat) -> Vec<Binding> {
        let bound = bound(pattern);
        self.is_blind |= bound.is_unexpanded && self.mentions_state(pattern);
        bound.names.into_iter().map(|name| (name, None)).collect()
    }

    /// Rewrites a value that is matched against patterns, and returns the variables of each.
    pub(super) fn matched(&mut self, value: &mut Expr, patterns: &[&Pat]) -> Vec<Vec<Binding>> {
        if let Expr::Tuple(tuple) = peel_mut(value)
            && let Some(rows) = columns(patterns, tuple.elems.len())
        {
            let mut all = vec![Vec::new(); patterns.len()];
            for (column, value) in tuple.elems.iter_mut().enumerate() {
                let patterns = Vec::from_iter(rows.iter().map(|row| &row[column]));
                for (all, more) in all.iter_mut().zip(self.matched(value, &patterns)) {
                    all.extend(more);
                }
            }
            return all;
        }
        let are_simple = patterns.iter().all(|pattern| is_simple(pattern));
        if are_simple && let Some(place) = self.lend(value) {
            return (patterns.iter().map(|pattern| aliased(pattern, &place))).collect();
        }
        if self.is_tracked(value) && self.root(value).is_none() {
            let borrows = |bound: Bound| bound.borrows_mutably || bound.is_unexpanded;
            match patterns.iter().any(|pattern| borrows(bound(pattern))) {
                true => self.written(value),
                false => self.read(value),
            }
        } else if self.root(value).is_some() {
            // It stays a place, which patterns borrow from and do not move.
            let save = self.follow(value).save();
            *value = then(&save, &quote!(&mut *#value));
        } else {
            self.visit_expr_mut(value);
        }
        (patterns.iter().map(|pattern| self.unaliased(pattern))).collect()
    }

    /// If the value is a `&mut` to a part of the state that can be followed, its `Place`.
    fn lend(&mut self, value: &mut Expr) -> Option<TokenStream> {
        if let Some(alias) = self.root(value) {
            return Some(alias.place.clone());
        }
        let Expr::Reference(borrow) = peel_mut(value) else {
            return None;
        };
        if borrow.mutability.is_none() || !self.is_tracked(&borrow.expr) {
            return None;
        }
        if self.is_cut(&borrow.expr) || self.root(&borrow.expr).is_some() {
            return None;
        }
        let path = self.follow(&mut borrow.expr);
        let (name, setup, place) = (self.variable(), path.setup, path.place);
        *value = then(&quote!((#(#setup,)* #name = #place)), value);
        Some(quote!(#name))
    }
}
