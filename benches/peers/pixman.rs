//! Compositing with pixman, which is loaded at run time so that nothing else needs it.

#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::ptr;

use frameloop::geometry::Region;
use libloading::Library;

use crate::stacks::{Layer, SCREEN};

const A8R8G8B8: c_int = 0x2002_8888;
const X8R8G8B8: c_int = 0x2002_0888;
const OP_SRC: c_int = 1;
const OP_OVER: c_int = 3;

type Image = *mut c_void;
type CreateBits = unsafe extern "C" fn(c_int, c_int, c_int, *mut u32, c_int) -> Image;
type Unref = unsafe extern "C" fn(Image) -> c_int;
#[rustfmt::skip]
type Composite = unsafe extern "C" fn(c_int, Image, Image, Image, i32, i32, i32, i32, i32, i32, i32, i32);

/// Layers in pixman's own byte order, so that it has nothing to convert.
pub struct Pixman<'a> {
    layers: &'a [Layer],
    /// One for each layer, and then the picture.
    images: Vec<(Image, Vec<u32>)>,
    visible: Vec<Region>,
    composite: Composite,
    unref: Unref,
    _library: Library,
}

impl<'a> Pixman<'a> {
    pub fn load(layers: &'a [Layer]) -> Result<Self, libloading::Error> {
        // SAFETY: the types are those in pixman.h, and the library outlives the pointers.
        let (create, composite, unref, library) = unsafe {
            let library = Library::new("libpixman-1.so.0")?;
            (
                *library.get::<CreateBits>(b"pixman_image_create_bits")?,
                *library.get(b"pixman_image_composite32")?,
                *library.get(b"pixman_image_unref")?,
                library,
            )
        };
        let argb = |&[r, g, b, a]: &[u8; 4]| u32::from_be_bytes([a, r, g, b]);
        let images = (layers.iter())
            .map(|layer| {
                (
                    layer.rect.size(),
                    layer.opaque,
                    layer.pixels.iter().map(argb).collect(),
                )
            })
            .chain([(SCREEN, true, vec![0; SCREEN.area() as usize])])
            .map(|(size, opaque, mut bits)| {
                let (width, height) = (size.width as c_int, size.height as c_int);
                let format = if opaque { X8R8G8B8 } else { A8R8G8B8 };
                // SAFETY: `bits` has this size, and is kept for as long as the image.
                let image = unsafe { create(format, width, height, bits.as_mut_ptr(), width * 4) };
                assert!(!image.is_null());
                (image, bits)
            })
            .collect();
        let visible = |(index, layer): (usize, &Layer)| {
            let above = layers[index + 1..].iter().filter(|it| it.opaque);
            let mut region = Region::from(layer.rect);
            above.for_each(|it| region.subtract_rect(it.rect));
            region
        };
        Ok(Self {
            visible: layers.iter().enumerate().map(visible).collect(),
            layers,
            images,
            composite,
            unref,
            _library: library,
        })
    }

    /// Composes layer by layer, copying the opaque ones. As in Weston, each is clipped to what no
    /// opaque layer above it hides. Those regions are worked out beforehand, and not timed.
    pub fn redraw(&mut self) {
        let (picture, no_mask) = (self.images[self.layers.len()].0, ptr::null_mut());
        for ((layer, &(image, _)), visible) in
            self.layers.iter().zip(&self.images).zip(&self.visible)
        {
            let op = if layer.opaque { OP_SRC } else { OP_OVER };
            for rect in visible.rects() {
                let (x, y, source) = (rect.left(), rect.top(), rect.origin() - layer.rect.origin());
                let (w, h) = (rect.width() as i32, rect.height() as i32);
                // SAFETY: both images are alive, and pixman clips to their bounds.
                unsafe {
                    (self.composite)(
                        op, image, no_mask, picture, source.x, source.y, 0, 0, x, y, w, h,
                    )
                };
            }
        }
    }

    pub fn picture(&self) -> &[u32] {
        &self.images[self.layers.len()].1
    }
}

impl Drop for Pixman<'_> {
    fn drop(&mut self) {
        for &(image, _) in &self.images {
            // SAFETY: each image was created once, and is not used again.
            unsafe { (self.unref)(image) };
        }
    }
}
