//! Frames as Wireshark's "exported PDUs", each of which names its own dissector.

use std::fs::File;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};

use crate::engine::Wire;
use crate::web::Frame;

const FILE_HEADER: u64 = 24;
const PACKET_HEADER: u64 = 16;

/// The tags before a frame. Each destination is its source plus one.
const END: u16 = 0;
const DISSECTOR: u16 = 12;
const IPV4_SOURCE: u16 = 20;
const IPV6_SOURCE: u16 = 22;
const PORT_TYPE: u16 = 24;
const SOURCE_PORT: u16 = 25;
const DIRECTION: u16 = 35;
const TCP: u32 = 2;

pub struct Pcap {
    writer: PcapWriter<io::BufWriter<File>>,
    room: u64,
}

impl Pcap {
    pub fn new(file: File, max_size: u64) -> io::Result<Self> {
        let header =
            PcapHeader { datalink: DataLink::WIRESHARK_UPPER_PDU, ..PcapHeader::default() };
        let mut writer =
            PcapWriter::with_header(io::BufWriter::new(file), header).map_err(io::Error::other)?;
        writer.flush().map_err(io::Error::other)?;
        Ok(Self { writer, room: max_size.saturating_sub(FILE_HEADER) })
    }

    /// False if the file is full. It is whole after each call.
    pub fn write(&mut self, frame: &Frame, peer: SocketAddr) -> io::Result<bool> {
        let data = exported(frame, peer);
        let Some(room) = self.room.checked_sub(PACKET_HEADER + data.len() as u64) else {
            return Ok(false);
        };
        let time = frame.time.parse::<jiff::Timestamp>().unwrap_or_default();
        let time = Duration::try_from(time.as_duration()).unwrap_or_default();
        let packet =
            PcapPacket::new(time, data.len() as u32, &data[..]).map_err(io::Error::other)?;
        self.writer.write_packet(&packet).map_err(io::Error::other)?;
        self.writer.flush().map_err(io::Error::other)?;
        self.room = room;
        Ok(true)
    }
}

/// The gateway's own address is all zeros.
fn exported(frame: &Frame, peer: SocketAddr) -> Vec<u8> {
    let (dissector, own_port) = match frame.protocol {
        Wire::Iec101 => ("iec60870_101", 0),
        Wire::Iec104 => ("iec60870_104", 2404),
        Wire::ModbusTcp => ("mbtcp", 1),
        Wire::ModbusRtu => ("mbrtu", 1),
    };
    let mut data = Vec::new();
    let mut tag = |tag: u16, value: &[u8]| {
        let padded = value.len().next_multiple_of(4);
        data.extend([tag, padded as u16].map(u16::to_be_bytes).as_flattened());
        data.extend(value.iter().chain([0; 3].iter()).take(padded));
    };
    let (address_tag, address) = match peer.ip() {
        IpAddr::V4(address) => (IPV4_SOURCE, address.octets().to_vec()),
        IpAddr::V6(address) => (IPV6_SOURCE, address.octets().to_vec()),
    };
    let (theirs, ours) = (u16::from(frame.sent), u16::from(!frame.sent));
    tag(DISSECTOR, dissector.as_bytes());
    tag(address_tag + theirs, &address);
    tag(address_tag + ours, &vec![0; address.len()]);
    tag(PORT_TYPE, &TCP.to_be_bytes());
    tag(SOURCE_PORT + theirs, &u32::from(peer.port()).to_be_bytes());
    tag(SOURCE_PORT + ours, &u32::to_be_bytes(own_port));
    tag(DIRECTION, &u32::from(ours).to_be_bytes());
    tag(END, &[]);
    data.extend(frame.hex.split(' ').filter_map(|octet| u8::from_str_radix(octet, 16).ok()));
    data
}
