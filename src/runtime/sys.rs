//! The project's only `unsafe`: the system calls that no dependency wraps.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::os::unix::fs::MetadataExt;

use nix::errno::Errno;
use nix::libc;
use serialport::TTYPort;
use tokio::io::unix::AsyncFd;

/// `struct serial_rs485` of `linux/serial.h`.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rs485 {
    pub flags: u32,
    pub before_ms: u32,
    pub after_ms: u32,
    pub padding: [u32; 5],
}

const _: () = assert!(size_of::<Rs485>() == 32);

pub fn rs485(port: &File) -> io::Result<Rs485> {
    let mut mode = Rs485::default();
    // SAFETY: the kernel writes one `serial_rs485`, and any bits are a valid `Rs485`.
    Errno::result(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCGRS485, &raw mut mode) })?;
    Ok(mode)
}

pub fn set_rs485(port: &File, mut mode: Rs485) -> io::Result<()> {
    // SAFETY: the kernel reads one `serial_rs485`, and writes one back to the same place.
    Errno::result(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCSRS485, &raw mut mode) })?;
    Ok(())
}

/// The start of `struct serial_struct` of `linux/serial.h`, and room for the rest.
#[repr(C)]
#[derive(Default)]
struct SerialInfo {
    kind: i32,
    /// From `line` to `custom_divisor`.
    unused: [i32; 6],
    baud_base: u32,
    close_delay: u16,
    io_type: u8,
    rest: [usize; 12],
}

pub struct Uart {
    pub top_rate: u32,
    /// As in a PC, at an I/O port.
    pub is_on_isa_bus: bool,
}

/// `None` unless its driver calls it an 8250, a 16450, a 16550 or a 16550A.
pub fn uart_16550(port: &File) -> Option<Uart> {
    let mut info = SerialInfo::default();
    // SAFETY: the kernel writes one `serial_struct` of at most 72 octets, and any bits are valid.
    Errno::result(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCGSERIAL, &raw mut info) })
        .ok()?;
    // Drivers of USB adapters give these names too, under other major numbers.
    let is_built_in = nix::sys::stat::major(port.metadata().ok()?.rdev()) == 4;
    (is_built_in && (1..=4).contains(&info.kind) && info.baud_base > 0)
        .then_some(Uart { top_rate: info.baud_base, is_on_isa_bus: info.io_type == 0 })
}

const _: () = assert!(size_of::<SerialInfo>() >= 72);

/// The port itself gives only a raw descriptor.
pub fn descriptor(port: &TTYPort) -> BorrowedFd<'_> {
    // SAFETY: `port` owns the descriptor, and is borrowed for as long.
    unsafe { BorrowedFd::borrow_raw(port.as_raw_fd()) }
}

pub fn register(port: TTYPort) -> io::Result<AsyncFd<TTYPort>> {
    // SAFETY: `port` owns its descriptor, and keeps that one until it is dropped.
    Ok(unsafe { AsyncFd::register(port) }?)
}

pub fn set_rts(port: &File, on: bool) -> io::Result<()> {
    let (request, lines) = (if on { libc::TIOCMBIS } else { libc::TIOCMBIC }, libc::TIOCM_RTS);
    // SAFETY: the kernel reads one `int`.
    Errno::result(unsafe { libc::ioctl(port.as_raw_fd(), request, &raw const lines) })?;
    Ok(())
}

/// Whether the kernel calls the system clock synchronised, as an NTP or PTP daemon has told it.
pub fn is_clock_synchronised() -> io::Result<bool> {
    // SAFETY: all zeros are a valid `timex`, and its mode 0 only reads.
    let state = Errno::result(unsafe { libc::adjtimex(&mut std::mem::zeroed()) })?;
    Ok(state != libc::TIME_ERROR)
}
