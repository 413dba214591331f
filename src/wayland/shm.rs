//! `wl_shm`: pools of a client's memory, and reading the buffers in them.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use parking_lot::Mutex;
use wayland_server::protocol::wl_buffer::WlBuffer;
use wayland_server::protocol::wl_shm::{self, Error, Format, WlShm};
use wayland_server::protocol::wl_shm_pool::{self, WlShmPool};
use wayland_server::{Client, DataInit, DisplayHandle, GlobalDispatch, New, Resource, WEnum};

use super::state::{State, dispatch};
use crate::blend::from_bgra;
use crate::bufferqueue::Pixels;
use crate::geometry::{MAX_SIDE, Rect, Size};
use crate::sys::memory::Memory;

/// Each pool holds an fd for as long as it, or any of its buffers, lives.
const MAX_POOLS: usize = 256;
/// This many pixels are read at once, so that they are converted while they are in the cache.
const BAND: usize = 32 << 10;

#[derive(Debug)]
pub(super) struct Pool {
    file: File,
    contents: Mutex<Contents>,
    _count: Arc<()>,
}

#[derive(Debug)]
struct Contents {
    len: usize,
    /// Only a pool that is sealed against shrinking is mapped. Reading any other could fault.
    mapping: Option<Memory>,
}

impl Contents {
    fn new(file: &File, len: usize) -> Self {
        let mapping = Memory::foreign(file.as_fd(), len / 4).ok();
        Self { len, mapping }
    }
}

#[derive(Clone, Debug)]
pub(super) struct ShmBuffer {
    pool: Arc<Pool>,
    offset: usize,
    stride: usize,
    pub(super) size: Size,
    pub(super) has_alpha: bool,
}

impl ShmBuffer {
    /// Its pixels where they are, if its pool is sealed and its rows have no gaps.
    pub(super) fn map(&self) -> Option<Pixels> {
        let is_packed =
            self.stride == self.size.width as usize * 4 && self.offset.is_multiple_of(4);
        is_packed
            .then(|| Pixels::import_bgra(self.pool.file.as_fd(), self.offset / 4, self.size).ok())?
    }

    /// Copies `rect`, or more, to its place in `image`, which has this buffer's size and our order
    /// of bytes.
    pub(super) fn read(&self, rect: Rect, image: &mut [u32]) -> io::Result<()> {
        let width = self.size.width as usize;
        let (mut left, mut len) = (rect.left() as usize, rect.width() as usize);
        let rows = rect.top() as usize..rect.bottom() as usize;
        let contents = self.pool.contents.lock();
        if let Some(mapping) = &contents.mapping
            && (self.offset | self.stride).is_multiple_of(4)
        {
            let mut row = Vec::with_capacity(len);
            for y in rows {
                let start = (self.offset + y * self.stride) / 4 + left;
                row.clear();
                mapping.words().part(start..start + len).append_to(&mut row);
                let pairs = image[y * width + left..].iter_mut().zip(&row);
                pairs.for_each(|(ours, theirs)| *ours = from_bgra(*theirs));
            }
            return Ok(());
        }
        // A system call for each row costs more than reading a wide rectangle's whole rows.
        let mut band = 1;
        if self.stride == width * 4 && len * 2 > width {
            (left, len, band) = (0, width, (BAND / width).max(1));
        }
        for y in rows.clone().step_by(band) {
            let part = &mut image[y * width + left..][..len * band.min(rows.end - y)];
            let start = self.offset + y * self.stride + left * 4;
            (self.pool.file).read_exact_at(bytemuck::cast_slice_mut(part), start as u64)?;
            part.iter_mut().for_each(|it| *it = from_bgra(*it));
        }
        Ok(())
    }
}

impl GlobalDispatch<WlShm, ()> for State {
    fn bind(
        _: &mut Self,
        _: &DisplayHandle,
        _: &Client,
        new: New<WlShm>,
        _: &(),
        init: &mut DataInit<'_, Self>,
    ) {
        let shm = init.init(new, ());
        shm.format(Format::Argb8888);
        shm.format(Format::Xrgb8888);
    }
}

impl State {
    fn create_pool(&mut self, shm: &WlShm, fd: OwnedFd, len: i32) -> Option<Pool> {
        self.unclaimed_fds = self.unclaimed_fds.saturating_sub(1);
        let file = File::from(fd);
        if len <= 0 {
            shm.post_error(
                Error::InvalidStride,
                format!("a pool cannot have {len} bytes"),
            );
        } else if !file.metadata().is_ok_and(|it| it.is_file()) {
            shm.post_error(
                Error::InvalidFd,
                "a pool's fd must be of a file or of shared memory",
            );
        } else if Arc::strong_count(&self.pools) > MAX_POOLS {
            self.refuse_past(MAX_POOLS, "pools");
        } else {
            return Some(Pool {
                contents: Mutex::new(Contents::new(&file, len as usize)),
                file,
                _count: Arc::clone(&self.pools),
            });
        }
        None
    }
}

dispatch!(WlShm, (), request(state, shm, request, _, init) {
    if let wl_shm::Request::CreatePool { id, fd, size } = request
        && let Some(pool) = state.create_pool(shm, fd, size)
    {
        init.init(id, Arc::new(pool));
    }
});

fn buffer(
    pool: &Arc<Pool>,
    layout: [i32; 4],
    format: WEnum<Format>,
) -> Result<ShmBuffer, (Error, String)> {
    let WEnum::Value(format @ (Format::Argb8888 | Format::Xrgb8888)) = format else {
        return Err((
            Error::InvalidFormat,
            format!("{format:?} is not a format of this server"),
        ));
    };
    let [offset, width, height, stride] = layout.map(i64::from);
    let len = pool.contents.lock().len as i64;
    if [width, height]
        .iter()
        .any(|side| !(1..=MAX_SIDE.into()).contains(side))
    {
        return Err((
            Error::InvalidStride,
            format!("a buffer cannot be {width}x{height}"),
        ));
    } else if offset < 0 || stride < width * 4 || offset + stride * height > len {
        let why = format!(
            "{width}x{height} pixels, with a stride of {stride}, do not fit at {offset} in {len} bytes"
        );
        return Err((Error::InvalidStride, why));
    }
    Ok(ShmBuffer {
        pool: Arc::clone(pool),
        offset: offset as usize,
        stride: stride as usize,
        size: Size::new(width as u32, height as u32),
        has_alpha: format == Format::Argb8888,
    })
}

fn pool_request(
    resource: &WlShmPool,
    request: wl_shm_pool::Request,
    pool: &Arc<Pool>,
    init: &mut DataInit<'_, State>,
) {
    match request {
        wl_shm_pool::Request::CreateBuffer {
            id,
            offset,
            width,
            height,
            stride,
            format,
        } => match buffer(pool, [offset, width, height, stride], format) {
            Ok(buffer) => _ = init.init(id, buffer),
            Err((code, why)) => resource.post_error(code, why),
        },
        wl_shm_pool::Request::Resize { size } => {
            let mut contents = pool.contents.lock();
            match usize::try_from(size) {
                Ok(len) if len >= contents.len => *contents = Contents::new(&pool.file, len),
                _ => resource.post_error(Error::InvalidFd, "a pool cannot shrink"),
            }
        }
        _ => {}
    }
}

dispatch!(WlShmPool, Arc<Pool>, request(_, resource, request, pool, init) {
    pool_request(resource, request, pool, init);
});

dispatch!(WlBuffer, ShmBuffer);
