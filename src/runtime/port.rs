//! Keeps a line's serial port or TCP connection open.

use std::io;
use std::time::{Duration, Instant};

use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpStream;
use tokio_serial::{ClearBuffer, SerialPort as _, SerialStream};

use super::Inbox;
use super::relay::{Ended, relay};
use crate::config::{Parity, Port, SerialPort};
use crate::engine::{Channel, Input, LineId};

const FIRST_RETRY: Duration = Duration::from_millis(100);
const LONGEST_RETRY: Duration = Duration::from_secs(5);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const KEEPALIVE: Duration = Duration::from_secs(30);

/// TCP gives up on octets that it could not deliver within `patience`, and so never carries a
/// command to its device after the master has been told that it failed.
pub async fn keep_open(id: LineId, port: Port, patience: Duration, inbox: Inbox) {
    let (channel, mut pause) = (Channel::Line(id), FIRST_RETRY);
    loop {
        let began = Instant::now();
        let outcome = match &port {
            Port::Serial(settings) => serve_serial(id, settings, &inbox).await,
            Port::Tcp(address) => serve_tcp(id, address, patience, &inbox).await,
        };
        let worked = |ended: &Ended| ended.heard_anything || began.elapsed() > LONGEST_RETRY;
        pause = if outcome.as_ref().is_ok_and(worked) {
            FIRST_RETRY
        } else {
            LONGEST_RETRY.min(2 * pause)
        };
        let reason = match (&port, outcome) {
            (Port::Serial(serial), Ok(ended)) => {
                format!("lost {}: {}", serial.path.display(), ended.reason)
            }
            (Port::Serial(serial), Err(error)) => {
                format!("cannot open {}: {error}", serial.path.display())
            }
            (Port::Tcp(address), Ok(ended)) => {
                format!("lost the connection to {address}: {}", ended.reason)
            }
            (Port::Tcp(address), Err(error)) => format!("cannot connect to {address}: {error}"),
        };
        if inbox.send((Input::Closed(channel, reason), None)).await.is_err() {
            return;
        }
        tokio::time::sleep(pause).await;
    }
}

async fn serve_serial(id: LineId, settings: &SerialPort, inbox: &Inbox) -> io::Result<Ended> {
    let settings = settings.clone();
    // A USB adapter can take long to open.
    let mut port = tokio::task::spawn_blocking(move || open_serial(&settings)).await??;
    Ok(relay(&mut port.0, Channel::Line(id), Input::Opened(id), inbox).await)
}

/// Drops unsent output when it closes; the kernel would wait up to 30 s for it to drain.
struct OpenPort(SerialStream);

impl Drop for OpenPort {
    fn drop(&mut self) {
        _ = self.0.clear(ClearBuffer::Output);
    }
}

fn open_serial(settings: &SerialPort) -> io::Result<OpenPort> {
    let parity = match settings.parity {
        Parity::Even => serialport::Parity::Even,
        Parity::Odd => serialport::Parity::Odd,
        Parity::None => serialport::Parity::None,
    };
    let stop_bits =
        if settings.stop_bits == 2 { serialport::StopBits::Two } else { serialport::StopBits::One };
    let builder = serialport::new(settings.path.to_string_lossy(), settings.baud);
    let stream = SerialStream::open(&builder.parity(parity).stop_bits(stop_bits))?;
    // Whatever came before answers nothing that we asked.
    stream.clear(ClearBuffer::Input)?;
    Ok(OpenPort(stream))
}

async fn serve_tcp(
    id: LineId,
    address: &str,
    patience: Duration,
    inbox: &Inbox,
) -> io::Result<Ended> {
    let mut stream = tokio::time::timeout(CONNECT_TIMEOUT, TcpStream::connect(address))
        .await
        .map_err(|_| io::Error::from(io::ErrorKind::TimedOut))??;
    stream.set_nodelay(true)?;
    let socket = SockRef::from(&stream);
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE).with_interval(KEEPALIVE))?;
    socket.set_tcp_user_timeout(Some(patience))?;
    // Closing then discards what is unsent, instead of delivering it some time later.
    socket.set_linger(Some(Duration::ZERO))?;
    Ok(relay(&mut stream, Channel::Line(id), Input::Opened(id), inbox).await)
}
