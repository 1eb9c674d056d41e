//! The example's gateway between a controller and a master, on a virtual clock.

use std::collections::{BTreeSet, VecDeque};
use std::path::Path;

use super::rtu::Rtu;
use crate::config;
use crate::engine::{Channel, ConnectionId, Input, LineId, Output};
use crate::modbus::Table;
use crate::settings::Config;
use crate::simulator::ModbusDevice;
use crate::testing::{Rig, hex};

pub const EXAMPLE: &str = include_str!("../../../config/gas-transmission.yaml");
const REOPEN_MS: u64 = 200;
/// Of an outstation's reply.
const DELAY_MS: u64 = 40;

/// An ASDU as the master got it.
#[derive(Clone, Debug)]
pub struct Heard {
    pub at: u64,
    pub connection: u64,
    pub asdu: Vec<u8>,
}

pub struct Site {
    pub device: ModbusDevice,
    /// It answers on a 101 line.
    pub rtu: Rtu,
    /// Lines whose requests are carried out, but not answered.
    pub mute: BTreeSet<usize>,
    /// The time, the line and the PDU of each.
    pub requests: Vec<(u64, usize, Vec<u8>)>,
    pub heard: Vec<Heard>,
    pub tests_heard: [usize; 4],
    pub rig: Rig,
    delayed: VecDeque<(u64, Input)>,
    started: ConnectionId,
}

pub fn parse(text: &str) -> Result<Config, String> {
    config::parse(text, Path::new("gas.yaml")).map_err(|problems| problems.to_string())
}

impl Site {
    pub fn new() -> Self {
        Self::with(EXAMPLE)
    }

    /// Returns two seconds after the start, with the master started.
    pub fn with(text: &str) -> Self {
        let mut device = ModbusDevice::default();
        device.set(Table::Input, 0, &[0b1000, 0b0100, 0, 0, 0, 0]);
        device.set(Table::Input, 10, &[0, 500, 0x1234, 0x5678]);
        device.set(Table::Holding, 0, &[4000, 0]);
        device.set(Table::Coil, 0, &[0; 4]);
        let mut site = Self {
            device,
            rtu: Rtu::new(),
            mute: BTreeSet::new(),
            requests: Vec::new(),
            heard: Vec::new(),
            tests_heard: [0; 4],
            rig: Rig::new(parse(text).unwrap()),
            delayed: VecDeque::new(),
            started: ConnectionId(0),
        };
        site.boot();
        site
    }

    fn boot(&mut self) {
        self.run();
        self.connect(0);
        self.start(0);
        self.wait(2000);
    }

    pub fn restart(&mut self) {
        self.rig.restart();
        self.boot();
    }

    /// Returns how many ports are opened anew.
    pub fn reload(&mut self, text: &str) -> usize {
        let opened = self.rig.reload(parse(text).unwrap());
        self.run();
        opened
    }

    pub fn roles(&mut self) -> Vec<String> {
        self.rig.overview().lines.into_iter().filter_map(|line| line.status.role).collect()
    }

    pub fn gateway_time(&mut self) -> String {
        self.rig.overview().time
    }

    pub fn connect(&mut self, connection: u64) {
        self.rig.accept(ConnectionId(connection), [192, 0, 2, 10 + connection as u8]);
        self.run();
    }

    pub fn start(&mut self, connection: u64) {
        self.started = ConnectionId(connection);
        self.rig.send_unnumbered(self.started, 0x07);
        self.run();
    }

    pub fn disconnect(&mut self) {
        self.tell(Input::Closed(Channel::Connection(self.started), "closed".into()));
    }

    pub fn break_line(&mut self, line: usize) {
        self.tell(Input::Closed(Channel::Line(LineId(line)), "reset by the device".into()));
    }

    /// Returns the ASDUs that come before any time has passed.
    pub fn send(&mut self, asdu: &str) -> Vec<Vec<u8>> {
        let earlier = self.heard.len();
        self.rig.send_asdu(self.started, &hex(asdu));
        self.run();
        self.heard[earlier..].iter().map(|heard| heard.asdu.clone()).collect()
    }

    /// Returns what the master heard meanwhile.
    pub fn wait(&mut self, length: u64) -> Vec<Heard> {
        let (end, earlier) = (self.rig.time + length, self.heard.len());
        while self.rig.time < end {
            self.rig.advance(self.delayed.front().map_or(end, |it| it.0.min(end)));
            if let Some((_, input)) = self.delayed.pop_front_if(|it| it.0 <= self.rig.time) {
                self.rig.push(input);
            }
            self.run();
        }
        self.heard[earlier..].to_vec()
    }

    fn tell(&mut self, input: Input) {
        self.rig.push(input);
        self.run();
    }

    fn run(&mut self) {
        while let Some(output) = self.rig.poll() {
            match output {
                Output::Bytes(Channel::Line(line), octets)
                    if self.rig.config.stations[0].settings.outstation().is_some() =>
                {
                    let reply = Input::Bytes(Channel::Line(line), self.rtu.hear(&octets).into());
                    self.delayed.push_back((self.rig.time + DELAY_MS, reply));
                }
                Output::Bytes(channel @ Channel::Line(LineId(line)), octets) => {
                    self.requests.push((self.rig.time, line, octets[7..].to_vec()));
                    let reply = self.device.answer_tcp(&octets);
                    if !self.mute.contains(&line) {
                        self.rig.push(Input::Bytes(channel, reply.into()));
                    }
                }
                Output::AddPort(line, _) => self.rig.push(Input::Opened(line)),
                Output::Discard(line) => self.rig.push(Input::Discarded(line)),
                Output::Close(channel @ Channel::Line(line)) => {
                    self.rig.push(Input::Closed(channel, "closed by the gateway".into()));
                    self.delayed.push_back((self.rig.time + REOPEN_MS, Input::Opened(line)));
                }
                Output::Bytes(Channel::Connection(connection), apdu) => {
                    self.hear(connection, &apdu)
                }
                _ => {}
            }
        }
    }

    fn hear(&mut self, id @ ConnectionId(connection): ConnectionId, apdu: &[u8]) {
        if apdu[2] == 0x43 {
            self.tests_heard[connection as usize] += 1;
            self.rig.send_unnumbered(id, 0x83);
        } else if apdu[2] & 1 == 0 {
            self.heard.push(Heard { at: self.rig.time, connection, asdu: apdu[6..].to_vec() });
            self.rig.receive(id);
            self.rig.acknowledge(id);
        }
    }

    pub fn set_u32(&mut self, address: u16, value: u32) {
        self.device.set(Table::Input, address, &[(value >> 16) as u16, value as u16]);
    }

    pub fn set_pressure(&mut self, value: f32) {
        self.set_u32(2, value.to_bits());
    }
}
