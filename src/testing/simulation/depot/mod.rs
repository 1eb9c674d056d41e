//! A depot: the part of each seed that is about values and stored events. Applications die behind
//! their links, the disk hangs, the journal overflows, and the file is edited while events wait.

mod keys;
mod master;
mod rtu;

use std::collections::{BTreeSet, VecDeque};
use std::path::Path;

use self::keys::{Keys, LINK_STATUS, METER};
use self::master::{Master, Word};
use self::rtu::{COUNTER, LEVEL, Rtu, STATE, value};
use super::promises::{Breach, require};
use super::random::Random;
use super::secondary::Secondary;
use super::{Ms, log};
use crate::config;
use crate::engine::{Channel, ConnectionId, Input, LineId, Output};
use crate::settings::{Config, Endpoint};
use crate::testing::Rig;

const SCRIPT: std::ops::Range<Ms> = 5000..60_000;
/// A dead application must show by then: one period, and two interrogations with their retries.
const NOTICED: Ms = 50_000;
const OUTAGE: Ms = NOTICED + 5000;
/// A change must get past a hung disk in this time: the link's patience, and the group's.
const PAST_A_HUNG_DISK: Ms = 12_000;
const CATCHING_UP: Ms = 3000;
const END: Ms = SCRIPT.end + OUTAGE + 60_000;
const REPLY_TIME: Ms = 100;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Act {
    Events { rtu: usize, ioa: u8, count: u64 },
    Change(usize),
    Count,
    Interrogate { group: usize, rtu: usize },
    Restart(usize),
    CutOff(usize),
    Leave(usize),
    Connect(usize),
    Edit { by_crash: bool },
    Die(usize),
    Misaddress(bool),
    Hang,
    ExpectFlags(usize),
    ExpectAttention,
    ExpectLevel,
}

pub struct Depot {
    rig: Rig,
    keys: Keys,
    random: Random,
    /// The last first.
    script: Vec<(Ms, Act)>,
    rtus: [Rtu; 2],
    count: u32,
    /// It counts the meter's polls, so each finds a change.
    flow: u16,
    flow_arrives: Option<Ms>,
    /// The changes that a crash may have cost: the unacknowledged ones, and the first reading after it.
    excused_flows: BTreeSet<u16>,
    masters: [Master; 2],
    connections: [Option<ConnectionId>; 2],
    connections_made: u64,
    bus: Option<LineId>,
    replies: VecDeque<(Ms, LineId, Vec<u8>)>,
    /// No act has given the gateway a reason to flag anything.
    is_calm: bool,
    has_overflowed: bool,
    has_crashed: bool,
    traced: bool,
}

fn parse(keys: &Keys) -> Config {
    config::parse(&keys.text(), Path::new("depot.yaml")).unwrap_or_else(|error| panic!("{error}"))
}

/// A run has at most one of the long troubles, so that its checks know what to expect.
fn script(random: &mut Random) -> Vec<(Ms, Act)> {
    let mut script = vec![(0, Act::Connect(0)), (0, Act::Connect(1))];
    let (trouble, start, victim) = (random.within(0..5), random.within(SCRIPT), random.index(2));
    let quiet = match trouble {
        0 => {
            script.extend([(start, Act::Die(victim)), (start + NOTICED, Act::ExpectFlags(victim))]);
            script.push((start + NOTICED, Act::ExpectAttention));
            start..start + OUTAGE
        }
        1 => {
            script
                .extend([(start, Act::Misaddress(true)), (start + OUTAGE, Act::Misaddress(false))]);
            script.push((start + NOTICED, Act::ExpectAttention));
            0..0
        }
        2 => {
            // One event waits, and the master comes back while the disk hangs.
            let event = Act::Events { rtu: 0, ioa: STATE, count: 1 };
            script.extend([(start, Act::Leave(0)), (start, Act::Hang), (start, event)]);
            script.extend([(start + 1000, Act::Connect(0)), (start + 30_000, Act::Change(0))]);
            script.push((start + 30_000 + PAST_A_HUNG_DISK, Act::ExpectLevel));
            script.push((start + 30_000, Act::ExpectAttention));
            start.saturating_sub(1000)..start + OUTAGE + 1000
        }
        _ => 0..0,
    };
    for _ in 0..random.within(5..40) {
        let (at, rtu, group) = (random.within(SCRIPT), random.index(2), random.index(2));
        let act = match random.within(0..16) {
            0..4 => Act::Events {
                rtu,
                ioa: random.pick(&[STATE, COUNTER]),
                count: random.pick(&[1, 1, 3, 40]),
            },
            4..7 => Act::Change(rtu),
            7 => Act::Count,
            8 | 9 => Act::Interrogate { group, rtu },
            10 => Act::Restart(rtu),
            11 | 12 => Act::Leave(group),
            _ => Act::Edit { by_crash: random.percent(40) },
        };
        // A restart begins the wait for a dead application anew, and loses what a hung disk holds.
        if quiet.contains(&at) && matches!(act, Act::Edit { .. }) {
            continue;
        }
        script.push((at, act));
        if act == Act::Leave(group) {
            script.push((at - random.within(1..5000), Act::CutOff(group)));
            script.push((at + random.within(100..50_000), Act::Connect(group)));
        }
    }
    script.sort_by_key(|(at, _)| *at);
    script.reverse();
    script
}

impl Depot {
    pub fn new(seed: u64, traced: bool) -> Self {
        let mut random = Random(seed.rotate_left(32));
        let keys = Keys::new(&mut random);
        Self {
            rig: Rig::new(parse(&keys)),
            keys,
            script: script(&mut random),
            random,
            rtus: [1, 2].map(Rtu::new),
            count: 0,
            flow: 0,
            flow_arrives: None,
            excused_flows: BTreeSet::from([1]),
            masters: Default::default(),
            connections: [None; 2],
            connections_made: 0,
            bus: None,
            replies: VecDeque::new(),
            is_calm: true,
            has_overflowed: false,
            has_crashed: false,
            traced,
        }
    }

    pub fn run(&mut self) -> Result<(), Breach> {
        log::capture(self.traced, || {
            self.settle()?;
            while self.rig.time < END || !self.script.is_empty() {
                while let Some((_, act)) = self.script.pop_if(|(at, _)| *at <= self.rig.time) {
                    self.act(act)?;
                    self.settle()?;
                }
                let next = [self.replies.front().map(|it| it.0), self.script.last().map(|it| it.0)];
                self.rig.advance(next.into_iter().flatten().fold(END, Ms::min));
                self.settle()?;
            }
            self.check_the_end()
        })
    }

    fn act(&mut self, act: Act) -> Result<(), Breach> {
        let now = self.rig.time;
        if self.traced {
            println!("{now} {act:?}");
        }
        match act {
            Act::Events { rtu, ioa, count } => {
                (0..count).for_each(|_| self.rtus[rtu].make_event(ioa))
            }
            Act::Change(rtu) => self.rtus[rtu].change_level(),
            Act::Count => self.count += 1,
            Act::Restart(rtu) => self.rtus[rtu].restart(),
            Act::Interrogate { group, rtu } => {
                let request = [100, 1, 6, 0, self.keys.addresses[rtu], 0, 0, 0, 0, 20];
                self.connections[group].inspect(|&id| self.rig.send_asdu(id, &request));
            }
            Act::CutOff(group) => self.masters[group].is_cut_off = true,
            Act::Leave(group) => {
                let closed = |id| Input::Closed(Channel::Connection(id), "it left".into());
                self.connections[group].take().inspect(|&id| self.rig.push(closed(id)));
            }
            Act::Connect(group) if self.connections[group].is_none() => self.connect(group),
            Act::Connect(_) => {}
            Act::Edit { by_crash } => {
                self.keys.edit(&mut self.random);
                self.put_in_force(by_crash);
            }
            Act::Misaddress(is_wrong) => {
                self.keys.is_misaddressed = is_wrong;
                let by_crash = self.random.percent(50);
                self.put_in_force(by_crash);
            }
            Act::Die(rtu) => {
                self.rtus[rtu].dead_until = now + OUTAGE;
                self.is_calm = false;
            }
            Act::Hang => self.rig.disk_hangs_until = now + OUTAGE,
            Act::ExpectAttention => {
                let attention = self.rig.overview().attention;
                let is_told =
                    attention.iter().any(|it| ["station", "journal"].contains(&&*it.kind));
                require!(5, is_told, "nothing needs attention at {now}");
            }
            Act::ExpectFlags(rtu) => self.expect_flags(rtu)?,
            Act::ExpectLevel => self.expect_level()?,
        }
        Ok(())
    }

    fn connect(&mut self, group: usize) {
        self.connections_made += 1;
        let id = *self.connections[group].insert(ConnectionId(self.connections_made));
        self.masters[group].connected_at = self.rig.time;
        self.masters[group].is_cut_off = false;
        self.rig.accept(id, [192, 0, 2, 1 + group as u8]);
        self.rig.send_unnumbered(id, 0x07);
    }

    fn put_in_force(&mut self, by_crash: bool) {
        self.is_calm = false;
        // A reply that is on its way may be dropped, so the next poll finds the same value.
        self.flow -= u16::from(self.flow_arrives.take() > Some(self.rig.time));
        if !by_crash {
            self.rig.reload(parse(&self.keys));
            return;
        }
        self.has_overflowed |= self.rig.overview().journal.dropped > 0;
        self.has_crashed = true;
        // Only a master that seemed to be there can have had changes held for it.
        let is_unwitting = self.connections[0].is_some() && self.masters[0].is_cut_off;
        let safe = if is_unwitting {
            self.masters[0].flows.last().copied().unwrap_or(0)
        } else {
            self.flow
        };
        self.excused_flows.extend(safe + 1..=self.flow + 1);
        self.rig.config = parse(&self.keys);
        self.rig.restart();
        self.replies.clear();
        let connected = (0..2).filter(|&group| self.connections[group].is_some());
        connected.collect::<Vec<_>>().into_iter().for_each(|group| self.connect(group));
    }

    /// Lets the peers answer, until all wait for time to pass.
    fn settle(&mut self) -> Result<(), Breach> {
        let now = self.rig.time;
        while let Some((_, line, octets)) = self.replies.pop_front_if(|it| it.0 <= now) {
            self.rig.push(Input::Bytes(Channel::Line(line), octets.into()));
        }
        while let Some(output) = self.rig.poll() {
            match output {
                Output::AddPort(line, port) => {
                    self.bus =
                        matches!(port.first, Endpoint::Serial(_)).then_some(line).or(self.bus);
                    self.rig.push(Input::Opened(line));
                }
                Output::Bytes(Channel::Line(line), octets) => {
                    let reply = self.answer(line, &octets);
                    self.replies.push_back((now + REPLY_TIME, line, reply));
                }
                Output::Bytes(Channel::Connection(id), apdu) if apdu[2] & 1 == 0 => {
                    let Some(group) = self.connections.iter().position(|it| *it == Some(id)) else {
                        continue;
                    };
                    if self.masters[group].is_cut_off {
                        continue;
                    }
                    self.masters[group].hear(
                        &apdu[6..],
                        &self.keys,
                        self.keys.is_paced && group == 0,
                    )?;
                    self.rig.receive(id);
                    self.rig.acknowledge(id);
                }
                Output::Close(Channel::Connection(id)) => {
                    require!(
                        4,
                        !self.connections.contains(&Some(id)),
                        "a master was closed at {now}"
                    );
                }
                _ => {}
            }
        }
        log::take().iter().filter(|_| self.traced).for_each(|line| println!("{now} {line}"));
        Ok(())
    }

    fn answer(&mut self, line: LineId, request: &[u8]) -> Vec<u8> {
        if Some(line) != self.bus {
            self.flow += 1;
            self.flow_arrives = Some(self.rig.time + REPLY_TIME);
            let (count, flow) = (self.count.to_be_bytes(), self.flow.to_be_bytes());
            return [&request[..4], &[0, 9, request[6], 3, 6], &count, &flow].concat();
        }
        self.rtus[usize::from(Secondary::link_of(request)) - 1].hear(request, self.rig.time)
    }

    /// The groups that see this outstation, and have been connected for a while.
    fn listeners(&self, rtu: usize) -> impl Iterator<Item = &Master> {
        let groups = (0..2).filter(move |&group| group == 0 || rtu == 0);
        let connected = groups.filter(|&group| self.connections[group].is_some());
        connected
            .map(|group| &self.masters[group])
            .filter(|it| it.connected_at + CATCHING_UP < self.rig.time && !it.is_cut_off)
    }

    fn expect_flags(&self, rtu: usize) -> Result<(), Breach> {
        let address = self.keys.addresses[rtu];
        for master in self.listeners(rtu) {
            let word = |ioa| master.last_words.get(&(address, ioa));
            // A new process does not know what masters heard of another station at this address.
            let is_known = |it: &&Word| it.value & !0xFF_FFFF == value(rtu, 0) || !self.has_crashed;
            let good = [STATE, LEVEL, COUNTER]
                .into_iter()
                .filter_map(word)
                .filter(is_known)
                .find(|it| it.is_good);
            require!(2, good.is_none(), "dead {rtu} still shows {good:?}");
            require!(
                2,
                word(LINK_STATUS).is_some_and(|it| it.value == 0),
                "dead {rtu} shows its link on"
            );
        }
        Ok(())
    }

    fn expect_level(&self) -> Result<(), Breach> {
        let key = (self.keys.addresses[0], LEVEL);
        let heard =
            self.listeners(0).filter_map(|it| it.last_words.get(&key)).map(|it| it.value).min();
        // Later changes may be on their way, or behind events.
        let is_waiting = self.rtus[0].has_queue() || self.listeners(0).next().is_none();
        let is_live = heard == Some(value(0, self.rtus[0].level));
        require!(4, is_live || is_waiting, "a hung disk holds back a change: {heard:?}");
        Ok(())
    }

    fn check_the_end(&mut self) -> Result<(), Breach> {
        let overview = self.rig.overview();
        let may_miss = self.has_overflowed || overview.journal.dropped > 0;
        for (rtu, own) in self.rtus.iter().enumerate() {
            for master in self.listeners(rtu) {
                let (heard, made) = (master.events[rtu].len(), own.events.len());
                require!(
                    1,
                    heard == made || may_miss,
                    "{heard} of the {made} events of {rtu} have come"
                );
                let present = [
                    (STATE, value(rtu, own.state())),
                    (LEVEL, value(rtu, own.level)),
                    (LINK_STATUS, 1),
                ];
                for (ioa, value) in present {
                    let word = master.last_words.get(&(self.keys.addresses[rtu], ioa));
                    let is_true = word.is_none_or(|it| *it == Word { value, is_good: true });
                    require!(2, is_true, "IOA {ioa} of {rtu} is {value}, and shows {word:?}");
                }
                require!(
                    2,
                    !(self.is_calm && master.has_seen_a_flag),
                    "a healthy point was flagged"
                );
            }
        }
        for (&(address, ioa), word) in &self.masters[0].last_words {
            let exists = address == METER || self.keys.addresses.contains(&address);
            // A new process does not know what masters heard from the old one.
            require!(
                2,
                exists || !word.is_good || self.has_crashed,
                "IOA {ioa} of the former {address} is still good"
            );
        }
        let count = self.masters[0].last_words.get(&(METER, COUNTER));
        let is_counted = count.map_or(self.count == 0, |it| it.value == self.count);
        require!(2, is_counted || may_miss, "the meter counts {}, and shows {count:?}", self.count);
        let has_come =
            |it: &u16| self.masters[0].flows.contains(it) || self.excused_flows.contains(it);
        let lost = (1..self.flow).find(|it| !has_come(it));
        require!(1, lost.is_none() || may_miss, "the meter's change to {lost:?} is lost");
        let left = overview.attention;
        require!(5, left.is_empty(), "all is mended, but {left:?}");
        Ok(())
    }
}
