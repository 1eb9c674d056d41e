//! The settings that a reload or a restart may change.

use crate::testing::simulation::Ms;
use crate::testing::simulation::random::Random;

pub const COMMAND_TIMEOUT: Ms = 4000;
pub const SELECT_TIMEOUT: Ms = 3000;
/// The new master sees each IOA this much higher.
pub const OFFSET: u8 = 100;

#[derive(Clone, Debug)]
pub struct Keys {
    /// The old master then has the first outstation alone.
    pub is_balanced: bool,
    pub old_may_command: bool,
    pub new_may_command: bool,
    /// The new master's addresses of the two outstations.
    pub addresses: [u8; 2],
    station_name: &'static str,
    master_name: &'static str,
}

impl Keys {
    pub fn new(random: &mut Random) -> Self {
        let mut keys = Self {
            is_balanced: random.percent(30),
            old_may_command: false,
            new_may_command: false,
            addresses: [11, 12],
            station_name: "a",
            master_name: "old",
        };
        keys.hand_over(random);
        keys
    }

    pub fn hand_over(&mut self, random: &mut Random) {
        (self.old_may_command, self.new_may_command) =
            random.pick(&[(true, false), (false, true), (true, true)]);
    }

    pub fn edit(&mut self, random: &mut Random) {
        match random.within(0..3) {
            0 => self.addresses.reverse(),
            1 => self.station_name = random.pick(&["a", "c"]),
            _ => self.master_name = random.pick(&["old", "older"]),
        }
    }

    pub fn text(&self) -> String {
        let station = |name: &str, link: usize| {
            format!(
                "{{name: {name}, common_address: {}, iec101:
                 {{line: bus, link_address: {link}, common_address: {link}, ioa_offset: {OFFSET}}}}}",
                self.addresses[link - 1],
            )
        };
        let balanced = format!("protocol: iec101-balanced, stations: [{}]", self.station_name);
        format!(
            "{{version: 1,
             iec104: {{time_zone: '+01:00', command_timeout: {COMMAND_TIMEOUT}ms,
               select_timeout: {SELECT_TIMEOUT}ms, t3: 1h,
               masters: [{{name: new, allow: [192.0.2.1], read_only: {}}}]}},
             lines: {{bus: {{port: /dev/field, protocol: iec101-unbalanced, response_timeout: 200ms}}}},
             stations: [{}, {}, {{name: meter, common_address: 20,
               modbus: {{address: 192.0.2.9, poll: 1s, response_timeout: 500ms}},
               points: [{{ioa: 1, type: scaled, table: holding, address: 0}}]}}],
             old_masters: [{{name: {}, port: /dev/old, line: bus, read_only: {read_only}, {}}},
               {{name: hmi, listen: 192.0.2.100, allow: [192.0.2.2], units: {{5: meter}},
                 read_only: {read_only}}}]}}",
            !self.new_may_command,
            station(self.station_name, 1),
            station("b", 2),
            self.master_name,
            if self.is_balanced { &balanced } else { "" },
            read_only = !self.old_may_command,
        )
    }
}
