//! Moves octets between a line's open port and the engine. It goes on reading while a frame
//! waits for its transmitter.

use std::io;

use bytes::Bytes;
use tokio::io::{AsyncRead, AsyncWriteExt};
use tokio::sync::mpsc;

use super::keying::Keying;
use super::marks::{Marks, Piece};
use super::silence::Silence;
use crate::engine::{Channel, Input, LineId};
use crate::runtime::inbox::Inbox;
use crate::runtime::outbox::{Outbox, Outgoing, Waiting};
use crate::runtime::stream::{Writer, read};

pub struct Carrier<'a> {
    pub id: LineId,
    pub inbox: &'a Inbox,
    pub silence: &'a Silence,
}

pub enum Carried {
    Ended(String),
    /// The engine wants what has not left discarded, and the line back.
    Discard,
}

impl Carrier<'_> {
    /// Announces the line with `opening`, and serves it until either side ends it or it falls silent.
    pub async fn carry(
        &self,
        opening: Input,
        (reader, writer): (impl AsyncRead + Unpin, Writer),
        marks: Option<&mut Marks>,
        keying: Option<&Keying>,
    ) -> Carried {
        let is_direct = keying.is_none() && !self.silence.is_timed();
        let (outbox, Outgoing { frames, discard, waiting }) =
            Outbox::new(is_direct.then_some(&writer));
        let ended = |reason: &str| Carried::Ended(reason.into());
        let served = async {
            let opened = (opening, Some((Channel::Line(self.id), outbox)));
            self.inbox.send(opened).await.map_err(io::Error::other)?;
            tokio::select! {
                // What waits in the outbox must not leave after this.
                biased;
                wanted = discard => {
                    Ok(wanted.map_or_else(|_| ended("closed by the gateway"), |()| Carried::Discard))
                }
                sent = self.send(writer, frames, waiting, keying) => sent.map(|()| ended("closed by the gateway")),
                () = self.silence.fallen() => Ok(ended("nothing answered in time; see `standby_after`")),
                read = self.receive(reader, marks) => read.map(|()| ended("closed at the other end")),
            }
        };
        served.await.unwrap_or_else(|error| ended(&error.to_string()))
    }

    async fn send(
        &self,
        mut writer: Writer,
        mut frames: mpsc::Receiver<Bytes>,
        waiting: Waiting,
        keying: Option<&Keying>,
    ) -> io::Result<()> {
        while let Some(octets) = frames.recv().await {
            let written = async {
                self.silence.note_sent(&octets);
                writer.write_all(&octets).await
            };
            match keying {
                Some(keying) => keying.around(octets.len(), written).await?,
                None => written.await?,
            }
            waiting.note_written(octets.len());
        }
        Ok(())
    }

    async fn receive(
        &self,
        mut reader: impl AsyncRead + Unpin,
        mut marks: Option<&mut Marks>,
    ) -> io::Result<()> {
        loop {
            let read = read(&mut reader).await?;
            if read.is_empty() {
                return Ok(());
            }
            let Some(marks) = marks.as_mut().filter(|marks| !marks.is_plain(&read)) else {
                self.tell(self.heard(read)).await?;
                continue;
            };
            for piece in marks.split(&read) {
                let input = match piece {
                    Piece::Good(octets) => self.heard(octets.into()),
                    Piece::Spoiled(octet) => Input::Spoiled(self.id, octet),
                };
                self.tell(input).await?;
            }
        }
    }

    fn heard(&self, octets: Bytes) -> Input {
        self.silence.note_heard(&octets);
        Input::Bytes(Channel::Line(self.id), octets)
    }

    async fn tell(&self, input: Input) -> io::Result<()> {
        self.inbox.send((input, None)).await.map_err(io::Error::other)
    }
}
