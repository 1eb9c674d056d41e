//! Events that carry their own number, so that a gap, a repeat or a swap shows.

use std::ops::Range;

use super::wait::eventually;
use super::{Master, Octets, Outstation, Point};

/// The events of one point, on a line with the default field sizes.
#[derive(Clone, Copy)]
pub struct Series {
    type_id: u8,
    ioa: u8,
}

impl Series {
    /// A bitstring at IOA 7.
    pub const STATES: Self = Self { type_id: 33, ioa: 7 };
    /// A float at IOA 8, whose bits are the number.
    pub const MEASUREMENTS: Self = Self { type_id: 36, ioa: 8 };

    pub fn queue(self, outstation: &Outstation, numbers: Range<u32>) {
        let Self { type_id, ioa } = self;
        for number in numbers {
            let value = Octets::little_endian(number, 4);
            outstation.send(format!(
                "{type_id:02X} 01 03 01 {ioa:02X} 00 {value} 00 39 30 22 0C 0F 06 18"
            ));
        }
    }

    /// Returns once the gateway has confirmed them.
    #[track_caller]
    pub fn send(self, outstation: &Outstation, numbers: Range<u32>) {
        self.queue(outstation, numbers);
        outstation.wait_until_all_confirmed();
    }

    /// The numbers that a master has received so far, in their order.
    pub fn received(self, master: &Master) -> Vec<u32> {
        let points = Point::all_in(&master.received(&format!("{:02X} ..", self.type_id)));
        points.iter().map(|point| point.value.number(0, 4)).collect()
    }

    /// Waits for this number, and gives all that have been received.
    #[track_caller]
    pub fn received_up_to(self, master: &Master, last: u32) -> Vec<u32> {
        eventually(|| self.received(master).contains(&last).then_some(()));
        let received = self.received(master);
        assert!(received.contains(&last), "expected event {last}, but received {received:?}");
        received
    }

    /// The master gets these, each once and in order, and has had no others.
    #[track_caller]
    pub fn expect(self, master: &Master, numbers: Range<u32>) {
        assert_eq!(self.received_up_to(master, numbers.end - 1), Vec::from_iter(numbers));
    }
}
