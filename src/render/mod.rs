//! The software compositor's core: a tree of layers in, a picture out.
//!
//! A [`Scene`] has no thread and no clock. A [`compositor`](crate::compositor) runs one for its
//! apps; use one directly to blend buffers into pixels of your own.
//!
//! ```
//! use frameloop::geometry::{Color, Point, Size};
//! use frameloop::render::{Property, Scene};
//!
//! let mut scene = Scene::new(Size::new(100, 100))?;
//! let square = scene.add()?;
//! scene.set(square, Property::Color(Color::hex(0xFF8000)))?;
//! scene.set(square, Property::Size(Some(Size::new(10, 10))))?;
//! let mut picture = vec![0; 100 * 100];
//! scene.compose(&mut picture, 0)?;
//! assert_eq!(picture[0], 0xFF_FF8000);
//!
//! scene.set(square, Property::Position(Point::new(50, 50)))?;
//! let repainted = scene.compose(&mut picture, 1)?;
//! assert_eq!(repainted.area(), 200);
//! # Ok::<(), frameloop::render::SceneError>(())
//! ```

mod damage;
mod error;
mod group;
mod layout;
mod paint;
mod scale;
mod scene;
mod sweep;
mod target;
mod tree;

pub use error::SceneError;
pub(crate) use layout::Placement;
pub use scene::Scene;
pub use tree::{MAX_DEPTH, MAX_LAYERS, NodeId, Property};
