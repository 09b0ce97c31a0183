//! The walk over a handler's body, which puts a note before whatever may change the state.

use std::mem;

use proc_macro2::{Ident, TokenStream};
use quote::quote;
use syn::ext::IdentExt;
use syn::punctuated::Punctuated;
use syn::visit_mut::{self, VisitMut};
use syn::{Block, Expr, Macro, Pat, Stmt, Token, parse_quote};

use super::expressions::{assigns, base, has_index, is_pure, peel, peel_mut};
use super::names::{private, support, then};
use super::patterns::{Alias, Binding, aliased, is_simple};

#[derive(Default)]
pub(super) struct Rewriter {
    /// The variables in scope, the innermost last.
    pub(super) scope: Vec<Binding>,
    /// Whether some use of the state cannot be followed at all, so that every event must copy it.
    pub(super) is_blind: bool,
    /// The variables that tell whether a step passes through an unknown `Deref`.
    pub(super) opaque: Vec<Ident>,
    /// Constant expressions, each true if a variable fails to hide an earlier one of its name.
    pub(super) name_clashes: Vec<TokenStream>,
    /// Whether this is the copy of the handler that never runs, and that has the probes.
    pub(super) is_probing: bool,
    /// The variables whose types tell whether a method borrows its receiver mutably.
    pub(super) flags: Vec<Ident>,
    /// Whether the walk is among the arguments of a macro.
    pub(super) is_in_macro: bool,
    /// The fixed fields, by number.
    pub(super) numbered: Vec<String>,
    /// The variables to declare before the current statement.
    undeclared: Vec<Ident>,
    names_made: usize,
}

impl Rewriter {
    pub(super) fn new(is_probing: bool) -> Self {
        Self {
            is_probing,
            ..Self::default()
        }
    }

    /// Rewrites the body of a handler with this pattern for its state, and these `others`.
    pub(super) fn handler(&mut self, state: &Pat, others: [&Pat; 2], body: &mut Block) {
        for pattern in others {
            let bindings = self.unaliased(pattern);
            self.bind(bindings);
        }
        let log = private("log");
        match state {
            Pat::Ident(name) if is_simple(state) => {
                let (place, is_state) = (quote!(#log.state()), true);
                self.bind(vec![(name.ident.unraw(), Some(Alias { place, is_state }))]);
            }
            _ if is_simple(state) => self.bind(aliased(state, &quote!(#log.state()))),
            _ => self.is_blind = true,
        }
        self.visit_block_mut(body);
    }

    pub(super) fn fresh(&mut self, stem: &str) -> Ident {
        self.names_made += 1;
        private(&format!("{stem}{}", self.names_made))
    }

    /// A variable that the current statement may assign.
    pub(super) fn variable(&mut self) -> Ident {
        let name = self.fresh("held");
        self.undeclared.push(name.clone());
        name
    }

    /// Runs `visit`, and returns the declarations of the variables that it took.
    fn declaring(&mut self, visit: impl FnOnce(&mut Self)) -> Vec<Stmt> {
        let outer = mem::take(&mut self.undeclared);
        visit(self);
        let names = mem::replace(&mut self.undeclared, outer).into_iter();
        (names.map(|name| parse_quote!(#[allow(unused_mut)] let mut #name;))).collect()
    }

    fn scoped(&mut self, bindings: Vec<Binding>, visit: impl FnOnce(&mut Self)) {
        let outer = self.scope.len();
        self.bind(bindings);
        visit(self);
        self.scope.truncate(outer);
    }

    /// Whether a tracked expression goes through a `*` of something other than an alias.
    pub(super) fn is_cut(&self, expr: &Expr) -> bool {
        base(expr).is_some_and(|base| {
            matches!(peel(expr), Expr::Unary(_)) && self.root(base).is_none() || self.is_cut(base)
        })
    }

    /// Makes a tracked expression save what it names whenever it is evaluated. It stays a place.
    pub(super) fn written(&mut self, expr: &mut Expr) {
        let save = self.follow(expr).save();
        let borrowed = then(&save, &quote!(&mut #expr));
        *expr = parse_quote!(*#borrowed);
    }

    /// The left of an `=`.
    fn assignee(&mut self, expr: &mut Expr) {
        if self.is_tracked(expr) {
            return self.written(expr);
        }
        match peel_mut(expr) {
            Expr::Tuple(tuple) => tuple.elems.iter_mut().for_each(|e| self.assignee(e)),
            Expr::Array(array) => array.elems.iter_mut().for_each(|e| self.assignee(e)),
            Expr::Call(call) => call.args.iter_mut().for_each(|e| self.assignee(e)),
            Expr::Struct(all) => (all.fields.iter_mut()).for_each(|f| self.assignee(&mut f.expr)),
            other => self.visit_expr_mut(other),
        }
    }

    /// `+=` and its like, on a tracked place. The old value is as small as the operand, and unlike
    /// the inverse operation is right for floats, overflow and the model's own operators.
    fn compound(&mut self, both: &mut syn::ExprBinary) -> Option<TokenStream> {
        let are_pure = is_pure(&both.left) && is_pure(&both.right);
        let is_early = are_pure || !has_index(&both.left);
        if is_early {
            let save = self.follow(&mut both.left).save();
            self.visit_expr_mut(&mut both.right);
            return Some(save);
        }
        // The right side may move the item, so the note must take the turn of the left side.
        self.written(&mut both.left);
        self.visit_expr_mut(&mut both.right);
        None
    }

    /// Rewrites a call's arguments. Returns the saves that must come before the whole call: in
    /// `f(state, state.x)` the alias has to stay bare, or its borrow would begin too soon.
    pub(super) fn arguments(
        &mut self,
        arguments: &mut Punctuated<Expr, Token![,]>,
    ) -> Vec<TokenStream> {
        let mut saves = Vec::new();
        for at in 0..arguments.len() {
            let mut later = arguments.iter().skip(at + 1);
            if self.root(&arguments[at]).is_some() && later.any(|e| self.mentions_state(e)) {
                saves.push(self.follow(&mut arguments[at]).save());
            } else {
                self.visit_expr_mut(&mut arguments[at]);
            }
        }
        saves
    }

    /// An operand that is only copied, compared or printed, so that even a bare alias is not lent.
    pub(super) fn looked_at(&mut self, expr: &mut Expr) {
        if !self.is_tracked(expr) {
            return self.visit_expr_mut(expr);
        }
        self.read(expr);
        if self.is_in_macro {
            self.probe(expr, &private("macro_flag"));
        }
    }

    /// Has the compiler set `flag` if it borrows this tracked expression mutably.
    pub(super) fn probe(&self, expr: &mut Expr, flag: &Ident) {
        if self.is_probing {
            let support = support();
            *expr = match self.root(expr) {
                Some(_) => parse_quote!((**#support::probe_alias(#flag, &raw const *#expr))),
                None => parse_quote!((**#support::probe(#flag, &raw const #expr))),
            };
        }
    }

    /// Rewrites an expression, and returns what must be evaluated before it.
    fn expression(&mut self, expr: &mut Expr) -> Option<TokenStream> {
        match expr {
            _ if self.root(expr).is_some() => {
                let save = self.follow(expr).save();
                *expr = parse_quote!({ let _ = #save; #expr });
            }
            _ if self.is_tracked(expr) => self.looked_at(expr),
            Expr::Reference(borrow) if self.is_tracked(&borrow.expr) => match borrow.mutability {
                Some(_) => self.written(&mut borrow.expr),
                None => self.read(&mut borrow.expr),
            },
            Expr::Assign(assign) => {
                self.visit_expr_mut(&mut assign.right);
                self.assignee(&mut assign.left);
            }
            Expr::Binary(both) if assigns(&both.op) && self.is_tracked(&both.left) => {
                return self.compound(both);
            }
            Expr::Binary(both) if is_comparison(&both.op) => {
                self.looked_at(&mut both.left);
                self.looked_at(&mut both.right);
            }
            Expr::MethodCall(call) if self.is_tracked(&call.receiver) => {
                return Some(self.method(call));
            }
            Expr::MethodCall(call) => {
                self.visit_expr_mut(&mut call.receiver);
                let saves = self.arguments(&mut call.args);
                return (!saves.is_empty()).then(|| quote!((#(#saves),*)));
            }
            Expr::Call(call) => {
                let mut saves = Vec::new();
                match self.is_tracked(&call.func) {
                    true => saves.push(self.follow(&mut call.func).save()),
                    false => self.visit_expr_mut(&mut call.func),
                }
                saves.extend(self.arguments(&mut call.args));
                return (!saves.is_empty()).then(|| quote!((#(#saves),*)));
            }
            // A raw pointer outlives its borrow, and unknown syntax may mean anything.
            Expr::RawAddr(_) | Expr::Unsafe(_) | Expr::Verbatim(_) => {
                self.is_blind |= self.mentions_state(expr);
            }
            _ => self.control_flow(expr),
        }
        None
    }

    /// The expressions that bind names, and all that need no more than their parts rewritten.
    fn control_flow(&mut self, expr: &mut Expr) {
        match expr {
            Expr::Let(test) => {
                let bindings = self.matched(&mut test.expr, &[&test.pat]);
                self.bind(bindings.concat());
            }
            Expr::If(choice) => {
                self.scoped(Vec::new(), |this| {
                    this.visit_expr_mut(&mut choice.cond);
                    this.visit_block_mut(&mut choice.then_branch);
                });
                if let Some((_, otherwise)) = &mut choice.else_branch {
                    self.visit_expr_mut(otherwise);
                }
            }
            Expr::While(repeat) => self.scoped(Vec::new(), |this| {
                this.visit_expr_mut(&mut repeat.cond);
                this.visit_block_mut(&mut repeat.body);
            }),
            Expr::ForLoop(repeat) => {
                self.visit_expr_mut(&mut repeat.expr);
                let bindings = self.unaliased(&repeat.pat);
                self.scoped(bindings, |this| this.visit_block_mut(&mut repeat.body));
            }
            Expr::Match(choice) => {
                let patterns =
                    Vec::from_iter(choice.arms.iter().map(|arm| without_guard(&arm.pat)));
                let bindings = self.matched(&mut choice.expr, &patterns);
                for (arm, bindings) in choice.arms.iter_mut().zip(bindings) {
                    self.scoped(bindings, |this| this.visit_arm_mut(arm));
                }
            }
            Expr::Closure(closure) => {
                let inputs = closure.inputs.iter();
                let bindings = inputs.flat_map(|input| self.unaliased(input)).collect();
                let body = &mut *closure.body;
                let declared =
                    self.declaring(|this| this.scoped(bindings, |this| this.visit_expr_mut(body)));
                if !declared.is_empty() {
                    *body = parse_quote!({ #(#declared)* #body });
                }
            }
            _ => visit_mut::visit_expr_mut(self, expr),
        }
    }
}

fn without_guard(pattern: &Pat) -> &Pat {
    match pattern {
        Pat::Guard(guarded) => &guarded.pat,
        _ => pattern,
    }
}

fn is_comparison(operator: &syn::BinOp) -> bool {
    use syn::BinOp::{Eq, Ge, Gt, Le, Lt, Ne};
    matches!(operator, Eq(_) | Ne(_) | Lt(_) | Le(_) | Gt(_) | Ge(_))
}

impl VisitMut for Rewriter {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        if let Some(first) = self.expression(expr) {
            *expr = then(&first, expr);
        }
    }

    fn visit_block_mut(&mut self, block: &mut Block) {
        self.scoped(Vec::new(), |this| {
            for mut statement in mem::take(&mut block.stmts) {
                let declared = this.declaring(|this| this.visit_stmt_mut(&mut statement));
                block.stmts.extend(declared);
                block.stmts.push(statement);
            }
        });
    }

    fn visit_stmt_mut(&mut self, statement: &mut Stmt) {
        self.is_blind |= self.may_be_left_out(statement);
        visit_mut::visit_stmt_mut(self, statement);
    }

    fn visit_arm_mut(&mut self, arm: &mut syn::Arm) {
        self.is_blind |= self.may_be_left_out(arm);
        if let Pat::Guard(guarded) = &mut arm.pat {
            self.visit_expr_mut(&mut guarded.guard);
        }
        self.visit_expr_mut(&mut arm.body);
    }

    fn visit_field_value_mut(&mut self, field: &mut syn::FieldValue) {
        self.is_blind |= self.may_be_left_out(field);
        if self.root(&field.expr).is_some() {
            field.colon_token = Some(Default::default());
        }
        self.visit_expr_mut(&mut field.expr);
    }

    fn visit_local_mut(&mut self, local: &mut syn::Local) {
        let bindings = match &mut local.init {
            Some(init) => {
                if let Some((_, otherwise)) = &mut init.diverge {
                    self.visit_expr_mut(otherwise);
                }
                self.matched(&mut init.expr, &[&local.pat]).concat()
            }
            None => self.unaliased(&local.pat),
        };
        self.bind(bindings);
    }

    /// Of the items in a body, only a `macro_rules!` can see its variables. An `impl` might
    /// conflict with itself in the second copy of the handler.
    fn visit_item_mut(&mut self, item: &mut syn::Item) {
        self.is_blind |= matches!(item, syn::Item::Impl(_));
        self.is_blind |= matches!(item, syn::Item::Macro(_)) && self.mentions_state(item);
    }

    fn visit_macro_mut(&mut self, call: &mut Macro) {
        self.macro_call(call);
    }
}
