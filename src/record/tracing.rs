//! The spans of the `tracing` crate, as spans of frames.

use tracing_core::Subscriber;
use tracing_core::span::{Attributes, Id};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::registry::LookupSpan;

use super::{Site, span};

/// Makes each `tracing` span a [`span`](fn@super::span), with its own name, file and line.
///
/// A span counts for as long as it is entered, so one around a future counts only its polls.
///
/// ```
/// use tracing_subscriber::layer::SubscriberExt;
///
/// let subscriber = tracing_subscriber::registry().with(frameloop::record::TracingLayer::new());
/// tracing::subscriber::set_global_default(subscriber)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct TracingLayer {}

impl TracingLayer {
    /// A layer that takes every span that the subscriber's filters let through.
    pub fn new() -> Self {
        Self {}
    }
}

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for TracingLayer {
    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, cx: Context<'_, S>) {
        if let Some(span) = cx.span(id) {
            let metadata = attributes.metadata();
            let file = metadata.file().unwrap_or(metadata.target());
            let site = Site::new(file, metadata.line().unwrap_or(0), Some(metadata.name()));
            span.extensions_mut().replace(site);
        }
    }

    fn on_enter(&self, id: &Id, cx: Context<'_, S>) {
        if let Some(site) = site(id, &cx) {
            span::enter(site);
        }
    }

    fn on_exit(&self, id: &Id, cx: Context<'_, S>) {
        if let Some(site) = site(id, &cx) {
            span::exit(&site);
        }
    }
}

fn site<S: Subscriber + for<'a> LookupSpan<'a>>(id: &Id, cx: &Context<'_, S>) -> Option<Site> {
    cx.span(id)?.extensions().get().cloned()
}
