//! A junction: the part of each seed that is about converted, derived and merged stations. Reloads
//! and crashes change their types, scales and rules, and join and part their common addresses.

mod keys;
mod master;
mod rtu;

use std::collections::VecDeque;
use std::path::Path;

use self::keys::{DEADBAND, Keys, METER, POSITION, SHARE};
use self::master::{Asked, Fact, Master};
use self::rtu::{ALARM, BREAKER, CHATTERER, LEVEL, OFF, ON, Rtu, SETPOINT};
use super::promises::{Breach, require};
use super::random::Random;
use super::secondary::Secondary;
use super::{Ms, log};
use crate::config;
use crate::engine::{Channel, ConnectionId, Input, LineId, Output};
use crate::settings::{Config, Endpoint};
use crate::testing::Rig;

const SCRIPT: std::ops::Range<Ms> = 5000..60_000;
const END: Ms = 125_000;
const REPLY_TIME: Ms = 80;
const TRANSIT: Ms = 300;
/// By then a command has had its answers, unless they are lost or a dead outstation holds them.
const COMMAND_TIME: Ms = 20_000;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Act {
    Alarm(usize),
    Chatter(usize),
    Step(usize),
    Drift(usize),
    Cycle(usize),
    /// A breaker leaves its end, or reaches the other.
    Move(usize),
    Flow,
    Interrogate(usize),
    Command(usize),
    Restart(usize),
    Die(usize),
    Leave,
    Connect,
    Edit {
        by_crash: bool,
    },
}

/// The command that the master gave last.
struct Given {
    at: Ms,
    rtu: usize,
    /// What the outstation is to get.
    meant: (u8, i16),
    is_disturbed: bool,
}

pub struct Junction {
    rig: Rig,
    keys: Keys,
    random: Random,
    /// The last first.
    script: Vec<(Ms, Act)>,
    rtus: [Rtu; 2],
    /// The contact that each breaker in transit is going to close.
    targets: [Option<u8>; 2],
    flow: u8,
    master: Master,
    given: Option<Given>,
    connection: Option<ConnectionId>,
    bus: Option<LineId>,
    replies: VecDeque<(Ms, LineId, Vec<u8>)>,
    is_calm: bool,
    has_crashed: bool,
    traced: bool,
}

fn parse(keys: &Keys) -> Config {
    config::parse(&keys.text(), Path::new("junction.yaml"))
        .unwrap_or_else(|error| panic!("{error}"))
}

/// No two acts share a moment, so a time tag names its event.
fn script(random: &mut Random) -> Vec<(Ms, Act)> {
    let (mut script, kinds) = (vec![(0, Act::Connect)], random.pick(&[12, 20, 20, 20]));
    script.extend((SCRIPT.start..END).step_by(7000).map(|at| (at, Act::Cycle(0))));
    for _ in 0..random.within(10..60) {
        let (at, rtu) = (random.within(SCRIPT), random.index(2));
        match random.within(0..kinds) {
            0 => script.push((at, Act::Alarm(rtu))),
            1 => {
                script.extend((0..random.within(1..9)).map(|it| (at + 200 * it, Act::Chatter(rtu))))
            }
            2 | 3 => script.push((at, Act::Step(rtu))),
            4 => script.push((at, Act::Drift(rtu))),
            5 | 6 => script.extend([(at, Act::Move(rtu)), (at + TRANSIT, Act::Move(rtu))]),
            7 => script.push((at, Act::Flow)),
            8 | 9 => script.push((at, Act::Interrogate(random.index(3)))),
            10 | 11 => {
                script.push((at, Act::Command(rtu)));
                let edit = (at + random.within(1..400), Act::Edit { by_crash: random.percent(30) });
                script.extend((kinds > 12 && random.percent(40)).then_some(edit));
            }
            12 => script.push((at, Act::Restart(rtu))),
            13 => script.push((at, Act::Die(rtu))),
            14 | 15 => {
                script.extend([(at, Act::Leave), (at + random.within(100..30_000), Act::Connect)])
            }
            _ => script.push((at, Act::Edit { by_crash: random.percent(30) })),
        }
    }
    script.sort_by_key(|(at, _)| *at);
    (1..script.len()).for_each(|next| script[next].0 = script[next].0.max(script[next - 1].0 + 1));
    script.reverse();
    script
}

impl Junction {
    pub fn new(seed: u64, traced: bool) -> Self {
        let mut random = Random(seed.rotate_left(48));
        let keys = Keys::new(&mut random);
        Self {
            rig: Rig::new(parse(&keys)),
            keys,
            script: script(&mut random),
            random,
            rtus: [Rtu::new(), Rtu::new()],
            targets: [None; 2],
            flow: 0,
            master: Master::default(),
            given: None,
            connection: None,
            bus: None,
            replies: VecDeque::new(),
            is_calm: true,
            has_crashed: false,
            traced,
        }
    }

    pub fn run(&mut self) -> Result<(), Breach> {
        log::capture(self.traced, || {
            self.settle()?;
            while self.rig.time < END {
                while let Some((_, act)) = self.script.pop_if(|(at, _)| *at <= self.rig.time) {
                    self.act(act)?;
                    self.settle()?;
                }
                let next = [self.replies.front().map(|it| it.0), self.script.last().map(|it| it.0)];
                self.rig.advance(next.into_iter().flatten().fold(END, Ms::min));
                self.settle()?;
            }
            self.check_command()?;
            self.check_the_end()
        })
    }

    fn expect(&mut self, rtu: usize, own: u8, fact: Fact) {
        self.master.events.insert((SHARE * rtu as u8 + own, self.rig.time), (fact, false));
    }

    fn disturb(&mut self) {
        self.is_calm = false;
        self.given.iter_mut().for_each(|given| given.is_disturbed = true);
    }

    fn act(&mut self, act: Act) -> Result<(), Breach> {
        let now = self.rig.time;
        match act {
            Act::Alarm(rtu) => {
                self.rtus[rtu].toggle(ALARM, now);
                self.expect(rtu, ALARM, Fact::Alarm(self.rtus[rtu].is_on(ALARM)));
            }
            Act::Chatter(rtu) => self.rtus[rtu].toggle(CHATTERER, now),
            Act::Step(rtu) => {
                self.rtus[rtu].raise_level(DEADBAND as i16, Some(now));
                self.expect(rtu, LEVEL, Fact::Level(self.rtus[rtu].level));
            }
            Act::Drift(rtu) => self.rtus[rtu].raise_level(1, None),
            Act::Cycle(rtu) => self.rtus[rtu].send_cycle(),
            Act::Move(rtu) => self.move_breaker(rtu),
            Act::Flow => self.flow += 1,
            Act::Interrogate(source) => self.interrogate(self.keys.address(source)),
            Act::Command(rtu) => self.command(rtu)?,
            Act::Restart(rtu) => self.rtus[rtu].restart(),
            Act::Die(rtu) => {
                self.rtus[rtu].dead_until = now + self.random.within(1000..30_000);
                self.disturb();
            }
            Act::Leave => {
                let closed = |id| Input::Closed(Channel::Connection(id), "it left".into());
                self.connection.take().inspect(|&id| self.rig.push(closed(id)));
                self.master.asked.clear();
                self.disturb();
            }
            Act::Connect if self.connection.is_none() => self.connect(),
            Act::Connect => {}
            Act::Edit { by_crash } => self.edit(by_crash),
        }
        if self.traced {
            println!("{now} {act:?} {:?}", matches!(act, Act::Edit { .. }).then_some(&self.keys));
        }
        Ok(())
    }

    fn move_breaker(&mut self, rtu: usize) {
        let now = self.rig.time;
        if let Some(target) = self.targets[rtu].take() {
            self.rtus[rtu].toggle(target, now);
            return self.expect(rtu, POSITION, Fact::Position(if target == ON { 2 } else { 1 }));
        }
        let (from, to) = if self.rtus[rtu].is_on(OFF) { (OFF, ON) } else { (ON, OFF) };
        self.rtus[rtu].toggle(from, now);
        self.targets[rtu] = Some(to);
    }

    fn interrogate(&mut self, address: u8) {
        let Some(id) = self.connection.filter(|_| !self.master.asked.contains_key(&address)) else {
            return;
        };
        let needs = self.points().filter(|it| it.0 == address).map(|it| it.1).collect();
        self.master.asked.insert(address, Asked::needing(needs));
        self.rig.send_asdu(id, &[100, 1, 6, 0, address, 0, 0, 0, 0, 20]);
    }

    fn command(&mut self, rtu: usize) -> Result<(), Breach> {
        let now = self.rig.time;
        let is_busy = self.given.as_ref().is_some_and(|it| now < it.at + COMMAND_TIME)
            || self.rtus.iter().any(Rtu::holds_an_answer);
        let Some(id) = self.connection.filter(|_| !is_busy) else { return Ok(()) };
        self.check_command()?;
        let (is_on, raw) = (self.random.percent(50), 100 * self.random.within(1..50) as i16);
        let (type_id, meant, data) = match self.random.percent(60) {
            true => {
                (45, (BREAKER, 1 + i16::from(is_on != self.keys.is_inverted)), vec![is_on.into()])
            }
            false => (
                50,
                (SETPOINT, raw),
                [&(f32::from(raw) * self.keys.scale as f32).to_le_bytes()[..], &[0]].concat(),
            ),
        };
        let header =
            [type_id, 1, 6, 0, self.keys.address(rtu), 0, SHARE * rtu as u8 + meant.0, 0, 0];
        self.master.command = [&header, &data[..]].concat();
        self.given = Some(Given { at: now, rtu, meant, is_disturbed: !self.is_calm });
        self.rig.send_asdu(id, &self.master.command);
        Ok(())
    }

    fn check_command(&mut self) -> Result<(), Breach> {
        let Some(Given { at, rtu, meant, is_disturbed }) = self.given.take() else { return Ok(()) };
        let answers = std::mem::take(&mut self.master.answers);
        let executed = std::mem::take(&mut self.rtus[rtu].executed);
        let is_stray = executed.iter().any(|it| *it != meant) || executed.len() > 1;
        require!(
            3,
            !is_stray && self.rtus[1 - rtu].executed.is_empty(),
            "{meant:?} at {at} became {executed:?}"
        );
        require!(3, !self.rtus[rtu].was_surprised, "the command at {at} had no select");
        let is_true = match answers[..] {
            [7, 10] => !executed.is_empty(),
            [7] => !executed.is_empty() && is_disturbed,
            [0x47] | [] => is_disturbed,
            _ => false,
        };
        require!(3, is_true, "the command at {at} got {answers:?}, and did {executed:?}");
        Ok(())
    }

    fn connect(&mut self) {
        let id = *self.connection.insert(ConnectionId(self.rig.time));
        self.rig.accept(id, [192, 0, 2, 1]);
        self.rig.send_unnumbered(id, 0x07);
    }

    fn edit(&mut self, by_crash: bool) {
        self.keys.edit(&mut self.random);
        self.disturb();
        if !by_crash {
            self.master.asked.values_mut().for_each(|asked| asked.needs.clear());
            self.rig.reload(parse(&self.keys));
            return;
        }
        self.has_crashed = true;
        self.master.asked.clear();
        self.rig.config = parse(&self.keys);
        self.rig.restart();
        self.replies.clear();
        if self.connection.is_some() {
            self.connect();
        }
    }

    /// Lets the peers answer, until all wait for time to pass.
    fn settle(&mut self) -> Result<(), Breach> {
        let now = self.rig.time;
        while let Some((_, line, octets)) = self.replies.pop_front_if(|it| it.0 <= now) {
            self.rig.push(Input::Bytes(Channel::Line(line), octets.into()));
        }
        let mut outcome = Ok(());
        while let Some(output) = self.rig.poll().filter(|_| outcome.is_ok()) {
            match output {
                Output::AddPort(line, port) => {
                    self.bus =
                        matches!(port.first, Endpoint::Serial(_)).then_some(line).or(self.bus);
                    self.rig.push(Input::Opened(line));
                }
                Output::Discard(line) => self.rig.push(Input::Discarded(line)),
                Output::Bytes(Channel::Line(line), request) => {
                    let reply = match Some(line) == self.bus {
                        true => self.rtus[usize::from(Secondary::link_of(&request)) - 1]
                            .hear(&request, now),
                        false => [&request[..4], &[0, 5, request[6], 3, 2, 0, self.flow]].concat(),
                    };
                    self.replies.extend((!reply.is_empty()).then_some((
                        now + REPLY_TIME,
                        line,
                        reply,
                    )));
                }
                Output::Bytes(Channel::Connection(id), apdu)
                    if apdu[2] & 1 == 0 && self.connection == Some(id) =>
                {
                    outcome = self.master.hear(&apdu[6..], &self.keys);
                    self.rig.receive(id);
                    self.rig.acknowledge(id);
                }
                _ => {}
            }
        }
        log::take().iter().filter(|_| self.traced).for_each(|line| println!("{now} {line}"));
        outcome
    }

    /// Each point that masters have now: its common address, IOA, type and value.
    fn points(&self) -> impl Iterator<Item = (u8, u8, u8, f64)> {
        let pictures = self.rtus.iter().map(|rtu| self.keys.picture(rtu));
        let pictures = pictures.chain([vec![(LEVEL, (11, self.flow.into()))]]);
        pictures.enumerate().flat_map(|(source, picture)| {
            let (address, base) = (self.keys.address(source), SHARE * source as u8);
            picture
                .into_iter()
                .map(move |(own, (family, value))| (address, base + own, family, value))
        })
    }

    fn check_the_end(&mut self) -> Result<(), Breach> {
        let lost = self.master.events.iter().find(|(_, (_, has_come))| !has_come);
        require!(1, lost.is_none(), "{lost:?} is lost");
        require!(4, self.master.asked.is_empty(), "an interrogation never ends");
        require!(2, !(self.is_calm && self.master.has_seen_a_transit), "a short transit shows");
        let mut words = self.master.last_words.clone();
        for (address, ioa, family, value) in self.points() {
            let has_slack =
                self.keys.has_deadband && ioa % SHARE == LEVEL && usize::from(ioa / SHARE) != METER;
            let is_near =
                |shown: f64| shown == value || (has_slack && (shown - value).abs() < DEADBAND);
            let word = words.remove(&(address, ioa, family));
            let is_true = word.is_none_or(|(shown, is_good)| is_good && is_near(shown));
            require!(2, is_true, "IOA {ioa} of {address} is {value}, and shows {word:?}");
        }
        // A new process does not know what masters heard from the old one.
        let former = words.iter().find(|(_, (_, is_good))| *is_good).filter(|_| !self.has_crashed);
        require!(2, former.is_none(), "the former {former:?} is still good");
        let left = self.rig.overview().attention;
        require!(5, left.is_empty(), "all is mended, but {left:?}");
        Ok(())
    }
}
