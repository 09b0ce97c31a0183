//! What a pattern binds, and to which parts of the state.

use proc_macro2::{Ident, TokenStream};
use quote::quote;
use syn::ext::IdentExt;
use syn::visit_mut::{self, VisitMut};
use syn::{Pat, PatIdent, parse_quote};

use super::names::private;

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
pub(super) struct Bound {
    pub(super) names: Vec<Ident>,
    pub(super) borrows_mutably: bool,
    /// Whether a macro or a `#[cfg]` has a say in it.
    pub(super) is_unexpanded: bool,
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

pub(super) fn is_conditional(attribute: &syn::Attribute) -> bool {
    attribute.path().is_ident("cfg") || attribute.path().is_ident("cfg_attr")
}

pub(super) fn bound(pattern: &Pat) -> Bound {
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

/// The patterns as rows of so many, if each is a whole tuple or `_`.
pub(super) fn columns(patterns: &[&Pat], count: usize) -> Option<Vec<Vec<Pat>>> {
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
