//! What the yard's masters say, and what they make of the answers.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::keys::{EAST, Keys};
use super::ledger::{Command, Ledger, Target};
use crate::testing::simulation::Ms;
use crate::testing::simulation::random::Random;

/// 2026-03-02T08:00:00Z, where the rig's clock starts.
const START: i64 = 1_772_438_400_000;
/// Few and close, so that commands look alike.
const SETPOINTS: [f32; 4] = [50.0, 50.2, 50.4, 75.0];
const TARGETS: [Target; 9] = [
    Target::Breaker(0),
    Target::Breaker(0),
    Target::Setpoint(0),
    Target::Breaker(1),
    Target::PulsedCoil,
    Target::PulsedBit,
    Target::Valve,
    Target::Valve,
    Target::Limit,
];

fn tag(keys: &Keys, group: usize, now: Ms) -> [u8; 7] {
    let ahead = keys.hours_ahead(group) * 3_600_000;
    let time =
        TimeZone::UTC.to_datetime(Timestamp::from_millisecond(START + now as i64 + ahead).unwrap());
    let [low, high] = (time.second() as u16 * 1000 + time.millisecond() as u16).to_le_bytes();
    [low, high, time.minute() as u8, time.hour() as u8, time.day() as u8, time.month() as u8, 26]
}

pub fn synchronisation(keys: &Keys, group: usize, now: Ms) -> Vec<u8> {
    [&[103, 1, 6, 0, 0xFF, 0xFF, 0, 0, 0][..], &tag(keys, group, now)].concat()
}

/// A threshold for the PLC's measurement. A negative one is refused, with the one in force.
pub fn threshold(value: f32, keys: &Keys) -> Vec<u8> {
    [&[112, 1, 6, 0, keys.plc_address, 0, 2, 0, 0][..], &value.to_le_bytes(), &[1]].concat()
}

/// Enters a new command in the ledger, and returns its group and its ASDU.
pub fn command(
    keys: &Keys,
    now: Ms,
    random: &mut Random,
    ledger: &mut Ledger,
) -> Option<(usize, Vec<u8>)> {
    let target = random.pick(&TARGETS);
    let group = if target.station() == 1 { EAST } else { random.index(2) };
    let setpoint = random.pick(&SETPOINTS);
    let (type_id, ioa, value) = match target {
        Target::Breaker(_) => (46, 40, random.pick(&[1.0, 2.0, 2.0, 2.0])),
        Target::Setpoint(_) => (50, 50, setpoint),
        Target::PulsedCoil => (45, 60, 1.0),
        Target::PulsedBit => (45, 61, 1.0),
        Target::Valve => (45, 62, random.pick(&[0.0, 1.0])),
        Target::Limit => (50, 63, setpoint),
    };
    let (address, ioa) = match target.station() {
        0 => (keys.first_address, ioa + keys.ioa_offset as u8),
        1 => (keys.has_second.then_some(2)?, ioa),
        _ => (keys.has_plc.then_some(keys.plc_address)?, ioa),
    };
    // If an outstation drops the first of two like commands that are both open, no one can tell.
    let is_open = |it: &Command| it.target == target && it.is_open();
    if target.station() < 2 && ledger.commands.iter().any(|it| it.group == group && is_open(it)) {
        return None;
    }
    let mut asdu = vec![type_id, 1, 6, ledger.commands.len() as u8 + 1, address, 0, ioa, 0, 0];
    match type_id {
        50 => asdu.extend(value.to_le_bytes().into_iter().chain([0])),
        _ => asdu.push(value as u8),
    }
    let is_timed = random.percent(40);
    if is_timed {
        asdu[0] += 13;
        asdu.extend(tag(keys, group, now));
    }
    let (execution, answer, termination) = Default::default();
    let type_id = asdu[0];
    ledger.commands.push(Command {
        group,
        target,
        value,
        type_id,
        at: now,
        is_forbidden: keys.forbids(group, target, is_timed),
        pulse_length: keys.pulse_length(target),
        left: false,
        is_forgotten: false,
        execution,
        answer,
        termination,
    });
    Some((group, asdu))
}

/// Takes an answer or a termination of a command.
pub fn hear(group: usize, asdu: &[u8], now: Ms, ledger: &mut Ledger) {
    let [type_id, _, cause, originator, ..] = *asdu else { return };
    let own =
        usize::from(originator).checked_sub(1).and_then(|index| ledger.commands.get_mut(index));
    let Some(command) = own.filter(|it| (it.group, it.type_id) == (group, type_id)) else {
        return ledger
            .faults
            .push(format!("an answer to no command of group {group}: {asdu:02X?}"));
    };
    let word = if cause & 0x3F == 10 { &mut command.termination } else { &mut command.answer };
    if word.replace((now, cause & 0x40 == 0)).is_some() {
        ledger.faults.push(format!("told twice: {command:?}"));
    }
}
