//! What the syntax of an expression shows.

use quote::ToTokens;
use syn::{BinOp, Expr, UnOp};

/// The expression inside any parentheses.
pub(super) fn peel(expr: &Expr) -> &Expr {
    match expr {
        Expr::Paren(inner) => peel(&inner.expr),
        Expr::Group(inner) => peel(&inner.expr),
        _ => expr,
    }
}

pub(super) fn peel_mut(expr: &mut Expr) -> &mut Expr {
    match expr {
        Expr::Paren(inner) => peel_mut(&mut inner.expr),
        Expr::Group(inner) => peel_mut(&mut inner.expr),
        _ => expr,
    }
}

/// What a field, an index or a `*` is applied to.
pub(super) fn base(expr: &Expr) -> Option<&Expr> {
    match peel(expr) {
        Expr::Field(field) => Some(&field.base),
        Expr::Index(index) => Some(&index.expr),
        Expr::Unary(unary) if matches!(unary.op, UnOp::Deref(_)) => Some(&unary.expr),
        _ => None,
    }
}

pub(super) fn has_index(expr: &Expr) -> bool {
    matches!(peel(expr), Expr::Index(_)) || base(expr).is_some_and(has_index)
}

pub(super) fn assigns(operator: &BinOp) -> bool {
    let text = operator.to_token_stream().to_string();
    text.ends_with('=') && !["==", "!=", "<=", ">="].contains(&&*text)
}

/// Whether it only looks values up and does arithmetic, so that its turn does not matter.
pub(super) fn is_pure(expr: &Expr) -> bool {
    match peel(expr) {
        Expr::Path(_) | Expr::Lit(_) => true,
        Expr::Field(field) => is_pure(&field.base),
        Expr::Index(index) => is_pure(&index.expr) && is_pure(&index.index),
        Expr::Unary(unary) => is_pure(&unary.expr),
        Expr::Cast(cast) => is_pure(&cast.expr),
        Expr::Binary(both) => !assigns(&both.op) && is_pure(&both.left) && is_pure(&both.right),
        _ => false,
    }
}
