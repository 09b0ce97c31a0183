//! Expressions that name a part of the state, such as `state.ports[i].queue`.

use proc_macro2::TokenStream;
use quote::quote;
use syn::visit_mut::VisitMut;
use syn::{Expr, parse_quote};

use super::expressions::{base, peel, peel_mut};
use super::names::private;
use super::rewrite::Rewriter;

/// How many fields the recorder can tell apart.
const MOST_NUMBERED: usize = 63;

/// An expression that has been followed from the state.
pub(super) struct Path {
    /// Assignments of its indices to variables, so that each is evaluated once.
    pub(super) setup: Vec<TokenStream>,
    /// Its `Place`.
    pub(super) place: TokenStream,
    /// The value there, as an expression that can be repeated.
    pub(super) value: TokenStream,
    /// Whether it goes on through a `*`, so that the place is only something around it.
    pub(super) is_cut: bool,
    /// Whether no index or alias leads to it.
    is_fixed: bool,
}

impl Path {
    /// Saves what is there.
    pub(super) fn save(&self) -> TokenStream {
        let Self {
            setup,
            place,
            value,
            ..
        } = self;
        quote!((#(#setup,)* #place.save(|| &#value)))
    }
}

impl Rewriter {
    /// Whether the expression is the state, an alias, or a part of either.
    pub(super) fn is_tracked(&self, expr: &Expr) -> bool {
        self.root(expr).is_some() || base(expr).is_some_and(|base| self.is_tracked(base))
    }

    /// Rewrites the indices of a tracked expression that is only read.
    pub(super) fn read(&mut self, expr: &mut Expr) {
        match peel_mut(expr) {
            Expr::Field(field) => self.read(&mut field.base),
            Expr::Unary(unary) => self.read(&mut unary.expr),
            Expr::Index(index) => {
                self.read(&mut index.expr);
                self.visit_expr_mut(&mut index.index);
            }
            _ => {}
        }
    }

    /// Follows a tracked expression, whose indices become variables.
    pub(super) fn follow(&mut self, expr: &mut Expr) -> Path {
        let mut path = self.steps(expr);
        self.number(&mut path);
        path
    }

    fn steps(&mut self, expr: &mut Expr) -> Path {
        if let Some(alias) = self.root(expr) {
            let name = peel(expr);
            return Path {
                setup: Vec::new(),
                place: alias.place.clone(),
                value: quote!((*#name)),
                is_cut: false,
                is_fixed: alias.is_state,
            };
        }
        match peel_mut(expr) {
            Expr::Field(field) => {
                let mut path = self.steps(&mut field.base);
                if !path.is_cut {
                    let (member, [outer, gate]) = (&field.member, ["outer", "gate"].map(private));
                    let opaque = self.fresh("opaque");
                    let step = quote!(.unboxed().field(
                        #opaque,
                        #[allow(unreachable_code)] |#outer, #gate| { #gate.pass(); &mut #outer.#member }
                    ));
                    path.place.extend(step);
                    path.value.extend(quote!(.#member));
                    self.opaque.push(opaque);
                }
                path
            }
            Expr::Index(index) => {
                let mut path = self.follow(&mut index.expr);
                self.visit_expr_mut(&mut index.index);
                if !path.is_cut {
                    let at = self.hoist(&mut index.index, &mut path.setup);
                    let all = path.value;
                    path.value = quote!(#all[::core::clone::Clone::clone(&#at)]);
                    let one = &path.value;
                    path.place
                        .extend(quote!(.at(&#at).item(|| &#all, || &#one)));
                    path.is_fixed = false;
                }
                path
            }
            Expr::Unary(unary) => {
                let mut path = self.steps(&mut unary.expr);
                path.is_cut |= self.root(&unary.expr).is_none();
                path
            }
            _ => unreachable!("the expression is tracked"),
        }
    }

    /// Gives a fixed field the number that every mention of it has.
    fn number(&mut self, path: &mut Path) {
        let text = path.value.to_string();
        if path.is_fixed && text.contains('.') {
            let known = self.numbered.iter().position(|known| *known == text);
            let number = known.unwrap_or_else(|| {
                self.numbered.push(text);
                self.numbered.len() - 1
            });
            if number < MOST_NUMBERED {
                let number = number as u32;
                path.place.extend(quote!(.numbered(#number)));
            }
        }
    }

    /// Moves the evaluation of `expr` to `setup`, and leaves a variable in its place.
    pub(super) fn hoist(&mut self, expr: &mut Expr, setup: &mut Vec<TokenStream>) -> syn::Ident {
        let name = self.variable();
        setup.push(quote!(#name = #expr));
        *expr = parse_quote!(#name);
        name
    }
}
