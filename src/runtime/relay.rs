//! Moves octets between one open stream and the engine.

use std::io;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::sync::mpsc;

use super::inbox::Inbox;
use super::outbox::{Outbox, Outgoing};
use super::stream::{Writer, read};
use crate::engine::{Channel, Input};

const WRITE_SIZE: usize = 4096;

/// Announces the channel with `opening`, and serves it until either side ends it. Returns why.
/// `direct` is the stream's socket, if frames go onto it as they are.
pub async fn relay(
    stream: &mut (impl AsyncRead + AsyncWrite + Unpin),
    direct: Option<&Writer>,
    (channel, opening): (Channel, Input),
    between_reads: Option<Duration>,
    inbox: &Inbox,
) -> String {
    let (outbox, Outgoing { frames: mut outgoing, waiting, .. }) = Outbox::new(direct);
    let served = async {
        inbox.send((opening, Some((channel, outbox)))).await.map_err(io::Error::other)?;
        loop {
            tokio::select! {
                biased;
                octets = outgoing.recv() => {
                    let Some(octets) = octets else { return Ok("closed by the gateway") };
                    // What is ready shares one segment.
                    let mut octets = BytesMut::from(octets);
                    while octets.len() < WRITE_SIZE && let Ok(more) = outgoing.try_recv() {
                        octets.extend_from_slice(&more);
                    }
                    write(stream, &octets, &outgoing).await?;
                    waiting.note_written(octets.len());
                }
                read = read(stream) => match read? {
                    read if read.is_empty() => return Ok("closed at the other end"),
                    read => {
                        let input = Input::Bytes(channel, read);
                        inbox.send((input, None)).await.map_err(io::Error::other)?;
                        if let Some(pause) = between_reads {
                            tokio::time::sleep(pause).await;
                        }
                    }
                },
            }
        }
    };
    let outcome: io::Result<&str> = served.await;
    let mut reason = outcome.map_or_else(|error| error.to_string(), String::from);
    // Many TLS peers just close the socket. 104 frames carry their length, so none is cut unseen.
    if reason.contains("close_notify") {
        reason = "closed at the other end".into();
    }
    reason
}

/// Gives up on a stream that is stuck once the engine has.
async fn write(
    stream: &mut (impl AsyncWrite + Unpin),
    octets: &[u8],
    outgoing: &mpsc::Receiver<Bytes>,
) -> io::Result<()> {
    let writing = async {
        stream.write_all(octets).await?;
        // TLS keeps what the socket did not take at once.
        stream.flush().await
    };
    let abandoned = async {
        while !outgoing.is_closed() {
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    };
    tokio::select! {
        biased;
        written = writing => written,
        () = abandoned => Err(io::Error::other("it takes no more data")),
    }
}
