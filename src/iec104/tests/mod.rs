//! A connection on a virtual clock, with its peer played in literal octets.

mod framing;
mod start_stop;
mod timers;
mod windows;

use std::iter;
use std::time::Instant;

use super::{Connection, Event, Role, Settings};
use crate::asdu::{Asdu, Cause, CommonAddress, Ioa, TypeId};
use crate::testing::{hex, ms, to_hex};

const START_ACT: &str = "68 04 07 00 00 00";
const START_CON: &str = "68 04 0B 00 00 00";
const STOP_ACT: &str = "68 04 13 00 00 00";
const STOP_CON: &str = "68 04 23 00 00 00";
const TEST_ACT: &str = "68 04 43 00 00 00";
const TEST_CON: &str = "68 04 83 00 00 00";

/// A single point that has turned on.
fn point(ioa: u32) -> Asdu {
    Asdu::new(TypeId::SINGLE, Cause::SPONTANEOUS, CommonAddress(1)).with(Ioa(ioa), &[1])
}

/// An I frame with this control field and `point(7)`.
fn data(control: &str) -> String {
    format!("68 0E {control} 01 01 03 00 01 00 07 00 00 01")
}

struct Bench {
    connection: Connection,
    now: Instant,
}

impl Bench {
    fn new(role: Role) -> Self {
        let now = Instant::now();
        Self { connection: Connection::new(Settings::default(), role, now), now }
    }

    fn started() -> Self {
        let mut bench = Self::new(Role::Controlled);
        bench.hear(START_ACT);
        assert_eq!(bench.says(), START_CON);
        assert_eq!(bench.events(), [Event::Started]);
        bench
    }

    /// Started, with so many frames on their way.
    fn with_outstanding(frames: usize) -> Self {
        let mut bench = Self::started();
        bench.send(frames);
        bench.says();
        bench
    }

    fn send(&mut self, frames: usize) {
        (0..frames).for_each(|_| self.connection.send(&point(7), self.now));
    }

    fn hear(&mut self, octets: &str) {
        self.connection.handle_bytes(&hex(octets), self.now);
    }

    fn output(&mut self) -> Vec<u8> {
        let mut octets = Vec::new();
        self.connection.poll_transmit(&mut octets);
        octets
    }

    fn says(&mut self) -> String {
        to_hex(&self.output())
    }

    fn events(&mut self) -> Vec<Event> {
        iter::from_fn(|| self.connection.poll_event()).collect()
    }

    /// Lets time pass, waking the connection only at the deadlines that it names.
    fn wait(&mut self, milliseconds: u64) {
        let end = self.now + ms(milliseconds);
        while let Some(deadline) = self.connection.next_deadline().filter(|&at| at <= end) {
            self.connection.handle_timeout(deadline);
        }
        self.now = end;
    }

    /// The words of the only event, which is a failure.
    #[track_caller]
    fn failure(&mut self) -> String {
        match &self.events()[..] {
            [Event::Failed(error)] => error.to_string(),
            other => panic!("no lone failure: {other:?}"),
        }
    }
}
