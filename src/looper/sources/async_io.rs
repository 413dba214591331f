//! A lasting adapter that lets tasks read and write an fd.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::fmt;
use std::future::poll_fn;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::{self as unix, UnixListener, UnixStream};
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use rustix::net::{RecvFlags, SendFlags, recv, send};

use crate::looper::{Local, Ready, Repeat, Watch};
use crate::sys::poll::Flags;

/// After this many calls that did not block, a task lets other messages run.
const CALLS_BEFORE_YIELDING: u32 = 64;

/// An fd that tasks on one looper can [read and write](Local::adapt). It holds no second fd.
///
/// Its calls take `&self`, so one task may read while another writes. With the feature
/// `futures-io-0_3`, it and a reference to it are `AsyncRead` and `AsyncWrite`. Closing one of those
/// shuts down a socket's writing.
pub struct Async<T> {
    /// It ends before the fd is closed.
    _watch: Watch,
    io: T,
    /// The fd, if it is a `TcpStream`. Its calls then skip libc, whose check for cancellation takes time.
    tcp: Option<fn(&T) -> BorrowedFd<'_>>,
    state: Rc<State>,
    local: Local,
}

#[derive(Default)]
struct State {
    read: Direction,
    write: Direction,
    /// Whether a short read shows that nothing is left, as for TCP until its end or urgent data.
    trusts_short_reads: Cell<bool>,
}

#[derive(Default)]
struct Direction {
    /// A call would block, and the fd has had no edge since.
    is_blocked: Cell<bool>,
    calls: Cell<u32>,
    /// Nearly always one task waits at most. Keeping its waker here saves each event a cache miss.
    first: Cell<Option<Waker>>,
    others: RefCell<Vec<Waker>>,
}

impl Direction {
    #[inline]
    fn unblock(&self) {
        self.is_blocked.set(false);
        self.first.take().into_iter().for_each(Waker::wake);
        if !self.others.borrow().is_empty() {
            self.others.take().into_iter().for_each(Waker::wake);
        }
    }

    fn add(&self, waker: &Waker) {
        let Some(first) = self.first.take() else {
            return self.first.set(Some(waker.clone()));
        };
        let is_known = first.will_wake(waker);
        self.first.set(Some(first));
        if !is_known && !self.others.borrow().iter().any(|it| it.will_wake(waker)) {
            let waker = waker.clone();
            self.others.borrow_mut().push(waker);
        }
    }

    /// After a system call the processor mispredicts each return, so this adds no frame of its own.
    #[inline(always)]
    fn poll<R>(
        &self,
        cx: &Context<'_>,
        mut call: impl FnMut() -> io::Result<R>,
    ) -> Poll<io::Result<R>> {
        while !self.is_blocked.get() {
            if self.calls.replace(self.calls.get() + 1) == CALLS_BEFORE_YIELDING {
                self.calls.set(0);
                cx.waker().wake_by_ref();
                return Poll::Pending;
            }
            match call() {
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.is_blocked.set(true),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => return Poll::Ready(result),
            }
        }
        self.calls.set(0);
        self.add(cx.waker());
        Poll::Pending
    }
}

impl State {
    fn on_edge(&self, Ready(flags): Ready) {
        if flags.intersects(Flags::HUP | Flags::ERR | Flags::RDHUP | Flags::PRI) {
            self.trusts_short_reads.set(false);
        }
        if flags.intersects(!Flags::OUT) {
            self.read.unblock();
        }
        if flags.intersects(Flags::OUT | Flags::HUP | Flags::ERR) {
            self.write.unblock();
        }
    }

    #[inline(always)]
    fn poll_read(
        &self,
        cx: &Context<'_>,
        mut io: impl Read,
        tcp: Option<BorrowedFd<'_>>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let read = self.read.poll(
            cx,
            #[inline(always)]
            || match tcp {
                Some(fd) => Ok(recv(fd, &mut *buffer, RecvFlags::empty())?.0),
                None => io.read(buffer),
            },
        );
        if let Poll::Ready(Ok(count @ 1..)) = read {
            // This saves the call that would only have failed.
            (self.read.is_blocked).set(count < buffer.len() && self.trusts_short_reads.get());
        }
        read
    }
}

impl Local {
    /// Makes `io` non-blocking, and lets tasks wait for it.
    ///
    /// ```
    /// use std::os::unix::net::UnixStream;
    ///
    /// let looper = frameloop::looper::Looper::new()?;
    /// let (local, handler, (left, right)) = (looper.local(), looper.handler(), UnixStream::pair()?);
    /// let (left, right) = (local.adapt(left)?, local.adapt(right)?);
    /// let _task = local.spawn(async move {
    ///     left.write_all(b"hello").await.unwrap();
    ///     assert_eq!(right.read(&mut [0; 64]).await.unwrap(), 5);
    ///     handler.quit();
    /// });
    /// looper.run()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// As for [`watch`](Self::watch).
    #[track_caller]
    pub fn adapt<T: AsFd + 'static>(&self, io: T) -> io::Result<Async<T>> {
        let state = Rc::<State>::default();
        let is_tcp = (&io as &dyn Any).is::<TcpStream>();
        state.trusts_short_reads.set(is_tcp);
        let own = Rc::clone(&state);
        let watch = self.watch_edges(io.as_fd(), move |ready| {
            own.on_edge(ready);
            Repeat::Again
        })?;
        let adapter = Async {
            _watch: watch,
            io,
            tcp: is_tcp.then_some(T::as_fd),
            state,
            local: self.clone(),
        };
        rustix::io::ioctl_fionbio(&adapter, true)?;
        Ok(adapter)
    }
}

impl<T> Async<T> {
    /// What it adapts.
    pub fn get_ref(&self) -> &T {
        &self.io
    }

    #[inline(always)]
    fn tcp_fd(&self) -> Option<BorrowedFd<'_>> {
        self.tcp.map(|as_fd| as_fd(&self.io))
    }

    /// Ends the watch, and gives back what it adapted, which stays non-blocking.
    pub fn into_inner(self) -> T {
        self.io
    }

    /// Calls `f` until it does not fail with `WouldBlock`, waiting for data in between.
    ///
    /// # Errors
    /// Any other error of `f`.
    pub async fn read_with<R>(&self, mut f: impl FnMut(&T) -> io::Result<R>) -> io::Result<R> {
        poll_fn(|cx| self.state.read.poll(cx, || f(&self.io))).await
    }

    /// Calls `f` until it does not fail with `WouldBlock`, waiting for room in between.
    ///
    /// # Errors
    /// Any other error of `f`.
    pub async fn write_with<R>(&self, mut f: impl FnMut(&T) -> io::Result<R>) -> io::Result<R> {
        poll_fn(|cx| self.state.write.poll(cx, || f(&self.io))).await
    }

    /// Reads some bytes, and returns how many: 0 at the end. None is lost if the future is dropped.
    ///
    /// # Errors
    /// If the read fails.
    pub async fn read(&self, buffer: &mut [u8]) -> io::Result<usize>
    where
        for<'a> &'a T: Read,
    {
        poll_fn(|cx| self.state.poll_read(cx, &self.io, self.tcp_fd(), buffer)).await
    }

    /// Writes all of `bytes`.
    ///
    /// # Errors
    /// If a write fails, or takes nothing.
    pub async fn write_all(&self, mut bytes: &[u8]) -> io::Result<()>
    where
        for<'a> &'a T: Write,
    {
        while !bytes.is_empty() {
            let write = || match self.tcp_fd() {
                Some(fd) => Ok(send(fd, bytes, SendFlags::NOSIGNAL)?),
                None => (&self.io).write(bytes),
            };
            match poll_fn(|cx| self.state.write.poll(cx, write)).await? {
                0 => return Err(ErrorKind::WriteZero.into()),
                count => bytes = &bytes[count..],
            }
        }
        Ok(())
    }
}

impl Async<TcpListener> {
    /// The next connection.
    ///
    /// # Errors
    /// If accepting it fails, as when the process is out of fds.
    pub async fn accept(&self) -> io::Result<(Async<TcpStream>, SocketAddr)> {
        let (stream, address) = self.read_with(TcpListener::accept).await?;
        Ok((self.local.adapt(stream)?, address))
    }
}

impl Async<UnixListener> {
    /// The next connection.
    ///
    /// # Errors
    /// If accepting it fails, as when the process is out of fds.
    pub async fn accept(&self) -> io::Result<(Async<UnixStream>, unix::SocketAddr)> {
        let (stream, address) = self.read_with(UnixListener::accept).await?;
        Ok((self.local.adapt(stream)?, address))
    }
}

impl<T: AsFd> AsFd for Async<T> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.io.as_fd()
    }
}

impl<T: fmt::Debug> fmt::Debug for Async<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Async").field(&self.io).finish()
    }
}

#[cfg(feature = "futures-io-0_3")]
mod traits {
    use std::pin::Pin;
    use std::task::ready;

    use futures_io::{AsyncRead, AsyncWrite};
    use rustix::io::Errno;
    use rustix::net::{Shutdown, shutdown};

    use super::*;

    type Polled<T> = Poll<io::Result<T>>;

    fn stop_writing(fd: impl AsFd) -> Polled<()> {
        match shutdown(fd, Shutdown::Write) {
            Ok(()) | Err(Errno::NOTSOCK | Errno::NOTCONN) => Poll::Ready(Ok(())),
            Err(error) => Poll::Ready(Err(error.into())),
        }
    }

    /// What it adapts is never pinned.
    impl<T> Unpin for Async<T> {}

    impl<T: Read> AsyncRead for Async<T> {
        fn poll_read(
            self: Pin<&mut Self>,
            cx: &mut Context<'_>,
            buffer: &mut [u8],
        ) -> Polled<usize> {
            let Self { state, io, .. } = self.get_mut();
            state.poll_read(cx, io, None, buffer)
        }
    }

    impl<'a, T> AsyncRead for &'a Async<T>
    where
        &'a T: Read,
    {
        fn poll_read(
            self: Pin<&mut Self>,
            cx: &mut Context<'_>,
            buffer: &mut [u8],
        ) -> Polled<usize> {
            self.state.poll_read(cx, &self.io, self.tcp_fd(), buffer)
        }
    }

    impl<T: Write + AsFd> AsyncWrite for Async<T> {
        fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Polled<usize> {
            let Self { state, io, .. } = self.get_mut();
            state.write.poll(cx, || io.write(bytes))
        }

        fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled<()> {
            let Self { state, io, .. } = self.get_mut();
            state.write.poll(cx, || io.flush())
        }

        fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled<()> {
            ready!(self.as_mut().poll_flush(cx))?;
            stop_writing(&self.io)
        }
    }

    impl<'a, T: AsFd> AsyncWrite for &'a Async<T>
    where
        &'a T: Write,
    {
        fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Polled<usize> {
            self.state.write.poll(cx, || (&self.io).write(bytes))
        }

        fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled<()> {
            self.state.write.poll(cx, || (&self.io).flush())
        }

        fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled<()> {
            ready!(self.as_mut().poll_flush(cx))?;
            stop_writing(&self.io)
        }
    }
}
