//! Drives what an old master or a tapped line sends with arbitrary octets.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::LazyLock;

use super::Rig;
use super::fuzz::ft12_frame;
use crate::config;
use crate::engine::{Channel, ConnectionId, Input, LineId, Output};
use crate::settings::Config;

const SITE: &str = "
version: 1
iec104: {masters: [{allow: [10.0.0.1]}]}
lines:
  bus: {port: /bus, protocol: iec101-unbalanced}
  tap: {port: /tap, protocol: iec101-unbalanced, listen_only: true}
  pair: {port: /tap-a, reply_port: /tap-b, protocol: iec101-unbalanced, listen_only: true}
  peers: {port: /tap-c, protocol: iec101-balanced, listen_only: true}
stations:
  - {name: a, common_address: 1, iec101: {line: bus}}
  - {name: b, common_address: 2, iec101: {line: tap, common_address: 1}}
  - {name: c, common_address: 3, iec101: {line: pair, common_address: 1}}
  - {name: d, common_address: 4, iec101: {line: peers, common_address: 1}}
  - name: e
    common_address: 5
    modbus: {address: 10.0.0.2}
    points: [{ioa: 1, type: scaled, table: holding, address: 0}]
old_masters:
  - {name: polls, port: /polls, line: bus, read_only: false, max_frame_length: 32}
  - {name: peer, port: /peer, line: bus, protocol: iec101-balanced}
  - {name: hmi, listen: 10.0.0.9, allow: [10.0.0.3], units: {1: e}}
";
const DEVICE: &str = "10.0.0.2:502";

#[derive(Default)]
struct Site {
    ports: Vec<(String, LineId)>,
    listener: Option<LineId>,
    /// The old Modbus master's, while it is open.
    connection: Option<ConnectionId>,
    calls: u64,
    /// Of the last request to the device.
    transaction: Vec<u8>,
}

/// An old 101 master, unbalanced and balanced, and the outstation that it is shown.
pub fn stand_in(data: &[u8]) {
    let (mut rig, mut site) = start();
    // The outstation's link status and its ACK, then each master's reset.
    for (port, control) in [("/bus", 0x0B), ("/bus", 0), ("/polls", 0x40), ("/peer", 0xC0)] {
        site.send(port, ft12_frame(&[control]), &mut rig);
    }
    site.play(data, &mut rig, |site, choice, is_framed, octets, rig| {
        let octets = if is_framed { ft12_frame(octets) } else { octets.to_vec() };
        site.send(["/polls", "/peer", "/bus"][choice % 3], octets, rig);
    });
}

/// Lines that only listen, on one wire and on two.
pub fn overhearing(data: &[u8]) {
    let (mut rig, mut site) = start();
    site.play(data, &mut rig, |site, choice, is_framed, octets, rig| {
        let octets = if is_framed { ft12_frame(octets) } else { octets.to_vec() };
        site.send(["/tap", "/tap-a", "/tap-b", "/tap-c"][choice % 4], octets, rig);
    });
}

/// A read-only Modbus master, and the device behind the server.
pub fn modbus_server(data: &[u8]) {
    let (mut rig, mut site) = start();
    site.play(data, &mut rig, |site, choice, is_framed, octets, rig| {
        let head = [0, 0, 0, octets.len() as u8 + 1, 1];
        if choice % 3 == 2 {
            return site.send(DEVICE, [&site.transaction, &head[..], octets].concat(), rig);
        }
        let connection = *site.connection.get_or_insert_with(|| {
            site.calls += 1;
            let (id, peer) = (ConnectionId(site.calls), SocketAddr::from(([10, 0, 0, 3], 1)));
            rig.call(site.listener.expect("it is added at the start"), id, peer);
            id
        });
        let octets =
            if is_framed { [&[0, 1], &head[..], octets].concat() } else { octets.to_vec() };
        rig.push(Input::Bytes(Channel::Connection(connection), octets.into()));
    });
}

fn start() -> (Rig, Site) {
    static CONFIG: LazyLock<Config> = LazyLock::new(|| {
        config::parse(SITE, Path::new("fuzz.yaml")).unwrap_or_else(|error| panic!("{error}"))
    });
    let (mut rig, mut site) = (Rig::new(CONFIG.clone()), Site::default());
    site.run(&mut rig);
    (rig, site)
}

impl Site {
    /// Each step is a kind, a length, and that many octets. Most kinds wrap them in a valid frame.
    fn play(
        &mut self,
        mut data: &[u8],
        rig: &mut Rig,
        send: impl Fn(&mut Self, usize, bool, &[u8], &mut Rig),
    ) {
        while let [kind, len, rest @ ..] = data {
            let octets;
            (octets, data) = rest.split_at(usize::from(*len).min(250).min(rest.len()));
            send(self, usize::from(kind & 3), kind & 0x0C != 0x0C, octets, rig);
            self.run(rig);
            rig.time += 5 << (kind >> 4);
            rig.push(Input::Timeout);
            self.run(rig);
        }
        std::hint::black_box(rig.overview());
    }

    fn send(&mut self, port: &str, octets: Vec<u8>, rig: &mut Rig) {
        let (_, line) = self.ports.iter().find(|it| it.0 == port).expect("it is in the site");
        rig.push(Input::Bytes(Channel::Line(*line), octets.into()));
        self.run(rig);
    }

    fn run(&mut self, rig: &mut Rig) {
        while let Some(output) = rig.poll() {
            match output {
                Output::AddPort(line, port) => {
                    self.ports.push((port.first.name(), line));
                    rig.push(Input::Opened(line));
                }
                Output::AddListener(id, _) => self.listener = Some(id),
                Output::Discard(line) => rig.push(Input::Discarded(line)),
                Output::Close(Channel::Connection(_)) => self.connection = None,
                Output::Bytes(Channel::Line(line), frame) => {
                    let (port, _) = self.ports.iter().find(|it| it.1 == line).expect("it is added");
                    assert!(!port.starts_with("/tap"), "a listening line has sent");
                    assert!(port != "/polls" || frame.len() <= 32 + 6, "a frame is too long");
                    if port == DEVICE {
                        assert!((1..=4).contains(&frame[7]), "a read-only master has written");
                        self.transaction = frame[..2].to_vec();
                    }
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
    use proptest::sample::select;

    use crate::testing::seeded;

    /// Steps whose octets begin like these, so that many get past the first checks.
    fn steps(heads: Vec<Vec<u8>>) -> impl Strategy<Value = Vec<u8>> {
        let tail = vec(prop_oneof![0..3_u8, any::<u8>()], 0..6);
        let step = (prop_oneof![0..4_u8, any::<u8>()], select(heads), tail).prop_map(
            |(kind, head, tail)| {
                let tail = if head.len() == 1 && tail.len() < 5 { Vec::new() } else { tail };
                [vec![kind, (head.len() + tail.len()) as u8], head, tail].concat()
            },
        );
        vec(step, 0..30).prop_map(|steps| steps.concat())
    }

    fn frames() -> impl Strategy<Value = Vec<u8>> {
        let fixed = [0x00, 0x09, 0x0B, 0x40, 0x49, 0x5A, 0x5B, 0x7A, 0x7B, 0x80, 0x8B, 0xC0];
        let asdus = [[1, 1, 3], [11, 1, 1], [45, 1, 6], [100, 1, 6], [100, 1, 7], [102, 1, 5]];
        let with_data = [0x08, 0x28, 0x44, 0x53, 0x73, 0xD3, 0xF3]
            .into_iter()
            .flat_map(|control| asdus.map(|asdu| [&[control][..], &asdu, &[1, 0, 0]].concat()));
        steps(fixed.iter().cycle().take(48).map(|&it| vec![it]).chain(with_data).collect())
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 300, ..seeded() })]

        #[test]
        fn no_old_master_panics_its_stand_in(data in frames()) {
            super::stand_in(&data);
        }

        #[test]
        fn no_traffic_makes_a_listening_line_send(data in frames()) {
            super::overhearing(&data);
        }

        #[test]
        fn no_request_gets_a_write_past_a_read_only_server(
            data in steps([1, 3, 5, 6, 15, 16, 23, 0x83].map(|it| vec![it, 0, 0, 0]).to_vec()),
        ) {
            super::modbus_server(&data);
        }
    }
}
