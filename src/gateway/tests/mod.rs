//! The gateway on a virtual clock. ASDUs are literal octets, at the line's sizes below and at
//! those of 104 above.

mod backlog;
mod cellular;
mod chatter;
mod clock;
mod commands;
mod completeness;
mod conversion;
mod counters;
mod derived;
mod device;
mod farewells;
mod files;
mod freshness;
mod groups;
mod held;
mod held_answers;
mod histories;
mod interrogation;
mod merged;
mod options;
mod outputs;
mod own_counters;
mod packing;
mod parameters;
mod quirks;
mod reporting;
mod service;
mod shaped_commands;
mod shapes;
mod strict;
mod trials;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Action, Enrolment, Gateway, GroupId, Now, Order, Origin, Sent, Ticket};
use crate::asdu::{Asdu, CommonAddress, Sizes};
use crate::config;
use crate::journal::{self, Journal, MemoryDisk, Reader};
use crate::modbus::{Write, WriteError};
use crate::settings::{Config, SourceSettings, StationId, StationSettings};
use crate::testing::{hex, to_hex};

const A: GroupId = Reader(0);
const B: GroupId = Reader(1);
const READ_ONLY: GroupId = Reader(2);
const STATION: StationId = StationId::alone(CommonAddress(513));
const NOTHING: [&str; 0] = [];

const INTERROGATE: &str = "64 01 06 00 01 02 00 00 00 14";
const RTU: &str = "iec101: {line: bus, common_address: 1}";

struct Bench {
    gateway: Gateway,
    journal: Journal<MemoryDisk>,
    disk: MemoryDisk,
    config: Config,
    now: Now,
    orders: Vec<(Ticket, Order)>,
    /// The line has nothing to say but what a test reports, so these end when they are due.
    waits: BTreeMap<u128, Instant>,
    saves: usize,
}

fn enrolled(config: &Config) -> Vec<Enrolment> {
    config.stations.iter().map(|it| enrolment(&it.settings)).collect()
}

fn enrolment(settings: &Arc<StationSettings>) -> Enrolment {
    Enrolment { settings: Arc::clone(settings), place: "bus".into(), seen_by: Vec::new() }
}

impl Bench {
    /// One station, number 513, with these keys. No group is started, and the station is not tried.
    fn new(station: &str) -> Self {
        Self::with("", "", station)
    }

    fn with(top: &str, iec104: &str, station: &str) -> Self {
        let text = format!(
            "{{version: 1, {top} iec104: {{{iec104} masters: [{{name: a, allow: [10.0.0.1]}},
             {{name: b, allow: [10.0.0.2]}}, {{name: c, allow: [10.0.0.3], read_only: true}}]}},
             lines: {{bus: {{port: /dev/null, protocol: iec101-unbalanced}}}},
             stations: [{{name: s, common_address: 513, {station}}}]}}"
        );
        let mut config =
            config::parse(&text, Path::new("test.yaml")).unwrap_or_else(|error| panic!("{error}"));
        // So that a test can tell one event from the next. `packing.rs` turns it on.
        config.masters.iter_mut().for_each(|master| master.group.packs_events = false);
        Self::on(MemoryDisk::default(), config)
    }

    /// A crash that loses no write. The station is then online, and all groups are started.
    fn restart(&mut self) {
        self.take_actions();
        self.journal.close();
        *self = Self::on(self.disk.clone(), self.config.clone());
        self.gateway.handle_timeout();
        self.gateway.handle_online(STATION);
        for group in [A, B, READ_ONLY] {
            self.gateway.handle_started(group);
            self.up(group);
        }
    }

    fn on(disk: MemoryDisk, config: Config) -> Self {
        let now = Now { instant: Instant::now(), wall: "2026-03-10T13:00:01Z".parse().unwrap() };
        let (mut journal, recovered) = Journal::open(disk.clone(), config.journal).unwrap();
        let cursors = recovered.cursors.clone();
        let mut gateway = Gateway::new(config.gateway.clone(), recovered, now);
        gateway.enrol(enrolled(&config));
        for station in &config.stations {
            gateway.add_station(station.settings.clone(), config.unit_of(station), Origin::New);
        }
        for (index, master) in config.masters.iter().enumerate() {
            let cursor = cursors.get(&master.group.name).copied().unwrap_or(1);
            gateway.add_group(Reader(index), master.group.clone(), cursor);
        }
        journal.handle(journal::Request::Readers(gateway.readers()), now.instant);
        Self {
            gateway,
            journal,
            disk,
            config,
            now,
            orders: Vec::new(),
            waits: BTreeMap::new(),
            saves: 0,
        }
    }

    /// A reload that leaves the way to the station as it is.
    fn reload(&mut self, top: &str, station: &str) {
        self.config = Self::with(top, "", station).config;
        self.gateway.configure(self.config.gateway.clone());
        self.gateway.enrol(enrolled(&self.config));
        let station = &self.config.stations[0];
        self.gateway.change_station(station.settings.clone(), self.config.unit_of(station));
    }

    /// A reload that restarts the station's line.
    fn replace_station(&mut self) {
        let station = &self.config.stations[0];
        self.gateway.retire_station(STATION);
        let origin = Origin::Successor(STATION);
        self.gateway.add_station(station.settings.clone(), self.config.unit_of(station), origin);
        self.gateway.finish_stations();
    }

    /// An outstation that has been interrogated: single point 1 is on. All groups are started.
    fn outstation() -> Self {
        Self::new(RTU).interrogated()
    }

    /// The same with these `points`, and whatever keys follow them. It has given `data`.
    fn shaping(keys: &str, data: &[&str]) -> Self {
        let mut bench = Self::new(&format!("{RTU}, {keys}"));
        bench.gateway.handle_online(STATION);
        bench.down();
        bench.answer_interrogation(data);
        bench.started()
    }

    /// In words, all that the first group has coming: type, cause, and each object.
    fn told(&mut self) -> Vec<String> {
        let words = |asdu: &Asdu| {
            let objects =
                asdu.objects().map(|it| format!(" {}:{}", it.ioa, it.fields(asdu.type_id)));
            let sign = if asdu.negative { "-" } else { "" };
            let text =
                format!("{}/{sign}{}{}", asdu.type_id.0, asdu.cause.0, objects.collect::<String>());
            text.replace("2026-03-10T", "@").replace(": ", "=")
        };
        decoded(&self.up(A)).iter().map(words).collect()
    }

    /// What the first group is told when the outstation sends this.
    fn relayed(&mut self, asdu: &str) -> Vec<String> {
        self.report(asdu);
        self.told()
    }

    fn asked(&mut self, request: &str) -> Vec<String> {
        self.ask(A, request);
        self.told()
    }

    /// The codes of what needs attention.
    fn concerns(&self) -> Vec<&'static str> {
        self.gateway.station_concerns(STATION).map(|concern| concern.code).collect()
    }

    fn interrogated(mut self) -> Self {
        self.gateway.handle_online(STATION);
        assert_eq!(self.down()[0], "64 01 06 01 00 00 14");
        self.answer_interrogation(&["01 01 14 01 01 00 01"]);
        self.started()
    }

    fn started(mut self) -> Self {
        for group in [A, B, READ_ONLY] {
            self.gateway.handle_started(group);
            assert_eq!(self.up(group), ["46 01 04 00 01 02 00 00 00 00"]);
        }
        self
    }

    fn answer_interrogation(&mut self, data: &[&str]) {
        self.report("64 01 07 01 00 00 14");
        data.iter().for_each(|asdu| self.report(asdu));
        self.report("64 01 0A 01 00 00 14");
        self.end_waits();
    }

    fn line_sizes(&self) -> Sizes {
        match &self.config.stations[0].settings.source {
            SourceSettings::Outstation(outstation) => outstation.sizes,
            SourceSettings::Modbus(_) => panic!("not an outstation"),
        }
    }

    /// The outstation sends this.
    fn report(&mut self, asdu: &str) {
        let asdu = Asdu::decode(&hex(asdu), self.line_sizes()).unwrap();
        self.gateway.handle_asdu(STATION, asdu);
    }

    /// A master sends this.
    fn ask(&mut self, group: GroupId, asdu: &str) {
        let asdu = Asdu::decode(&hex(asdu), Sizes::IEC104).unwrap();
        self.gateway.handle_request(group, "10.0.0.1:5000".parse().unwrap(), asdu);
    }

    /// The answers that a request gets at once.
    fn answers(&mut self, group: GroupId, asdu: &str) -> Vec<String> {
        self.ask(group, asdu);
        self.up(group)
    }

    fn pass(&mut self, time: Duration) {
        let end = self.now.instant + time;
        loop {
            self.take_actions();
            let deadlines = self.waits.values().copied().chain(self.gateway.next_deadline());
            let next = deadlines.fold(end, Instant::min).max(self.now.instant);
            self.now = Now { instant: next, wall: self.now.wall + (next - self.now.instant) };
            self.gateway.advance(self.now);
            self.gateway.handle_timeout();
            self.end_waits();
            if next == end {
                break;
            }
        }
    }

    fn end_waits(&mut self) {
        self.take_actions();
        let now = self.now.instant;
        for (ticket, _) in Vec::from_iter(self.waits.extract_if(.., |_, due| *due <= now)) {
            self.gateway.handle_silent(Ticket(ticket));
        }
    }

    /// Tells whether there were any.
    fn take_actions(&mut self) -> bool {
        let any = self.gateway.has_action();
        while let Some(action) = self.gateway.poll_action() {
            match action {
                Action::Field(ticket, Order::Withdraw | Order::GiveUp) => {
                    self.orders.retain(|order| order.0 != ticket);
                    self.waits.remove(&ticket.0);
                }
                Action::Field(ticket, Order::Await(_, due)) => _ = self.waits.insert(ticket.0, due),
                Action::Field(ticket, order) => self.orders.push((ticket, order)),
                Action::Journal(request) => {
                    if matches!(request, journal::Request::Save { .. }) {
                        self.saves += 1;
                        self.gateway.handle_saved(self.saves as u64, false);
                    }
                    self.journal.handle(request, self.now.instant);
                    if let Some(journal::Reply::Batch(reader, batch)) = self.journal.poll_reply() {
                        self.gateway.handle_batch(reader, batch);
                    }
                }
            }
        }
        any
    }

    /// Puts on the line all that waits for it.
    fn down(&mut self) -> Vec<String> {
        self.take_actions();
        let mut sent = Vec::new();
        for (ticket, order) in std::mem::take(&mut self.orders) {
            let Order::Send { mut asdu, .. } = order else { panic!("{order:?}") };
            self.gateway.handle_leaving(ticket, &mut asdu, Default::default());
            self.gateway.handle_sent(ticket, Sent::AtFirstTry);
            let mut octets = Vec::new();
            asdu.encode(self.line_sizes(), &mut octets).unwrap();
            sent.push(to_hex(&octets));
        }
        sent
    }

    /// Ends all Modbus writes that wait with this result.
    fn writes(&mut self, result: Result<(), WriteError>) -> Vec<Write> {
        self.take_actions();
        self.orders.retain(|(_, order)| !matches!(order, Order::Read(_)));
        let finish = |(ticket, order)| {
            let (Order::Write { write, .. } | Order::SwitchOff { write, .. }) = order else {
                panic!("{order:?}")
            };
            self.gateway.handle_written(ticket, result);
            write
        };
        std::mem::take(&mut self.orders).into_iter().map(finish).collect()
    }

    /// Up to `limit` ASDUs for a group, not acknowledged.
    fn window(&mut self, group: GroupId, limit: usize) -> Vec<String> {
        let mut sent = Vec::new();
        while sent.len() < limit {
            self.take_actions();
            match self.gateway.poll_upstream(group) {
                Some(asdu) => {
                    let mut octets = Vec::new();
                    asdu.encode_104(&mut octets);
                    sent.push(to_hex(&octets));
                }
                None if self.take_actions() => {}
                None => break,
            }
        }
        sent
    }

    /// All that a group has coming, acknowledged.
    fn up(&mut self, group: GroupId) -> Vec<String> {
        let sent = self.window(group, usize::MAX);
        self.gateway.handle_acknowledged(group, sent.len());
        sent
    }
}

/// A single point's event from the outstation, so many seconds after noon.
fn contact(ioa: u8, state: u8, second: u32) -> String {
    let [low, high] = ((second % 60 * 1000) as u16).to_le_bytes();
    format!(
        "1E 01 03 01 {ioa:02X} 00 {}",
        to_hex(&[state, low, high, (second / 60) as u8, 12, 10, 3, 26])
    )
}

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

fn decoded(asdus: &[String]) -> Vec<Asdu> {
    asdus.iter().map(|asdu| Asdu::decode(&hex(asdu), Sizes::IEC104).unwrap()).collect()
}
