//! Opens a serial port, and checks that its driver took the settings.

use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;

use nix::sys::termios::{
    ControlFlags, InputFlags, SetArg, SpecialCharacterIndices, tcgetattr, tcsetattr,
};
use serialport::{ClearBuffer, DataBits, SerialPort as _, StopBits, TTYPort};

use super::keying::Keying;
use super::tty::Tty;
use super::{advice, rs485};
use crate::runtime::sys;
use crate::settings::{Parity, RtsControl, SerialPort};

pub struct OpenPort {
    /// What it reads has parity marks.
    pub stream: Tty,
    pub keying: Option<Keying>,
    /// What may keep it from working.
    pub doubts: Vec<String>,
}

impl OpenPort {
    /// Drops what the driver has not sent.
    pub async fn discard(&self) -> io::Result<()> {
        self.stream.drop_unsent()?;
        match &self.keying {
            Some(keying) => keying.release().await,
            None => Ok(()),
        }
    }
}

/// Drops unsent output; the kernel would wait up to 30 s for it to drain.
impl Drop for OpenPort {
    fn drop(&mut self) {
        _ = self.stream.drop_unsent();
    }
}

/// Blocks.
pub fn open(settings: &SerialPort) -> io::Result<OpenPort> {
    let parity = match settings.parity {
        Parity::Even => serialport::Parity::Even,
        Parity::Odd => serialport::Parity::Odd,
        Parity::None => serialport::Parity::None,
    };
    let data_bits = if settings.seven_bits { DataBits::Seven } else { DataBits::Eight };
    let mut port = serialport::new(settings.path.to_string_lossy(), 9600)
        .parity(parity)
        .data_bits(data_bits)
        .stop_bits(if settings.stop_bits == 2 { StopBits::Two } else { StopBits::One })
        .exclusive(false)
        .open_native()
        .map_err(|error| advice::not_opened(&settings.path, error))?;
    let control = File::from(sys::descriptor(&port).try_clone_to_owned()?);
    control.try_lock().map_err(|_| advice::busy(&settings.path))?;
    // The kernel raises RTS as it opens a port, unless its driver keeps it for RS-485.
    if settings.only_listens && !rs485::is_enabled(&control) {
        _ = sys::set_rts(&control, false);
    }
    // A pseudo-terminal has no parity, and would stay exclusive after the gateway was killed.
    if !is_pseudo_terminal(&control)? {
        port.set_exclusive(true)?;
        if port.parity()? != parity {
            let advice = "its driver lacks this `parity`; use another UART or adapter";
            return Err(io::Error::other(advice));
        } else if port.data_bits()? != data_bits {
            return Err(io::Error::other(
                "its driver lacks `data_bits: 7`; use another UART or adapter",
            ));
        }
    }
    set_modes(&control)?;
    let doubtful_rate = set_rate(&mut port, &control, settings.baud)?;
    let doubts = doubtful_rate.into_iter().chain(advice::in_use(&settings.path)).collect();
    let keying = take_rts(control, settings)?;
    // Whatever came before answers nothing that we asked.
    port.clear(ClearBuffer::Input)?;
    Ok(OpenPort { stream: Tty::new(port)?, keying, doubts })
}

fn is_pseudo_terminal(port: &File) -> io::Result<bool> {
    Ok((136..=143).contains(&nix::sys::stat::major(port.metadata()?.rdev())))
}

fn set_modes(port: &File) -> io::Result<()> {
    let mut modes = tcgetattr(port)?;
    modes.input_flags = InputFlags::INPCK | InputFlags::PARMRK;
    // With 0, a read that finds nothing would look like the end.
    modes.control_chars[SpecialCharacterIndices::VMIN as usize] = 1;
    // The kernel then releases RTS even when the gateway is killed.
    modes.control_flags.insert(ControlFlags::HUPCL);
    // Another program may have left it set, and it turns even and odd parity into space and mark.
    modes.control_flags.remove(ControlFlags::CMSPAR);
    Ok(tcsetattr(port, SetArg::TCSANOW, &modes)?)
}

/// Returns why the rate may be another, where the driver cannot tell for sure.
fn set_rate(port: &mut TTYPort, control: &File, baud: u32) -> io::Result<Option<String>> {
    let outcome = port.set_baud_rate(baud).and_then(|()| port.baud_rate());
    advice::check_rate(baud, outcome.ok())?;
    let Some(uart) = sys::uart_16550(control) else { return Ok(None) };
    let nearest = advice::nearest_rate(baud, uart.top_rate);
    match advice::check_rate(baud, Some(nearest)) {
        Ok(()) => Ok(None),
        Err(error) if uart.is_on_isa_bus => Err(error),
        // Its namesakes within a processor may have finer divisors.
        Err(_) => {
            Ok(Some(format!("it may run at {nearest} bit/s in place of {baud}; check `baud`")))
        }
    }
}

fn take_rts(port: File, settings: &SerialPort) -> io::Result<Option<Keying>> {
    let Some(rts) = settings.rts else { return Ok(None) };
    if let RtsControl::Kernel { high_on_send, echo } = rts.control {
        return rs485::enable(&port, rts, high_on_send, echo).map(|()| None);
    }
    if rs485::is_enabled(&port) {
        let advice = "its driver is in RS-485 mode and owns RTS; use `rs485`, not `rts_keying`";
        return Err(io::Error::other(advice));
    }
    let switch = Box::new(move |on| sys::set_rts(&port, on));
    Keying::new(switch, rts, settings.character_time).map(Some).map_err(|error| {
        io::Error::other(format!(
            "it has no RTS ({error}); remove `rts_keying`, or use another port"
        ))
    })
}
