//! Old masters and listening lines, on a virtual clock and in literal octets.

mod files;
mod listening;
mod moves;
mod server;
mod stand_in;

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::path::Path;

use super::{Channel, ConnectionId, Input, LineId, Output};
use crate::config;
use crate::settings::Config;
use crate::testing::{Rig, Secondary, hex, to_hex};

const NEW_MASTER: ConnectionId = ConnectionId(1);

/// A gateway with one 104 master. An outstation is at `/field`, and a device at 192.0.2.9.
struct Site {
    rig: Rig,
    text: String,
    ports: BTreeMap<String, LineId>,
    listener: Option<LineId>,
    rtu: Secondary,
    is_field_dead: bool,
    /// It acknowledges nothing.
    is_new_master_stalled: bool,
    /// What the field has been given: the outstation's ASDUs and the device's PDUs.
    field_got: Vec<String>,
    /// All other octets that have left, but for 104.
    sent: Vec<(Channel, String)>,
    closed: BTreeSet<ConnectionId>,
    /// The 104 master's ASDUs.
    heard: Vec<String>,
}

fn parse(text: &str) -> Config {
    let head = "version: 1\niec104: {t3: 48h, masters: [{name: new, allow: [192.0.2.1]}]}\n";
    config::parse(&format!("{head}{text}"), Path::new("test.yaml"))
        .unwrap_or_else(|it| panic!("{it}"))
}

/// For link address 1. `text` is the control field, and the ASDU if there is one.
fn frame(text: &str) -> String {
    to_hex(&crate::testing::fuzz::ft12_frame(&hex(text)))
}

impl Site {
    fn new(text: &str) -> Self {
        let mut site = Self {
            rig: Rig::new(parse(text)),
            text: text.into(),
            ports: BTreeMap::new(),
            listener: None,
            rtu: Secondary::default(),
            is_field_dead: false,
            is_new_master_stalled: false,
            field_got: Vec::new(),
            sent: Vec::new(),
            closed: BTreeSet::new(),
            heard: Vec::new(),
        };
        site.begin();
        site
    }

    fn begin(&mut self) {
        self.rig.accept(NEW_MASTER, [192, 0, 2, 1]);
        self.rig.send_unnumbered(NEW_MASTER, 0x07);
        self.pass(500);
        self.field_got.clear();
        self.heard.clear();
    }

    fn restart(&mut self) {
        self.rig.restart();
        self.begin();
    }

    fn restart_with(&mut self, old: &str, new: &str) {
        assert!(self.text.contains(old));
        self.text = self.text.replace(old, new);
        self.rig.config = parse(&self.text);
        self.restart();
    }

    fn reload(&mut self, old: &str, new: &str) {
        assert!(self.text.contains(old));
        self.text = self.text.replace(old, new);
        self.rig.reload(parse(&self.text));
        self.pass(1);
    }

    fn pass(&mut self, time: u64) {
        let end = self.rig.time + time;
        self.run();
        while self.rig.time < end {
            self.rig.advance(end);
            self.run();
        }
    }

    fn run(&mut self) {
        while let Some(output) = self.rig.poll() {
            match output {
                Output::AddPort(line, port) => {
                    self.ports.insert(port.first.name(), line);
                    self.rig.push(Input::Opened(line));
                }
                Output::AddListener(id, _) => self.listener = Some(id),
                Output::Discard(line) => self.rig.push(Input::Discarded(line)),
                Output::Close(Channel::Connection(id)) => _ = self.closed.insert(id),
                Output::Bytes(Channel::Connection(NEW_MASTER), apdu) if apdu[2] & 1 == 0 => {
                    self.heard.push(to_hex(&apdu[6..]));
                    self.rig.receive(NEW_MASTER);
                    if !self.is_new_master_stalled {
                        self.rig.acknowledge(NEW_MASTER);
                    }
                }
                Output::Bytes(Channel::Connection(NEW_MASTER), _) => {}
                Output::Bytes(channel, octets) => self.carry(channel, &octets),
                _ => {}
            }
        }
    }

    fn carry(&mut self, channel: Channel, octets: &[u8]) {
        let is = |name| self.ports.get(name).is_some_and(|&line| channel == Channel::Line(line));
        let reply = match (is("/field"), is("192.0.2.9:502")) {
            (false, false) => return self.sent.push((channel, to_hex(octets))),
            _ if self.is_field_dead => return,
            (true, _) if octets[if octets[0] == 0x10 { 2 } else { 5 }] != 1 => return,
            (true, _) => self.answer_as_outstation(octets),
            (_, true) => self.answer_as_device(octets),
        };
        self.rig.push(Input::Bytes(channel, reply.into()));
    }

    fn answer_as_outstation(&mut self, request: &[u8]) -> Vec<u8> {
        let (reply, asdu) = self.rtu.hear(request);
        if let Some(asdu) = asdu {
            self.field_got.push(to_hex(asdu));
            // Reads and files are left to the test.
            if asdu[0] != 102 && asdu[0] < 120 {
                self.rtu.answer(asdu, 7);
            }
            if asdu[0] == 100 {
                self.rtu.queue.push_back(hex("01 01 14 01 05 00 01"));
                self.rtu.answer(asdu, 10);
            }
        }
        reply
    }

    /// Its coils are off, and each register has its own address in it.
    fn answer_as_device(&mut self, request: &[u8]) -> Vec<u8> {
        self.field_got.push(to_hex(&request[7..]));
        match request[7] {
            1 => [&request[..4], &[0, 4, request[6], 1, 1, 0]].concat(),
            3 => [&request[..4], &[0, 5, request[6], 3, 2], &request[8..10]].concat(),
            _ => request.to_vec(),
        }
    }

    /// Returns what comes back within `time`.
    fn exchange(&mut self, channel: Channel, octets: &str, time: u64) -> String {
        self.rig.push(Input::Bytes(channel, hex(octets).into()));
        self.pass(time);
        Vec::from_iter(self.sent.extract_if(.., |it| it.0 == channel).map(|it| it.1)).join(" ")
    }

    fn port(&self, name: &str) -> Channel {
        Channel::Line(self.ports[name])
    }

    /// Connects to the old master's listener from 192.0.2.`host`.
    fn call(&mut self, number: u64, host: u8) -> Channel {
        let peer = SocketAddr::from(([192, 0, 2, host], 50_000));
        self.rig.call(self.listener.unwrap(), ConnectionId(number), peer);
        self.pass(1);
        Channel::Connection(ConnectionId(number))
    }

    /// Returns what the 104 master has got since the last call.
    fn ask_as_new(&mut self, asdu: &str) -> Vec<String> {
        self.rig.send_asdu(NEW_MASTER, &hex(asdu));
        self.pass(100);
        std::mem::take(&mut self.heard)
    }

    fn attention(&mut self) -> Vec<String> {
        let all = self.rig.overview().attention.into_iter();
        all.map(|it| format!("{} {}", it.subject, it.code)).collect()
    }
}
