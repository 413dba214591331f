//! Sending pixels down the connection, where the server shares no memory or has another depth.
//!
//! softbuffer would send the whole window in one request, whose length is limited, and knows only
//! 8 bits a channel.

use std::borrow::Cow;
use std::os::fd::AsFd;

use rustix::fs::{MemfdFlags, ftruncate, memfd_create};
use rustix::net::{AddressFamily, sockopt};
use x11rb::connection::Connection;
use x11rb::image::{BitsPerPixel, Image, ImageOrder, ScanlinePad};
use x11rb::protocol::shm::ConnectionExt as _;
use x11rb::protocol::xproto::{ConnectionExt as _, CreateGCAux, VisualClass};
use x11rb::rust_connection::RustConnection;

use crate::compositor::{DisplayFrame, Headless};
use crate::geometry::Rect;
use crate::window::error::Fallible;

/// The bits of red, green and blue in a composed pixel.
const OWN_MASKS: [u32; 3] = [0xFF_0000, 0xFF00, 0xFF];

pub(in crate::window) struct ImageSender {
    connection: RustConnection,
    window: u32,
    context: u32,
    depth: u8,
    masks: [u32; 3],
    picture: Headless,
    bytes: Vec<u8>,
}

impl ImageSender {
    /// `None` if softbuffer can do better.
    pub fn if_needed(window: u32) -> Fallible<Option<Self>> {
        let (connection, _) = RustConnection::connect(None)?;
        let visual = connection.get_window_attributes(window)?.reply()?.visual;
        let depth = connection.get_geometry(window)?.reply()?.depth;
        let depths = connection
            .setup()
            .roots
            .iter()
            .flat_map(|it| &it.allowed_depths);
        let visual = depths
            .flat_map(|it| &it.visuals)
            .find(|it| it.visual_id == visual);
        let Some(visual) = visual
            .filter(|it| [VisualClass::TRUE_COLOR, VisualClass::DIRECT_COLOR].contains(&it.class))
        else {
            return Err(format!(
                "the X server has a palette of {depth} bits, and a window needs true colour"
            )
            .into());
        };
        let masks = [visual.red_mask, visual.green_mask, visual.blue_mask];
        if masks == OWN_MASKS && shares_memory(&connection).unwrap_or(false) {
            return Ok(None);
        }
        let context = connection.generate_id()?;
        connection
            .create_gc(context, window, &CreateGCAux::new().graphics_exposures(0))?
            .check()?;
        Ok(Some(Self {
            connection,
            window,
            context,
            depth,
            masks,
            picture: Headless::default(),
            bytes: Vec::new(),
        }))
    }

    /// Returns once the server has the pixels.
    pub fn show(&mut self, frame: &mut DisplayFrame<'_>) -> Fallible<()> {
        let pitch = frame.size().width as usize;
        let (pixels, changed) = self.picture.paint(frame)?;
        let (bits, len) = match self.depth {
            ..=8 => (BitsPerPixel::B8, 1),
            9..=16 => (BitsPerPixel::B16, 2),
            _ => (BitsPerPixel::B32, 4),
        };
        for rect in changed.rects() {
            self.bytes.clear();
            for &pixel in rows(pixels, pitch, *rect).flatten() {
                let pixel = if self.masks == OWN_MASKS {
                    pixel
                } else {
                    convert(pixel, self.masks)
                };
                self.bytes.extend_from_slice(&pixel.to_le_bytes()[..len]);
            }
            let (width, height) = (rect.width() as u16, rect.height() as u16);
            let bytes = Cow::Borrowed(self.bytes.as_slice());
            let image = Image::new(
                width,
                height,
                ScanlinePad::Pad8,
                self.depth,
                bits,
                ImageOrder::LsbFirst,
                bytes,
            )?;
            let (x, y) = (rect.left() as i16, rect.top() as i16);
            for request in image.native(self.connection.setup())?.put(
                &self.connection,
                self.window,
                self.context,
                x,
                y,
            )? {
                // The window's thread learns of a window that has gone.
                request.ignore_error();
            }
        }
        self.connection.get_input_focus()?.reply()?;
        Ok(())
    }
}

fn rows(pixels: &[u32], pitch: usize, rect: Rect) -> impl Iterator<Item = &[u32]> {
    let rows = pixels
        .chunks(pitch)
        .skip(rect.top() as usize)
        .take(rect.height() as usize);
    rows.map(move |row| &row[rect.left() as usize..rect.right() as usize])
}

fn convert(pixel: u32, masks: [u32; 3]) -> u32 {
    let [_, channels @ ..] = pixel.to_be_bytes();
    let place = |(channel, mask): (u8, u32)| {
        // Repeated, the byte fills a channel of any width from black to white.
        let wide = u32::from_be_bytes([channel; 4]);
        wide.checked_shr(mask.leading_zeros()).unwrap_or(0) & mask
    };
    channels.into_iter().zip(masks).map(place).sum()
}

/// A server behind ssh offers MIT-SHM too, so only a try can tell.
fn shares_memory(connection: &RustConnection) -> Fallible<bool> {
    if sockopt::socket_domain(connection.stream().as_fd())? != AddressFamily::UNIX {
        return Ok(false);
    }
    let version = connection.shm_query_version()?.reply()?;
    if (version.major_version, version.minor_version) < (1, 2) {
        return Ok(false);
    }
    let memory = memfd_create("frameloop", MemfdFlags::CLOEXEC)?;
    ftruncate(&memory, 4096)?;
    Ok(connection
        .shm_attach_fd(connection.generate_id()?, memory, true)?
        .check()
        .is_ok())
}
