//! Reads a trait, and finds each thing in it that cannot cross a link.

use proc_macro2::TokenStream;
use quote::{ToTokens, format_ident};
use syn::ext::IdentExt;
use syn::parse::Parser;
use syn::{
    Attribute, Error, Expr, ExprLit, FnArg, GenericArgument, Ident, ItemTrait, Lit, LitInt, LitStr,
    Pat, PathArguments, ReceiverKind, Result, ReturnType, Safety, TraitItem, TraitItemFn, Type,
};

/// The names that the trait or its proxy has already.
const RESERVED: [&str; 5] = ["dump", "extension", "on_looper", "on_pool", "with_timeout"];
/// The numbers below this belong to the methods that every object has.
const FIRST_NUMBER: u32 = 16;

pub(crate) struct Interface {
    /// Without this crate's marks.
    pub(crate) item: ItemTrait,
    pub(crate) name: String,
    pub(crate) version: u32,
    pub(crate) methods: Vec<Method>,
}

pub(crate) struct Method {
    pub(crate) ident: Ident,
    pub(crate) docs: Vec<Attribute>,
    pub(crate) number: u32,
    pub(crate) is_mut: bool,
    pub(crate) arguments: Vec<Argument>,
    pub(crate) answer: Answer,
}

pub(crate) enum Argument {
    Value(Ident, Type),
    /// With the type that is referred to.
    Borrowed(Ident, Type),
    Caller,
    Reply,
}

/// How a method answers, and with what.
pub(crate) enum Answer {
    OneWay,
    Returned(Type),
    Fallible(Type),
    Later(Type),
}

/// FNV-1a, moved past the reserved numbers.
pub(crate) fn number(name: &str) -> u32 {
    let hash = name.bytes().fold(0x811C_9DC5_u32, |hash, byte| {
        (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193)
    });
    if hash < FIRST_NUMBER {
        hash + FIRST_NUMBER
    } else {
        hash
    }
}

fn refuse<T>(at: impl ToTokens, why: impl std::fmt::Display) -> Result<T> {
    Err(Error::new_spanned(at, why))
}

fn is_mark(attribute: &Attribute) -> bool {
    attribute.path().is_ident("one_way") || attribute.path().is_ident("renamed_from")
}

fn remove_marks(item: &mut ItemTrait) {
    for member in &mut item.items {
        if let TraitItem::Fn(method) = member {
            method.attrs.retain(|attribute| !is_mark(attribute));
        }
    }
}

pub(crate) fn without_marks(item: TokenStream) -> TokenStream {
    syn::parse2(item.clone()).map_or(item, |mut item| {
        remove_marks(&mut item);
        item.into_token_stream()
    })
}

pub(crate) fn interface(options: TokenStream, item: TokenStream) -> Result<Interface> {
    let not_a_trait =
        |error: Error| Error::new(error.span(), format!("an interface is a trait: {error}"));
    let mut item: ItemTrait = syn::parse2(item).map_err(not_a_trait)?;
    let (mut name, mut version) = (item.ident.unraw().to_string(), 1);
    let option = syn::meta::parser(|option| {
        if option.path.is_ident("name") {
            name = option.value()?.parse::<LitStr>()?.value();
        } else if option.path.is_ident("version") {
            version = option.value()?.parse::<LitInt>()?.base10_parse()?;
        } else {
            return Err(option.error("an interface's options are `name` and `version`"));
        }
        Ok(())
    });
    option.parse2(options)?;
    if !item.generics.params.is_empty() {
        return refuse(
            &item.generics,
            "an interface cannot be generic: both processes must agree on its types",
        );
    }
    let (mut methods, mut errors) = (Vec::<Method>::new(), Vec::new());
    for member in &item.items {
        let found = match member {
            TraitItem::Fn(function) => method(function).and_then(|new| check_names(&methods, new)),
            other => refuse(other, "an interface has only methods"),
        };
        found.map_or_else(|error| errors.push(error), |method| methods.push(method));
    }
    let combine = |mut all: Error, error| {
        all.combine(error);
        all
    };
    remove_marks(&mut item);
    errors.into_iter().reduce(combine).map_or(
        Ok(Interface {
            item,
            name,
            version,
            methods,
        }),
        Err,
    )
}

fn check_names(earlier: &[Method], new: Method) -> Result<Method> {
    let name = new.ident.unraw().to_string();
    if RESERVED.contains(&name.as_str()) {
        return refuse(
            &new.ident,
            format!("every interface has `{name}` already: choose another name"),
        );
    }
    for other in earlier {
        let theirs = other.ident.unraw().to_string();
        if other.number == new.number {
            return refuse(
                &new.ident,
                format!("`{name}` would have the same number as `{theirs}`: rename one"),
            );
        } else if name == format!("{theirs}_async") || theirs == format!("{name}_async") {
            return refuse(
                &new.ident,
                format!(
                    "the proxy has an `_async` form of each method, so `{name}` clashes with `{theirs}`"
                ),
            );
        }
    }
    Ok(new)
}

fn method(function: &TraitItemFn) -> Result<Method> {
    let signature = &function.sig;
    if let Some(keyword) = &signature.asyncness {
        return refuse(
            keyword,
            "a method cannot be `async`: callers await its `_async` form, and it can answer later with a `Reply<T>`",
        );
    } else if !signature.generics.params.is_empty() {
        return refuse(
            &signature.generics,
            "a method cannot be generic: both processes must agree on its types",
        );
    } else if let Safety::Unsafe(keyword) = &signature.safety {
        return refuse(
            keyword,
            "a method cannot be `unsafe`: any process may call it",
        );
    } else if let Some(attribute) = function.attrs.iter().find(|it| it.path().is_ident("cfg")) {
        return refuse(
            attribute,
            "a method cannot be conditional: keep it, and have it fail as unsupported",
        );
    }
    let is_mut = match signature.inputs.first() {
        Some(FnArg::Receiver(receiver)) => match &receiver.kind {
            ReceiverKind::Reference(_, _, mutability) => mutability.is_some(),
            _ => return refuse(receiver, "a method takes `&self` or `&mut self`"),
        },
        _ => return refuse(&signature.ident, "a method takes `&self` or `&mut self`"),
    };
    let (mut arguments, mut later) = (Vec::new(), None);
    for (index, input) in signature.inputs.iter().enumerate() {
        let FnArg::Typed(typed) = input else { continue };
        let name = match &*typed.pat {
            Pat::Ident(pattern) => pattern.ident.clone(),
            _ => format_ident!("argument_{index}"),
        };
        if let Some(result) = only_argument_of("Reply", &typed.ty) {
            if later.replace(owned(result)?).is_some() {
                return refuse(&typed.ty, "a method has one `Reply` at most");
            }
            arguments.push(Argument::Reply);
        } else {
            arguments.push(argument(name, &typed.ty)?);
        }
    }
    Ok(Method {
        ident: signature.ident.clone(),
        docs: function
            .attrs
            .iter()
            .filter(|it| it.path().is_ident("doc"))
            .cloned()
            .collect(),
        number: number(&wire_name(function)?),
        is_mut,
        arguments,
        answer: answer(function, later)?,
    })
}

fn argument(name: Ident, kind: &Type) -> Result<Argument> {
    let is_caller = |kind: &Type| matches!(kind, Type::Path(it) if it.path.segments.last().is_some_and(|it| it.ident == "Caller"));
    match kind {
        Type::Reference(reference) if reference.mutability.is_some() => refuse(
            kind,
            "an argument is copied, so it cannot be `&mut`: return the new value",
        ),
        Type::Reference(reference) if is_caller(&reference.elem) => Ok(Argument::Caller),
        Type::Reference(reference) => Ok(Argument::Borrowed(name, owned(&reference.elem)?)),
        _ if is_caller(kind) => refuse(kind, "take the caller as `&Caller`"),
        _ => Ok(Argument::Value(name, owned(kind)?)),
    }
}

fn answer(function: &TraitItemFn, later: Option<Type>) -> Result<Answer> {
    let one_way = function
        .attrs
        .iter()
        .find(|it| it.path().is_ident("one_way"));
    one_way
        .map(|mark| mark.meta.require_path_only())
        .transpose()?;
    match (&function.sig.output, one_way, later) {
        (ReturnType::Type(_, result), Some(_), _) => refuse(
            result,
            "a one-way method returns nothing: its caller does not wait",
        ),
        (ReturnType::Type(_, result), _, Some(_)) => {
            refuse(result, "a method that takes a `Reply` returns nothing")
        }
        (_, Some(mark), Some(_)) => refuse(
            mark,
            "a one-way method takes no `Reply`: its caller does not wait",
        ),
        (_, Some(_), _) => Ok(Answer::OneWay),
        (_, _, Some(result)) => Ok(Answer::Later(result)),
        (ReturnType::Type(_, result), ..) => match only_argument_of("Result", result) {
            Some(value) => owned(value).map(Answer::Fallible),
            None => owned(result).map(Answer::Returned),
        },
        (ReturnType::Default, ..) => Ok(Answer::Returned(syn::parse_quote!(()))),
    }
}

fn wire_name(function: &TraitItemFn) -> Result<String> {
    match function
        .attrs
        .iter()
        .find(|it| it.path().is_ident("renamed_from"))
    {
        None => Ok(function.sig.ident.unraw().to_string()),
        Some(mark) => match mark.meta.require_name_value().map(|it| &it.value) {
            Ok(Expr::Lit(ExprLit {
                lit: Lit::Str(name),
                ..
            })) => Ok(name.value()),
            _ => refuse(mark, "write `#[renamed_from = \"old_name\"]`"),
        },
    }
}

/// Refuses a type that the receiver of a message could not make.
fn owned(kind: &Type) -> Result<Type> {
    match kind {
        Type::Reference(_) => {
            return refuse(kind, "this value arrives in a message, so it must be owned");
        }
        Type::ImplTrait(_) | Type::TraitObject(_) => {
            return refuse(
                kind,
                "both processes must agree on this type: name it, or pass an object as its proxy",
            );
        }
        Type::Path(path)
            if path
                .path
                .segments
                .first()
                .is_some_and(|it| it.ident == "Self") =>
        {
            return refuse(
                kind,
                "a service stays in its process: pass its proxy in place of `Self`",
            );
        }
        Type::Path(_) => type_arguments(kind)
            .into_iter()
            .try_for_each(|it| owned(it).map(drop))?,
        Type::Tuple(tuple) => tuple.elems.iter().try_for_each(|it| owned(it).map(drop))?,
        Type::Slice(slice) => _ = owned(&slice.elem)?,
        Type::Array(array) => _ = owned(&array.elem)?,
        Type::Group(group) => _ = owned(&group.elem)?,
        _ => {}
    }
    Ok(kind.clone())
}

fn type_arguments(kind: &Type) -> Vec<&Type> {
    let Type::Path(path) = kind else {
        return Vec::new();
    };
    let Some(PathArguments::AngleBracketed(list)) =
        path.path.segments.last().map(|it| &it.arguments)
    else {
        return Vec::new();
    };
    let types = list.args.iter().filter_map(|it| match it {
        GenericArgument::Type(kind) => Some(kind),
        _ => None,
    });
    types.collect()
}

/// The `T` of a type that is written `name<T>`.
fn only_argument_of<'a>(name: &str, kind: &'a Type) -> Option<&'a Type> {
    match (kind, &type_arguments(kind)[..]) {
        (Type::Path(path), &[only]) if path.path.segments.last()?.ident == name => Some(only),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The text that the first error points at, and its message.
    fn error(options: &str, source: &str) -> (String, String) {
        let error = interface(options.parse().unwrap(), source.parse().unwrap())
            .err()
            .unwrap();
        (error.span().source_text().unwrap(), error.to_string())
    }

    #[test]
    fn each_mistake_in_a_method_is_pointed_at() {
        for (member, place, reason) in [
            ("fn a(self);", "self", "takes `&self`"),
            ("fn a(self: Box<Self>);", "self: Box<Self>", "takes `&self`"),
            ("fn new() -> u32;", "new", "takes `&self`"),
            ("async fn a(&self);", "async", "cannot be `async`"),
            ("unsafe fn a(&self);", "unsafe", "cannot be `unsafe`"),
            ("fn a<T>(&self, b: T);", "<T>", "cannot be generic"),
            (
                "fn a(&self, b: &mut u32);",
                "&mut u32",
                "return the new value",
            ),
            ("fn a(&self, b: Vec<&str>);", "&str", "must be owned"),
            ("fn a(&self, b: &[&str]);", "&str", "must be owned"),
            (
                "fn a(&self) -> Result<(u8, &str)>;",
                "&str",
                "must be owned",
            ),
            ("fn a(&self, b: impl Debug);", "impl Debug", "name it"),
            (
                "fn a(&self, b: Box<dyn Other>);",
                "dyn Other",
                "as its proxy",
            ),
            ("fn a(&self) -> Self;", "Self", "pass its proxy"),
            ("fn a(&self, b: Caller);", "Caller", "`&Caller`"),
            ("#[one_way] fn a(&self) -> u32;", "u32", "returns nothing"),
            (
                "#[one_way] fn a(&self, b: Reply<u8>);",
                "#[one_way]",
                "takes no `Reply`",
            ),
            ("fn a(&self, b: Reply<u8>) -> i8;", "i8", "returns nothing"),
            (
                "fn a(&self, b: Reply<u8>, c: Reply<i8>);",
                "Reply<i8>",
                "one `Reply` at most",
            ),
            ("#[cfg(unix)] fn a(&self);", "#[cfg(unix)]", "conditional"),
            (
                "#[renamed_from(b)] fn a(&self);",
                "#[renamed_from(b)]",
                "write `",
            ),
            (
                "fn b(&self); #[renamed_from = \"b\"] fn a(&self);",
                "a",
                "same number as `b`",
            ),
            (
                "fn costarring(&self); fn liquid(&self);",
                "liquid",
                "same number",
            ),
            (
                "fn a(&self); fn a_async(&self);",
                "a_async",
                "clashes with `a`",
            ),
            ("fn dump(&self);", "dump", "already"),
            ("const A: u32;", "const A: u32;", "only methods"),
            ("type A;", "type A;", "only methods"),
        ] {
            let (found, message) = error("", &format!("trait T {{ {member} }}"));
            assert_eq!(found, place, "{member}: {message}");
            assert!(message.contains(reason), "{member}: {message}");
        }
    }

    #[test]
    fn each_mistake_around_the_methods_is_pointed_at() {
        assert_eq!(error("", "trait T<A> {}").0, "<A>");
        assert_eq!(error("", "struct S;").0, "struct");
        assert_eq!(error("nmae = \"a\"", "trait T {}").0, "nmae");
        assert_eq!(error("version = \"2\"", "trait T {}").0, "\"2\"");
    }

    #[test]
    fn numbers_are_the_fnv_1a_hashes_of_names() {
        assert_eq!((number("a"), number("foobar")), (0xE40C_292C, 0xBF9C_F968));
    }
}
