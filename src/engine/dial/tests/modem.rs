use std::time::Instant;

use crate::asdu::CommonAddress;
use crate::engine::dial::Modem;
use crate::settings::dial::WakeUp;
use crate::settings::{Parity, SerialPort};
use crate::testing::ms;

/// Each step waits, hears some text, and expects what has been sent by then.
#[track_caller]
fn call(steps: &[(u64, &str, &str)]) -> Option<CommonAddress> {
    let (path, parity, character_time) = ("tty".into(), Parity::None, ms(1));
    let port = SerialPort {
        only_listens: false,
        path,
        baud: 9600,
        parity,
        stop_bits: 1,
        seven_bits: false,
        character_time,
        rts: None,
    };
    let mut modem = Modem::new(&WakeUp { port, init: None, guard_time: ms(1200) });
    let mut now = Instant::now();
    for &(wait, heard, sent) in [(0, "\r\nRING\r\n", "ATA\r")].iter().chain(steps) {
        assert_eq!(modem.poll_call(), None, "before the call is over");
        now += ms(wait);
        modem.handle_timeout(now);
        heard.bytes().for_each(|octet| modem.handle_octet(octet, now));
        assert_eq!(String::from_utf8_lossy(&modem.poll_transmit()), sent);
    }
    assert_eq!(modem.next_deadline(), None);
    modem.poll_call()
}

const CONNECT: (u64, &str, &str) = (9000, "ATA\r\r\nCONNECT 9600\r\n", "");
const OK: &str = "\r\nOK\r\n";

#[test]
fn six_characters_are_echoed_and_the_call_is_ended_after_the_guard_time() {
    for (text, address) in [("0xBCAD", Some(0xBCAD)), ("0x00ff", Some(255)), ("0x+123", None)] {
        let escape = [(1199, "", ""), (1, "", "+++"), (1000, OK, "ATH\r"), (0, OK, "")];
        let steps = [&[CONNECT, (0, &text[..2], ""), (500, &text[2..], text)][..], &escape];
        assert_eq!(call(&steps.concat()), address.map(CommonAddress));
    }
}

#[test]
fn a_silent_caller_on_a_silent_modem_is_cut_off() {
    assert_eq!(call(&[CONNECT, (30_000, "", "+++"), (1200, "", "ATH\r"), (3000, "", "")]), None);
}

#[test]
fn a_lost_carrier_ends_the_call_and_is_not_echoed() {
    let lost = (0, "\r\nNO CARRIER\r\n", "");
    assert_eq!(call(&[lost]), None);
    assert_eq!(call(&[CONNECT, lost]), None);
    assert_eq!(call(&[CONNECT, (0, "0xB", ""), lost]), None);
    assert_eq!(call(&[CONNECT, (0, "0x0001", "0x0001"), lost]), Some(CommonAddress(1)));
}
