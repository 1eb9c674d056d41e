//! Keeps a modem's serial port open, and answers the calls on it.

use std::convert::Infallible;
use std::io;
use std::time::{Duration, Instant};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{sleep, timeout, timeout_at};

use super::inbox::Inbox;
use super::serial::{self, Marks, Piece};
use super::stream::READ_SIZE;
use crate::engine::Input;
use crate::engine::dial::{Modem, Report};
use crate::settings::dial::WakeUp;
use crate::util::throttle::Throttle;

const REOPEN_AFTER: Duration = Duration::from_secs(2);
const WRITE_TIMEOUT: Duration = Duration::from_secs(5);

/// A USB modem's port vanishes whenever the modem restarts.
pub async fn attend(group: String, settings: WakeUp, inbox: Inbox) {
    let mut log = Throttle::with_burst(1);
    loop {
        let Err(error) = answer_calls(&group, &settings, &inbox).await;
        let port = settings.port.path.display();
        log.warn(
            Instant::now(),
            format_args!("group {group}: no wake-up calls on {port}: {error}"),
        );
        sleep(REOPEN_AFTER).await;
    }
}

async fn answer_calls(group: &str, settings: &WakeUp, inbox: &Inbox) -> io::Result<Infallible> {
    let wanted = settings.port.clone();
    let mut port = tokio::task::spawn_blocking(move || serial::open(&wanted)).await??;
    tracing::info!("group {group}: waiting for wake-up calls on {}", settings.port.path.display());
    for doubt in &port.doubts {
        tracing::warn!("group {group}: {}: {doubt}", settings.port.path.display());
    }
    let (mut modem, mut marks, mut buffer) =
        (Modem::new(settings), Marks::default(), [0; READ_SIZE]);
    loop {
        modem.handle_timeout(Instant::now());
        timeout(WRITE_TIMEOUT, port.stream.writer().write_all(&modem.poll_transmit())).await??;
        if let Some(address) = modem.poll_call() {
            let input = Input::Dial(Report::WakeUp(group.into(), address));
            inbox.send((input, None)).await.map_err(io::Error::other)?;
        }
        let reading = port.stream.read(&mut buffer);
        let length = match modem.next_deadline() {
            Some(deadline) => match timeout_at(deadline.into(), reading).await {
                Ok(read) => read?,
                Err(_) => continue,
            },
            None => reading.await?,
        };
        if length == 0 {
            return Err(io::Error::other("the port is gone"));
        }
        for piece in marks.split(&buffer[..length]) {
            let octets = if let Piece::Good(octets) = piece { octets } else { vec![b'?'] };
            octets.into_iter().for_each(|octet| modem.handle_octet(octet, Instant::now()));
        }
    }
}
