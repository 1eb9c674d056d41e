//! The site, and what a seed has in store for it.

use super::Ms;
use super::calendar::{Calendar, Day};
use super::random::Random;

/// Two outstations on a multi-drop line, one on a balanced line, and a Modbus TCP device.
pub const STATIONS: [&str; 4] = ["bus-1", "bus-2", "tie", "meter"];
pub const LINE_OF: [usize; 4] = [0, 0, 1, 2];
pub const LINES: usize = 3;
pub const TIE: usize = 2;
pub const METER: usize = 3;
/// The common address of station 0 on the 104 side.
pub const FIRST_ADDRESS: u8 = 101;

pub const GROUPS: [&str; 3] = ["north", "south", "west"];
/// No fault is aimed at this group.
pub const SPARED_GROUP: usize = 0;

/// A time-tagged scaled value, a time-tagged bitstring, and an untimed scaled value.
pub const MEASUREMENT: u32 = 1;
pub const STATE: u32 = 2;
pub const LEVEL: u32 = 3;
pub const BREAKER: u32 = 40;
/// One for each group, so that only the breaker is contested.
pub const SETPOINTS: [u32; 3] = [50, 51, 52];
pub const LINK_STATUS: u32 = 900;

pub const RESPONSE_TIMEOUT: Ms = 250;
pub const COMMAND_TIMEOUT: Ms = 3000;
pub const SELECT_TIMEOUT: Ms = 2000;
/// No fault, change or command begins after this.
pub const CALM: Ms = 12_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Act {
    Change {
        station: usize,
    },
    Setpoint {
        group: usize,
        station: usize,
    },
    /// Select the breaker, and execute once that is confirmed.
    Operate {
        group: usize,
        station: usize,
    },
    Interrogate {
        group: usize,
        station: usize,
    },
    Restart {
        station: usize,
    },
    Silence {
        station: usize,
        lasts: Ms,
    },
    Unplug {
        line: usize,
        lasts: Ms,
    },
    Switch {
        group: usize,
        with_stopdt: bool,
    },
    Stall {
        group: usize,
        lasts: Ms,
    },
    /// Without notice, the gateway is left with half-open connections.
    Leave {
        group: usize,
        lasts: Ms,
        with_notice: bool,
    },
    Crash {
        lasts: Ms,
    },
    SlowSync {
        lasts: Ms,
    },
    FullDisk {
        lasts: Ms,
    },
    StepClock {
        offset: i64,
    },
}

#[derive(Debug)]
pub struct Plan {
    pub calendar: Calendar,
    pub masters_in_prague: bool,
    /// Clock steps may be so large that the hour of a CP24 tag cannot be known.
    pub wild_clock: bool,
    /// With a sync period only the process crashes; otherwise the power fails too.
    pub sync_always: bool,
    /// The percentage of frames that meet with a fault.
    pub noise: u64,
    /// No fault is aimed at this station or at its line.
    pub spared: usize,
    /// This station falls silent for good.
    pub dead: Option<usize>,
    pub script: Vec<(Ms, Act)>,
}

impl Plan {
    pub fn new(random: &mut Random) -> Self {
        let day = random.pick(&[Day::Spring, Day::Summer, Day::Autumn]);
        let spared = random.index(STATIONS.len());
        let mut plan = Self {
            calendar: Calendar { day, change: random.within(1000..CALM) },
            masters_in_prague: random.percent(50),
            wild_clock: random.percent(15),
            sync_always: random.percent(85),
            noise: random.pick(&[0, 3, 10, 25]),
            spared,
            dead: Some(random.index(2 * STATIONS.len()))
                .filter(|&station| station < STATIONS.len() && station != spared),
            script: Vec::new(),
        };
        plan.add_work(random);
        plan.add_faults(random);
        plan
    }

    fn add_work(&mut self, random: &mut Random) {
        for _ in 0..random.within(30..80) {
            let at = random.within(0..CALM);
            let (group, station) = (random.index(GROUPS.len()), random.index(STATIONS.len()));
            match random.within(0..20) {
                0 => self.script.push((at, Act::Interrogate { group, station })),
                1 if station != METER => {
                    let rival = Act::Operate { group: (group + 1) % GROUPS.len(), station };
                    self.script.push((at, Act::Operate { group, station }));
                    self.script.push((at.saturating_sub(random.within(0..600)), rival));
                }
                2..6 => self.script.push((at, Act::Setpoint { group, station })),
                _ => self.script.push((at, Act::Change { station })),
            }
        }
    }

    fn add_faults(&mut self, random: &mut Random) {
        if let Some(station) = self.dead {
            self.script.push((random.within(0..CALM), Act::Silence { station, lasts: 1 << 40 }));
        }
        // Events that a full disk keeps in memory cannot outlive a crash, so a run has only one.
        let crashes = random.percent(60);
        for _ in 0..random.within(2..14) {
            // Half of the faults strike while some piece of work is under way.
            let near_work = random.pick(&self.script).0 + random.within(0..250);
            let anywhere = random.within(0..CALM);
            let at = random.pick(&[near_work, anywhere]).min(CALM);
            let longest = random.pick(&[300, 1500, 5000]);
            let lasts = random.within(20..longest);
            let station = (self.spared + 1 + random.index(STATIONS.len() - 1)) % STATIONS.len();
            let (group, line) = (1 + random.index(GROUPS.len() - 1), LINE_OF[station]);
            let act = match random.within(0..12) {
                0 => Act::Restart { station },
                1 => Act::Silence { station, lasts },
                2 if line != LINE_OF[self.spared] => Act::Unplug { line, lasts },
                2..5 => Act::Switch { group, with_stopdt: random.percent(50) },
                5 => Act::Stall { group, lasts },
                6 | 7 => Act::Leave { group, lasts, with_notice: random.percent(60) },
                8 | 9 if crashes => Act::Crash { lasts: lasts.min(1500) },
                8 => Act::FullDisk { lasts },
                9 | 10 => Act::SlowSync { lasts: lasts.min(1500) },
                _ => {
                    let reach = if self.wild_clock { 20 * 86_400_000 } else { 240_000 };
                    Act::StepClock { offset: random.within(0..2 * reach) as i64 - reach as i64 }
                }
            };
            // The worst moment for a crash: the disk lags, and a master has heard nothing yet.
            if matches!(act, Act::Crash { .. }) && random.percent(30) {
                let (before, lasts) = (at.saturating_sub(random.within(0..1000)), 1000);
                self.script.push((before, Act::SlowSync { lasts }));
                self.script.push((before, Act::Leave { group, lasts, with_notice: true }));
            }
            self.script.push((at, act));
        }
    }
}

/// The gateway's configuration, but for what the plan varies.
pub fn configuration() -> String {
    let line = format!("baud: 115200, response_timeout: {RESPONSE_TIMEOUT}ms, retries: 2");
    let status = format!("link_status_ioa: {LINK_STATUS}");
    format!(
        "version: 1
iec104:
  k: 6
  w: 4
  t1: 3s
  t2: 1s
  t3: 4s
  command_timeout: {COMMAND_TIMEOUT}ms
  select_timeout: {SELECT_TIMEOUT}ms
  masters:
    - {{name: north, allow: 192.0.2.0}}
    - {{name: south, allow: 192.0.2.1}}
    - {{name: west, allow: 192.0.2.2}}
clock: {{source: system}}
lines:
  bus: {{port: /dev/bus, protocol: iec101-unbalanced, {line}}}
  tie: {{port: /dev/tie, protocol: iec101-balanced, {line}, link_test_every: 1s}}
stations:
  - {{name: bus-1, common_address: 101, {status},
     iec101: {{line: bus, link_address: 1, common_address: 1}}}}
  - {{name: bus-2, common_address: 102, {status},
     iec101: {{line: bus, link_address: 2, common_address: 1}}}}
  - {{name: tie, common_address: 103, {status},
     iec101: {{line: tie, link_address: 3, common_address: 1}}}}
  - name: meter
    common_address: 104
    {status}
    modbus: {{address: 192.0.2.50, poll: 500ms, response_timeout: {RESPONSE_TIMEOUT}ms}}
    points:
      - {{ioa: {LEVEL}, type: scaled, table: holding, address: {LEVEL}}}
      - {{ioa: 50, type: scaled-setpoint, table: holding, address: 50}}
      - {{ioa: 51, type: scaled-setpoint, table: holding, address: 51}}
      - {{ioa: 52, type: scaled-setpoint, table: holding, address: 52}}
"
    )
}
