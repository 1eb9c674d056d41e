//! A handover: the part of each seed in which an old 101 master and an old Modbus master run beside
//! the new one. They stall, restart and flood, while reloads pass control to and fro.

mod acts;
mod keys;
mod ledger;
mod meter;
mod picture;
mod primary;
mod rtu;
mod script;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Mutex;

use self::keys::Keys;
use self::ledger::Ledger;
use self::meter::Meter;
use self::picture::Picture;
use self::primary::{Link, News, Primary};
use self::rtu::Rtu;
use self::script::{Act, SCRIPT, script};
use super::promises::{Breach, require};
use super::random::Random;
use super::secondary::Secondary;
use super::wire::take_frame;
use super::{Ms, log};
use crate::config;
use crate::engine::{Channel, ConnectionId, Input, LineId, Output};
use crate::settings::Config;
use crate::testing::Rig;

const FIELD_REPLY_TIME: Ms = 80;
const OLD_WIRE_TIME: Ms = 10;
/// After a trouble, links may take this long to be sound again.
const RECOVERY: Ms = 5000;
/// A healthy outstation is polled at least this often, also beside a dead one.
const LONGEST_POLL_GAP: Ms = 2000;
/// The run ends when the old master has heard nothing for this long.
const AT_REST: Ms = 6000;
const LATEST_END: Ms = 200_000;

/// A frame on its way.
enum Flight {
    ToGateway(LineId, Vec<u8>),
    ToOldMaster(Vec<u8>),
}

#[derive(Default)]
struct Ports {
    field: Option<LineId>,
    old: Option<LineId>,
}

pub struct Handover {
    rig: Rig,
    keys: Keys,
    random: Random,
    script: Vec<(Ms, Act)>,
    rtus: [Rtu; 2],
    pub meter: Meter,
    old: Primary,
    pictures: [Picture; 2],
    pub ledger: Ledger,
    /// The newest event that the new master has of each outstation.
    new_has: [usize; 2],
    /// Each process has its own connections: this one of the new master, and the next of the client.
    connection: u64,
    ports: Ports,
    /// By arrival, and then in their order.
    flights: BTreeMap<(Ms, u64), Flight>,
    flights_made: u64,
    noisy_until: Ms,
    /// Until then a link of the old master may fail to reply.
    excused_until: [Ms; 2],
    /// Until then the field may go unpolled.
    field_excused_until: Ms,
    traced: bool,
}

/// Parsing takes longer than most runs, and there are few different files.
fn parse(keys: &Keys) -> Config {
    static PARSED: Mutex<BTreeMap<String, Config>> = Mutex::new(BTreeMap::new());
    let parse = |text: &String| {
        config::parse(text, Path::new("handover.yaml")).unwrap_or_else(|error| panic!("{error}"))
    };
    PARSED.lock().unwrap().entry(keys.text()).or_insert_with_key(parse).clone()
}

impl Handover {
    pub fn new(seed: u64, traced: bool) -> Self {
        let mut random = Random(seed.rotate_left(16));
        let keys = Keys::new(&mut random);
        Self {
            rig: Rig::new(parse(&keys)),
            old: Primary::new(keys.is_balanced),
            keys,
            script: script(&mut random),
            random,
            rtus: [1, 2].map(Rtu::new),
            meter: Meter::default(),
            pictures: Default::default(),
            ledger: Ledger::default(),
            new_has: [0; 2],
            connection: 0,
            ports: Ports::default(),
            flights: BTreeMap::new(),
            flights_made: 0,
            noisy_until: 0,
            excused_until: [SCRIPT.start; 2],
            field_excused_until: SCRIPT.start,
            traced,
        }
    }

    pub fn run(&mut self) -> Result<(), Breach> {
        log::capture(self.traced, || {
            self.trace(format_args!("{:?}", self.keys));
            self.rig.engine().watch(self.traced);
            self.connect();
            self.settle()?;
            while !self.is_over() {
                while let Some((_, act)) = self.script.pop_if(|(at, _)| *at <= self.rig.time) {
                    self.act(act)?;
                    self.settle()?;
                }
                let next =
                    [self.flights.keys().next().map(|it| it.0), self.script.last().map(|it| it.0)];
                self.rig.advance(next.into_iter().flatten().fold(self.old.deadline(), Ms::min));
                self.settle()?;
                self.check_the_polling()?;
            }
            self.check_the_end()
        })
    }

    fn trace(&self, what: std::fmt::Arguments<'_>) {
        if self.traced {
            println!("{} {what}", self.rig.time);
        }
    }

    fn is_over(&self) -> bool {
        let last = self.pictures.iter().map(|it| it.heard_at).chain(self.excused_until);
        let last = last.chain([self.meter.outage.1]).fold(SCRIPT.end, Ms::max);
        let is_busy = self.rtus.iter().any(Rtu::has_queue)
            || self.old.links.iter().any(Link::is_busy)
            || self.pictures.iter().any(|it| it.interrogate_at.is_some());
        let now = self.rig.time;
        now > LATEST_END || (self.script.is_empty() && !is_busy && now > last + AT_REST)
    }

    fn connect(&mut self) {
        self.connection += 2;
        self.rig.accept(ConnectionId(self.connection), [192, 0, 2, 1]);
        self.rig.send_unnumbered(ConnectionId(self.connection), 0x07);
    }

    /// A master gives nothing to a link that is down.
    fn send_as_old(&mut self, rtu: usize, [type_id, cause, ioa]: [u8; 3], data: &[u8]) {
        if let Some(link) = self.old.links.get_mut(rtu).filter(|link| link.is_up()) {
            link.outbox.push_back([&[type_id, 1, cause, rtu as u8 + 1, ioa, 0], data].concat());
        }
    }

    fn launch(&mut self, time: Ms, flight: Flight) {
        self.flights_made += 1;
        self.flights.insert((self.rig.time + time, self.flights_made), flight);
    }

    fn carry_on_old_wire(&mut self, mut octets: Vec<u8>, is_from_master: bool) {
        if self.rig.time < self.noisy_until && self.random.percent(30) {
            let place = self.random.index(octets.len());
            match self.random.percent(50) {
                true => octets[place] ^= 1 << self.random.within(0..8),
                false => return,
            }
        }
        match self.ports.old.filter(|_| is_from_master) {
            Some(port) => self.launch(OLD_WIRE_TIME, Flight::ToGateway(port, octets)),
            None => self.launch(OLD_WIRE_TIME, Flight::ToOldMaster(octets)),
        }
    }

    /// Lets the peers answer, until all wait for time to pass.
    fn settle(&mut self) -> Result<(), Breach> {
        let now = self.rig.time;
        while let Some(entry) = self.flights.first_entry().filter(|it| it.key().0 <= now) {
            match entry.remove() {
                Flight::ToGateway(line, octets) => {
                    let sent =
                        take_frame(&mut &octets[..]).filter(|_| Some(line) == self.ports.old);
                    if let Some(asdu @ [49, ..]) = sent.map(|frame| frame.asdu) {
                        self.ledger.arrive(asdu, self.keys.old_may_command, now);
                    }
                    self.rig.push(Input::Bytes(Channel::Line(line), octets.into()));
                }
                Flight::ToOldMaster(octets) => {
                    let reply = self.old.hear(&octets, now);
                    reply.into_iter().for_each(|reply| self.carry_on_old_wire(reply, true));
                }
            }
        }
        while let Some(output) = self.rig.poll() {
            self.carry_out(output)?;
        }
        self.serve_old_master()?;
        let lines = log::take();
        lines.iter().for_each(|line| self.trace(format_args!("{line}")));
        self.ledger.log.extend(lines);
        Ok(())
    }

    fn serve_old_master(&mut self) -> Result<(), Breach> {
        let now = self.rig.time;
        let frame = self.old.transmit(now);
        frame.into_iter().for_each(|frame| self.carry_on_old_wire(frame, true));
        while let Some((rtu, news)) = self.old.news.pop_front() {
            match news {
                News::Reset => self.pictures[rtu].handle_reset(now),
                News::NoReply => {
                    require!(4, now < self.excused_until[rtu], "{rtu} is silent at {now}")
                }
                News::Data(asdu) => {
                    require!(1, usize::from(asdu[3]) == rtu + 1, "{rtu} sends {asdu:?}");
                    if self.pictures[rtu].hear(&asdu, &self.rtus[rtu], now)? && asdu[0] == 49 {
                        self.ledger.answer(&asdu, true)?;
                    }
                }
            }
        }
        for rtu in 0..self.old.links.len() {
            if self.old.links[rtu].is_up() && self.pictures[rtu].wants_interrogation(now) {
                self.send_as_old(rtu, [100, 6, 0], &[20]);
            }
        }
        Ok(())
    }

    fn carry_out(&mut self, output: Output) -> Result<(), Breach> {
        let (now, new_master) = (self.rig.time, ConnectionId(self.connection));
        match output {
            Output::AddPort(line, port) => {
                match &*port.first.name() {
                    "/dev/field" => self.ports.field = Some(line),
                    "/dev/old" => self.ports.old = Some(line),
                    _ => {}
                }
                self.rig.push(Input::Opened(line));
            }
            Output::AddListener(listener, _) => {
                let peer = SocketAddr::from(([192, 0, 2, 2], 50_000));
                self.rig.call(listener, ConnectionId(self.connection + 1), peer);
            }
            Output::Discard(line) => self.rig.push(Input::Discarded(line)),
            Output::Close(Channel::Line(line)) => {
                self.rig.push(Input::Closed(Channel::Line(line), "it is closed".into()));
                self.rig.push(Input::Opened(line));
            }
            Output::Close(Channel::Connection(id)) => {
                require!(4, id.0 < self.connection, "a connection is closed at {now}");
            }
            Output::Bytes(Channel::Line(line), octets) if Some(line) == self.ports.old => {
                self.carry_on_old_wire(octets.into(), false);
            }
            Output::Bytes(Channel::Line(line), octets) => {
                let reply = match Some(line) == self.ports.field {
                    true => self.answer_as_rtu(&octets)?,
                    false => self.meter.serve(&octets, self.keys.old_may_command, now)?,
                };
                self.launch(FIELD_REPLY_TIME, Flight::ToGateway(line, reply));
            }
            Output::Bytes(Channel::Connection(id), reply) if id != new_master => {
                self.meter.hear(&reply)?
            }
            Output::Bytes(Channel::Connection(id), apdu) if apdu[2] & 1 == 0 => {
                self.hear_as_new(&apdu[6..])?;
                self.rig.receive(id);
                self.rig.acknowledge(id);
            }
            _ => {}
        }
        Ok(())
    }

    fn answer_as_rtu(&mut self, request: &[u8]) -> Result<Vec<u8>, Breach> {
        let (rtu, now) = (usize::from(Secondary::link_of(request)) - 1, self.rig.time);
        let (reply, setpoint) = self.rtus[rtu].hear(request, now);
        setpoint.map(|asdu| self.ledger.reach(asdu, rtu, now)).transpose()?;
        Ok(reply)
    }

    fn hear_as_new(&mut self, asdu: &[u8]) -> Result<(), Breach> {
        let Some(rtu) = self.keys.addresses.iter().position(|&it| it == asdu[4]) else {
            return Ok(());
        };
        match asdu[0] {
            49 => self.ledger.answer(asdu, false)?,
            // A reload flags the points under the address that they leave.
            33 => {
                for object in asdu[6..].chunks(15).filter(|it| it[7] == 0) {
                    let (number, has) = (
                        usize::from(u16::from_le_bytes([object[3], object[4]])),
                        &mut self.new_has[rtu],
                    );
                    require!(
                        1,
                        number <= *has + 1,
                        "the new master has lost event {} of {rtu}",
                        *has + 1
                    );
                    *has = number.max(*has);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn check_the_polling(&self) -> Result<(), Breach> {
        let now = self.rig.time;
        for (index, rtu) in self.rtus.iter().enumerate() {
            let revived = if rtu.dead_until > 0 { rtu.dead_until + 2 * RECOVERY } else { 0 };
            let since = rtu.polled_at.max(revived).max(self.field_excused_until);
            require!(4, now <= since + LONGEST_POLL_GAP, "{index} is not polled at {now}");
        }
        self.meter.check(now)
    }

    fn check_the_end(&mut self) -> Result<(), Breach> {
        for (index, rtu) in self.rtus.iter().enumerate() {
            let (heard, made) = (self.new_has[index], rtu.events.len());
            require!(
                1,
                heard == made,
                "the new master has {heard} of the {made} events of {index}"
            );
            if let Some(link) = self.old.links.get(index) {
                let is_sound = link.is_up() && self.pictures[index].interrogate_at.is_none();
                require!(4, is_sound, "the old master has not got {index} back");
                self.pictures[index].check_the_end(rtu)?;
            }
        }
        self.ledger.check_the_end()?;
        let mut left = self.rig.overview().attention;
        // The old Modbus master asks only now and then.
        left.retain(|it| it.subject != "hmi" || it.code != "absent");
        require!(5, left.is_empty(), "all is mended, but {left:?}");
        Ok(())
    }
}
