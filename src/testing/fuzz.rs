//! Drives each parser with arbitrary octets, for `cargo fuzz` and for seeded property tests.

use std::path::Path;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use super::Rig;
#[cfg(fuzzing)]
pub use super::fuzz_migration::{modbus_server, overhearing, stand_in};
use crate::asdu::{Asdu, Sizes};
use crate::config;
use crate::engine::dial::Modem;
use crate::engine::{Channel, ConnectionId, Input, LineId, Output};
use crate::journal;
use crate::modbus::{
    Client, DeviceId, Event, Format, Order, RtuSettings, Span, Table, ascii_frame,
};
use crate::settings::dial::WakeUp;
use crate::settings::{Config, Parity, SerialPort};
use crate::tools::import;
use crate::web::{self, Query};

pub fn asdu(data: &[u8]) {
    let Some((&choice, octets)) = data.split_first() else { return };
    let choice = usize::from(choice);
    let sizes = Sizes {
        cause: 1 + choice % 2,
        common_address: 1 + choice / 2 % 2,
        ioa: 1 + choice / 4 % 3,
    };
    if let Ok(asdu) = Asdu::decode(octets, sizes) {
        let mut encoded = Vec::new();
        assert_eq!(asdu.encode(sizes, &mut encoded), Ok(()), "{asdu}");
        assert_eq!(encoded, octets, "{asdu}");
        std::hint::black_box(asdu.to_string());
    }
}

pub fn configuration(data: &[u8]) {
    // An absolute path would let the input name files of this machine.
    let text = String::from_utf8_lossy(data).replace('/', "_");
    if let Err(problems) = config::parse(&text, Path::new("/nonexistent/fuzz.yaml")) {
        assert!(!problems.to_string().is_empty());
    }
}

pub fn point_list(data: &[u8]) {
    if let Err(problems) = config::check_list(data, Path::new("fuzz.csv"), Default::default()) {
        assert!(!problems.to_string().is_empty());
    }
}

/// The first octet settles what the importer might ask. It must not make what the gateway refuses.
pub fn import(data: &[u8]) {
    let Some((&choice, list)) =
        data.split_first().filter(|(_, list)| !import::legacy::is_legacy(list))
    else {
        return;
    };
    let has = |bit: u8| choice >> bit & 1 != 0;
    let options = import::Options {
        table: has(0).then_some(Table::Holding),
        order: has(1).then_some(Order::Cdab),
        counting: has(2).then_some(import::Counting::OneBased),
        format: has(3).then_some(Format::U16),
        halves: has(4).then_some(import::Halves::Join),
        radix: has(5).then_some(16),
        commands: has(6),
        ..Default::default()
    };
    match import::convert(list, None, &options) {
        Ok(first) => {
            let again = import::convert(list, import::parse_earlier(&first.csv), &options);
            assert_eq!(again.map(|it| String::from_utf8(it.csv)), Ok(String::from_utf8(first.csv)));
        }
        // Two commands may overlap, and a list's own IOAs may repeat.
        Err(why) => assert!(
            !why.contains("would refuse")
                || why.contains("so does the command")
                || why.contains("`ioa`"),
            "{why}"
        ),
    }
}

/// What a line in Modbus ASCII brings, in pieces that end at each octet 0xFF.
pub fn ascii(data: &[u8]) {
    let line = RtuSettings {
        character_time: Duration::from_millis(1),
        lead: Duration::ZERO,
        echo: false,
        remote: false,
        ascii: true,
    };
    let (mut client, mut now) = (Client::rtu(line), Instant::now());
    let span = Span { table: Table::Holding, address: 0, len: 1, period: Duration::from_millis(1) };
    client.add_device(DeviceId(1), Default::default(), vec![span], now);
    client.handle_open(now);
    let (mut heard, mut sent) = (Vec::new(), false);
    for piece in data.split(|&octet| octet == 0xFF) {
        now += Duration::from_millis(100);
        client.handle_timeout(now);
        sent |= client.poll_transmit(now).is_some();
        client.handle_bytes(piece, now);
        heard.extend(piece.to_ascii_uppercase());
        while let Some(event) = client.poll_event() {
            let Event::Read { reading, .. } = event else { continue };
            let [high, low] = reading.values().next().unwrap().1[0].to_be_bytes();
            let frame = ascii_frame(1, &[3, 2, high, low]);
            assert!(
                sent && heard.windows(frame.len()).any(|it| it == frame),
                "a value from no frame"
            );
        }
    }
}

pub fn journal(data: &[u8]) {
    journal::fuzz(data);
}

/// The parts of `data`, between octets 0xFF, are the saved files with which a gateway starts.
pub fn saved_files(data: &[u8]) {
    let keys = [
        "stations",
        "unused-1-0",
        "readings-3",
        "counters-3",
        "inventory-1",
        "cyclic-1",
        "commanded-1",
        "meters-3",
        "parameters-3",
        "reporting-1",
        "off-writes",
    ];
    let mut site = Site::new();
    let parts = data.split(|&octet| octet == 0xFF).map(<[u8]>::to_vec);
    for (key, content) in keys.into_iter().zip(parts) {
        site.rig.save(key, content);
    }
    site.rig.restart();
    (0..4).for_each(|line| site.handle(Input::Opened(LineId(line))));
    site.pass(100);
    std::hint::black_box(site.rig.overview());
}

fn wake_up() -> WakeUp {
    let port = SerialPort {
        only_listens: false,
        path: "modem".into(),
        baud: 9600,
        parity: Parity::Even,
        stop_bits: 1,
        seven_bits: false,
        character_time: Duration::ZERO,
        rts: None,
    };
    WakeUp { port, init: None, guard_time: Duration::from_secs(1) }
}

/// What a modem says. An octet 0xFF lets its next deadline pass.
pub fn modem(data: &[u8]) {
    let mut modem = Modem::new(&wake_up());
    let mut now = Instant::now();
    for &octet in data {
        match modem.next_deadline().filter(|_| octet == 0xFF) {
            Some(deadline) => {
                now = now.max(deadline);
                modem.handle_timeout(now);
                assert!(modem.next_deadline().is_none_or(|next| next > now));
            }
            None => modem.handle_octet(octet, now),
        }
        assert!(modem.poll_transmit().len() < 100);
        std::hint::black_box(modem.poll_call());
    }
}

/// The first octet chooses a route. The rest is the query and, after a line break, the host.
pub fn web(data: &[u8]) {
    let routes = [
        "/api/points",
        "/api/traffic",
        "/api/status",
        "/metrics",
        "/health",
        "/",
        "/api/events",
        "/api/audit",
    ];
    let Some((&route, rest)) = data.split_first() else { return };
    let text = String::from_utf8_lossy(rest);
    let (query, host) = text.split_once('\n').unwrap_or((&text, "127.0.0.1"));
    let mut site = Site::new();
    let config = site.rig.config.clone();
    let target = format!("{}?{query}", routes[usize::from(route) % routes.len()]);
    let status = web::fuzz(&target, host, config, |query| match query {
        Query::Overview(asker) => _ = asker.send(site.rig.overview()),
        Query::Points(first, asker) => _ = asker.send(site.rig.copy_points(first)),
        Query::Events(asker) => _ = asker.send(site.rig.engine().recent_events()),
        Query::Trial(..) => panic!("a viewer has reached a trial"),
        Query::Watch(asker) => _ = asker.send(tokio::sync::broadcast::channel(1).1),
    });
    assert!(status.is_none_or(|status| status < 500), "{status:?}");
}

const SITE: &str = "
version: 1
iec104: {time_zone: '+01:00', max_apdu: 100, masters: [{allow: [10.0.0.1]}]}
lines:
  bus: {port: a, protocol: iec101-unbalanced}
  link: {port: b, protocol: iec101-balanced}
  rtu: {port: c, protocol: modbus-rtu}
stations:
  - {name: a, common_address: 1, link_status_ioa: 9, iec101: {line: bus}}
  - {name: b, common_address: 2, time_zone: '-03:00', iec101: {line: link, common_address: 1}}
  - name: c
    common_address: 3
    modbus: {address: 10.0.0.2}
    points: &points
      - {ioa: 1, type: float, table: holding, address: 0}
      - {ioa: 2, type: counter, table: holding, address: 2, format: bcd16}
      - {ioa: 3, type: double-command, table: holding, address: 2, bit: 3}
      - {ioa: 4, type: float-setpoint, table: holding, address: 3, format: i16}
  - {name: d, common_address: 4, modbus: {line: rtu}, points: *points}
";
const MODBUS: usize = 2;
const MODBUS_RTU: usize = 3;

/// The whole gateway. Each step is a kind, a length, and that many octets. Half of the kinds wrap
/// the octets in a valid frame, so that they get past checksums and sequence numbers.
pub fn wires(mut data: &[u8]) {
    let mut site = Site::new();
    while let [kind, len, rest @ ..] = data {
        let octets;
        (octets, data) = rest.split_at(usize::from(*len).min(250).min(rest.len()));
        let line = usize::from(kind >> 3) % site.asked.len();
        let channel = Channel::Line(LineId(line));
        match kind & 7 {
            0 => site.handle(Input::Bytes(channel, octets.to_vec().into())),
            1..=3 => site.handle(Input::Bytes(channel, site.frame(line, octets).into())),
            4 => {
                site.handle(Input::Bytes(Channel::Connection(site.master), octets.to_vec().into()))
            }
            5 | 6 => site.send_information(octets),
            _ => site.pass(1 << (kind >> 4)),
        }
    }
}

/// For link address 1. The first octet is the control field, and the rest the ASDU.
pub fn ft12_frame(octets: &[u8]) -> Vec<u8> {
    let (control, asdu) = octets.split_first().unwrap_or((&0, &[]));
    let body = [&[*control, 1], asdu].concat();
    let sum = body.iter().fold(0_u8, |sum, octet| sum.wrapping_add(*octet));
    let len = body.len() as u8;
    let start: &[u8] = if asdu.is_empty() { &[0x10] } else { &[0x68, len, len, 0x68] };
    [start, &body, &[sum, 0x16]].concat()
}

struct Site {
    rig: Rig,
    /// The last frame that the gateway sent on each line.
    asked: Vec<Vec<u8>>,
    master: ConnectionId,
    closed: bool,
}

impl Site {
    fn new() -> Self {
        static CONFIG: LazyLock<Config> = LazyLock::new(|| {
            config::parse(SITE, Path::new("fuzz.yaml")).unwrap_or_else(|error| panic!("{error}"))
        });
        let asked = vec![Vec::new(); CONFIG.lines.len()];
        let mut site =
            Self { rig: Rig::new(CONFIG.clone()), asked, master: ConnectionId(0), closed: true };
        for line in 0..site.asked.len() {
            site.handle(Input::Opened(LineId(line)));
        }
        // Link status, then the acknowledgement of the reset.
        for (line, control) in [(0, 0x0B), (0, 0x00), (1, 0x0B), (1, 0x00), (1, 0x40)] {
            site.handle(Input::Bytes(
                Channel::Line(LineId(line)),
                site.frame(line, &[control]).into(),
            ));
        }
        site
    }

    fn frame(&self, line: usize, octets: &[u8]) -> Vec<u8> {
        if line == MODBUS_RTU {
            return crate::modbus::rtu_frame(1, octets);
        }
        if line == MODBUS {
            let transaction = self.asked[line].get(..2).unwrap_or(&[0, 0]);
            return [transaction, &[0, 0, 0, octets.len() as u8 + 1, 1], octets].concat();
        }
        ft12_frame(octets)
    }

    fn send_information(&mut self, asdu: &[u8]) {
        if std::mem::take(&mut self.closed) {
            self.master = ConnectionId(self.master.0 + 1);
            self.rig.accept(self.master, [10, 0, 0, 1]);
            self.rig.send_unnumbered(self.master, 0x07);
        }
        self.rig.send_asdu(self.master, asdu);
        self.run();
    }

    fn pass(&mut self, milliseconds: u64) {
        self.rig.time += milliseconds;
        self.handle(Input::Timeout);
    }

    fn handle(&mut self, input: Input) {
        self.rig.push(input);
        self.run();
    }

    fn run(&mut self) {
        while let Some(output) = self.rig.poll() {
            match output {
                Output::Bytes(Channel::Line(line), frame) => self.asked[line.0] = frame.into(),
                Output::Discard(line) => self.rig.push(Input::Discarded(line)),
                Output::Close(channel) => {
                    self.closed |= channel == Channel::Connection(self.master)
                }
                _ => {}
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use crate::testing::seeded;

    /// Mostly small numbers, as lengths, counts and addresses are.
    fn octets() -> impl Strategy<Value = Vec<u8>> {
        vec(prop_oneof![0..12_u8, 0..3_u8, any::<u8>()], 0..200)
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn whatever_decodes_as_an_asdu_encodes_to_the_same_octets(data in octets()) {
            super::asdu(&data);
        }

        #[test]
        fn no_file_panics_the_reader_or_is_refused_in_silence(data in octets()) {
            super::configuration(&data);
        }

        #[test]
        fn no_damage_to_a_point_list_panics_its_reader(
            workbook: bool,
            damage in vec((any::<usize>(), any::<u8>()), 1..6),
        ) {
            let mut data = match workbook {
                true => include_bytes!("../../config/regulator.xlsx").to_vec(),
                false => include_bytes!("../../config/meter.csv").to_vec(),
            };
            let len = data.len();
            damage.into_iter().for_each(|(at, octet)| data[at % len] = octet);
            super::point_list(&data);
        }

        #[test]
        fn no_content_of_the_disk_panics_the_journal(data in octets()) {
            super::journal(&data);
        }

        #[test]
        fn no_saved_file_panics_the_start(data in octets()) {
            super::saved_files(&data);
        }

        #[test]
        fn nothing_that_a_modem_says_panics_its_dialogue(data in octets()) {
            super::modem(&data);
        }

        #[test]
        fn no_request_panics_the_page(route: u8, query in "[a-z0-9=&%]{0,30}") {
            super::web(&[&[route], query.as_bytes()].concat());
        }

        #[test]
        fn no_traffic_panics_the_gateway(data in octets()) {
            super::wires(&data);
        }
    }
}
