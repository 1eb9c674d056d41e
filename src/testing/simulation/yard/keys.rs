//! The yard's configuration, and the edits that reloads make to it.

use super::choices::{Choices, Section};
use super::ledger::Target;
use crate::testing::simulation::Ms;
use crate::testing::simulation::random::Random;

pub const GROUPS: [&str; 3] = ["north", "south", "east"];
const SOUTH: usize = 1;
/// It sees only the second outstation, and its clock is an hour ahead where it may set the time.
pub const EAST: usize = 2;
pub const HIGHEST_SETPOINT: u16 = 75;

#[derive(Clone, Debug)]
pub struct Keys {
    pub has_originators: bool,
    pub command_timeout: Ms,
    /// Of the first outstation.
    pub ioa_offset: u32,
    pub first_address: u8,
    pub has_second: bool,
    pub has_plc: bool,
    pub plc_address: u8,
    /// Which of two devices the PLC is.
    pub host: usize,
    pub pulsed_coil: u16,
    /// These change nothing that a command depends on.
    has_extra_point: bool,
    has_extra_group: bool,
    has_old_master: bool,
    line_name: &'static str,
    first_name: &'static str,
    plc_name: &'static str,
    choices: Choices,
}

impl Keys {
    pub fn new(random: &mut Random) -> Self {
        Self {
            has_originators: random.percent(50),
            command_timeout: 3000,
            ioa_offset: 0,
            first_address: 1,
            has_second: true,
            has_plc: true,
            plc_address: 10,
            host: 0,
            pulsed_coil: 0,
            has_extra_point: false,
            has_extra_group: false,
            has_old_master: false,
            line_name: "bus",
            first_name: "first",
            plc_name: "plc",
            choices: Choices::new(random),
        }
    }

    pub fn edit(&mut self, random: &mut Random) {
        fn flip<T: PartialEq>(key: &mut T, one: T, other: T) {
            *key = if *key == one { other } else { one };
        }
        (0..random.within(0..4)).for_each(|_| self.choices.edit(random));
        match random.within(0..17) {
            0 => flip(&mut self.command_timeout, 3000, 5000),
            1 => flip(&mut self.ioa_offset, 0, 10),
            2 => flip(&mut self.first_address, 1, 3),
            3 => self.has_second ^= true,
            4 => self.has_plc ^= true,
            5 => flip(&mut self.plc_address, 10, 11),
            6 => self.host ^= 1,
            7 => flip(&mut self.pulsed_coil, 0, 2),
            8 => flip(&mut self.line_name, "bus", "line"),
            9 => flip(&mut self.first_name, "first", "feeder"),
            10 => flip(&mut self.plc_name, "plc", "controller"),
            11 => self.has_extra_group ^= true,
            12 => self.has_old_master ^= true,
            13 | 14 => self.has_extra_point ^= true,
            _ => {}
        }
    }

    /// Whether the first outstation, the second and the PLC are reached as they were.
    pub fn keeps(&self, old: &Self) -> [bool; 3] {
        let line = self.section(Section::Line) == old.section(Section::Line);
        let plc = |it: &Self| (it.has_plc, it.plc_address, it.plc_place());
        [
            line && self.first_address == old.first_address,
            line && self.has_second == old.has_second,
            plc(self) == plc(old),
        ]
    }

    fn plc_place(&self) -> (usize, u8) {
        (self.host, self.plc_unit())
    }

    /// A station is known by its name or by its place. With both changed, it is a new one.
    pub fn has_another_plc_than(&self, old: &Self) -> bool {
        self.plc_name != old.plc_name && self.plc_place() != old.plc_place()
    }

    /// Whether the file bars this group's direct command.
    pub fn forbids(&self, group: usize, target: Target, is_timed: bool) -> bool {
        let point = match target {
            Target::Breaker(0) => Some(Section::Breaker),
            Target::Setpoint(0) => Some(Section::Setpoint),
            Target::Breaker(_) | Target::Setpoint(_) => None,
            Target::PulsedCoil => Some(Section::PulsedCoil),
            Target::PulsedBit => Some(Section::PulsedBit),
            Target::Valve => Some(Section::Valve),
            Target::Limit => Some(Section::Limit),
        };
        let has = |key| group == SOUTH && self.choices.has(Section::South, key);
        point.is_some_and(|it| self.choices.has(it, "select_required"))
            || has("read_only")
            || has("commands") && !is_timed
    }

    pub fn pulse_length(&self, target: Target) -> Ms {
        let point =
            if target == Target::PulsedBit { Section::PulsedBit } else { Section::PulsedCoil };
        if self.choices.has(point, "short_pulse") { 900 } else { 700 }
    }

    pub fn plc_unit(&self) -> u8 {
        1 + u8::from(self.choices.has(Section::Modbus, "unit"))
    }

    pub fn follows_masters_clocks(&self) -> bool {
        !self.choices.has(Section::Clock, "source")
    }

    /// How far a group's time tags are ahead of UTC.
    pub fn hours_ahead(&self, group: usize) -> i64 {
        let zone = if self.choices.has(Section::Iec104, "time_zone") { 2 } else { 0 };
        zone + i64::from(group == EAST && self.follows_masters_clocks())
    }

    fn section(&self, section: Section) -> String {
        self.choices.text(section, ", ")
    }

    pub fn text(&self) -> String {
        let Self { command_timeout, line_name, first_name, plc_name, .. } = self;
        let [iec104, clock, journal, line, north, south] = {
            use Section::{Clock, Iec104, Journal, Line, North, South};
            [Iec104, Clock, Journal, Line, North, South].map(|it| self.section(it))
        };
        let top = self.choices.text(Section::Top, "\n");
        let cot_size = 1 + u8::from(self.has_originators);
        let shared = format!("[{first_name}, {}]", only_if(self.has_plc, plc_name));
        let (second, address, link) =
            if self.has_second { ("second", 2, 2) } else { ("spare", 99, 9) };
        let west = only_if(self.has_extra_group, "{name: west, allow: 192.0.2.3}");
        let old = format!("old_masters: [{{name: old, line: {line_name}, port: 'tcp://old:1'}}]");
        format!(
            "version: 1
{top}{}
clock: {{{clock}}}
journal: {{{journal}}}
lines:
  {line_name}: {{{line}protocol: iec101-unbalanced, cot_size: {cot_size}}}
iec104: {{{iec104}command_timeout: {command_timeout}ms, masters: [
    {{{north}allow: 192.0.2.0, stations: {shared}}},
    {{{south}name: south, stations: {shared}}},
    {{name: east, allow: 192.0.2.2, stations: [{second}]}},
    {west}]}}
stations:
  - name: {second}
    common_address: {address}
    iec101: {{line: {line_name}, link_address: {link}}}
{}{}",
            only_if(self.has_old_master, &old),
            self.first_station(),
            only_if(self.has_plc, &self.plc_station()),
        )
    }

    fn first_station(&self) -> String {
        let Self { first_name, first_address, line_name, ioa_offset, .. } = self;
        let own = self.choices.text(Section::First, "\n    ");
        let [link, contact, breaker, setpoint] =
            [Section::Link, Section::Contact, Section::Breaker, Section::Setpoint]
                .map(|it| self.section(it));
        format!(
            "  - {own}name: {first_name}
    common_address: {first_address}
    iec101: {{{link}line: {line_name}, common_address: 1, ioa_offset: {ioa_offset}}}
    points:
      - {{{contact}source_ioa: 1, source_type: single}}
      - {{source_ioa: 2, ioa: 2, source_type: single}}
      - {{{breaker}source_ioa: 40, source_type: double-command}}
      - {{{setpoint}source_ioa: 50, source_type: float-setpoint}}
"
        )
    }

    fn plc_station(&self) -> String {
        let Self { plc_name, plc_address, host, pulsed_coil, .. } = self;
        let own = self.choices.text(Section::Plc, "\n    ");
        let [modbus, measurement, coil, bit, valve, limit] = {
            use Section::{Limit, Measurement, Modbus, PulsedBit, PulsedCoil, Valve};
            [Modbus, Measurement, PulsedCoil, PulsedBit, Valve, Limit].map(|it| self.section(it))
        };
        let extra = "      - {ioa: 3, type: scaled, table: input, address: 1}\n";
        format!(
            "  - {own}name: {plc_name}
    common_address: {plc_address}
    modbus: {{{modbus}address: 'plc-{host}'}}
    points:
      - {{ioa: 1, type: single, table: discrete, address: 0}}
      - {{ioa: 2, type: float, table: input, address: 0, format: u16}}
      - {{{measurement}ioa: 4, table: input}}
      - {{{coil}ioa: 60, type: single-command, table: coil, address: {pulsed_coil}, pulse: short}}
      - {{{bit}ioa: 61, type: single-command, table: holding, address: 0, bit: 3, pulse: short}}
      - {{{valve}ioa: 62, type: single-command, table: coil, address: 5, feedback_ioa: 1}}
      - {{{limit}ioa: 63, type: float-setpoint, table: holding, address: 1, format: u16, scale: 10,
         max: {HIGHEST_SETPOINT}}}
{}",
            only_if(self.has_extra_point, extra),
        )
    }
}

fn only_if(condition: bool, text: &str) -> &str {
    if condition { text } else { "" }
}
