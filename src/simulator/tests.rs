//! The simulators on real pseudo-terminals and loopback sockets.

use std::time::{Duration, Instant};

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tokio_serial::SerialStream;

use super::*;
use crate::asdu::Sizes;
use crate::testing::{hex, ms, to_hex};
use crate::{iec101, iec104};

const PATIENCE: Duration = Duration::from_secs(60);

async fn expect(stream: &mut (impl AsyncRead + Unpin), expected: &str) {
    let mut octets = hex(expected);
    timeout(PATIENCE, stream.read_exact(&mut octets)).await.unwrap().unwrap();
    assert_eq!(to_hex(&octets), expected);
}

fn running_wire() -> (SerialStream, tokio::io::DuplexStream) {
    let (wire, devices) = Wire::open().unwrap();
    let port = SerialStream::open(&tokio_serial::new(wire.path(), 9600)).unwrap();
    tokio::spawn(wire.run(ms(1)));
    (port, devices)
}

#[tokio::test]
async fn a_wire_carries_every_octet_both_ways_no_faster_than_its_baud_rate() {
    let (mut port, mut devices) = running_wire();
    let (octets, start) = (Vec::from_iter(0..=255), Instant::now());
    port.write_all(&octets).await.unwrap();
    expect(&mut devices, &to_hex(&octets)).await;
    devices.write_all(&octets).await.unwrap();
    expect(&mut port, &to_hex(&octets)).await;
    assert!(start.elapsed() >= ms(512));
}

#[tokio::test]
async fn only_the_outstation_that_is_asked_answers() {
    let settings = iec101::Settings {
        mode: iec101::Mode::Unbalanced,
        link_address_size: 1,
        sizes: Sizes { cause: 1, common_address: 1, ioa: 2 },
        character_time: ms(1),
        lead: Duration::ZERO,
        response_timeout: PATIENCE,
        retries: 3,
        max_frame_length: 255,
        pause: Duration::ZERO,
        dir: true,
        acknowledges_with_e5: false,
        link_test_every: PATIENCE,
    };
    let (mut port, devices) = running_wire();
    let outstations = [1, 2].map(|address| SimulatedOutstation::new(&settings, address, Tag::Cp24));
    tokio::spawn(serve_outstations(devices, outstations.into()));
    port.write_all(&hex("10 40 02 42 16")).await.unwrap();
    expect(&mut port, "10 20 02 22 16").await;
    port.write_all(&hex("10 7A 02 7C 16")).await.unwrap();
    let mut frame = [0; 15];
    timeout(PATIENCE, port.read_exact(&mut frame)).await.unwrap().unwrap();
    assert_eq!(to_hex(&frame[5..13]), "02 46 01 04 02 00 00 00");
}

#[tokio::test]
async fn half_a_modbus_request_does_not_spoil_another_client() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(meter::serve(listener));
    let mut first = TcpStream::connect(address).await.unwrap();
    first.write_all(&hex("00 01 00 00 00 06 01 01 00 00 00 01  00 02 00")).await.unwrap();
    expect(&mut first, "00 01 00 00 00 04 01 01 01 01").await;
    let mut second = TcpStream::connect(address).await.unwrap();
    second.write_all(&hex("00 07 00 00 00 06 01 02 00 00 00 01")).await.unwrap();
    expect(&mut second, "00 07 00 00 00 04 01 02 01 01").await;
}

#[tokio::test]
async fn a_master_gives_up_on_a_silent_server_after_t1() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let settings = iec104::Settings { t1: ms(20), ..Default::default() };
    let error = Master::connect(listener.local_addr().unwrap(), settings).await.err().unwrap();
    assert!(error.to_string().ends_with("STARTDT act was not confirmed within t1 (20ms)"));
}
