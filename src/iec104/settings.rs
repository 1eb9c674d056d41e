//! Windows and timers of a 104 connection.

use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Settings {
    /// Most I frames sent and not yet acknowledged.
    pub k: u16,
    /// Most I frames received before they are acknowledged.
    pub w: u16,
    /// Time to open a connection.
    pub t0: Duration,
    /// Time for the peer to acknowledge a frame.
    pub t1: Duration,
    /// Longest delay of our own acknowledgement.
    pub t2: Duration,
    /// Silence before a test frame.
    pub t3: Duration,
    /// The largest length octet that we send.
    pub max_apdu: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            k: 12,
            w: 8,
            t0: Duration::from_secs(30),
            t1: Duration::from_secs(15),
            t2: Duration::from_secs(10),
            t3: Duration::from_secs(20),
            max_apdu: 253,
        }
    }
}
