//! A master on a virtual clock, whose other end is played octet by octet.

mod balanced;
mod framing;
mod hardware;
mod late_replies;
mod outstation;
mod quirks;
mod scheduling;
mod sending;
mod unbalanced;
mod waiting;
mod wire;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::event::{Counters, Fault};
use super::habits::Quirk;
use super::*;
use crate::asdu::{Asdu, Ioa, Sizes};
use crate::testing::{hex, ms, to_hex};

const ONE: LinkAddress = LinkAddress(1);
const TWO: LinkAddress = LinkAddress(2);
const SIZES: Sizes = Sizes { cause: 1, common_address: 1, ioa: 2 };

/// `event(7)` from link 1, as the answer to a poll.
const EVENT: &str = "68 09 09 68 08 01 01 01 03 01 07 00 01 17 16";
/// `command(7)` to link 1, with FCB 0.
const COMMAND: &str = "68 09 09 68 53 01 2D 01 06 01 07 00 01 91 16";

fn settings(mode: Mode) -> Settings {
    Settings {
        mode,
        link_address_size: 1,
        sizes: SIZES,
        character_time: ms(1),
        lead: Duration::ZERO,
        response_timeout: ms(500),
        retries: 2,
        max_frame_length: 255,
        pause: Duration::ZERO,
        dir: true,
        acknowledges_with_e5: false,
        link_test_every: ms(10_000),
    }
}

fn asdu(header: &str, ioa: u32) -> Asdu {
    let model = Asdu::decode(&hex(&format!("{header} 00 00 01")), SIZES).unwrap();
    model.header_as(model.type_id).with(Ioa(ioa), &[1])
}

fn event(ioa: u32) -> Asdu {
    asdu("01 01 03 01", ioa)
}

fn command(ioa: u32) -> Asdu {
    asdu("2D 01 06 01", ioa)
}

fn sent(ticket: u128, result: Result<Delivery, SendError>) -> Event {
    Event::Sent { link: ONE, ticket, result }
}

struct Master {
    line: Line,
    now: Instant,
    frames: VecDeque<String>,
    events: Vec<Event>,
    stamps: Vec<(u128, Departure)>,
    /// Confirm what is received at once.
    confirms: bool,
}

impl Master {
    fn open(settings: Settings, echo: bool, links: &[LinkAddress]) -> Self {
        let (mut line, now) = (Line::new(settings, echo), Instant::now());
        links.iter().for_each(|link| line.add_link(*link, now));
        line.handle_open(now);
        let (frames, events, stamps) = Default::default();
        let mut master = Self { line, now, frames, events, stamps, confirms: true };
        master.drain();
        master
    }

    /// Link 1 is up, and its first poll is open.
    fn polling_one() -> Self {
        let mut master = Self::open(settings(Mode::Unbalanced), false, &[ONE]);
        master.answer("10 49 01 4A 16", "10 0B 01 0C 16");
        master.answer("10 40 01 41 16", "E5");
        master.expect("10 7B 01 7C 16");
        assert_eq!(master.take_events(), [Event::Up(ONE)]);
        master
    }

    /// Links 1 and 2 are up, and the first poll of link 1 is open.
    fn polling_two() -> Self {
        let mut master = Self::open(settings(Mode::Unbalanced), false, &[ONE, TWO]);
        master.answer("10 49 01 4A 16", "10 0B 01 0C 16");
        master.answer("10 40 01 41 16", "E5");
        master.answer("10 49 02 4B 16", "10 0B 02 0D 16");
        master.answer("10 40 02 42 16", "E5");
        master.answer("10 7B 02 7D 16", "E5");
        master.expect("10 7B 01 7C 16");
        assert_eq!(master.take_events(), [Event::Up(ONE), Event::Up(TWO)]);
        master
    }

    fn drain(&mut self) {
        self.drain_events();
        let mut stamp = |ticket, _: &mut Asdu, departure| self.stamps.push((ticket, departure));
        while let Some(octets) = self.line.poll_transmit(self.now, &mut stamp) {
            self.frames.push_back(to_hex(&octets));
        }
        self.drain_events();
        assert!(self.line.next_deadline().is_none_or(|deadline| deadline > self.now));
    }

    fn drain_events(&mut self) {
        while let Some(event) = self.line.poll_event() {
            if let (Event::Received { link, .. } | Event::Undecoded { link, .. }, true) =
                (&event, self.confirms)
            {
                self.line.confirm(*link, self.now);
            }
            self.events.push(event);
        }
    }

    fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }

    fn receive(&mut self, octets: &str) {
        self.line.handle_bytes(&hex(octets), self.now);
        self.drain();
    }

    fn confirm(&mut self, link: LinkAddress) {
        self.line.confirm(link, self.now);
        self.drain();
    }

    /// The ticket is the IOA.
    fn send(&mut self, link: LinkAddress, ioa: u32, urgent: bool, lifetime: Duration) {
        let urgency =
            if urgent { Urgency::Before(self.now + lifetime) } else { Urgency::InTurn(lifetime) };
        let outgoing = Outgoing::new(ioa.into(), command(ioa), urgency);
        self.line.send(link, outgoing, self.now);
        self.drain();
    }

    fn command(&mut self, link: LinkAddress, ioa: u32) {
        self.send(link, ioa, true, ms(10_000));
    }

    fn await_answer(&mut self, ticket: u128, awaited: Awaited, time: Duration) {
        self.line.await_answer(ONE, ticket, awaited, self.now + time);
        self.drain();
    }

    fn jump(&mut self) {
        self.now = self.line.next_deadline().expect("the line would wait for ever");
        self.line.handle_timeout(self.now);
        self.drain();
    }

    fn pass(&mut self, time: Duration) {
        let end = self.now + time;
        while self.line.next_deadline().is_some_and(|deadline| deadline <= end) {
            self.jump();
        }
        self.now = end;
    }

    fn next_frame(&mut self) -> String {
        while self.frames.is_empty() {
            self.jump();
        }
        self.frames.pop_front().unwrap()
    }

    /// Returns how long the frame took to come.
    #[track_caller]
    fn expect(&mut self, frame: &str) -> Duration {
        let start = self.now;
        assert_eq!(self.next_frame(), frame);
        self.now - start
    }

    #[track_caller]
    fn answer(&mut self, frame: &str, reply: &str) {
        self.expect(frame);
        self.receive(reply);
    }

    #[track_caller]
    fn expect_silence(&mut self, time: Duration) {
        self.pass(time);
        assert_eq!(self.frames, [""; 0]);
    }
}
