//! Outputs that must be switched off again, whatever happens to their point, their station, the
//! configuration or the process. So a pulse holds its own off-write and the way to its device, is
//! stored before it begins, and belongs to no station.
//!
//! Switching off is the one write that is repeated: it is safe to repeat, and unsafe to omit.

mod stored;

use std::sync::Arc;
use std::time::{Duration, Instant};

use tracing::{error, info};

pub use self::stored::{OffWrite, SAVED_PULSES};
use super::message::{Order, Outputs, PulseEnd, Ticket};
use crate::asdu::{CommonAddress, Ioa};
use crate::modbus::{Area, Failure, Write, WriteError};
use crate::settings::{Endpoint, StationId, StationSettings, Unit};

const RETRY: Duration = Duration::from_secs(1);
/// For an off-write to leave. One that has not is ordered again.
const PATIENCE: Duration = Duration::from_secs(2);

/// A device may carry out an unanswered on-write after the off-write that came over a new
/// connection. So the output is switched off again after this time, which fits into a stop.
const SETTLING: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// Until the on-write is ordered. The pulse is to be this long.
    Storing(Duration),
    Starting(Duration),
    /// Until then.
    On(Instant),
    /// It has been switched off, and will be once more then.
    Settling(Instant),
    /// The off-write has this ticket.
    Ending(Ticket),
}

struct Pulse {
    off: OffWrite,
    /// Of its command, which a restart has forgotten.
    command: Option<Ticket>,
    phase: Phase,
    end: PulseEnd,
    /// Of off-writes, for each of which a connection's closing or a reload was to blame.
    mishaps: u32,
    failures: usize,
    /// Its on-write went unanswered, and may take effect until then.
    in_doubt_until: Option<Instant>,
}

/// What a pulse's station is to be told.
pub struct Ended {
    pub point: (CommonAddress, Ioa),
    pub command: Option<Ticket>,
    pub end: PulseEnd,
}

#[derive(Default)]
pub struct Pulses {
    /// At most one for each control point, and those that a reload has left behind.
    all: Vec<Pulse>,
    is_unsaved: bool,
}

impl Pulses {
    /// Takes over the pulses that a stop or a crash has interrupted.
    pub fn restore(saved: &[u8], now: Instant) -> Self {
        let mut pulses = Self::default();
        stored::decode(saved).into_iter().for_each(|off| pulses.adopt(off, now));
        pulses
    }

    /// The output may be on, and is to be switched off at once.
    pub fn adopt(&mut self, off: OffWrite, now: Instant) {
        self.push(off, None, Phase::On(now));
    }

    pub fn begin(&mut self, off: OffWrite, command: Ticket, length: Duration) {
        self.push(off, Some(command), Phase::Storing(length));
    }

    fn push(&mut self, off: OffWrite, command: Option<Ticket>, phase: Phase) {
        self.all.push(Pulse {
            off,
            command,
            phase,
            end: PulseEnd::Whole,
            mishaps: 0,
            failures: 0,
            in_doubt_until: None,
        });
        self.is_unsaved = true;
    }

    /// The content of the saved file, if that has changed.
    pub fn poll_save(&mut self) -> Option<Vec<u8>> {
        let all = self.all.iter().map(|pulse| &pulse.off);
        std::mem::take(&mut self.is_unsaved).then(|| stored::encode(all))
    }

    pub fn iter(&self) -> impl Iterator<Item = &OffWrite> {
        self.all.iter().map(|pulse| &pulse.off)
    }

    /// Whether a command to this point, or with these writes, would cross a pulse.
    pub fn blocks(&self, point: (CommonAddress, Ioa), unit: &Unit, writes: &[Write]) -> bool {
        self.all.iter().any(|Pulse { off, end, .. }| {
            let is_its_point = (off.station(), off.ioa()) == point;
            let crosses = || writes.iter().any(|write| write.overlaps(&off.write));
            // Another name may be the same device, unless the old one no longer answers.
            (is_its_point && *end != PulseEnd::Stuck)
                || (off.unit.is_same_device(unit) && (is_its_point || crosses()))
        })
    }

    pub fn are_on_in(&self, unit: &Unit, area: Area) -> bool {
        self.iter().any(|off| off.unit.is_same_device(unit) && off.write.touches(area))
    }

    pub fn is_stuck(&self, station: &StationSettings) -> bool {
        let mut stuck = self.all.iter().filter(|it| it.end == PulseEnd::Stuck);
        stuck.any(|it| station.owns(it.off.station(), it.off.ioa()))
    }

    /// Sees each order of a station, before the line does.
    pub fn handle_order(&mut self, ticket: Ticket, order: &Order) {
        let Some(place) = self.all.iter().position(|it| it.command == Some(ticket)) else { return };
        match (self.all[place].phase, order) {
            (Phase::Storing(length), Order::Write { .. }) => {
                self.all[place].phase = Phase::Starting(length);
            }
            (Phase::Storing(_), Order::Withdraw) => _ = self.remove(place),
            _ => {}
        }
    }

    fn remove(&mut self, place: usize) -> Pulse {
        self.is_unsaved = true;
        self.all.remove(place)
    }

    /// Every write that is ordered has exactly one result.
    pub fn handle_written(
        &mut self,
        ticket: Ticket,
        result: Result<(), WriteError>,
        now: Instant,
    ) -> Option<Ended> {
        let place = self.all.iter().position(|pulse| match pulse.phase {
            Phase::Starting(_) => pulse.command == Some(ticket),
            phase => phase == Phase::Ending(ticket),
        })?;
        let pulse = &mut self.all[place];
        match (pulse.phase, result) {
            (Phase::Starting(length), Ok(())) => pulse.phase = Phase::On(now + length),
            (Phase::Starting(_), Err(error)) if error.may_have_happened() => {
                pulse.phase = Phase::On(now);
                pulse.in_doubt_until = Some(now + SETTLING);
            }
            (Phase::Starting(_), Err(_)) => _ = self.remove(place),
            (_, Err(error)) => return pulse.handle_failure(error, now),
            (_, Ok(())) if pulse.in_doubt_until.is_some() => {
                pulse.phase = Phase::Settling(pulse.in_doubt_until.unwrap_or(now));
            }
            (_, Ok(())) => {
                let pulse = self.remove(place);
                if pulse.end == PulseEnd::Stuck || pulse.command.is_none() {
                    info!("{}: the pulse is now switched off", pulse.off);
                }
                return Some(pulse.ended());
            }
        }
        None
    }

    /// An off-write that is due. A stop cuts every pulse short.
    pub fn poll_order(
        &mut self,
        now: Instant,
        is_stopping: bool,
        out: &mut Outputs,
    ) -> Option<(Ticket, Order)> {
        let (pulse, until) = self.all.iter_mut().find_map(|pulse| {
            let (Phase::On(until) | Phase::Settling(until)) = pulse.phase else { return None };
            let is_on = pulse.phase == Phase::On(until) && pulse.end == PulseEnd::Whole;
            let is_due = until <= now || (is_stopping && is_on);
            is_due.then_some((pulse, until))
        })?;
        if until > now {
            pulse.end = PulseEnd::CutShort;
        }
        pulse.in_doubt_until.take_if(|until| *until <= now);
        let ticket = out.ticket(StationId::alone(pulse.off.station()));
        pulse.phase = Phase::Ending(ticket);
        let (unit, write) = (pulse.way(), pulse.off.write.clone());
        Some((ticket, Order::SwitchOff { unit, write, expires: now + pulse.patience() }))
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let ends = self.all.iter().filter_map(|pulse| match pulse.phase {
            Phase::On(until) | Phase::Settling(until) => Some(until),
            _ => None,
        });
        ends.min()
    }
}

impl Pulse {
    /// A neighbour's read may have to time out before the off-write gets its turn.
    fn patience(&self) -> Duration {
        PATIENCE + 4 * self.off.unit.settings.response_timeout
    }

    /// A device with several connections is tried over each in turn.
    fn way(&self) -> Arc<Unit> {
        let mut unit = Arc::clone(&self.off.unit);
        let endpoints = self.off.unit.line.redundancy.iter().flat_map(|set| &set.endpoints);
        if let Some(address) = endpoints.clone().nth(self.failures % endpoints.count().max(1)) {
            let line = &mut Arc::make_mut(&mut unit).line;
            line.name.clone_from(address);
            line.port.first = Endpoint::Tcp(address.clone());
        }
        unit
    }

    fn ended(&self) -> Ended {
        Ended { point: (self.off.station(), self.off.ioa()), command: self.command, end: self.end }
    }

    fn handle_failure(&mut self, error: WriteError, now: Instant) -> Option<Ended> {
        let is_mishap = matches!(
            error,
            WriteError::Withdrawn
                | WriteError::Unconfirmed(Failure::Closed)
                | WriteError::ReadUnanswered(Failure::Closed)
        );
        if is_mishap && self.mishaps < 2 {
            self.mishaps += 1;
            self.phase = Phase::On(now);
            return None;
        }
        self.failures += 1;
        self.phase = Phase::On(now + RETRY);
        if std::mem::replace(&mut self.end, PulseEnd::Stuck) == PulseEnd::Stuck {
            return None;
        }
        error!("{}: the pulse may still be on; switching off was {error}; retrying", self.off);
        Some(self.ended())
    }
}
