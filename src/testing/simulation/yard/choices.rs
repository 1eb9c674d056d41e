//! The keys that reloads switch between two values. The yard's models need to know of few of them.

use std::collections::BTreeSet;

use crate::testing::simulation::random::Random;

/// A mapping of the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Section {
    Top,
    Iec104,
    Clock,
    Journal,
    North,
    South,
    Line,
    /// The first outstation, its `iec101`, and three of its points.
    First,
    Link,
    Contact,
    Breaker,
    Setpoint,
    /// The PLC, its `modbus`, and five of its points.
    Plc,
    Modbus,
    Measurement,
    PulsedCoil,
    PulsedBit,
    Valve,
    Limit,
}

/// A key, its usual value, and its other one. An empty value leaves the key out.
type Choice = (&'static str, &'static str, &'static str);

const STATION: &[Choice] = &[
    ("ioa_range", "1-9999", "1-5000"),
    ("time_zone", "", "Europe/Prague"),
    ("link_status_ioa", "", "900"),
    ("journal_overflow_ioa", "", "901"),
    ("journal_fault_ioa", "", "902"),
    ("offline_quality", "invalid", "blocked"),
    ("test_mode", "", "true"),
];
const MONITORED: &[Choice] = &[
    ("name", "a", "b"),
    ("unit", "", "kV"),
    ("report", "", "interrogation"),
    ("hide", "", "true"),
    ("group", "", "3"),
    ("background", "", "2s"),
];
const COMMAND: &[Choice] = &[("name", "a", "b"), ("select_required", "", "true")];
const PULSE: &[Choice] = &[("short_pulse", "700ms", "900ms"), ("long_pulse", "", "3s")];

const CHOICES: &[(Section, &[Choice])] = &[
    (Section::Top, &[("site", "", "Yard"), ("web", "", "{}")]),
    (
        Section::Iec104,
        &[
            ("time_zone", "", "'+02:00'"),
            ("k", "", "30"),
            ("w", "", "2"),
            ("t0", "", "10s"),
            ("t1", "", "20s"),
            ("t2", "", "1s"),
            ("t3", "1h", "2h"),
            ("select_timeout", "", "5s"),
            ("max_command_age", "", "20s"),
            ("strict", "", "true"),
        ],
    ),
    (
        Section::Clock,
        &[("source", "", "system"), ("sync_stations_every", "1h", "7s"), ("valid_for", "", "5s")],
    ),
    (
        Section::Journal,
        &[("capacity", "1000", "20"), ("sync", "", "100ms"), ("hold_measurements", "", "never")],
    ),
    (Section::North, &[("name", "north", "pole"), ("pack_events", "", "false")]),
    (
        Section::South,
        &[
            ("allow", "192.0.2.1", "[192.0.2.1, 192.0.2.9]"),
            ("read_only", "", "true"),
            ("commands", "", "timed"),
            ("backlog", "", "{cause: 53, interval: 100ms}"),
        ],
    ),
    (
        Section::Line,
        &[
            ("port", "'tcp://server:1'", "'tcp://server:2'"),
            ("baud", "115200", "57600"),
            ("parity", "", "odd"),
            ("stop_bits", "", "2"),
            ("response_timeout", "300ms", "350ms"),
            ("retries", "1", "2"),
            ("max_frame_length", "", "100"),
            ("pause", "", "2ms"),
        ],
    ),
    (Section::First, STATION),
    (Section::First, &[("derived", "", "[{ioa: 800, any_of: [2]}]")]),
    (
        Section::Link,
        &[
            ("interrogation", "", "forward"),
            ("interrogate_every", "", "5s"),
            ("delay_acquisition", "", "true"),
            ("stamp_events", "", "true"),
            ("counters_every", "", "10s"),
        ],
    ),
    (Section::Contact, MONITORED),
    (Section::Contact, &[("type", "", "double"), ("invert", "", "true")]),
    (Section::Contact, &[("chatter_limit", "", "2")]),
    (Section::Breaker, COMMAND),
    (Section::Breaker, &[("pulse", "", "long")]),
    (Section::Setpoint, COMMAND),
    (Section::Setpoint, &[("min", "", "0"), ("max", "", "100")]),
    (Section::Plc, STATION),
    (Section::Plc, &[("pulse_fault_ioa", "", "903"), ("derived", "", "[{ioa: 800, all_of: [1]}]")]),
    (
        Section::Modbus,
        &[
            ("unit", "", "2"),
            ("poll", "500ms", "400ms"),
            ("response_timeout", "300ms", "350ms"),
            ("retries", "", "2"),
            ("max_registers", "", "2"),
            ("max_bits", "", "1"),
            ("max_gap", "", "10"),
            ("pause", "5ms", "8ms"),
            ("wide_registers", "", "[7001-7999]"),
            ("timed", "", "false"),
        ],
    ),
    (Section::Measurement, MONITORED),
    (
        Section::Measurement,
        &[
            ("type", "float", "scaled"),
            ("address", "4", "8"),
            ("format", "u16", "i32"),
            ("order", "", "badc"),
            ("scale", "", "2"),
            ("offset", "", "1"),
            ("deadband", "", "3"),
            ("invalid_when", "", "0"),
            ("poll", "", "2s"),
            ("timed", "", "false"),
            ("cyclic", "", "1s"),
            ("smoothing", "", "0.5"),
            ("low_limit", "", "-5"),
            ("high_limit", "", "5"),
        ],
    ),
    (Section::PulsedCoil, COMMAND),
    (Section::PulsedCoil, PULSE),
    (Section::PulsedBit, COMMAND),
    (Section::PulsedBit, PULSE),
    (Section::Valve, COMMAND),
    (Section::Limit, COMMAND),
    (Section::Limit, &[("min", "", "0")]),
];

fn all() -> impl Iterator<Item = (Section, Choice)> {
    CHOICES.iter().flat_map(|(section, own)| own.iter().map(|choice| (*section, *choice)))
}

/// The keys that have their other value.
#[derive(Clone, Debug)]
pub struct Choices(BTreeSet<(Section, &'static str)>);

impl Choices {
    pub fn new(random: &mut Random) -> Self {
        let chosen = all().filter(|_| random.percent(10));
        Self(chosen.map(|(section, (key, ..))| (section, key)).collect())
    }

    pub fn edit(&mut self, random: &mut Random) {
        let (section, (key, ..)) = random.pick(&Vec::from_iter(all()));
        if !self.0.remove(&(section, key)) {
            self.0.insert((section, key));
        }
    }

    pub fn has(&self, section: Section, key: &'static str) -> bool {
        self.0.contains(&(section, key))
    }

    /// Each key ends in `separator`.
    pub fn text(&self, section: Section, separator: &str) -> String {
        let entries = all().filter(|it| it.0 == section).filter_map(|(_, (key, usual, other))| {
            let value = if self.has(section, key) { other } else { usual };
            (!value.is_empty()).then(|| format!("{key}: {value}{separator}"))
        });
        entries.collect()
    }
}
