//! The settings that a reload or a restart may change.

use crate::testing::simulation::random::Random;

pub const LINK_STATUS: u8 = 90;
pub const METER: u8 = 10;

#[derive(Clone, Debug)]
pub struct Keys {
    /// The masters' addresses of the two outstations.
    pub addresses: [u8; 2],
    names: [&'static str; 2],
    /// Of the masters' zone.
    pub hours_ahead: u8,
    /// The first outstation is configured with a common address that is not its own.
    pub is_misaddressed: bool,
    pub forwards: bool,
    /// The first group gets the events of an outage as history.
    pub is_paced: bool,
    pub capacity: u32,
}

impl Keys {
    pub fn new(random: &mut Random) -> Self {
        Self {
            addresses: [1, 2],
            names: ["a", "b"],
            hours_ahead: 0,
            is_misaddressed: false,
            forwards: random.percent(40),
            is_paced: random.percent(30),
            capacity: random.pick(&[100, 100_000, 100_000]),
        }
    }

    pub fn edit(&mut self, random: &mut Random) {
        match random.within(0..5) {
            0 => self.addresses.reverse(),
            1 => self.addresses[0] = 3 + random.within(0..3) as u8 + 10 * self.addresses[1].min(3),
            2 => self.names[0] = random.pick(&["a", "c", "d"]),
            3 => self.hours_ahead = random.within(0..4) as u8,
            _ => self.forwards = !self.forwards,
        }
        if self.addresses[0] == self.addresses[1] {
            self.addresses[0] = 1;
        }
    }

    pub fn text(&self) -> String {
        let station = |rtu: usize| {
            let own = if rtu == 0 && self.is_misaddressed { 77 } else { 1 };
            let interrogation = if self.forwards { "interrogation: forward," } else { "" };
            format!(
                "{{name: {}, common_address: {}, time_zone: UTC, link_status_ioa: {LINK_STATUS}, iec101:
                 {{line: bus, link_address: {}, common_address: {own}, {interrogation} interrogate_every: 20s}}}}",
                self.names[rtu],
                self.addresses[rtu],
                rtu + 1,
            )
        };
        let backlog = if self.is_paced { BACKLOG } else { "" };
        format!(
            "{{version: 1, journal: {{capacity: {}}},
             iec104: {{time_zone: '+0{}:00', command_timeout: 3s, t3: 1h, masters: [
               {{name: all, allow: [192.0.2.1], {backlog}}},
               {{name: some, allow: [192.0.2.2], stations: [{}]}}]}},
             lines: {{bus: {{port: /dev/a, protocol: iec101-unbalanced}}}},
             stations: [{}, {}, {{name: meter, common_address: {METER}, modbus: {{address: 192.0.2.9, poll: 2s}},
               points: [{{ioa: 9, type: counter, table: holding, address: 0, format: u32}},
                 {{ioa: 8, type: scaled, table: holding, address: 2}}]}}]}}",
            self.capacity,
            self.hours_ahead,
            self.names[0],
            station(0),
            station(1),
        )
    }
}

const BACKLOG: &str = "backlog: {cause: 53, interval: 20ms}";
