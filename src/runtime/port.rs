//! Keeps a line's serial port or TCP connection open.

use std::io;
use std::time::{Duration, Instant};

use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpStream;
use tracing::warn;

use super::inbox::Inbox;
use super::names;
use super::serial::{self, Carried, Carrier, Silence, Stop};
use super::stream::split;
use crate::engine::{Channel, Input, LineId};
use crate::settings::{Endpoint, Port, SerialPort};
use crate::util::throttle::Throttle;

const FIRST_RETRY: Duration = Duration::from_millis(100);
const LONGEST_RETRY: Duration = Duration::from_secs(5);
/// A peer that closes unused connections is there, and a command may come at any moment.
const AFTER_IDLE_CLOSE: Duration = Duration::from_millis(500);
/// One that closes sooner has turned the connection down.
const SHORTEST_IDLE: Duration = Duration::from_millis(200);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const KEEPALIVE: Duration = Duration::from_secs(30);
/// A connection on which octets wait this long for their acknowledgement is dead.
const UNDELIVERED_FOR: Duration = Duration::from_secs(5);

/// A change to or from the standby port is a close and an open to the engine, which fails what
/// was under way. So nothing that went out on one port is repeated on the other.
pub async fn keep_open(id: LineId, port: Port, inbox: Inbox, stop: Stop) {
    let mut pause = FIRST_RETRY;
    let (mut changes, mut doubts) = (Throttle::default(), Throttle::default());
    let (mut current, mut spare) = (&port.first, port.standby.as_ref().map(|it| &it.endpoint));
    loop {
        let began = Instant::now();
        let limit = port.standby.as_ref().map(|standby| standby.after);
        let silence = Silence::new(limit, stop.clone());
        let carrier = Carrier { id, inbox: &inbox, silence: &silence };
        let outcome = match current {
            Endpoint::Serial(settings) => serve_serial(settings, carrier, &mut doubts).await,
            Endpoint::Tcp(address) => serve_tcp(address, carrier).await,
        };
        let worked = |_| silence.heard_anything() || began.elapsed() > LONGEST_RETRY;
        pause = match (&outcome, current) {
            _ if outcome.as_ref().is_ok_and(worked) => FIRST_RETRY,
            (Ok(_), Endpoint::Tcp(_)) if began.elapsed() > SHORTEST_IDLE => {
                AFTER_IDLE_CLOSE.min(2 * pause)
            }
            _ => LONGEST_RETRY.min(2 * pause),
        };
        let reason = describe(current, outcome);
        if let Some(other) = spare.as_mut().filter(|_| !silence.was_alive()) {
            let message =
                format_args!("changing from {} to {}: {reason}", current.name(), other.name());
            if silence.heard_anything() {
                warn!("{message}");
            } else {
                // Two dead ports take turns for as long as they are dead.
                changes.warn(Instant::now(), message);
            }
            std::mem::swap(&mut current, other);
        }
        if inbox.send((Input::Closed(Channel::Line(id), reason), None)).await.is_err() {
            return;
        }
        tokio::time::sleep(pause).await;
    }
}

fn describe(endpoint: &Endpoint, outcome: io::Result<String>) -> String {
    let name = endpoint.name();
    match (endpoint, outcome) {
        (Endpoint::Serial(_), Ok(reason)) => format!("lost {name}: {reason}"),
        (Endpoint::Serial(_), Err(error)) => format!("cannot open {name}: {error}"),
        (Endpoint::Tcp(_), Ok(reason)) => format!("lost the connection to {name}: {reason}"),
        (Endpoint::Tcp(_), Err(error)) => format!("cannot connect to {name}: {error}"),
    }
}

/// Returns why it ended.
async fn serve_serial(
    settings: &SerialPort,
    carrier: Carrier<'_>,
    log: &mut Throttle,
) -> io::Result<String> {
    let (path, settings) = (settings.path.display(), settings.clone());
    // A USB adapter can take long to open.
    let port = tokio::task::spawn_blocking(move || serial::open(&settings)).await??;
    port.doubts.iter().for_each(|it| log.warn(Instant::now(), format_args!("{path}: {it}")));
    let (mut opening, mut marks) = (Input::Opened(carrier.id), Default::default());
    loop {
        let stream = (port.stream.clone(), port.stream.writer());
        match carrier.carry(opening, stream, Some(&mut marks), port.keying.as_ref()).await {
            Carried::Ended(reason) => return Ok(reason),
            Carried::Discard => port.discard().await?,
        }
        opening = Input::Discarded(carrier.id);
    }
}

/// The only way to take octets back from TCP is to abort the connection.
async fn serve_tcp(address: &str, carrier: Carrier<'_>) -> io::Result<String> {
    let mut stream = connect(address).await?;
    let mut opening = Input::Opened(carrier.id);
    loop {
        if let Carried::Ended(reason) = carrier.carry(opening, split(stream), None, None).await {
            return Ok(reason);
        }
        // A device that takes one connection must first see that the old one is gone.
        tokio::time::sleep(FIRST_RETRY).await;
        stream = connect(address).await?;
        opening = Input::Discarded(carrier.id);
    }
}

async fn connect(address: &str) -> io::Result<TcpStream> {
    let connecting = async { TcpStream::connect(&names::resolve(address).await?[..]).await };
    let stream = tokio::time::timeout(CONNECT_TIMEOUT, connecting)
        .await
        .map_err(|_| io::Error::from(io::ErrorKind::TimedOut))??;
    stream.set_nodelay(true)?;
    let socket = SockRef::from(&stream);
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE).with_interval(KEEPALIVE))?;
    socket.set_tcp_user_timeout(Some(UNDELIVERED_FOR))?;
    // Closing then discards what is unsent, instead of delivering it some time later.
    socket.set_linger(Some(Duration::ZERO))?;
    Ok(stream)
}
