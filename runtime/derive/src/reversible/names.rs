//! The names that generated code uses.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote};
use syn::{Expr, parse_quote};

/// A variable that the model's code cannot name.
pub(super) fn private(name: &str) -> Ident {
    Ident::new(&format!("__{name}"), Span::mixed_site())
}

pub(super) fn support() -> TokenStream {
    quote!(::nodewarp::__reversible)
}

/// `value`, after `first`.
pub(super) fn then(first: &TokenStream, value: &impl ToTokens) -> Expr {
    let support = support();
    parse_quote!(#support::then(#first, #value))
}
