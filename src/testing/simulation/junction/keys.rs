//! The settings that a reload or a restart may change, and what they make of the plant.

use super::rtu::{ALARM, BREAKER, CHATTERER, LEVEL, OFF, ON, Rtu, SETPOINT};
use crate::testing::simulation::random::Random;

/// Derived points.
pub const POSITION: u8 = 10;
pub const SUM: u8 = 15;
/// The sources are the two outstations and the meter. Each has this many IOAs.
pub const SHARE: u8 = 50;
pub const METER: usize = 2;
pub const DEADBAND: f64 = 8.0;

/// A point as a master has it: its untimed type, and its value.
pub type Word = (u8, f64);

#[derive(Clone, Debug)]
pub struct Keys {
    pub is_merged: bool,
    pub scale: f64,
    is_float: bool,
    pub has_deadband: bool,
    is_double: bool,
    pub is_inverted: bool,
    hides: bool,
    needs_all: bool,
    filters: bool,
    forwards: bool,
    meter_is_timed: bool,
}

impl Keys {
    pub fn new(random: &mut Random) -> Self {
        let mut coin = || random.percent(50);
        Self {
            is_merged: coin() || coin(),
            scale: 1.0,
            is_float: coin(),
            has_deadband: coin(),
            is_double: coin(),
            is_inverted: coin(),
            hides: coin(),
            needs_all: coin(),
            filters: coin(),
            forwards: coin(),
            meter_is_timed: coin(),
        }
    }

    pub fn edit(&mut self, random: &mut Random) {
        let switches = [
            &mut self.is_merged,
            &mut self.is_float,
            &mut self.has_deadband,
            &mut self.is_double,
            &mut self.is_inverted,
            &mut self.hides,
            &mut self.needs_all,
            &mut self.filters,
            &mut self.forwards,
            &mut self.meter_is_timed,
        ];
        match switches.into_iter().nth(random.index(12)) {
            Some(switch) => *switch = !*switch,
            None => self.scale = random.pick(&[1.0, 2.0, 4.0]),
        }
    }

    pub fn address(&self, source: usize) -> u8 {
        if self.is_merged { 1 } else { source as u8 + 1 }
    }

    pub fn is_hidden(&self, own: u8) -> bool {
        self.hides && [OFF, ON].contains(&own)
    }

    pub fn level(&self, raw: i16) -> Word {
        (if self.is_float { 13 } else { 11 }, f64::from(raw) * self.scale)
    }

    pub fn alarm(&self, is_on: bool) -> Word {
        let state = f64::from(is_on != self.is_inverted);
        if self.is_double { (3, state + 1.0) } else { (1, state) }
    }

    /// All that masters have of an outstation, by its own IOAs.
    pub fn picture(&self, rtu: &Rtu) -> Vec<(u8, Word)> {
        let single = |ioa| (ioa, (1, f64::from(rtu.is_on(ioa))));
        let inputs = [rtu.is_on(ALARM) != self.is_inverted, rtu.is_on(CHATTERER)];
        let sum = if self.needs_all { inputs == [true; 2] } else { inputs != [false; 2] };
        let position = u8::from(rtu.is_on(OFF)) + 2 * u8::from(rtu.is_on(ON));
        let all = [
            (ALARM, self.alarm(rtu.is_on(ALARM))),
            single(CHATTERER),
            single(OFF),
            single(ON),
            (LEVEL, self.level(rtu.level)),
            (POSITION, (3, position.into())),
            (SUM, (1, sum.into())),
        ];
        all.into_iter().filter(|(ioa, _)| !self.is_hidden(*ioa)).collect()
    }

    fn outstation(&self, rtu: usize) -> String {
        let Self { scale, is_inverted, hides, .. } = self;
        let (address, base) = (self.address(rtu), SHARE * rtu as u8);
        let choose =
            |is_chosen: bool, yes: &'static str, no: &'static str| if is_chosen { yes } else { no };
        let [alarm, chatterer, off, on, position, sum] =
            [ALARM, CHATTERER, OFF, ON, POSITION, SUM].map(|it| it + base);
        format!(
            "{{name: rtu{rtu}, common_address: {address}, ioa_range: {}-{},
              iec101: {{line: bus, link_address: {}, common_address: 1, ioa_offset: {base},
                interrogation: {}, interrogate_every: 20s}},
              points: [
                {{source_ioa: {ALARM}, source_type: single, type: {}, invert: {is_inverted}}},
                {{source_ioa: {CHATTERER}, source_type: single, {}}},
                {{source_ioa: {OFF}, hide: {hides}}}, {{source_ioa: {ON}, hide: {hides}}},
                {{source_ioa: {LEVEL}, source_type: scaled, type: {}, scale: {scale}, deadband: {}}},
                {{source_ioa: {BREAKER}, source_type: double-command, type: single-command,
                  invert: {is_inverted}, source_select: true}},
                {{source_ioa: {SETPOINT}, source_type: scaled-setpoint, type: float-setpoint, scale: {scale}}}],
              derived: [{{ioa: {position}, off_ioa: {off}, on_ioa: {on}, transit: 5s}},
                {{ioa: {sum}, {}: [{alarm}, {chatterer}]}}]}}",
            base + 1,
            base + SHARE,
            rtu + 1,
            choose(self.forwards && rtu == 0, "forward", "image"),
            choose(self.is_double, "double", "single"),
            choose(self.filters, "chatter_limit: 3, chatter_window: 4s", ""),
            choose(self.is_float, "float", "scaled"),
            if self.has_deadband { DEADBAND } else { 0.0 },
            choose(self.needs_all, "all_of", "any_of"),
        )
    }

    pub fn text(&self) -> String {
        format!(
            "{{version: 1, iec104: {{command_timeout: 5s, t3: 1h, masters: [{{allow: [192.0.2.1]}}]}},
              lines: {{bus: {{port: /dev/a, protocol: iec101-unbalanced}}}},
              stations: [{}, {}, {{name: meter, common_address: {}, ioa_range: 101-150,
                modbus: {{address: 192.0.2.9, poll: 2s, timed: {}}},
                points: [{{ioa: {}, type: scaled, table: holding, address: 0}}]}}]}}",
            self.outstation(0),
            self.outstation(1),
            self.address(METER),
            self.meter_is_timed,
            2 * SHARE + LEVEL,
        )
    }
}
