//! What ends outside any station: a save, a pulse, and the process itself.

use std::time::{Duration, Instant};

use tracing::{error, warn};

use super::Gateway;
use super::message::{FromLine, Ticket};
use super::pulses::Ended;
use super::routing::Action;
use super::station::Parts;
use super::storing::Waiter;
use crate::modbus::WriteError;
use crate::settings::{Indicator, StationId};

/// At a stop, the commands that are under way have this long to be answered.
const LAST_ANSWERS: Duration = Duration::from_secs(1);
/// A stop takes no longer than this, whatever is left.
const LONGEST_STOP: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq)]
pub enum Life {
    Running,
    /// Commands may still be answered, until then.
    Answering(Instant),
    /// Pulses are ending and answers are leaving, until then at the latest.
    Closing(Instant),
    Stopped,
}

impl Life {
    pub fn deadline(self) -> Option<Instant> {
        match self {
            Self::Answering(until) | Self::Closing(until) => Some(until),
            Self::Running | Self::Stopped => None,
        }
    }
}

impl Gateway {
    /// The journal has dealt with this many saves.
    pub fn handle_saved(&mut self, count: u64, has_failed: bool) {
        self.router.storing.handle_answered(count, has_failed);
        self.release_waiters();
    }

    pub(super) fn release_waiters(&mut self) {
        while let Some((waiter, is_stored)) = self.router.storing.poll(self.context.now.instant) {
            match waiter {
                Waiter::Reply(asker, asdu) => {
                    if !is_stored {
                        warn!("in force, but not stored, so a restart would undo it: {asdu}");
                    }
                    self.router.reply(asker, asdu, &self.context);
                }
                Waiter::ServiceWrite(request) => {
                    self.with_station(
                        StationId::alone(request.asdu.common_address),
                        |parts, scope| {
                            if let Some(service) = &mut parts.service {
                                service.handle_stored(&request, scope);
                            }
                        },
                    );
                }
                Waiter::Pulse(ticket) => self.with_station(ticket.station(), |_, scope| {
                    scope.commands.handle_pulse_stored(ticket, is_stored, scope.context, scope.out);
                }),
            }
        }
    }

    pub fn handle_written(&mut self, ticket: Ticket, result: Result<(), WriteError>) {
        let ended = self.context.pulses.handle_written(ticket, result, self.context.now.instant);
        self.handle_line(ticket.station(), FromLine::Written(ticket, result));
        if let Some(Ended { point: (address, ioa), command, end }) = ended
            && let Some(station) = self.owner(address, ioa)
        {
            self.with_station(station, |_, scope| {
                let is_stuck = scope.context.pulses.is_stuck(&scope.image.settings);
                scope.image.indicate(Indicator::PulseFault, is_stuck, scope.context, scope.out);
                command
                    .into_iter()
                    .for_each(|it| scope.commands.handle_pulse_end(it, end, scope.context));
            });
        }
        self.end_pulses();
    }

    pub(super) fn end_pulses(&mut self) {
        let (now, is_stopping) = (self.context.now.instant, self.context.is_stopping);
        while let Some((ticket, order)) =
            self.context.pulses.poll_order(now, is_stopping, &mut self.outputs)
        {
            self.router.actions.push_back(Action::Field(ticket, order));
        }
        self.router.save_pulses(&mut self.context);
    }

    /// Whether an output is on that must still be switched off.
    pub fn is_pulsing(&self) -> bool {
        self.context.pulses.iter().next().is_some()
    }

    /// From now on no command is taken. Call `advance_stop` after each input.
    pub fn handle_shutdown(&mut self) {
        if self.life == Life::Running {
            self.life = Life::Answering(self.context.now.instant + LAST_ANSWERS);
            self.context.is_stopping = true;
            self.end_forces("the gateway is stopping", |_, _, _| true);
            self.router.stand_ins.values_mut().for_each(|link| link.handle_shutdown());
            self.router.write_held();
            self.save_all();
            self.end_pulses();
        }
    }

    /// Moves a stop on. Tells whether it has taken a step, which may have left actions.
    pub fn advance_stop(&mut self) -> bool {
        let now = self.context.now.instant;
        match self.life {
            Life::Answering(until) if until <= now || !self.awaits_answers() => {
                self.life = Life::Closing(until - LAST_ANSWERS + LONGEST_STOP);
                self.with_each_station(|parts, scope| {
                    parts.break_off("the gateway is stopping", scope)
                });
            }
            Life::Closing(until) if until <= now || !(self.is_pulsing() || self.owes_answers()) => {
                self.life = Life::Stopped;
                for pulse in self.context.pulses.iter() {
                    error!(
                        "{pulse}: a pulse may still be on; it is switched off at the next start"
                    );
                }
                self.router.groups.values_mut().for_each(|group| group.give_up_outcomes());
                self.router.stand_ins.values_mut().for_each(|link| link.give_up_outcomes());
                for station in Vec::from_iter(self.stations.keys().copied()) {
                    self.journal_readings_of(station);
                }
                self.save_all();
            }
            _ => return false,
        }
        true
    }

    pub fn is_stopped(&self) -> bool {
        self.life == Life::Stopped
    }

    fn awaits_answers(&self) -> bool {
        let mut stations = self.stations.values();
        stations.any(|it| it.commands.is_busy() || it.parts.source.is_reading_counters())
    }

    fn owes_answers(&self) -> bool {
        let (patience, now) = (self.context.settings.command_timeout, self.context.now.instant);
        self.router.storing.next_deadline().is_some()
            || self.router.stand_ins.values().any(|it| it.owes_answer_to_command(patience, now))
            || self.router.groups.values().any(|group| group.owes_answer_to_command())
    }

    fn save_all(&mut self) {
        self.with_each_station(Parts::save);
        self.readers().into_iter().for_each(|(id, ..)| self.with_group(id, |_| {}));
        self.serve_stand_ins();
    }
}
