//! Showing frames on a card: two dumb buffers, and page flips.

use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;
use std::{io, mem};

use drm::Device as _;
use drm::buffer::{Buffer as _, DrmFourcc};
use drm::control::dumbbuffer::{DumbBuffer, DumbMapping};
use drm::control::{ClipRect, Device as _, Event, PageFlipFlags, crtc, framebuffer};
use parking_lot::Mutex;

use super::DeviceError;
use super::card::{Card, Output};
use crate::compositor::{Display, DisplayEvent, DisplayFeed, DisplayFrame, PresentTime};
use crate::looper::{Interest, Local, Repeat};
use crate::time::{Clock, Timestamp, Wait};

/// A flip that has not happened after this long is given up.
const FLIP_TIMEOUT: Duration = Duration::from_secs(1);

/// The compositor's thread presents through this, and the input thread suspends it.
#[derive(Clone)]
pub(super) struct Screen(Arc<Mutex<State>>);

struct State {
    /// The one that is drawn next comes first.
    buffers: [Buffer; 2],
    card: Card,
    output: Output,
    /// What the screen showed before.
    original: Option<crtc::Info>,
    feed: Option<DisplayFeed>,
    is_master: bool,
    needs_mode_set: bool,
    /// The frame whose flip has been asked for, and has not happened.
    flipping: Option<u64>,
    /// Whether the last flip came with a count of vblanks. A virtual card flips at once, with none.
    has_vblank: bool,
}

struct Buffer {
    framebuffer: framebuffer::Handle,
    bytes: DumbMapping<'static>,
    pitch: usize,
    is_painted: bool,
}

impl Buffer {
    /// The kernel frees it when the card is closed.
    fn new(card: &Card, output: Output) -> io::Result<Self> {
        let size = (output.size().width, output.size().height);
        let buffer = card.create_dumb_buffer(size, DrmFourcc::Xrgb8888, 32)?;
        Ok(Self {
            framebuffer: card.add_framebuffer(&buffer, 24, 32)?,
            pitch: buffer.pitch() as usize / 4,
            // A mapping borrows these few words. Mapping for each frame would fault in every page.
            bytes: card.map_dumb_buffer(Box::leak(Box::new(buffer)))?,
            is_painted: false,
        })
    }
}

impl Screen {
    pub fn new(card: Card, output: Output) -> Result<Self, DeviceError> {
        let buffer = || {
            let refused = |error| format!("the card gives no buffer of {}: {error}", output.size());
            Buffer::new(&card, output).map_err(|error| DeviceError::System(refused(error)))
        };
        Ok(Self(Arc::new(Mutex::new(State {
            buffers: [buffer()?, buffer()?],
            original: card.get_crtc(output.crtc).ok(),
            card,
            output,
            feed: None,
            is_master: true,
            needs_mode_set: true,
            flipping: None,
            has_vblank: false,
        }))))
    }

    /// Leaves the card to whoever has the next virtual terminal.
    pub fn suspend(&self) -> io::Result<()> {
        let mut state = self.0.lock();
        if state.is_master {
            state.card.release_master_lock()?;
        }
        state.is_master = false;
        Ok(())
    }

    /// Takes the card back. The next frame sets the mode.
    pub fn resume(&self) -> io::Result<()> {
        let mut state = self.0.lock();
        state.card.acquire_master_lock()?;
        (state.is_master, state.needs_mode_set) = (true, true);
        Ok(())
    }
}

impl State {
    fn read_events(&mut self) -> io::Result<()> {
        let events = match self.card.receive_events() {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(()),
            events => events?,
        };
        for event in events {
            let Event::PageFlip(flip) = event else {
                continue;
            };
            let (frame, time) = (self.flipping.take(), Timestamp::ZERO + flip.duration);
            self.has_vblank = flip.frame != 0;
            if let Some((frame, feed)) = frame.zip(self.feed.as_ref()).filter(|_| self.has_vblank) {
                feed.send(DisplayEvent::Vsync {
                    time,
                    count: Some(flip.frame.into()),
                });
                feed.send(DisplayEvent::Presented { frame, time });
            }
        }
        Ok(())
    }

    /// Until the flip, the buffer that is drawn next is still on screen.
    fn await_flip(&mut self) -> io::Result<()> {
        let clock = Clock::real();
        let deadline = clock.now() + FLIP_TIMEOUT;
        while self.flipping.is_some() {
            if clock.wait_readable(self.card.as_fd(), deadline) == Wait::Woken {
                self.read_events()?;
            } else {
                (self.flipping, self.needs_mode_set) = (None, true);
            }
        }
        Ok(())
    }

    fn show(&mut self, frame: u64) -> io::Result<PresentTime> {
        let (
            Output {
                connector,
                crtc,
                mode,
                ..
            },
            framebuffer,
        ) = (self.output, self.buffers[1].framebuffer);
        if !mem::take(&mut self.needs_mode_set)
            && self
                .card
                .page_flip(crtc, framebuffer, PageFlipFlags::EVENT, None)
                .is_ok()
        {
            self.flipping = Some(frame);
            return Ok(if self.has_vblank {
                PresentTime::Reported
            } else {
                PresentTime::Modelled
            });
        }
        // This also serves a card that cannot flip, or a screen that has been switched off.
        self.card
            .set_crtc(crtc, Some(framebuffer), (0, 0), &[connector], Some(mode))?;
        // The card's last master may have left its cursor on. The newer way needs atomic mode setting.
        #[allow(deprecated)]
        let _ = self.card.set_cursor(crtc, None::<&DumbBuffer>);
        // Only a card that copies its pixels out, as over USB or SPI, has this call.
        let _ = self.card.dirty_framebuffer(
            framebuffer,
            &[ClipRect::new(0, 0, mode.size().0, mode.size().1)],
        );
        Ok(PresentTime::Modelled)
    }
}

impl Display for Screen {
    fn attach(&mut self, feed: DisplayFeed) -> io::Result<()> {
        let mut state = self.0.lock();
        state.feed = Some(feed.clone());
        let (card, screen) = (state.card.as_fd().try_clone_to_owned()?, self.clone());
        let local = Local::current().ok_or_else(|| io::Error::other("the thread has no looper"))?;
        let watch = local.watch(card, Interest::Read, move |_, _| {
            match screen.0.lock().read_events() {
                Ok(()) => Repeat::Again,
                Err(error) => {
                    feed.send(DisplayEvent::Lost(format!("the card has gone: {error}")));
                    Repeat::Stop
                }
            }
        });
        watch.map(|it| it.detach())
    }

    fn present(&mut self, frame: &mut DisplayFrame<'_>) -> io::Result<PresentTime> {
        let state = &mut *self.0.lock();
        state.await_flip()?;
        let back = &mut state.buffers[0];
        let age = if mem::replace(&mut back.is_painted, true) {
            2
        } else {
            0
        };
        let whole = back.bytes.len() / 4 * 4;
        frame.paint(
            bytemuck::cast_slice_mut(&mut back.bytes[..whole]),
            back.pitch,
            age,
        )?;
        state.buffers.swap(0, 1);
        if !state.is_master {
            return Ok(PresentTime::Modelled);
        }
        let refused = |error: io::Error| {
            io::Error::new(error.kind(), format!("the card shows no frame: {error}"))
        };
        state.show(frame.number()).map_err(refused)
    }
}

impl Drop for State {
    /// The kernel brings its console back by itself only when the card's last user has gone.
    fn drop(&mut self) {
        if let Some(old) = self
            .original
            .filter(|it| self.is_master && it.mode().is_some())
        {
            let Output {
                crtc, connector, ..
            } = self.output;
            let _ = self.card.set_crtc(
                crtc,
                old.framebuffer(),
                old.position(),
                &[connector],
                old.mode(),
            );
        }
    }
}
