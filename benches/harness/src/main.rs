//! Measures gw104 and the baselines between peers of its own, which share no code with either.

mod farm;
mod field;
mod journal;
mod master;
mod report;
mod scale;
mod soak;
mod speed;
mod subject;
mod wire;

const MEASURES: [(&str, fn()); 15] = [
    ("wire", wire::events),
    ("slow-sync", wire::slow_sync),
    ("dead", wire::dead_stations),
    ("command", wire::command_delay),
    ("latency", speed::latency),
    ("idle", speed::idle),
    ("changes", speed::changes),
    ("backlog", journal::backlog),
    ("modbus-writes", journal::modbus_writes),
    ("reads", scale::reads),
    ("interrogation", scale::interrogation),
    ("memory", scale::memory),
    ("stations", scale::stations),
    ("start", scale::start),
    ("soak", soak::run),
];

fn main() {
    let chosen: Vec<String> = std::env::args().skip(1).collect();
    let names = MEASURES.map(|(name, _)| name);
    assert!(chosen.iter().all(|name| names.contains(&&**name)), "choose from {names:?}");
    for (name, measure) in MEASURES {
        if (chosen.is_empty() && name != "soak") || chosen.iter().any(|it| it == name) {
            println!("\n== {name}");
            measure();
        }
    }
}
