//! Apps, and the views and layers that they show.
//!
//! An [`App`] is a looper thread that is connected to a compositor. It shows [`View`]s, each in a
//! layer of its own. The same view runs in a window, in a benchmark or in another process.
//!
//! ```
//! use std::time::Duration;
//! use frameloop::compositor::{Compositor, HeadlessOptions};
//! use frameloop::geometry::Color;
//! use frameloop::surface::Canvas;
//! use frameloop::time::Simulation;
//! use frameloop::view::View;
//!
//! struct Sky;
//!
//! impl View for Sky {
//!     fn draw(&mut self, canvas: &mut Canvas) {
//!         canvas.clear(Color::hex(0x87ceeb));
//!     }
//! }
//!
//! let simulation = Simulation::new();
//! let compositor = Compositor::headless(HeadlessOptions::new().size((64, 48)))?;
//! compositor.spawn_app("sky", |app| app.show(Sky))?;
//! simulation.advance(Duration::from_millis(100))?;
//! assert_eq!(compositor.screenshot()?.pixel(0, 0), Some(Color::hex(0x87ceeb)));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod app;
mod connection;
mod context;
mod error;
mod events;
mod frame;
mod handle;
mod layer;
mod layer_options;
mod layer_tree;
mod root;
mod session;
pub(crate) mod setup;
mod surface_adapter;
mod transaction;
pub(crate) mod window;

use std::any::Any;

pub use app::App;
pub use context::ViewContext;
pub use error::LayerError;
pub use events::AppEvent;
pub use handle::{UpdateError, ViewHandle, ViewRoot};
pub use layer::{Layer, LayerId, NextBuffer};
pub use layer_options::LayerOptions;
pub use session::AppHandle;
#[cfg(feature = "remote")]
pub(crate) use session::Session;
pub use setup::Setup;
pub use transaction::Transaction;
#[cfg(feature = "wm")]
use window::Window;

use crate::input::InputEvent;
use crate::surface::Canvas;
use crate::vsync::Frame;

/// Something that draws one layer and takes its input.
///
/// A view lives on its app's thread, and need not be `Send`. Within a frame the order is batched
/// `input`, `animate`, `layout`, `draw`, each only if it is needed. In a view's first frame, and
/// the first after the display is resized, `layout` comes before `animate`, which so knows its size.
#[allow(unused_variables)]
pub trait View: Any {
    /// Places the view, with [`ViewContext::set_bounds`]. A view that has never been given bounds
    /// fills the display.
    ///
    /// It is called before the first frame, when the display's size or scale has changed, and
    /// after [`ViewContext::request_layout`].
    fn layout(&mut self, cx: &mut ViewContext) {}

    /// Handles an event. Moves come once a frame, with their history; the others come at once.
    fn input(&mut self, event: &InputEvent, cx: &mut ViewContext) {}

    /// The view has gained or lost the keyboard.
    fn focus(&mut self, focused: bool, cx: &mut ViewContext) {}

    /// Moves things to where they should be at [`Frame::present_time`].
    ///
    /// It is called in each frame that the view has asked for. If it invalidates the view,
    /// changes its layer or requests a frame, it is called in the next frame too. So an animation
    /// runs until this does nothing.
    fn animate(&mut self, frame: &Frame, cx: &mut ViewContext) {}

    /// Paints what was invalidated. Drawing is clipped to that, so painting everything is correct.
    ///
    /// Those pixels start out transparent, unless the layer is [opaque](LayerOptions::opaque):
    /// then they are stale, and must all be painted.
    fn draw(&mut self, canvas: &mut Canvas);
}
