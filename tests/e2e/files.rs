//! File 2 at IOA 9, of 100 KB in two sections, in both directions.

use crate::support::{Config, Device, Line, Master, Octets, Outstation, Profile};

const ABOVE: &str = "01 0D 2A 01 02 09 00 00 02 00";
const BELOW: &str = "01 0D 01 09 00 02 00";
const FILE_LEN: u32 = 102_400;
const SECTION_LEN: usize = 65_000;

/// One end of a transfer.
enum End<'a> {
    Master(&'a Master),
    Rtu(&'a Outstation),
}

impl End<'_> {
    fn send(&self, type_id: &str, rest: &str) {
        match self {
            Self::Master(master) => master.send(format!("{type_id} {ABOVE} {rest}")),
            Self::Rtu(rtu) => rtu.send(format!("{type_id} {BELOW} {rest}")),
        }
    }

    fn expect(&self, type_id: &str, rest: &str) -> Octets {
        match self {
            Self::Master(master) => master.expect(&format!("{type_id} {ABOVE} {rest}")),
            Self::Rtu(rtu) => rtu.expect(&format!("{type_id} {BELOW} {rest}")),
        }
    }

    fn tell(&self, other: &Self, type_id: &str, rest: &str) {
        self.send(type_id, rest);
        other.expect(type_id, rest);
    }

    /// The octets of a segment's ASDU before its content.
    fn overhead(&self) -> usize {
        if matches!(self, Self::Master(_)) { 13 } else { 10 }
    }
}

fn checksum(octets: &[u8]) -> u8 {
    octets.iter().fold(0, |sum, &octet| sum.wrapping_add(octet))
}

fn transfer(from: &End, to: &End, segment_len: usize, max_asdu: usize) {
    let file: Vec<u8> = (0..FILE_LEN).map(|n| (n.wrapping_mul(0x9E37_79B1) >> 24) as u8).collect();
    let mut received = Vec::new();
    from.tell(to, "78", &format!("{} 00", Octets::little_endian(FILE_LEN, 3)));
    to.tell(from, "7A", "00 02");
    for (name, section) in ["01", "02"].into_iter().zip(file.chunks(SECTION_LEN)) {
        let len = Octets::little_endian(section.len() as u32, 3);
        from.tell(to, "79", &format!("{name} {len} 00"));
        to.tell(from, "7A", &format!("{name} 06"));
        for part in section.chunks(segment_len) {
            from.send("7D", &format!("{name} {:02X} {}", part.len(), Octets::from(part)));
        }
        from.send("7B", &format!("{name} 03 {:02X}", checksum(section)));
        let start = received.len();
        while received.len() - start < section.len() {
            let segment = to.expect("7D", &format!("{name} .."));
            let (header, content) = segment.split_at(to.overhead());
            assert!(segment.len() <= max_asdu, "{segment}");
            assert_eq!(header.last(), Some(&(content.len() as u8)));
            received.extend_from_slice(content);
        }
        to.expect("7B", &format!("{name} 03 {:02X}", checksum(&received[start..])));
        to.tell(from, "7C", &format!("{name} 03"));
    }
    from.tell(to, "7B", &format!("00 01 {:02X}", checksum(&file)));
    to.tell(from, "7C", "00 01");
    assert!(received == file, "the file has changed");
}

fn cross_both_ways(profile: Profile, max_apdu: usize, max_serial_asdu: usize) {
    let line = Line::serial(profile);
    let rtu = line.outstation(1);
    rtu.script(|request| (120..=127).contains(&request[0]).then(Vec::new));
    let config = Config::new().iec104(&format!("max_apdu: {max_apdu}"));
    let gateway = config.line(&line).outstation(513, &rtu).start();
    let master = gateway.master();
    master.interrogate(513);
    let (master, rtu) = (End::Master(&master), End::Rtu(&rtu));
    master.tell(&rtu, "7A", "00 01");
    transfer(&rtu, &master, max_serial_asdu - rtu.overhead(), max_apdu - 4);
    transfer(&master, &rtu, 236, max_serial_asdu);
}

#[test]
fn a_file_crosses_both_ways_with_the_longest_serial_frames() {
    cross_both_ways(Profile { keys: "baud: 115200", ..Profile::UNBALANCED }, 253, 253);
}

#[test]
fn a_file_crosses_both_ways_with_a_small_max_apdu() {
    cross_both_ways(Profile { keys: "baud: 115200", ..Profile::BALANCED }, 32, 253);
}

#[test]
fn a_file_crosses_both_ways_with_short_serial_frames() {
    let keys = "baud: 115200, max_frame_length: 100";
    cross_both_ways(Profile { keys, ..Profile::UNBALANCED }, 253, 98);
}

#[test]
fn a_modbus_station_has_no_files() {
    let device = Device::new();
    let gateway = Config::new()
        .modbus(513, &device, 1, &["ioa: 7, type: single-command, table: coil, address: 4"])
        .start();
    let master = gateway.master();
    master.send(format!("7A {ABOVE} 00 01"));
    master.expect("7A 01 6C 2A 01 02 09 00 00 02 00 00 01");
}
