//! An open serial port that never blocks.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use serialport::{ClearBuffer, SerialPort, TTYPort};
use tokio::io::unix::AsyncFd;
use tokio::io::{AsyncRead, Interest, ReadBuf};

use crate::runtime::stream::{Sink, Writer};
use crate::runtime::sys;

/// Some kernels end a read after so many octets, though more are waiting.
const KERNEL_CHUNK: usize = 64;

#[derive(Clone)]
pub struct Tty(Arc<AsyncFd<TTYPort>>);

impl Tty {
    pub fn new(port: TTYPort) -> io::Result<Self> {
        fcntl(sys::descriptor(&port), FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        Ok(Self(Arc::new(sys::register(port)?)))
    }

    pub fn writer(&self) -> Writer {
        Writer::new(self.0.clone())
    }

    pub fn drop_unsent(&self) -> io::Result<()> {
        Ok(self.0.get_ref().clear(ClearBuffer::Output)?)
    }
}

impl AsyncRead for Tty {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        loop {
            let mut readiness = ready!(self.0.poll_read_ready(context))?;
            let room = buffer.initialize_unfilled();
            let read = |port: &AsyncFd<TTYPort>| {
                Ok(nix::unistd::read(sys::descriptor(port.get_ref()), room)?)
            };
            let Ok(outcome) = readiness.try_io(read) else { continue };
            let len = outcome?;
            // A short read has emptied the port, which spares the read that would say so.
            if len < buffer.remaining() && len % KERNEL_CHUNK != 0 {
                readiness.clear_ready();
            }
            buffer.advance(len);
            return Poll::Ready(Ok(()));
        }
    }
}

impl Sink for AsyncFd<TTYPort> {
    fn try_write(&self, octets: &[u8]) -> io::Result<usize> {
        self.try_io(Interest::WRITABLE, |port| {
            Ok(nix::unistd::write(sys::descriptor(port), octets)?)
        })
    }

    fn poll_writable(&self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_write_ready(context).map_ok(|mut readiness| readiness.retain_ready())
    }
}
