//! Sharing one connection's time among its units.

use std::time::Instant;

use super::device::Device;

/// Live units get this many times as long as a dead one has just wasted.
const LIVE_SHARE: u32 = 9;

#[derive(Default)]
pub struct Turns {
    /// When the last unanswered request ended.
    last_failure: Option<Instant>,
    /// While there are live units, no dead one is tried before this.
    next_probe: Option<Instant>,
}

impl Turns {
    pub fn note_failure(&mut self, device: &Device, sent: Instant, now: Instant) {
        self.last_failure = Some(now);
        if device.is_dead() {
            let wasted = now.saturating_duration_since(sent);
            self.next_probe = self.next_probe.max(Some(now + wasted * LIVE_SHARE));
        }
    }

    /// The index of the device that reads next, and when.
    pub fn next(
        &self,
        devices: &[Device],
        now: Option<Instant>,
        may_read: impl Fn(&Device) -> bool,
    ) -> Option<(usize, Instant)> {
        let any_live = devices.iter().any(Device::is_live);
        let rank = |(index, device): (usize, &Device)| {
            let (due, follows_write) = device.next_read().filter(|_| may_read(device))?;
            // A unit in doubt queues behind the live ones that the last timeout held up.
            let held_until = match device {
                _ if device.is_live() => None,
                _ if device.is_dead() && any_live => self.next_probe.max(self.last_failure),
                _ => self.last_failure,
            };
            let at = held_until.map_or(due, |held_until| held_until.max(due));
            let first = follows_write && device.is_live() && now.is_some_and(|now| at <= now);
            Some((!first, at, !device.is_live(), due, index))
        };
        let (_, at, _, _, index) = devices.iter().enumerate().filter_map(rank).min()?;
        Some((index, at))
    }
}
