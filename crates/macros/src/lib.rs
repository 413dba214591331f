//! The attribute that `frameloop::binder` re-exports. Use it from there.

mod expand;
mod parse;

use proc_macro::TokenStream;

/// Makes a Binder interface of a trait. For `trait Counter` it writes `CounterProxy`.
///
/// # The trait
/// Each method takes `&self` or `&mut self`. Arguments and results are any serde values, among them
/// `Fd`, `SharedMemory`, `Object` and proxies. An argument may be a shared reference such as `&str`.
///
/// | In the trait | Meaning |
/// |---|---|
/// | `#[one_way]` on a method | the caller does not wait, and there is no result |
/// | an argument of type `&Caller` | who calls; the proxy leaves it out |
/// | an argument of type `Reply<T>` | the method answers later, with a `T`; the proxy leaves it out |
/// | `-> binder::Result<T>` | the method may fail with a `Status`; the proxy returns the same type |
/// | `#[renamed_from = "old"]` on a method | it keeps the number that it had under that name |
/// | `#[interface(name = "org.example.Counter")]` | the interface's name, which is otherwise the trait's |
/// | `#[interface(version = 2)]` | what `Object::describe` says; the default is 1 |
///
/// The trait gains two methods that a service may override: `dump(&self, &[String]) -> String`,
/// for `frameloop service dump`, and `extension(&self) -> Option<Object>`.
///
/// # The proxy
/// | Item | What it does |
/// |---|---|
/// | `on_looper(&local, service)` | binds a service to a looper |
/// | `on_pool(&pool, service)` | binds one to a pool, if every method takes `&self` |
/// | `add(..) -> Result<T>` | calls the method `add`, and waits |
/// | `add_async(..) -> Pending<T>` | calls it, and gives a future |
/// | `with_timeout(timeout)` | the same object, with another deadline for its calls |
///
/// A proxy dereferences to `Object`, converts to and from it, and can be cloned, compared, hashed
/// and sent in calls.
#[proc_macro_attribute]
pub fn interface(options: TokenStream, item: TokenStream) -> TokenStream {
    match parse::interface(options.into(), item.clone().into()) {
        Ok(interface) => expand::interface(&interface).into(),
        Err(error) => {
            // The trait is kept, or each use of it would be a further error.
            let (error, kept) = (
                error.into_compile_error(),
                parse::without_marks(item.into()),
            );
            quote::quote!(#error #kept).into()
        }
    }
}
