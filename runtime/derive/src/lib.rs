//! The `Message` derive and the `reversible` attribute. Use them through `nodewarp`.

mod reversible;

use proc_macro::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Data, DeriveInput, Field, Fields, Variant, parse_macro_input, parse_quote};

/// On an `impl Model`, writes `Undo` and `reverse` from a plain `forward` that returns nothing.
///
/// An event that may be rolled back then records only what it destroys. What cannot be followed is
/// saved in full, so the result may be slow, but is exact.
///
/// | `forward` does | It saves |
/// |---|---|
/// | `=`, `+=` and the like, on a field or an item of an array, `Vec` or `VecDeque` | The old value |
/// | `push`, `pop`, `insert`, `remove`, `swap`, `resize`, `truncate`, `extend`, `get_mut`, `entry` and their kin, on a `Vec`, `VecDeque`, or B-tree or hash map or set | What the call removes or exposes |
/// | `&state.field`, or a method that only reads a number, `String`, `Option` or standard collection | Nothing |
/// | `let port = &mut state.ports[i]`, or `match state { Node::Disk(disk) => .. }` | As above, for each use of the new name |
/// | Any other method, `&mut`, or indexing: `state.table.update()`, `helper(&mut state.table)` | That field or item |
/// | `helper(state)` or `state.update()`. Write `helper(&*state)` if it only reads. | The state, when it gets there |
/// | A field through a `Deref` of your own | The state, in every event |
/// | The state in a macro other than std's `assert!`, `format!`, `matches!`, `vec!` and their kin, or under `unsafe` or `#[cfg]`; an `include!` or an `impl` in the handler; or a state with a `Cell` or `RefCell` | The runtime copies it, as without the attribute |
///
/// The state must be `'static`, and the fields that are saved must be `Clone`. A generic state
/// counts as having cells unless it is `RefUnwindSafe`. A `HashMap` may come back in another order;
/// one with a hasher of your own is saved in full. `saving` and `commit` work as before.
///
/// No method or macro counts as a read by its name. The compiler tells whether a call borrows the
/// state mutably, so a trait or a macro of your own may share a name with a standard one. Such a
/// macro must take the state as an expression and may not move or destructure a `&mut` to it, or
/// the handler does not compile. A model with transient LPs is always copied, attribute or not.
///
/// # What it cannot see
///
/// These changes are not taken back. Leave the attribute off a model that makes them;
/// `--synch=rollback-check` finds them.
///
/// - A change through a shared reference, in a type that is `RefUnwindSafe`: an atomic, a lock, a
///   `OnceLock`, or a cell in `AssertUnwindSafe`. No trait tells these from plain data. Only a
///   method that is called directly on a field of your own type is safe, as that field is saved.
/// - A change through a `&'static mut` that the state holds.
/// - A procedural macro that names the state, though the state is not among its arguments.
#[proc_macro_attribute]
pub fn reversible(arguments: TokenStream, item: TokenStream) -> TokenStream {
    parse_macro_input!(arguments as syn::parse::Nothing);
    let model = parse_macro_input!(item as syn::ItemImpl);
    match reversible::expand(model.clone()) {
        Ok(model) => quote!(#model),
        Err(error) => {
            let error = error.to_compile_error();
            quote!(#error #model)
        }
    }
    .into()
}

/// Implements `nodewarp::Message` for a struct or enum whose fields are all `Message`s.
#[proc_macro_derive(Message)]
pub fn derive_message(input: TokenStream) -> TokenStream {
    let mut input = parse_macro_input!(input as DeriveInput);
    let fields: Vec<&Field> = match &input.data {
        Data::Struct(data) => data.fields.iter().collect(),
        Data::Enum(data) => data.variants.iter().flat_map(|v| &v.fields).collect(),
        Data::Union(data) => {
            let error = syn::Error::new(data.union_token.span, "a message cannot be a union");
            return error.to_compile_error().into();
        }
    };
    // One check per field, so that the compiler points at the field at fault.
    let checks = fields.iter().map(|field| {
        let kind = &field.ty;
        quote_spanned!(kind.span()=> field_is_a_message::<#kind>();)
    });
    let comparisons: Vec<_> = match &input.data {
        Data::Enum(data) => (data.variants.iter())
            .map(|Variant { ident, fields, .. }| comparison(quote!(Self::#ident), fields))
            .collect(),
        Data::Struct(data) => vec![comparison(quote!(Self), &data.fields)],
        Data::Union(_) => Vec::new(),
    };
    for parameter in input.generics.type_params_mut() {
        parameter.bounds.push(parse_quote!(::nodewarp::Message));
    }
    let name = &input.ident;
    let (parameters, arguments, bounds) = input.generics.split_for_impl();
    quote! {
        #[automatically_derived]
        unsafe impl #parameters ::nodewarp::Message for #name #arguments #bounds {
            fn __check_fields() {
                fn field_is_a_message<Field: ::nodewarp::Message>() {}
                #(#checks)*
            }

            fn __is_same(&self, __other: &Self) -> bool {
                #(#comparisons)*
                false
            }
        }
    }
    .into()
}

/// Returns whether the fields are the same, if both values have the shape at `path`. It takes them
/// by value, as those of a packed struct cannot be borrowed.
fn comparison(path: impl quote::ToTokens, fields: &Fields) -> impl quote::ToTokens {
    let members = Vec::from_iter(fields.members());
    let [mine, theirs] = ["__mine", "__theirs"]
        .map(|side| Vec::from_iter((0..members.len()).map(|place| format_ident!("{side}{place}"))));
    quote! {
        match (::core::option::Option::Some(*self), *__other) {
            (::core::option::Option::Some(#path { #(#members: #mine),* }), #path { #(#members: #theirs),* }) => {
                return true #(&& ::nodewarp::Message::__is_same(&#mine, &#theirs))*;
            }
            _ => {}
        }
    }
}
