//! The `reversible` attribute: makes `forward` record how to undo what it does.
//!
//! The handler can reach its state only by naming it. So every mention of that name, or of a
//! reference that was plainly taken from it, is either shown to only read, or gets a note before it.
//! Where the syntax cannot show it, as for a method or a macro, the compiler is asked: the handler is
//! written a second time, never to run, with a probe in the place of each such mention.

mod aliases;
mod expressions;
mod methods;
mod names;
mod path;
mod patterns;
mod rewrite;
mod unexpanded;

use names::{private, support};
use proc_macro2::TokenStream;
use quote::quote;
use rewrite::Rewriter;
use syn::FnArg::Typed;
use syn::{Error, ImplItem, ImplItemFn, ItemImpl, Pat, ReturnType, Type, parse_quote};

fn is_unit(kind: &Type) -> bool {
    matches!(kind, Type::Tuple(tuple) if tuple.elems.is_empty())
}

fn method<'a>(items: &'a mut [ImplItem], name: &str) -> Option<&'a mut ImplItemFn> {
    items.iter_mut().find_map(|item| match item {
        ImplItem::Fn(method) if method.sig.ident == name => Some(method),
        _ => None,
    })
}

pub(crate) fn expand(mut model: ItemImpl) -> syn::Result<ItemImpl> {
    let support = support();
    let is_undo = |item: &ImplItem| matches!(item, ImplItem::Type(kind) if kind.ident == "Undo");
    for item in &model.items {
        let name = match item {
            ImplItem::Type(undo) if is_undo(item) && !is_unit(&undo.ty) => &undo.ident,
            ImplItem::Fn(f) if f.sig.ident == "reverse" || f.sig.ident == "reverse_at" => {
                &f.sig.ident
            }
            _ => continue,
        };
        let what = "`#[reversible]` writes `Undo` and `reverse`: remove this, or the attribute";
        return Err(Error::new(name.span(), what));
    }
    model.items.retain(|item| !is_undo(item));

    let has_cells = quote!({
        use #support::fallbacks::*;
        #support::Cells::<Self::State>(::core::marker::PhantomData).are_possible()
    });
    let has_saving = method(&mut model.items, "saving").is_some();
    let Some(forward) = method(&mut model.items, "forward") else {
        let what = "`#[reversible]` belongs on an `impl Model` with a `forward`";
        return Err(Error::new(model.impl_token.span, what));
    };
    let is_copied = record(forward, &has_cells)?;

    // The model's `commit` still gets the `()` that it was written for.
    if let Some(commit) = method(&mut model.items, "commit")
        && let Some(Typed(undo)) = commit.sig.inputs.last_mut()
    {
        let pattern = std::mem::replace(&mut *undo.pat, parse_quote!(_));
        *undo.ty = parse_quote!(Self::Undo);
        let unit = parse_quote!(#[allow(clippy::let_unit_value)] let #pattern = (););
        commit.block.stmts.insert(0, unit);
    }
    if !has_saving {
        model.items.push(parse_quote! {
            #[inline(always)]
            fn saving(&self, _: &Self::State, _: &Self::Message) -> ::nodewarp::Saving {
                if #is_copied { ::nodewarp::Saving::Copy } else { ::nodewarp::Saving::Reverse }
            }
        });
    }
    let written: ItemImpl = parse_quote!(impl Model {
        type Undo = #support::Undo<Self::State>;

        #[inline]
        fn reverse(&self, state: &mut Self::State, _: &Self::Message, undo: Self::Undo) {
            undo.apply(state);
        }

        #[inline(always)]
        fn __nanos_of_copies(undo: &Self::Undo) -> u32 {
            undo.nanos_of_copies()
        }
    });
    model.items.extend(written.items);
    Ok(model)
}

/// Rewrites `forward`. Returns an expression for whether nothing less than the whole state will do,
/// which is then best left to the runtime, unless the model has a `saving` of its own.
fn record(forward: &mut ImplItemFn, has_cells: &TokenStream) -> syn::Result<TokenStream> {
    if let ReturnType::Type(_, kind) = &forward.sig.output
        && !is_unit(kind)
    {
        let what = "under `#[reversible]`, `forward` returns nothing";
        return Err(Error::new_spanned(kind, what));
    }
    let name = forward.sig.ident.span();
    let inputs = forward.sig.inputs.iter_mut().skip(1);
    let inputs = <[_; 3]>::try_from(Vec::from_iter(inputs));
    let Ok([Typed(state), Typed(message), Typed(context)]) = inputs else {
        let what = "`forward` takes `&self`, the state, the message and the context";
        return Err(Error::new(name, what));
    };
    let [whole, ctx, recorder, log] = ["whole", "ctx", "recorder", "log"].map(private);
    let state: Pat = std::mem::replace(&mut state.pat, parse_quote!(#whole));
    let context: Pat = std::mem::replace(&mut context.pat, parse_quote!(#ctx));

    let rewrite = |is_probing| {
        let (mut rewriter, mut body) = (Rewriter::new(is_probing), forward.block.clone());
        rewriter.handler(&state, [&message.pat, &context], &mut body);
        (rewriter, body.stmts)
    };
    let (support, macro_flag) = (support(), private("macro_flag"));
    let (mut found, mut body) = rewrite(false);
    let (is_copied, probes) = if found.is_blind {
        (found, body) = (Rewriter::default(), forward.block.stmts.clone());
        (quote!(true), TokenStream::new())
    } else {
        let (clashes, (_, probed)) = (&found.name_clashes, rewrite(true));
        let probes = quote! {
            #[allow(unused_mut, unfulfilled_lint_expectations, clippy::all)]
            if false {
                #support::run(|| {
                    let #state = #whole;
                    let #context = #ctx;
                    #(#probed)*
                });
                #support::never()
            }
        };
        (quote!((#has_cells #(|| #clashes)*)), probes)
    };
    let (opaque, flags) = (found.opaque, found.flags);
    forward.sig.output = parse_quote!(-> Self::Undo);
    forward.block = parse_quote!({
        use #support::fallbacks::*;
        let #recorder = #support::Recorder::<Self::State>::new(#ctx.__is_reversed());
        let #log = &#recorder;
        #(let #opaque = #support::Opaque;)*
        let #macro_flag = 0;
        #(let #flags = 0;)*
        #probes
        if #is_copied || #support::is_written(#macro_flag) #(|| #opaque.is())* {
            #log.state().save(|| &*#whole);
        }
        // A closure catches every `return`, even a macro's.
        #support::run(#[inline(always)] || {
            let #state = #whole;
            let #context = #ctx;
            #(#body)*
        });
        #recorder.finish()
    });
    Ok(is_copied)
}
