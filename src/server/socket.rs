//! A client's socket, TCP, TLS or Unix, and the engine's link to it.

use std::io::{self, IoSlice};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Waker};

use bytes::BytesMut;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::net::{RecvFlags, SendFlags, Shutdown, recv, send, shutdown};
use socket2::SockRef;
use tokio::io::Interest;
use tokio::net::{TcpStream, UnixStream};

use super::descriptors::Permit;
use super::tls::TlsStream;
use crate::engine::Link;
use crate::protocol::Rope;

/// The most that one write is offered, which bounds how long it takes.
const MAX_WRITE_BYTES: usize = 1 << 20;
#[cfg(target_os = "linux")]
const SEND_FLAGS: SendFlags = SendFlags::NOSIGNAL;
#[cfg(not(target_os = "linux"))]
const SEND_FLAGS: SendFlags = SendFlags::empty();

/// A connected socket.
pub struct Socket {
    stream: Stream,
    /// Declared last, so that it is given back only once the descriptor is closed.
    _permit: Option<Permit>,
}

pub enum Stream {
    Tcp(TcpStream),
    Tls(Box<TlsStream>),
    Unix(UnixStream),
}

/// Acts on the system's own socket, which for TLS is beneath the encryption.
macro_rules! either {
    ($socket:expr, $stream:ident => $action:expr) => {
        match &$socket.stream {
            Stream::Tcp($stream) => $action,
            Stream::Tls(tls) => {
                let $stream = &tls.tcp;
                $action
            }
            Stream::Unix($stream) => $action,
        }
    };
}

impl Stream {
    /// Sends a short last message on a socket that the runtime may not have seen ready yet.
    pub fn send_now(&self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Tcp(stream) => SockRef::from(stream).send(bytes),
            Self::Tls(stream) => stream.try_write(&mut [IoSlice::new(bytes)]),
            Self::Unix(stream) => SockRef::from(stream).send(bytes),
        }
        .map(drop)
    }
}

impl Socket {
    pub fn new(stream: Stream, permit: Permit) -> Self {
        Self { stream, _permit: Some(permit) }
    }

    /// The one socket to the primary, which counts among the server's own files.
    pub fn to_primary(stream: Stream) -> Self {
        Self { stream, _permit: None }
    }

    #[inline]
    pub fn poll_readable(&self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        match &self.stream {
            Stream::Tls(stream) if stream.has_text() => Poll::Ready(Ok(())),
            _ => either!(self, stream => stream.poll_read_ready(context)),
        }
    }

    pub fn poll_writable(&self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        either!(self, stream => stream.poll_write_ready(context))
    }

    /// Reads what has arrived into the buffer's spare room. `None` means that nothing has.
    pub fn try_read(&self, buffer: &mut BytesMut) -> io::Result<Option<usize>> {
        if let Stream::Tls(stream) = &self.stream {
            return stream.try_read(buffer);
        }
        let room = buffer.capacity() - buffer.len();
        let mut read = None;
        let attempt = || {
            let length = receive(self.descriptor(), buffer)?;
            read = Some(length);
            // A short read emptied the socket. Saying so saves the call that would find that out.
            if (1..room).contains(&length) { Err(io::ErrorKind::WouldBlock.into()) } else { Ok(()) }
        };
        would_block_is_none(either!(self, stream => stream.try_io(Interest::READABLE, attempt)))?;
        Ok(read)
    }

    /// Writes as much as fits now.
    #[inline]
    pub fn try_write(&self, bytes: &Rope) -> io::Result<usize> {
        let offered = 0..bytes.len().min(MAX_WRITE_BYTES);
        bytes.with_io_slices(offered, |slices| self.try_write_slices(slices))
    }

    fn try_write_slices(&self, slices: &mut [IoSlice<'_>]) -> io::Result<usize> {
        let written = match (&self.stream, &*slices) {
            (Stream::Tls(stream), _) => return stream.try_write(slices),
            (_, [only]) => {
                let attempt = || Ok(send(self.descriptor(), only, SEND_FLAGS)?);
                either!(self, stream => stream.try_io(Interest::WRITABLE, attempt))
            }
            _ => either!(self, stream => stream.try_write_vectored(slices)),
        };
        Ok(would_block_is_none(written)?.unwrap_or(0))
    }

    pub fn tcp(&self) -> Option<&TcpStream> {
        match &self.stream {
            Stream::Tcp(stream) => Some(stream),
            Stream::Tls(stream) => Some(&stream.tcp),
            Stream::Unix(_) => None,
        }
    }

    fn descriptor(&self) -> BorrowedFd<'_> {
        either!(self, stream => stream.as_fd())
    }
}

/// A bare system call. The C library's adds a cancellation point, at a fiftieth of a request's cost.
#[allow(unsafe_code)]
fn receive(socket: BorrowedFd<'_>, buffer: &mut BytesMut) -> io::Result<usize> {
    let ((received, _), _) = recv(socket, buffer.spare_capacity_mut(), RecvFlags::empty())?;
    let length = received.len();
    // SAFETY: the call has initialised that many bytes of the spare room.
    unsafe { buffer.set_len(buffer.len() + length) };
    Ok(length)
}

fn would_block_is_none<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(None),
        result => result.map(Some),
    }
}

/// What a connection's task shares with the engine.
pub struct SocketLink {
    pub socket: Socket,
    is_woken: AtomicBool,
    task: Waker,
}

impl SocketLink {
    pub fn new(socket: Socket, task: Waker) -> Self {
        Self { socket, is_woken: AtomicBool::new(false), task }
    }

    /// Whether it has been woken since this was last asked.
    #[inline]
    pub fn take_wake(&self) -> bool {
        self.is_woken.load(Ordering::Relaxed) && self.is_woken.swap(false, Ordering::Acquire)
    }
}

impl Link for SocketLink {
    fn wake(&self) {
        if !self.is_woken.swap(true, Ordering::Release) {
            self.task.wake_by_ref();
        }
    }

    fn sever(&self) {
        // The only error is that of a socket which is no longer connected.
        if let Err(error) = shutdown(self.socket.descriptor(), Shutdown::Both) {
            tracing::debug!("A connection had ended already: {error}");
        }
    }

    fn descriptor(&self) -> i32 {
        self.socket.descriptor().as_raw_fd()
    }

    fn is_closed(&self) -> bool {
        // Errors and a full hang-up are reported without being asked for.
        #[cfg(target_os = "linux")]
        let events = PollFlags::RDHUP;
        // macOS watches nothing unless it is asked.
        #[cfg(not(target_os = "linux"))]
        let events = PollFlags::HUP;
        let mut sockets = [PollFd::from_borrowed_fd(self.socket.descriptor(), events)];
        poll(&mut sockets, Some(&Timespec::default())).is_ok_and(|ready| ready > 0)
    }
}
