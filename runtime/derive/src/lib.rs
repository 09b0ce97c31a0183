//! The `Message` derive. Use it through `nodewarp`.

use proc_macro::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Data, DeriveInput, Field, Fields, Variant, parse_macro_input, parse_quote};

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
