//! What the gateway and the journal say to each other. Requests are served in order.

use std::sync::Arc;

use crate::asdu::Asdu;

/// One ASDU of events, as it goes to the masters.
#[derive(Clone, Debug, PartialEq)]
pub struct Record {
    /// Counts up from 1 across all stations and classes.
    pub seq: u64,
    pub asdu: Arc<Asdu>,
}

/// A group, for as long as the process runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Reader(pub usize);

#[derive(Debug, PartialEq)]
pub enum Request {
    Append(Record),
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
}

#[derive(Debug, PartialEq)]
pub enum Reply {
    /// Every record up to this number is as safe as the settings ask.
    Stored(u64),
    /// All that is left of the records from the number asked for to just before `next`.
    Batch { reader: Reader, records: Vec<Record>, next: u64 },
}
