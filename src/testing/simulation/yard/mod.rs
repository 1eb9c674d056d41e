//! A switchyard: the half of each seed that is about commands. Reloads, stops, crashes and stalled
//! sockets fall among commands that look alike, and the models know what each one really did.

mod choices;
mod keys;
mod ledger;
mod masters;
mod network;
mod plc;
mod rtu;

use std::path::Path;

use self::keys::{EAST, GROUPS, Keys};
use self::ledger::{Ledger, Target};
use self::network::{Arrival, Network, SERVER};
use super::promises::{Breach, require};
use super::random::Random;
use super::{Ms, log};
use crate::config;
use crate::engine::{Channel, ConnectionId, Input, LineId, Output};
use crate::settings::Config;
use crate::testing::Rig;

/// Links are up by then, and no act begins after that.
const SCRIPT: std::ops::Range<Ms> = 3000..30_000;
const END: Ms = 52_000;
const LONGEST_STOP: Ms = 5000;
/// A write to a sound disk takes a moment, in which a crash can fall.
const WRITE: Ms = 40;

#[derive(Clone, Copy, Debug)]
enum Act {
    Command,
    Threshold,
    Event,
    SetClock(usize),
    Reload,
    Stop,
    Crash,
    Stall { peer: usize, lasts: Ms },
    SlowDisk { lasts: Ms },
}

pub struct Yard {
    pub ledger: Ledger,
    rig: Rig,
    keys: Keys,
    network: Network,
    random: Random,
    /// The last first.
    script: Vec<(Ms, Act)>,
    stopping_since: Option<Ms>,
    /// The last one that was confirmed, and its station.
    threshold: Option<(u8, f32)>,
    /// The thresholds that were given until then went with the PLC that was.
    plc_replaced_at: Ms,
    /// The first outstation's last event is not on the disk yet.
    has_unstored_event: bool,
    traced: bool,
}

fn parse(keys: &Keys) -> Config {
    config::parse(&keys.text(), Path::new("yard.yaml")).unwrap_or_else(|error| panic!("{error}"))
}

fn script(random: &mut Random) -> Vec<(Ms, Act)> {
    let mut script = Vec::new();
    for _ in 0..random.within(10..50) {
        let act = match random.within(0..12) {
            0 => Act::Threshold,
            1 => Act::SetClock(random.index(GROUPS.len())),
            _ => Act::Command,
        };
        script.push((random.within(SCRIPT), act));
    }
    for _ in 0..random.within(0..7) {
        // While some piece of work is under way.
        let at =
            random.pick(&script).0 + random.pick(&[0, 30, 150, 600]) - random.pick(&[0, 0, 20]);
        let act = match random.within(0..10) {
            0 => Act::Stop,
            1 => Act::Crash,
            2 | 3 => {
                Act::Stall { peer: random.pick(&[0, SERVER]), lasts: random.within(100..7000) }
            }
            4 => Act::SlowDisk { lasts: random.within(20..3000) },
            _ => Act::Reload,
        };
        script.push((at, act));
    }
    script.extend((0..random.within(0..40)).map(|_| (random.within(SCRIPT), Act::Event)));
    script.sort_by_key(|(at, _)| *at);
    script.reverse();
    script
}

impl Yard {
    pub fn new(seed: u64, traced: bool) -> Self {
        let mut random = Random(!seed);
        let keys = Keys::new(&mut random);
        Self {
            ledger: Ledger { valve: vec![(0, false)], ..Ledger::default() },
            rig: Rig::new(parse(&keys)),
            keys,
            network: Network::new(&mut random),
            script: script(&mut random),
            random,
            stopping_since: None,
            threshold: None,
            plc_replaced_at: 0,
            has_unstored_event: false,
            traced,
        }
    }

    pub fn run(&mut self) -> Result<(), Breach> {
        log::capture(self.traced, || {
            self.connect_masters();
            while self.rig.time < END {
                let next = [self.network.next_deadline(), self.script.last().map(|(at, _)| *at)];
                self.rig.advance(next.into_iter().flatten().fold(END, Ms::min));
                self.settle();
                while let Some((_, act)) = self.script.pop_if(|(at, _)| *at <= self.rig.time) {
                    self.act(act);
                    self.settle();
                }
                self.watch_stop()?;
            }
            self.check_outputs()?;
            self.ledger.check()
        })
    }

    fn check_outputs(&self) -> Result<(), Breach> {
        let on = self.network.plcs.each_ref().map(|plc| &plc.on);
        require!(3, on.iter().all(|it| it.is_empty()), "left on at {}: {on:?}", self.rig.time);
        Ok(())
    }

    fn watch_stop(&mut self) -> Result<(), Breach> {
        let (Some(since), now) = (self.stopping_since, self.rig.time) else { return Ok(()) };
        require!(4, now <= since + LONGEST_STOP, "the stop at {since} does not end");
        if self.rig.engine().is_stopped() {
            // A device that cannot be reached has its output switched off at the next start.
            if self.network.stalled_until[0] + 2000 < since {
                self.check_outputs()?;
            }
            self.rig.close_journal();
            self.restart(since);
        }
        Ok(())
    }

    fn restart(&mut self, since: Ms) {
        self.stopping_since = None;
        self.ledger.downtimes.push(since..self.rig.time);
        self.ledger.commands.iter_mut().for_each(|command| command.is_forgotten = true);
        self.network.remove(|_| true);
        self.rig.restart();
        self.connect_masters();
        if self.keys.has_plc {
            self.rig.send_asdu(ConnectionId(0), &masters::threshold(-1.0, &self.keys));
            self.settle();
        }
    }

    fn connect_masters(&mut self) {
        for group in 0..GROUPS.len() {
            self.rig.accept(ConnectionId(group as u64), [192, 0, 2, group as u8]);
            self.rig.send_unnumbered(ConnectionId(group as u64), 0x07);
            self.act(Act::SetClock(group));
        }
        self.settle();
    }

    fn act(&mut self, act: Act) {
        let (now, Self { rig, ledger, keys, .. }) = (self.rig.time, &mut *self);
        match act {
            Act::Command => self.command(),
            Act::Event => self.network.rtus[0].raise_event(now, self.keys.has_originators),
            // One at a time, so that the last confirmed is the last that may have been stored.
            Act::Threshold if keys.has_plc && now >= rig.disk_is_busy_until => {
                rig.disk_is_busy_until = now + WRITE;
                rig.send_asdu(ConnectionId(0), &masters::threshold(now as f32, keys));
            }
            Act::SetClock(group) => {
                let asdu = masters::synchronisation(keys, group, now);
                rig.send_asdu(ConnectionId(group as u64), &asdu);
            }
            Act::Stall { peer, lasts } => {
                let stations = if peer == SERVER { 0..2 } else { 2..3 };
                ledger.troubles[stations].iter_mut().for_each(|it| it.push(now..now + lasts));
                let until = &mut self.network.stalled_until[peer];
                *until = (now + lasts).max(*until);
            }
            Act::SlowDisk { lasts } => {
                ledger.troubles[2].push(now..now + lasts);
                rig.disk_is_busy_until = rig.disk_is_busy_until.max(now + lasts);
            }
            Act::Crash => {
                ledger.crashes.push(now);
                self.restart(self.stopping_since.unwrap_or(now));
            }
            Act::Stop if self.stopping_since.is_none() => {
                self.stopping_since = Some(now);
                self.rig.push(Input::Shutdown);
            }
            Act::Reload if self.stopping_since.is_none() => self.reload(),
            Act::Threshold | Act::Stop | Act::Reload => {}
        }
        if self.traced {
            println!("{now:6} ----- {act:?}");
        }
    }

    fn command(&mut self) {
        let (now, keys) = (self.rig.time, &self.keys);
        let given = masters::command(keys, now, &mut self.random, &mut self.ledger);
        let Some((group, asdu)) = given else { return };
        self.network.plcs[keys.host].commanded.extend(match self.ledger.commands.last() {
            Some(it) if it.target == Target::PulsedCoil => {
                Some((keys.plc_unit(), keys.pulsed_coil))
            }
            Some(it) if it.target == Target::PulsedBit => Some((keys.plc_unit(), plc::BIT_OUTPUT)),
            _ => None,
        });
        self.rig.disk_is_busy_until = self.rig.disk_is_busy_until.max(now + WRITE);
        self.rig.send_asdu(ConnectionId(group as u64), &asdu);
    }

    fn reload(&mut self) {
        let (now, old) = (self.rig.time, self.keys.clone());
        (0..self.random.within(1..3)).for_each(|_| self.keys.edit(&mut self.random));
        for (troubles, is_kept) in self.ledger.troubles.iter_mut().zip(self.keys.keeps(&old)) {
            troubles.extend((!is_kept).then_some(now..now));
        }
        if self.keys.has_another_plc_than(&old) {
            self.plc_replaced_at = now;
        }
        if self.traced {
            println!("{now:6} {:?}", self.keys);
        }
        self.rig.reload(parse(&self.keys));
        if self.keys.follows_masters_clocks() && !old.follows_masters_clocks() {
            self.act(Act::SetClock(EAST));
        }
    }

    /// Passes on all that happens at this moment.
    fn settle(&mut self) {
        let now = self.rig.time;
        loop {
            while let Some(output) = self.rig.poll() {
                self.carry_out(output);
            }
            let arrived = self.network.poll(now, &mut self.random, &mut self.ledger);
            let Some((line, arrival)) = arrived else { break };
            self.rig.push(match arrival {
                Arrival::Opened => Input::Opened(LineId(line)),
                Arrival::Reconnected => Input::Discarded(LineId(line)),
                Arrival::Octets(octets) => Input::Bytes(Channel::Line(LineId(line)), octets.into()),
                Arrival::Closed => Input::Closed(Channel::Line(LineId(line)), "closed".into()),
            });
        }
        // Any frame would confirm that event, so a slow disk holds up the station's commands too.
        self.has_unstored_event &= now < self.rig.disk_is_busy_until;
        if self.has_unstored_event && now + WRITE < self.rig.disk_is_busy_until {
            self.ledger.troubles[0].push(now..self.rig.disk_is_busy_until);
        }
        let lines = log::take();
        lines.iter().filter(|_| self.traced).for_each(|line| println!("{now:6} {line}"));
        self.ledger.log.extend(lines);
    }

    fn carry_out(&mut self, output: Output) {
        let (now, network) = (self.rig.time, &mut self.network);
        match output {
            Output::AddPort(line, port) => {
                match port.first.name().as_str() {
                    "plc-0:502" => network.add(line.0, 0, now),
                    "plc-1:502" => network.add(line.0, 1, now),
                    "server:1" | "server:2" => network.add(line.0, SERVER, now),
                    // The old master is switched off.
                    other => assert_eq!(other, "old:1"),
                }
            }
            Output::RemovePort(removed) => network.remove(|line| line == removed.0),
            Output::Discard(line) => network.abort(line.0, false, now),
            Output::Close(Channel::Line(line)) => network.abort(line.0, true, now),
            Output::Bytes(Channel::Line(line), octets) => {
                network.send(line.0, octets.into(), now, &mut self.ledger)
            }
            Output::Bytes(Channel::Connection(id), apdu) if apdu[2] & 1 == 0 => {
                self.hear(id.0 as usize, &apdu[6..]);
                self.rig.receive(id);
                self.rig.acknowledge(id);
            }
            Output::Close(master) => self.ledger.faults.push(format!("{master:?} was closed")),
            _ => {}
        }
    }

    fn hear(&mut self, group: usize, asdu: &[u8]) {
        match *asdu {
            [45..=64, ..] => masters::hear(group, asdu, self.rig.time, &mut self.ledger),
            [rtu::EVENT, ..] if group == 0 => {
                // A reload may have put it ten IOAs higher.
                let own = asdu[6..].chunks(11).filter(|it| it[0] % 10 == rtu::EVENT_IOA);
                for time in own.map(rtu::time_of_event) {
                    self.has_unstored_event |= self.ledger.heard_events.insert(time);
                }
            }
            [112, _, cause, _, station, _, _, _, _, a, b, c, d, _] => {
                let said = f32::from_le_bytes([a, b, c, d]);
                let in_force = self.threshold.filter(|it| it.1 > self.plc_replaced_at as f32);
                let is_older = in_force.is_some_and(|(own, last)| own == station && said < last);
                if cause == 7 {
                    self.threshold = Some((station, said));
                } else if is_older {
                    self.ledger.faults.push(format!("a confirmed threshold is lost: {asdu:02X?}"));
                }
            }
            _ => {}
        }
    }
}
