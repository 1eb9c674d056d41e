//! One line's port, for the tools that use it without a gateway.

use std::time::Instant;

use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::inbox::{INBOX, Message};
use super::outbox::Outbox;
use super::port;
use crate::engine::{Input, LineId};
use crate::settings::Port;

pub enum Heard {
    Opened,
    Bytes(Vec<u8>),
    Spoiled(u8),
    /// Or could not be opened. It is tried again.
    Closed(String),
    Timeout,
}

pub struct Tap {
    messages: mpsc::Receiver<Message>,
    outbox: Option<Outbox>,
    _task: JoinSet<()>,
}

impl Tap {
    pub fn open(port: Port) -> Self {
        let ((inbox, messages), mut task) = (mpsc::channel(INBOX), JoinSet::new());
        task.spawn(port::keep_open(LineId(0), port, inbox, Default::default()));
        Self { messages, outbox: None, _task: task }
    }

    pub async fn hear(&mut self, deadline: Option<Instant>) -> Heard {
        let message = match deadline {
            Some(at) => {
                tokio::time::timeout_at(at.into(), self.messages.recv()).await.ok().flatten()
            }
            None => self.messages.recv().await,
        };
        match message {
            Some((_, Some((_, outbox)))) => {
                self.outbox = Some(outbox);
                Heard::Opened
            }
            Some((Input::Bytes(_, octets), _)) => Heard::Bytes(octets.into()),
            Some((Input::Spoiled(_, octet), _)) => Heard::Spoiled(octet),
            Some((Input::Closed(_, reason), _)) => Heard::Closed(reason),
            _ => Heard::Timeout,
        }
    }

    /// A port that takes nothing is closed, and `hear` says so.
    pub fn send(&mut self, octets: Vec<u8>) {
        self.outbox.take_if(|outbox| !(outbox.send(octets.into()) && outbox.flush(false)));
    }

    pub fn reopen(&mut self) {
        self.outbox = None;
    }
}
