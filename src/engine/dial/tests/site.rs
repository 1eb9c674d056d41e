//! The example's gateway between a device, a bearer and a master, on a virtual clock.

use std::path::Path;

use super::INTERROGATE;
use crate::config;
use crate::engine::dial::{Counts, Job, JobId, Report};
use crate::engine::{Channel, ConnectionId, Input, LineId, Output};
use crate::modbus::Table;
use crate::settings::Config;
use crate::simulator::ModbusDevice;
use crate::testing::{Rig, hex};

const EXAMPLE: &str = include_str!("../../../../config/cellular.yaml");

pub struct Site {
    pub device: ModbusDevice,
    /// Commands and addresses that fail.
    pub broken: Vec<&'static str>,
    /// The master sends nothing of its own accord.
    pub is_mute: bool,
    pub counts: Counts,
    pub asdus: Vec<Vec<u8>>,
    /// Commands, calls, U frames and reasons of initialisation.
    story: Vec<String>,
    rig: Rig,
    connection: ConnectionId,
}

/// The example, with some text replaced.
fn example(edits: &[(&str, &str)]) -> Config {
    let edit = |text: String, (from, to): &(&str, &str)| {
        assert!(text.contains(from), "{from}");
        text.replace(from, to)
    };
    let text = edits.iter().fold(EXAMPLE.into(), edit);
    config::parse(&text, Path::new("gw.yaml")).unwrap_or_else(|problems| panic!("{problems}"))
}

impl Site {
    pub fn new(edits: &[(&str, &str)]) -> Self {
        let mut rig = Rig::new(example(edits));
        rig.push(Input::Opened(LineId(0)));
        let mut device = ModbusDevice::default();
        device.set(Table::Holding, 0, &[0; 3]);
        Self {
            device,
            broken: Vec::new(),
            is_mute: false,
            counts: Counts::default(),
            asdus: Vec::new(),
            story: Vec::new(),
            rig,
            connection: ConnectionId(0),
        }
    }

    /// Returns just after the master has ended the first exchange.
    pub fn at_rest(edits: &[(&str, &str)]) -> Self {
        let mut site = Self::new(edits);
        site.wait(5);
        site.send(INTERROGATE);
        site.hang_up();
        site.asdus.clear();
        site
    }

    pub fn reload(&mut self, edits: &[(&str, &str)]) {
        self.rig.reload(example(edits));
    }

    /// Like the rest, returns the story since the last time.
    pub fn wait(&mut self, seconds: u64) -> String {
        let end = self.rig.time + seconds * 1000;
        self.run();
        self.rig.push(Input::Timeout);
        self.run();
        while self.rig.time < end {
            self.rig.advance(end);
            self.run();
        }
        std::mem::take(&mut self.story).join(", ")
    }

    pub fn tell(&mut self, input: Input) -> String {
        self.rig.push(input);
        self.wait(0)
    }

    pub fn hang_up(&mut self) -> String {
        self.tell(Input::Closed(Channel::Connection(self.connection), "closed".into()))
    }

    pub fn connect_in(&mut self) -> String {
        self.connection = ConnectionId(self.rig.time);
        self.rig.accept(self.connection, [192, 0, 2, 10]);
        self.rig.send_unnumbered(self.connection, 0x07);
        self.wait(0)
    }

    pub fn send(&mut self, asdu: &str) -> String {
        self.rig.send_asdu(self.connection, &hex(asdu));
        self.wait(0)
    }

    fn run(&mut self) {
        while let Some(output) = self.rig.poll() {
            match output {
                Output::Bytes(line @ Channel::Line(_), octets) => {
                    self.rig.push(Input::Bytes(line, self.device.answer_tcp(&octets).into()));
                }
                Output::Bytes(_, apdu) => self.hear(&apdu),
                Output::Close(_) => self.story.push("close".into()),
                Output::Dial(id, job) => {
                    let report = self.work(id, *job);
                    self.rig.push(Input::Dial(report));
                }
                _ => {}
            }
        }
    }

    fn work(&mut self, id: JobId, job: Job) -> Report {
        let name = match job {
            Job::Count(_) => return Report::Counted(id, self.counts),
            Job::Run(command) => command.arguments.join(" "),
            Job::Connect { address, .. } => {
                let name = if address == "192.0.2.10:2404" { "primary" } else { "alternative" };
                if !self.broken.contains(&name) {
                    self.story.push(name.into());
                    self.connection = ConnectionId(id.0);
                    return Report::Connected(id, address.parse().unwrap());
                }
                name.into()
            }
        };
        let works = !self.broken.contains(&name.as_str());
        self.story.push(name);
        Report::Done(id, works.then_some(()).ok_or("broken".into()))
    }

    fn hear(&mut self, apdu: &[u8]) {
        let (name, confirmation) = match apdu[2] {
            0x07 => ("STARTDT", 0x0B),
            0x13 => ("STOPDT", 0x23),
            0x43 => ("TESTFR", 0x83),
            control if control & 1 == 1 => return,
            _ => {
                self.story.extend((apdu[6] == 70).then(|| format!("reason {}", apdu[15])));
                self.asdus.push(apdu[6..].to_vec());
                self.rig.receive(self.connection);
                if !self.is_mute {
                    self.rig.acknowledge(self.connection);
                }
                return;
            }
        };
        self.story.push(name.into());
        if !self.is_mute {
            self.rig.send_unnumbered(self.connection, confirmation);
        }
    }
}
