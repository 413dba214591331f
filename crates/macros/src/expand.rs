//! Writes an interface's proxy and stubs. Each use of a user's type has that type's span, so that a
//! type that serde cannot handle is pointed at.

use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{Ident, parse_quote};

use crate::parse::{self, Answer, Argument, Interface, Method};

pub(crate) fn interface(interface: &Interface) -> TokenStream {
    let Interface {
        item,
        name,
        version,
        methods,
    } = interface;
    let (ident, visibility) = (&item.ident, &item.vis);
    let (proxy, number) = (format_ident!("{ident}Proxy"), parse::number(name));
    let mut item = item.clone();
    item.items.push(parse_quote! {
        /// Describes the service's state, for `frameloop service dump`.
        fn dump(&self, _arguments: &[::std::string::String]) -> ::std::string::String {
            ::std::string::String::new()
        }
    });
    item.items.push(parse_quote! {
        /// A further object that the service offers, of any interface.
        fn extension(&self) -> ::std::option::Option<::frameloop::binder::Object> {
            ::std::option::Option::None
        }
    });
    let descriptors = methods.iter().map(|method| {
        let (own, label) = (
            method.number,
            format!("{}.{}", ident.unraw(), method.ident.unraw()),
        );
        quote!(__generated::Method { interface: #number, number: #own, label: #label })
    });
    let calls = methods
        .iter()
        .enumerate()
        .map(|(index, method)| call(index, method, visibility));
    let looper_stub = stub(interface, |is_mut| match is_mut {
        true => quote!(&mut *__generated::Request::borrow_mut(__service)?),
        false => quote!(&*__generated::Request::borrow(__service)?),
    });
    let on_pool = methods.iter().all(|method| !method.is_mut).then(|| {
        let stub = stub(interface, |_| quote!(__service));
        quote! {
            /// Makes an object whose methods run on a pool, several at a time.
            #[track_caller]
            #visibility fn on_pool<__Service>(pool: &::frameloop::binder::Pool, service: __Service) -> Self
            where
                __Service: #ident + ::std::marker::Send + ::std::marker::Sync + 'static,
            {
                Self(__generated::on_pool(pool, &__INTERFACE, service, #stub))
            }
        }
    });
    let (doc, conversions) = (
        format!("A reference to an object that implements [`{ident}`]."),
        conversions(&proxy),
    );
    quote! {
        #item

        #[doc = #doc]
        #[derive(Clone, Debug, PartialEq, Eq, Hash)]
        #visibility struct #proxy(::frameloop::binder::Object);

        const _: () = {
            use ::frameloop::binder::generated as __generated;

            static __INTERFACE: __generated::Interface = __generated::Interface {
                name: #name,
                number: #number,
                version: #version,
                methods: &[#(#descriptors),*],
            };

            #[allow(dead_code, unused_mut, clippy::all, clippy::pedantic)]
            impl #proxy {
                /// Makes an object whose methods run on a looper, one at a time, between its messages.
                #[track_caller]
                #visibility fn on_looper<__Service>(local: &::frameloop::looper::Local, service: __Service) -> Self
                where
                    __Service: #ident + 'static,
                {
                    Self(__generated::on_looper(local, &__INTERFACE, service, #looper_stub))
                }

                #on_pool

                /// The same object, whose calls wait this long at most. One-way calls then wait for room.
                #[must_use]
                #visibility fn with_timeout(&self, timeout: ::std::time::Duration) -> Self {
                    Self(self.0.with_timeout(timeout))
                }

                #(#calls)*
            }

            #conversions
        };
    }
}

/// A method of the proxy, and its awaitable form.
fn call(index: usize, method: &Method, visibility: &syn::Visibility) -> TokenStream {
    let Method { ident, docs, .. } = method;
    let (mut parameters, mut writer) = (Vec::new(), quote!(__generated::Writer::default()));
    for argument in &method.arguments {
        let (name, kind) = match argument {
            Argument::Value(name, kind) => (name, quote!(#kind)),
            Argument::Borrowed(name, kind) => (name, quote_spanned!(kind.span()=> &#kind)),
            Argument::Caller | Argument::Reply => continue,
        };
        parameters.push(quote!(#name: #kind));
        writer.extend(quote_spanned!(kind.span()=> .put::<#kind>(&#name)));
    }
    let summary = format!("Calls `{}`.", ident.unraw());
    let docs = if docs.is_empty() {
        quote!(#[doc = #summary])
    } else {
        quote!(#(#docs)*)
    };
    let arguments = quote!(&self.0, &__INTERFACE.methods[#index], #writer);
    let (Answer::Returned(result) | Answer::Fallible(result) | Answer::Later(result)) =
        &method.answer
    else {
        return quote! {
            #docs
            #[track_caller]
            #visibility fn #ident(&self, #(#parameters),*) -> ::frameloop::binder::Result<()> {
                __generated::send(#arguments)
            }
        };
    };
    let awaitable = format_ident!("{ident}_async");
    let summary = format!("Like [`Self::{}`], but gives a future.", ident.unraw());
    quote! {
        #docs
        #[track_caller]
        #visibility fn #ident(&self, #(#parameters),*) -> ::frameloop::binder::Result<#result> {
            __generated::call::<#result>(#arguments)
        }

        #[doc = #summary]
        #visibility fn #awaitable(&self, #(#parameters),*) -> ::frameloop::binder::Pending<#result> {
            __generated::start(#arguments)
        }
    }
}

/// A closure that runs a request. `service` gives the expression for `&self` or `&mut self`.
fn stub(interface: &Interface, service: impl Fn(bool) -> TokenStream) -> TokenStream {
    let trait_name = &interface.item.ident;
    let arms = interface.methods.iter().map(|method| {
        let (number, ident, this) = (method.number, &method.ident, service(method.is_mut));
        let (mut reads, mut passed) = (Vec::new(), Vec::new());
        for (index, argument) in method.arguments.iter().enumerate() {
            let local = Ident::new(&format!("__argument_{index}"), Span::call_site());
            let mut read = |name: &Ident, kind: TokenStream| {
                let name = name.unraw().to_string();
                reads.push(quote!(let #local = __reader.take::<#kind>(#name)?;));
            };
            passed.push(match argument {
                Argument::Value(name, kind) => {
                    read(name, quote!(#kind));
                    quote!(#local)
                }
                Argument::Borrowed(name, kind) => {
                    read(name, owned_form(kind));
                    quote!(&#local)
                }
                Argument::Caller => quote!(&::std::clone::Clone::clone(__request.caller())),
                Argument::Reply => quote!(__request.reply()),
            });
        }
        let answer = match &method.answer {
            Answer::OneWay => quote!(__request.answer(&__result)),
            Answer::Returned(kind) => quote!(__request.answer::<#kind>(&__result)),
            Answer::Fallible(kind) => {
                let result = quote_spanned!(kind.span()=> __result);
                quote!(__request.answer_result::<#kind>(#result))
            }
            Answer::Later(_) => quote!(::std::result::Result::Ok(__result)),
        };
        quote! {
            #number => {
                let mut __reader = __request.arguments()?;
                #(#reads)*
                ::std::mem::drop(__reader);
                let __result = <__Service as #trait_name>::#ident(#this, #(#passed),*);
                #answer
            }
        }
    });
    let this = service(false);
    quote! {
        |__service, __request| match __request.method() {
            #(#arms)*
            _ => __request.other(
                |arguments| ::std::result::Result::Ok(<__Service as #trait_name>::dump(#this, arguments)),
                || ::std::result::Result::Ok(<__Service as #trait_name>::extension(#this)),
            ),
        }
    }
}

/// The type to read for an argument that is a reference to `kind`. A box needs no `Clone`.
fn owned_form(kind: &syn::Type) -> TokenStream {
    quote_spanned!(kind.span()=> ::std::boxed::Box<#kind>)
}

fn conversions(proxy: &Ident) -> TokenStream {
    quote! {
        impl ::std::ops::Deref for #proxy {
            type Target = ::frameloop::binder::Object;

            fn deref(&self) -> &Self::Target {
                &self.0
            }
        }

        impl ::std::convert::AsRef<::frameloop::binder::Object> for #proxy {
            fn as_ref(&self) -> &::frameloop::binder::Object {
                &self.0
            }
        }

        impl ::std::convert::From<::frameloop::binder::Object> for #proxy {
            fn from(object: ::frameloop::binder::Object) -> Self {
                Self(object)
            }
        }

        impl ::std::convert::From<#proxy> for ::frameloop::binder::Object {
            fn from(proxy: #proxy) -> Self {
                proxy.0
            }
        }

        impl __generated::serde::Serialize for #proxy {
            fn serialize<S: __generated::serde::Serializer>(&self, serializer: S) -> ::std::result::Result<S::Ok, S::Error> {
                __generated::serde::Serialize::serialize(&self.0, serializer)
            }
        }

        impl<'de> __generated::serde::Deserialize<'de> for #proxy {
            fn deserialize<D: __generated::serde::Deserializer<'de>>(deserializer: D) -> ::std::result::Result<Self, D::Error> {
                __generated::serde::Deserialize::deserialize(deserializer).map(Self)
            }
        }
    }
}
