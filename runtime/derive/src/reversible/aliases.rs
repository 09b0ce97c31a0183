//! Which names lead into the state: `let port = &mut state.ports[i]`, and the bindings of patterns.
//!
//! While such a reference lives, nothing else can move what it points to. So a change through it is
//! a change at the place where it was taken. What a pattern too intricate for that binds is saved.

use proc_macro2::{Ident, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, Pat, PatIdent, parse_quote};

use super::path::{peel, peel_mut};
use super::private;
use super::rewrite::{Rewriter, then};
use super::unexpanded::is_conditional;

/// A variable of type `&mut T` that points into the state.
#[derive(Clone)]
pub(super) struct Alias {
    /// An expression for its `Place`.
    pub(super) place: TokenStream,
    pub(super) is_state: bool,
}

/// A variable, which hides earlier ones of its name, whether or not it is an alias.
pub(super) type Binding = (Ident, Option<Alias>);

/// What a pattern binds.
#[derive(Default)]
struct Bound {
    names: Vec<Ident>,
    borrows_mutably: bool,
    /// Whether a macro or a `#[cfg]` has a say in it.
    is_unexpanded: bool,
}

impl VisitMut for Bound {
    fn visit_pat_ident_mut(&mut self, binding: &mut PatIdent) {
        if binding.ident != "None" {
            self.names.push(binding.ident.unraw());
        }
        self.borrows_mutably |= binding.by_ref.is_some() && binding.mutability.is_some();
        visit_mut::visit_pat_ident_mut(self, binding);
    }

    fn visit_macro_mut(&mut self, _: &mut syn::Macro) {
        self.is_unexpanded = true;
    }

    fn visit_attribute_mut(&mut self, attribute: &mut syn::Attribute) {
        self.is_unexpanded |= is_conditional(attribute);
    }
}

fn bound(pattern: &Pat) -> Bound {
    let mut bound = Bound::default();
    bound.visit_pat_mut(&mut pattern.clone());
    bound
}

/// Whether the pattern seems to bind a variable.
pub(super) fn binds(pattern: &Pat) -> bool {
    (bound(pattern).names.iter()).any(|name| !name.to_string().starts_with(char::is_uppercase))
}

/// Whether each name in the pattern is sure to be a binding that gets a `&mut` to one fixed part.
pub(super) fn is_simple(pattern: &Pat) -> bool {
    match pattern {
        Pat::Ident(name) => {
            let is_plain = name.by_ref.is_none() && name.mutability.is_none();
            let may_be_constant = name.ident.to_string().starts_with(char::is_uppercase);
            is_plain && name.subpat.is_none() && (!may_be_constant || name.ident == "None")
        }
        Pat::Paren(inner) => is_simple(&inner.pat),
        Pat::Tuple(tuple) => tuple.elems.iter().all(is_simple),
        Pat::TupleStruct(tuple) => tuple.elems.iter().all(is_simple),
        Pat::Struct(fields) => fields.fields.iter().all(|field| is_simple(&field.pat)),
        _ => {
            let bound = bound(pattern);
            bound.names.is_empty() && !bound.is_unexpanded
        }
    }
}

/// Blanks all of a simple pattern but the way to `name`, as the rest may match no longer.
struct Pruner<'a>(&'a Ident);

impl VisitMut for Pruner<'_> {
    fn visit_pat_mut(&mut self, pattern: &mut Pat) {
        if bound(pattern).names.contains(self.0) {
            visit_mut::visit_pat_mut(self, pattern);
        } else if !matches!(pattern, Pat::Rest(_)) {
            *pattern = parse_quote!(_);
        }
    }

    fn visit_field_pat_mut(&mut self, field: &mut syn::FieldPat) {
        field.colon_token = Some(Default::default());
        self.visit_pat_mut(&mut field.pat);
    }

    fn visit_pat_ident_mut(&mut self, binding: &mut PatIdent) {
        binding.ident = private("part");
    }
}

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

/// The patterns as rows of so many, if each is a whole tuple or `_`.
fn columns(patterns: &[&Pat], count: usize) -> Option<Vec<Vec<Pat>>> {
    let row = |pattern: &&Pat| match pattern {
        Pat::Wild(_) => Some(vec![(*pattern).clone(); count]),
        Pat::Tuple(tuple) if !tuple.elems.iter().any(|part| matches!(part, Pat::Rest(_))) => {
            (tuple.elems.len() == count).then(|| tuple.elems.iter().cloned().collect())
        }
        _ => None,
    };
    patterns.iter().map(row).collect()
}

/// The variables of a simple pattern that is matched against a `&mut` to `place`.
pub(super) fn aliased(pattern: &Pat, place: &TokenStream) -> Vec<Binding> {
    let alias = |name: Ident| {
        let (mut way, [outer, part]) = (pattern.clone(), ["outer", "part"].map(private));
        Pruner(&name).visit_pat_mut(&mut way);
        let place = match way {
            Pat::Ident(_) => place.clone(),
            _ => quote!(#place.part(|#outer| match #outer {
                #way => ::core::option::Option::Some(#part),
                #[allow(unreachable_patterns)]
                _ => ::core::option::Option::None,
            })),
        };
        let is_state = false;
        (name, Some(Alias { place, is_state }))
    };
    bound(pattern).names.into_iter().map(alias).collect()
}
