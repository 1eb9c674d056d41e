//! Ports and sockets that the engine's owner can write to while their tasks read.

use std::cell::RefCell;
use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::pin::{Pin, pin};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, ready};

use bytes::{Bytes, BytesMut};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite};
use tokio::net::TcpStream;
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};

pub const READ_SIZE: usize = 1024;
/// A buffer with less room than the longest frame is replaced.
const LEAST_ROOM: usize = 264;

pub trait Sink: Send + Sync {
    /// Never waits.
    fn try_write(&self, octets: &[u8]) -> io::Result<usize>;
    fn poll_writable(&self, context: &mut Context<'_>) -> Poll<io::Result<()>>;
}

#[derive(Clone)]
pub struct Writer(Arc<dyn Sink>);

impl Writer {
    pub fn new(sink: Arc<dyn Sink>) -> Self {
        Self(sink)
    }

    pub fn downgrade(&self) -> Weak<dyn Sink> {
        Arc::downgrade(&self.0)
    }
}

impl AsyncWrite for Writer {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        octets: &[u8],
    ) -> Poll<io::Result<usize>> {
        loop {
            ready!(self.0.poll_writable(context))?;
            match self.0.try_write(octets) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                outcome => return Poll::Ready(outcome),
            }
        }
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

/// `None` only while it is dropped.
struct Socket(Option<OwnedWriteHalf>);

impl Socket {
    fn stream(&self) -> io::Result<&TcpStream> {
        self.0.as_ref().map(AsRef::as_ref).ok_or(ErrorKind::NotConnected.into())
    }
}

impl Sink for Socket {
    fn try_write(&self, octets: &[u8]) -> io::Result<usize> {
        self.stream()?.try_write(octets)
    }

    fn poll_writable(&self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream()?.poll_write_ready(context)
    }
}

/// A half would send FIN, where a line's connection must be aborted.
impl Drop for Socket {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(OwnedWriteHalf::forget);
    }
}

pub fn split(stream: TcpStream) -> (OwnedReadHalf, Writer) {
    let (reader, writer) = stream.into_split();
    (reader, Writer(Arc::new(Socket(Some(writer)))))
}

thread_local! {
    /// Reads share it until it is full. So few of them allocate, none is copied, and a stream that
    /// is waiting holds no buffer.
    static BUFFER: RefCell<BytesMut> = RefCell::default();
}

/// Empty at the end of the stream. Cancelling it loses nothing.
pub async fn read(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Bytes> {
    let mut poll = |buffer: &mut BytesMut, context: &mut Context<'_>| {
        if buffer.capacity() < LEAST_ROOM {
            *buffer = BytesMut::with_capacity(READ_SIZE);
        }
        ready!(pin!(stream.read_buf(buffer)).poll(context))?;
        Poll::Ready(Ok(buffer.split().freeze()))
    };
    poll_fn(|context| BUFFER.with_borrow_mut(|buffer| poll(buffer, context))).await
}
