//! What the tasks share with the engine's owner.

use std::sync::Arc;

use arc_swap::ArcSwap;
use tokio::sync::mpsc;

use super::outbox::Outbox;
use crate::engine::{Channel, Input};
use crate::settings::Config;

/// Messages that may wait for the engine. A task with more to say stops reading meanwhile.
pub const INBOX: usize = 256;

/// An input, with the way back if it opens a channel.
pub type Message = (Input, Option<(Channel, Outbox)>);
pub type Inbox = mpsc::Sender<Message>;
/// The settings in force, which a reload replaces.
pub type Live = Arc<ArcSwap<Config>>;
