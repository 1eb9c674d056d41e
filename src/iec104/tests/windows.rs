use super::*;
use crate::iec104::Error;

#[test]
fn the_window_closes_at_k_frames() {
    let mut bench = Bench::with_outstanding(11);
    assert!(bench.connection.can_send());
    bench.send(1);
    assert_eq!(bench.says(), data("16 00 00 00"));
    assert!(!bench.connection.can_send());
    bench.hear("68 04 01 00 0A 00");
    assert_eq!(bench.events(), [Event::Acknowledged(5)]);
    assert!(bench.connection.can_send());
}

#[test]
fn nothing_is_sent_past_a_closed_window() {
    let mut bench = Bench::with_outstanding(12);
    bench.send(1);
    assert_eq!((bench.events(), bench.output()), (vec![Event::Failed(Error::NotReady)], vec![]));
}

fn hear_frames(bench: &mut Bench, numbers: std::ops::Range<u16>) {
    for number in numbers {
        bench.hear(&data(&format!("{} 00 00", to_hex(&(number << 1).to_le_bytes()))));
    }
}

#[test]
fn w_frames_are_acknowledged_at_once() {
    let mut bench = Bench::started();
    hear_frames(&mut bench, 0..7);
    assert_eq!(bench.says(), "");
    hear_frames(&mut bench, 7..8);
    assert_eq!(bench.says(), "68 04 01 00 10 00");
}

#[test]
fn a_due_acknowledgement_rides_on_an_i_frame() {
    let mut bench = Bench::started();
    hear_frames(&mut bench, 0..8);
    bench.send(1);
    bench.wait(14_000);
    assert_eq!(bench.says(), data("00 00 10 00"));
}

#[test]
fn an_acknowledgement_comes_before_the_data_of_its_frame() {
    let mut bench = Bench::with_outstanding(2);
    bench.hear(&data("00 00 04 00"));
    assert_eq!(bench.events(), [Event::Acknowledged(2), Event::Received(point(7))]);
}

#[test]
fn a_wrong_send_number_closes_with_both_numbers() {
    let mut bench = Bench::started();
    bench.hear(&data("0A 00 00 00"));
    assert_eq!(bench.failure(), "received N(S) 5, expected 0");
}

#[test]
fn a_receive_number_ahead_or_behind_closes_with_both_numbers() {
    for (octets, words) in [
        ("68 04 01 00 08 00", "received N(R) 4, expected 1 to 3"),
        (&data("00 00 00 00"), "received N(R) 0, expected 1 to 3"),
    ] {
        let mut bench = Bench::with_outstanding(3);
        bench.hear("68 04 01 00 02 00");
        bench.events();
        bench.hear(octets);
        assert_eq!(bench.failure(), words);
    }
}

#[test]
fn numbers_wrap_with_frames_outstanding_across_zero() {
    let mut bench = Bench::started();
    for number in 1..=32_767u16 {
        bench.send(1);
        let [low, high] = (number << 1).to_le_bytes();
        bench.connection.handle_bytes(&[0x68, 4, 1, 0, low, high], bench.now);
        bench.output();
        assert_eq!(bench.events(), [Event::Acknowledged(1)]);
    }
    bench.send(3);
    assert_eq!(bench.says(), ["FE FF 00 00", "00 00 00 00", "02 00 00 00"].map(data).join(" "));
    bench.hear("68 04 01 00 02 00");
    assert_eq!(bench.events(), [Event::Acknowledged(2)]);
}

/// One end of a transfer of points numbered from 0.
struct End {
    bench: Bench,
    to_send: u32,
    sent: u32,
    received: u32,
    acknowledged: u32,
}

impl End {
    fn turn(&mut self, input: &[u8]) -> Vec<u8> {
        self.bench.connection.handle_bytes(input, self.bench.now);
        for event in self.bench.events() {
            match event {
                Event::Acknowledged(frames) => self.acknowledged += frames as u32,
                Event::Started => {}
                other => {
                    assert_eq!(other, Event::Received(point(self.received)));
                    self.received += 1;
                }
            }
        }
        while self.sent < self.to_send && self.bench.connection.can_send() {
            self.bench.connection.send(&point(self.sent), self.bench.now);
            self.sent += 1;
        }
        assert!(self.sent - self.acknowledged <= 12);
        self.bench.output()
    }
}

/// How many points the master and the station have received, each once and in order, when both
/// fall silent.
fn transfer(up: u32, down: u32) -> (u32, u32) {
    let end = |role, to_send| End {
        bench: Bench::new(role),
        to_send,
        sent: 0,
        received: 0,
        acknowledged: 0,
    };
    let (mut master, mut station) = (end(Role::Controlling, down), end(Role::Controlled, up));
    master.bench.connection.start(master.bench.now);
    let mut octets = master.turn(&[]);
    while !octets.is_empty() {
        octets = master.turn(&station.turn(&octets));
    }
    (master.received, station.received)
}

#[test]
fn an_interrogation_far_larger_than_k_arrives_once_and_in_order() {
    assert_eq!(transfer(1_000, 1), (1_000, 1));
}

#[test]
fn more_than_32768_frames_pass_each_way() {
    assert_eq!(transfer(33_000, 33_000), (33_000, 33_000));
}
