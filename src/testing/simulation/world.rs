//! One run: joins the gateway to the models, plays the script, and waits for things to settle.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use super::machine::{Machine, Sabotage};
use super::master::{LATENCY, Master, STARTDT, STOPDT};
use super::meter::Meter;
use super::outstation::Outstation;
use super::plan::{Act, GROUPS, Plan};
use super::promises::{self, Breach};
use super::scene::{Apdu, Happening, Port, Scene, Socket};
use super::site::{LINES, METER, TIE, line_of};
use super::wire::Wire;
use super::{Ms, log};
use crate::engine::{Channel, ConnectionId, Input, LineId, Output};

const REOPEN_AFTER: Ms = 300;
/// For things to settle on the plain site.
const PATIENCE: Ms = 120_000;
/// More steps than this within a second are a busy loop.
const MAX_STEPS: u32 = 10_000;

#[derive(Default)]
struct Line {
    wire: Wire,
    opening: u64,
    is_open: bool,
    gone_until: Ms,
}

pub struct World {
    pub scene: Scene,
    machine: Machine,
    lines: [Line; LINES],
    /// By station.
    outstations: BTreeMap<usize, Outstation>,
    meter: Meter,
    masters: [Master; GROUPS.len()],
    /// The connections that the gateway has, and for each group the started one, and since when.
    sockets: Vec<Socket>,
    started: [Option<(Socket, Ms)>; GROUPS.len()],
    full_until: Ms,
    sabotage: Option<Sabotage>,
    traced: bool,
}

impl World {
    pub fn new(seed: u64, sabotage: Option<Sabotage>, traced: bool) -> Self {
        let mut scene = Scene::new(seed);
        scene.at(0, Happening::Boot);
        Self {
            machine: Machine::new(&scene.plan, sabotage),
            lines: Default::default(),
            outstations: (0..scene.plan.site.stations())
                .filter(|&station| station != METER)
                .map(|station| (station, Outstation::new(station, &mut scene)))
                .collect(),
            meter: Meter::new(&mut scene),
            masters: std::array::from_fn(|group| Master::new(group, &mut scene)),
            sockets: Vec::new(),
            started: Default::default(),
            full_until: 0,
            scene,
            sabotage,
            traced,
        }
    }

    pub fn run(&mut self) -> Result<(), Breach> {
        log::capture(self.traced, || {
            // Settled means right at two looks in a row, so that a late lie is seen too.
            let mut was_settled = false;
            let Plan { calm, site, .. } = &self.scene.plan;
            let (soonest, latest) =
                (calm + site.command_timeout, calm + PATIENCE + 10 * site.slowness());
            for until in (1000..latest).step_by(1000) {
                self.run_until(until)?;
                let settled = until >= soonest && self.check_settled().is_ok();
                if settled && std::mem::replace(&mut was_settled, true) {
                    break;
                }
                was_settled = settled;
            }
            promises::check_course(&self.scene)?;
            self.check_settled()
        })
    }

    fn check_settled(&self) -> Result<(), Breach> {
        let mut outstations = self.outstations.iter();
        let fetched = outstations
            .all(|(&station, it)| !it.plant.has_data() || self.scene.plan.dead == Some(station));
        if fetched && self.masters.iter().all(Master::is_at_rest) {
            return promises::check_end(&self.scene);
        }
        Err(Breach::new(4, "an outstation or a master is still waiting to be served".into()))
    }

    fn run_until(&mut self, until: Ms) -> Result<(), Breach> {
        for _ in 0..MAX_STEPS {
            let deadline = self.machine.deadline().filter(|&deadline| deadline <= until);
            match self.scene.advance(deadline.unwrap_or(until)) {
                Some(happening) => self.handle(happening),
                None if deadline.is_some() => self.tell(Input::Timeout),
                None => return Ok(()),
            }
            self.collect_log();
        }
        Err(Breach::new(4, format!("the gateway is in a busy loop at {}", self.scene.now)))
    }

    fn collect_log(&mut self) {
        for line in log::take() {
            if self.traced {
                println!("{:6} {line}", self.scene.now);
            }
            if self.sabotage != Some(Sabotage::MuteRefusals) || !line.contains("refused") {
                self.scene.history.log.push(line);
            }
        }
    }

    fn port(&self, line: usize) -> Port {
        Port { line, opening: self.lines[line].opening }
    }

    fn is_open(&self, port: Port) -> bool {
        self.lines[port.line].is_open && port == self.port(port.line)
    }

    fn handle(&mut self, happening: Happening) {
        match happening {
            Happening::Act(act) => self.act(act),
            Happening::Boot => {
                self.machine.boot(&self.scene);
                (0..LINES).for_each(|line| self.open(line));
            }
            Happening::Commit => {
                self.machine.disk.set_full(self.scene.now < self.full_until);
                let outputs = self.machine.commit(&mut self.scene);
                self.dispatch(outputs);
            }
            Happening::Open { line } => self.open(line),
            Happening::ToField(port, octets) if self.is_open(port) => {
                self.reach_field(port, &octets)
            }
            Happening::RestOfFrame { line, octets } if self.lines[line].is_open => {
                self.tell(Input::Bytes(Channel::Line(LineId(line)), octets.into()));
            }
            Happening::FromField(port, octets) if self.is_open(port) => {
                self.tell(Input::Bytes(Channel::Line(LineId(port.line)), octets.into()));
            }
            Happening::Discarded(port) if self.is_open(port) => {
                self.tell(Input::Discarded(LineId(port.line)))
            }
            Happening::ToField(..)
            | Happening::FromField(..)
            | Happening::RestOfFrame { .. }
            | Happening::Discarded(_) => {}
            Happening::Wake => self.wake_tie(),
            Happening::Tick { group } => {
                self.masters[group].tick(&mut self.scene);
                self.wake_tie();
            }
            Happening::Connect(socket) if self.machine.is_running() => {
                self.sockets.push(socket);
                let peer = SocketAddr::from(([192, 0, 2, socket.group as u8], socket.id as u16));
                self.tell(Input::Accepted(ConnectionId(socket.id), peer));
            }
            Happening::Connect(socket) => {
                self.scene.after(LATENCY, Happening::ToMaster(socket, None))
            }
            Happening::Disconnect(socket) => {
                self.sockets.retain(|other| *other != socket);
                let channel = Channel::Connection(ConnectionId(socket.id));
                self.tell(Input::Closed(channel, "closed by the master".into()));
            }
            Happening::FromMaster(socket, apdu) => self.reach_gateway(socket, apdu),
            Happening::ToMaster(socket, octets) => {
                self.masters[socket.group].hear(socket, octets, &mut self.scene);
            }
            Happening::Execute { group, select } if self.scene.now < self.scene.plan.calm => {
                self.masters[group].execute(select, &mut self.scene);
            }
            Happening::Execute { .. } => {}
        }
    }

    fn act(&mut self, act: Act) {
        let (now, scene) = (self.scene.now, &mut self.scene);
        if self.traced {
            println!("{now:6} ----- {act:?}");
        }
        match act {
            Act::Change { station: METER } => self.meter.change(scene),
            Act::Change { station } => {
                self.outstations.get_mut(&station).unwrap().plant.change(scene)
            }
            Act::Setpoint { group, station } => self.masters[group].set(station, scene),
            Act::Operate { group, station } => self.masters[group].select(station, scene),
            Act::Interrogate { group, station } => self.masters[group].interrogate(station, now),
            Act::Restart { station: METER } => self.close(line_of(METER)),
            Act::Restart { station } => self.outstations.get_mut(&station).unwrap().restart(now),
            Act::Silence { station, lasts } => {
                let outstation = self.outstations.get_mut(&station);
                let until =
                    outstation.map_or(&mut self.meter.silent_until, |it| &mut it.silent_until);
                *until = (now + lasts).max(*until);
            }
            Act::Unplug { line, lasts } => {
                self.lines[line].gone_until = now + lasts;
                self.close(line);
            }
            Act::Switch { group, with_stopdt } => self.masters[group].switch(with_stopdt, scene),
            Act::Stall { group, lasts } => self.masters[group].pause(now + lasts),
            Act::Leave { group, lasts, with_notice } => {
                self.masters[group].hang_up(with_notice, scene);
                self.masters[group].pause(now + lasts);
            }
            Act::Crash { lasts } => self.crash(lasts),
            Act::SlowSync { lasts } => {
                self.machine.slow_until = now + lasts;
                scene.history.disk_troubles.push(now..now + lasts);
            }
            Act::FullDisk { lasts } => self.full_until = now + lasts,
            Act::StepClock { offset } => self.machine.clock_offset = offset,
        }
        if let (Act::Stall { lasts, .. }, Some(Sabotage::WaitForEveryMaster)) = (act, self.sabotage)
        {
            self.machine.slow_until = now + lasts;
        }
        self.wake_tie();
    }

    fn crash(&mut self, lasts: Ms) {
        if !self.machine.is_running() {
            return;
        }
        self.machine.crash(&mut self.scene);
        self.lines.iter_mut().for_each(|line| line.is_open = false);
        for socket in self.sockets.drain(..) {
            self.scene.after(LATENCY, Happening::ToMaster(socket, None));
        }
        self.scene.history.crashes.push(self.scene.now..self.scene.now + lasts);
        self.scene.after(lasts, Happening::Boot);
    }

    fn open(&mut self, line: usize) {
        let state = &mut self.lines[line];
        if state.is_open || !self.machine.is_running() {
            return;
        }
        if self.scene.now < state.gone_until {
            return self.close(line);
        }
        (state.is_open, state.opening) = (true, state.opening + 1);
        self.tell(Input::Opened(LineId(line)));
    }

    fn close(&mut self, line: usize) {
        self.lines[line].is_open = false;
        self.scene.after(REOPEN_AFTER, Happening::Open { line });
        self.tell(Input::Closed(Channel::Line(LineId(line)), "the port is gone".into()));
    }

    fn reach_field(&mut self, port: Port, octets: &[u8]) {
        if port.line == line_of(METER) {
            if self.sabotage == Some(Sabotage::WriteTwice) {
                self.meter.hear(port, octets, &mut self.scene);
            }
            return self.meter.hear(port, octets, &mut self.scene);
        }
        for (_, outstation) in self.outstations.iter_mut().filter(|it| line_of(*it.0) == port.line)
        {
            let replies = outstation.hear(port, octets, &mut self.scene);
            if !replies.is_empty() {
                self.lines[port.line].wire.carry(port, replies, false, &mut self.scene);
            }
        }
    }

    fn wake_tie(&mut self) {
        let port = self.port(line_of(TIE));
        let (tie, wire) =
            (self.outstations.get_mut(&TIE).unwrap(), &mut self.lines[port.line].wire);
        if let Some(frame) = tie.speak(port, wire.free_of_replies_at(), &mut self.scene) {
            wire.carry(port, frame, false, &mut self.scene);
        }
    }

    fn reach_gateway(&mut self, socket: Socket, apdu: Apdu) {
        if !self.sockets.contains(&socket) {
            return;
        }
        let (now, history) = (self.scene.now, &mut self.scene.history);
        let started = &mut self.started[socket.group];
        if apdu.octets == STARTDT || apdu.octets == STOPDT {
            *started = (apdu.octets == STARTDT).then_some((socket, now));
        }
        for index in apdu.acknowledges {
            // What was unacknowledged at a switchover has been sent again already.
            let heard = &mut history.heard[index];
            if started.is_some_and(|(started, since)| started == socket && since < heard.at) {
                heard.acknowledged = Some(now);
            }
        }
        if let Some(command) = apdu.command {
            history.commands[command].arrived = Some(now);
        }
        self.tell(Input::Bytes(Channel::Connection(ConnectionId(socket.id)), apdu.octets.into()));
    }

    fn tell(&mut self, input: Input) {
        let outputs = self.machine.handle(Some(input), &mut self.scene);
        self.dispatch(outputs);
    }

    fn dispatch(&mut self, outputs: Vec<Output>) {
        for output in outputs {
            match output {
                Output::Traffic(_)
                | Output::Dial(..)
                | Output::FindAlias(..)
                | Output::AddPort(..)
                | Output::AddListener(..)
                | Output::RemovePort(_) => {}
                // No frame waits in these ports, so there is nothing to take back.
                Output::Discard(line) => {
                    self.scene.after(0, Happening::Discarded(self.port(line.0)))
                }
                Output::Bytes(Channel::Line(LineId(line)), octets) => {
                    let (port, octets) = (self.port(line), Vec::from(octets));
                    if line == line_of(METER) {
                        self.scene.after(LATENCY, Happening::ToField(port, octets));
                    } else {
                        self.lines[line].wire.carry(port, octets, true, &mut self.scene);
                    }
                }
                Output::Close(Channel::Line(LineId(line))) => self.close(line),
                Output::Bytes(Channel::Connection(id), octets) => {
                    let mut octets = Vec::from(octets);
                    if let (Some(Sabotage::StripQuality), [_, _, _, _, _, _, 11, .., quality]) =
                        (self.sabotage, octets.as_mut_slice())
                    {
                        *quality &= 0x3F;
                    }
                    self.send_to_master(id, Some(octets));
                }
                Output::Close(Channel::Connection(id)) => {
                    self.send_to_master(id, None);
                    self.sockets.retain(|socket| socket.id != id.0);
                }
                Output::Journal(_) => unreachable!("the machine serves the journal"),
            }
        }
    }

    fn send_to_master(&mut self, id: ConnectionId, octets: Option<Vec<u8>>) {
        if let Some(&socket) = self.sockets.iter().find(|socket| socket.id == id.0) {
            self.scene.after(LATENCY, Happening::ToMaster(socket, octets));
        }
    }
}
