//! A decoder that knows when the line has fallen silent.

use std::time::{Duration, Instant};

use super::decoder::{Damage, Decoder};
use super::frame::Frame;
use super::settings::Settings;
use super::timing::FIFO;

pub(super) struct Receiver {
    decoder: Decoder,
    character_time: Duration,
    short_silence: Duration,
    stale_after: Duration,
    last_input: Option<Instant>,
}

impl Receiver {
    pub fn new(settings: &Settings) -> Self {
        Self {
            decoder: Decoder::new(settings.link_address_size),
            character_time: settings.character_time,
            short_silence: settings.short_silence(),
            stale_after: settings.stale_after(),
            last_input: None,
        }
    }

    /// For a line on which the gateway never sends.
    pub fn for_a_tap(settings: &Settings) -> Self {
        let mut receiver = Self::new(settings);
        receiver.decoder.hunts = true;
        receiver
    }

    /// The other direction has moved on, so a damaged frame is over.
    pub fn stop_skipping(&mut self) {
        if self.is_skipping() {
            self.decoder.handle_silence();
        }
    }

    pub fn handle_bytes(&mut self, octets: &[u8], now: Instant) {
        // While these gathered in the UART, the line was not silent.
        let gathering = self.character_time * octets.len().min(FIFO) as u32;
        let silent_from = self.last_input.map(|last| last + self.short_silence + gathering);
        // Octets that were merely read late must not cost a frame, so only a timeout drops one.
        match silent_from.filter(|&from| now >= from) {
            Some(_) if self.is_mid_frame() => self.decoder.handle_pause(),
            Some(_) => self.decoder.handle_silence(),
            None => {}
        }
        self.last_input = Some(now);
        self.decoder.handle_bytes(octets);
    }

    /// Drops the frame that is arriving, up to the next silence. False if it was spoiled already.
    pub fn spoil(&mut self, now: Instant) -> bool {
        self.handle_bytes(&[], now);
        self.decoder.spoil()
    }

    pub fn is_skipping(&self) -> bool {
        self.decoder.is_skipping()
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
