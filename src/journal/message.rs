//! What the gateway and the journal say to each other. Requests are served in order.

use super::record::Record;
use super::settings::Settings;

/// A group, for as long as the process runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Reader(pub usize);

#[derive(Debug, PartialEq)]
pub enum Request {
    Append(Record),
    /// Stands for records up to `seq`, with so many events, that found no room on their way here.
    Lost {
        seq: u64,
        events: u64,
    },
    /// Asks for one `Batch` from the records numbered `from..until`.
    Read {
        reader: Reader,
        from: u64,
        until: u64,
    },
    /// The reader needs no record before `next` any more.
    Acknowledge {
        reader: Reader,
        next: u64,
    },
    /// All present readers, each with its name and cursor. Sent first, and on every reload.
    Readers(Vec<(Reader, String, u64)>),
    /// Drops the cursor of one that is not present, which would otherwise be kept for its return.
    ForgetReader(String),
    /// Puts the cursors on the disk ahead of the next `Save`.
    StoreCursors,
    /// Replaces a small file. The key has letters, digits, `-` and `_`. Empty content removes it.
    Save {
        key: String,
        content: Vec<u8>,
    },
    Configure(Settings),
}

#[derive(Debug, PartialEq)]
pub enum Reply {
    /// Every record up to this number is as safe as the settings ask.
    Stored(u64),
    /// So many `Save` requests have been dealt with since the start. Those that failed are retried.
    Saved {
        count: u64,
        has_failed: bool,
    },
    Batch(Reader, Batch),
    /// Sent when it changes.
    Status(Status),
}

/// All that is left of the records from the number asked for to just before `next`.
#[derive(Debug, PartialEq)]
pub struct Batch {
    pub records: Vec<Record>,
    pub next: u64,
    /// Otherwise a missing number is that of a change which was delivered without being stored.
    pub may_have_losses: bool,
}

impl Batch {
    /// Whether events from `from` on are lost.
    pub fn has_losses(&self, from: u64) -> bool {
        self.may_have_losses && (self.records.len() as u64) < self.next.saturating_sub(from)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Status {
    /// Events that some reader still needs. Too high where some among them were lost.
    pub states: u64,
    pub measurements: u64,
    /// Unacknowledged events lost to overflow since the start.
    pub dropped: u64,
    /// From a drop until every reader has all that the journal held at that time.
    pub overflowing: bool,
    /// The disk takes no writes, and why.
    pub fault: Option<String>,
}
