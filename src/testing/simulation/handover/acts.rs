//! Carries out the script.

use super::keys::OFFSET;
use super::primary::Primary;
use super::rtu::{LEVEL, SETPOINT};
use super::script::{Act, OUTAGE};
use super::{Flight, Handover, LATEST_END, RECOVERY, parse};
use crate::engine::{Channel, ConnectionId, Input};
use crate::testing::simulation::Ms;
use crate::testing::simulation::promises::{Breach, require};

/// What an outstation costs its neighbour as it dies.
const ALL_RETRIES: Ms = 1400;

impl Handover {
    pub(super) fn act(&mut self, act: Act) -> Result<(), Breach> {
        let now = self.rig.time;
        self.trace(format_args!("{act:?}"));
        match act {
            Act::Events { rtu, count } => {
                (0..count).for_each(|_| self.rtus[rtu].make_event(self.random.percent(50), now));
            }
            Act::Change { rtu, cause } => self.rtus[rtu].change_level(cause),
            Act::Interrogate(rtu) => self.send_as_old(rtu, [100, 6, 0], &[20]),
            Act::Command { is_olds: true, rtu, is_select } => {
                let setpoint = self.ledger.begin(true, rtu, is_select);
                self.send_as_old(rtu, [49, 6, SETPOINT], &setpoint);
            }
            Act::Command { is_olds: false, rtu, is_select } => {
                let head = [49, 1, 6, 0, self.keys.addresses[rtu], 0, SETPOINT + OFFSET, 0, 0];
                let asdu = [&head[..], &self.ledger.begin(false, rtu, is_select)].concat();
                self.ledger.arrive(&asdu, self.keys.new_may_command, now);
                self.rig.send_asdu(ConnectionId(self.connection), &asdu);
            }
            Act::Ask { count, is_write } => {
                let client = Channel::Connection(ConnectionId(self.connection + 1));
                for _ in 0..count {
                    let request = self.meter.ask(is_write, self.keys.old_may_command, now);
                    request
                        .into_iter()
                        .for_each(|it| self.rig.push(Input::Bytes(client, it.into())));
                }
            }
            Act::HandOver => {
                self.keys.hand_over(&mut self.random);
                self.rig.reload(parse(&self.keys));
            }
            Act::Edit => {
                self.keys.edit(&mut self.random);
                self.rig.reload(parse(&self.keys));
                self.field_excused_until = self.field_excused_until.max(now + RECOVERY);
                self.excuse(0);
            }
            Act::Crash => self.crash(),
            Act::SlowDisk(time) => {
                self.rig.disk_is_busy_until = self.rig.disk_is_busy_until.max(now + time);
                self.field_excused_until = self.field_excused_until.max(now + time + RECOVERY);
                self.ledger.note_trouble(now..now + time);
            }
            Act::Noise(time) => {
                self.noisy_until = self.noisy_until.max(now + time);
                self.excuse(time);
            }
            Act::Stall(time) => {
                self.old.stalled_until = self.old.stalled_until.max(now + time);
                self.excuse(time);
            }
            Act::RestartOldMaster => {
                self.old = Primary::new(self.keys.is_balanced);
                self.flights.retain(|_, flight| matches!(flight, Flight::ToGateway(..)));
                self.old.stalled_until = now + 500;
                self.excuse(500);
            }
            Act::ReopenPort => {
                let port = self.ports.old.expect("it is added at the start");
                self.rig.push(Input::Closed(Channel::Line(port), "it is unplugged".into()));
                self.rig.push(Input::Opened(port));
                self.excuse(0);
            }
            Act::Flood(rtu) => {
                self.old.ignores_dfc = self.random.percent(50);
                for _ in 0..30 {
                    self.send_as_old(rtu, [100, 6, 0], &[20]);
                    self.send_as_old(rtu, [102, 5, LEVEL], &[]);
                }
                self.ledger.note_trouble(now..LATEST_END);
            }
            Act::Die(rtu) => {
                self.rtus[rtu].dead_until = now + OUTAGE + 1;
                self.field_excused_until = self.field_excused_until.max(now + ALL_RETRIES);
                self.excused_until[rtu] = self.excused_until[rtu].max(now + OUTAGE + 3 * RECOVERY);
                self.ledger.note_trouble(now..now + OUTAGE + RECOVERY);
            }
            Act::KillMeter => self.meter.outage = (now, now + OUTAGE),
            Act::ExpectSilence(rtu) => {
                let is_up = self.old.links.get(rtu).is_some_and(|link| link.is_up());
                let is_behind =
                    self.pictures[rtu].heard_at.max(self.old.stalled_until).max(self.noisy_until)
                        + RECOVERY
                        > now;
                require!(2, !is_up || is_behind, "dead {rtu} still answers the old master");
            }
            Act::ExpectAttention => {
                let is_told = self
                    .rig
                    .overview()
                    .attention
                    .iter()
                    .any(|it| it.code == "absent" && it.subject.starts_with("old"));
                require!(5, is_told, "a stalled old master needs no attention");
            }
        }
        Ok(())
    }

    fn excuse(&mut self, time: Ms) {
        let now = self.rig.time;
        self.excused_until = self.excused_until.map(|until| until.max(now + time + RECOVERY));
        self.ledger.note_trouble(now..now + time);
    }

    fn crash(&mut self) {
        let (now, busy_until) = (self.rig.time, self.rig.disk_is_busy_until);
        self.pictures.iter_mut().for_each(|picture| picture.handle_crash(busy_until, now));
        self.flights.clear();
        self.meter.lose_connection();
        self.field_excused_until = self.field_excused_until.max(now + RECOVERY);
        self.excuse(0);
        self.rig.restart();
        self.connect();
    }
}
