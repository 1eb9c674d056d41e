//! A decoder that knows when the line has fallen silent.

use std::time::{Duration, Instant};

use super::frame::{ENVELOPE, MAX_LENGTH};
use super::{Damage, Decoder, Frame, Settings};

pub(super) struct Receiver {
    decoder: Decoder,
    short_silence: Duration,
    stale_after: Duration,
    last_input: Option<Instant>,
    /// How many more octets may belong to a spoiled frame.
    to_skip: usize,
}

impl Receiver {
    pub fn new(settings: &Settings) -> Self {
        Self {
            decoder: Decoder::new(settings.link_address_size),
            short_silence: settings.short_silence(),
            stale_after: settings.stale_after(),
            last_input: None,
            to_skip: 0,
        }
    }

    pub fn handle_bytes(&mut self, octets: &[u8], now: Instant) {
        // Octets that were merely read late must not cost a frame, so only a timeout drops one.
        let was_silent = self.last_input.is_some_and(|last| now >= last + self.short_silence);
        if was_silent && !self.is_mid_frame() {
            self.decoder.handle_silence();
            self.to_skip = 0;
        }
        self.last_input = Some(now);
        let skipped = self.to_skip.min(octets.len());
        self.to_skip -= skipped;
        self.decoder.handle_bytes(&octets[skipped..]);
    }

    /// Drops the frame that is arriving, up to the next silence. False if it was spoiled already.
    pub fn spoil(&mut self, now: Instant) -> bool {
        self.handle_bytes(&[], now);
        self.decoder.discard();
        std::mem::replace(&mut self.to_skip, MAX_LENGTH + ENVELOPE) == 0
    }

    pub fn is_skipping(&self) -> bool {
        self.to_skip > 0
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if self.next_deadline().is_some_and(|deadline| now >= deadline) {
            self.decoder.handle_silence();
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.last_input.filter(|_| self.is_mid_frame()).map(|last| last + self.stale_after)
    }

    pub fn is_mid_frame(&self) -> bool {
        self.decoder.is_mid_frame()
    }

    pub fn poll_frame(&mut self) -> Option<Result<Frame, Damage>> {
        self.decoder.poll_frame()
    }
}
