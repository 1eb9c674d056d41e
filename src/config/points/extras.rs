//! The keys of a point that concern interrogation, parameters, counting and operating.

use std::time::Duration;

use super::mirrors;
use crate::asdu::{Role, TypeId};
use crate::keys::point_values::{ioa, report};
use crate::keys::section::{Key, Section};
use crate::keys::values::{
    DAY, HOUR, Parser, boolean, duration, integer, millis, real, seconds, word,
};
use crate::modbus::Table;
use crate::settings::{
    Chatter, Codes, CounterMode, Counting, Extras, Kind, NO_EXTRAS, Output, Point, Pulse,
    SerialNumber,
};

const CHATTER: &[Key] = &["chatter_limit", "chatter_window"];
const COUNTING: &[Key] = &["mode", "freeze_every", "incremental"];
const SERIAL: &[Key] = &["serial_address", "serial_table", "serial_registers"];
const PULSE_LENGTHS: &[Key] = &["short_pulse", "long_pulse"];
const CODES: &[Key] = &["on_value", "off_value"];
const LIMITS: &[Key] = &["min", "max"];

/// `code` reads a value in the point's format.
pub fn read(section: &mut Section<'_>, kind: Kind, code: impl Parser<u64>) -> Option<Box<Extras>> {
    let extras = Extras {
        smoothing: section.optional("smoothing", smoothing),
        report: report(section),
        exponent_address: section.optional("exponent_address", integer(0..=u16::MAX)),
        codes: (section.optional("on_value", &code).zip(section.optional("off_value", &code)))
            .map(|(on, off)| Codes { on, off }),
        counting: counting(section),
        output: output(section),
        mirror_of: None,
        is_hidden: section.or("hide", false, boolean),
        timed: section.optional("timed", boolean),
        ..of_any_source(section, kind)
    };
    (extras != NO_EXTRAS).then(|| Box::new(extras))
}

/// How a monitored point is sent, whether it is a device's or an outstation's.
pub fn of_any_source(section: &mut Section<'_>, kind: Kind) -> Extras {
    let period = duration(millis(100)..=DAY);
    let groups = if kind == Kind::Counter { 4 } else { 16 };
    Extras {
        group: section.optional("group", integer(1..=groups)),
        cyclic: section.optional("cyclic", &period),
        background: section.optional("background", &period),
        low_limit: section.optional("low_limit", real),
        high_limit: section.optional("high_limit", real),
        chatter: chatter(section),
        ..NO_EXTRAS.clone()
    }
}

/// `there` names the point's type, for the messages.
pub fn check_for_any_source(
    extras: &Extras,
    type_id: TypeId,
    there: &str,
    section: &mut Section<'_>,
) {
    let role = type_id.role();
    let is_setpoint = (TypeId::NORMALIZED_SETPOINT..=TypeId::FLOAT_SETPOINT).contains(&type_id);
    let allowed: [(&[Key], bool); 7] = [
        (&["group"], role != Role::Command),
        // The standard has cause 1 for measurements alone.
        (&["cyclic", "low_limit", "high_limit"], role == Role::Measurement),
        (&["background"], matches!(role, Role::State | Role::Measurement)),
        (CHATTER, matches!(type_id, TypeId::SINGLE | TypeId::DOUBLE)),
        (&["wrap"], role == Role::Counter),
        (&["select_required"], role == Role::Command && type_id != TypeId::BITSTRING_COMMAND),
        (LIMITS, is_setpoint),
    ];
    for (keys, _) in allowed.into_iter().filter(|(_, allowed)| !allowed) {
        section.forbid(keys, there);
    }
    if !section.has("chatter_limit") && section.trusts(CHATTER) {
        section.forbid(CHATTER, "without `chatter_limit`");
    }
    if extras.low_limit.zip(extras.high_limit).is_some_and(|(low, high)| low > high) {
        section.reject("high_limit", "`high_limit` is below `low_limit`; swap them");
    }
    if extras.output.limits.is_empty() {
        section.reject("max", "`max` is below `min`; swap them");
    }
}

fn chatter(section: &mut Section<'_>) -> Option<Chatter> {
    let limit = section.optional("chatter_limit", integer(1..=1000));
    let window = section.or("chatter_window", seconds(60), duration(millis(100)..=DAY));
    Some(Chatter { limit: limit?, window })
}

pub fn wrap(section: &mut Section<'_>) -> Option<u32> {
    section.optional("wrap", integer(2..=1 << 31))
}

/// What a command must meet, whichever source carries it out.
pub fn conditions(section: &mut Section<'_>) -> Output {
    Output {
        select_required: section.or("select_required", false, boolean),
        limits: section.or("min", f64::MIN, real)..=section.or("max", f64::MAX, real),
        ..NO_EXTRAS.output.clone()
    }
}

fn smoothing(text: &str) -> Result<f64, String> {
    let factor = real(text).ok().filter(|factor| (0.0..1.0).contains(factor));
    factor.ok_or("use the weight of the previous value, from 0 to just under 1".into())
}

fn counting(section: &mut Section<'_>) -> Counting {
    use CounterMode::*;
    Counting {
        mode: section.optional("mode", word(&[("A", A), ("B", B), ("C", C), ("D", D)])),
        freeze_every: section.optional("freeze_every", duration(seconds(1)..=DAY)),
        incremental: section.or("incremental", false, boolean),
        wrap: wrap(section),
        serial: serial_number(section),
    }
}

fn serial_number(section: &mut Section<'_>) -> Option<SerialNumber> {
    let address = section.optional("serial_address", integer(0..=u16::MAX));
    let tables = [("input", Table::Input), ("holding", Table::Holding)];
    let table = section.optional("serial_table", word(&tables));
    let len = section.or("serial_registers", 2, integer(1..=32));
    Some(SerialNumber { table, address: address?, len })
}

fn output(section: &mut Section<'_>) -> Output {
    let length = duration(millis(10)..=HOUR);
    let long_by_default = section.optional("pulse", word(&[("short", false), ("long", true)]));
    let short = section.or("short_pulse", millis(500), &length);
    let long = section.or("long_pulse", seconds(2), &length);
    Output {
        pulse: long_by_default.map(|long_by_default| Pulse { short, long, long_by_default }),
        on_address: section.optional("on_address", integer(0..=u16::MAX)),
        feedback: section.optional("feedback_ioa", ioa),
        read_back: mirrors::read_back(section),
        ..conditions(section)
    }
}

/// `there` names the point's type, for the messages.
pub fn check(point: &Point, there: &str, section: &mut Section<'_>) {
    let (control, counter) = (point.control, point.kind == Kind::Counter);
    let switches = control && matches!(point.kind, Kind::Single | Kind::Double | Kind::Step);
    let allowed: [(&[Key], bool); 10] = [
        (&["exponent_address"], point.is_measurement() || counter),
        (CODES, matches!(point.kind, Kind::Single | Kind::Double)),
        (&["report", "hide", "timed"], !control),
        (&["smoothing"], point.is_measurement()),
        (COUNTING, counter),
        (SERIAL, counter),
        (mirrors::POINT_KEYS, control),
        (&["feedback_ioa"], control),
        (&["pulse", "short_pulse", "long_pulse"], switches),
        (&["on_address"], switches && point.kind != Kind::Single),
    ];
    for (keys, _) in allowed.into_iter().filter(|(_, allowed)| !allowed) {
        section.forbid(keys, there);
    }
    let extras = point.extras();
    check_for_any_source(extras, point.type_id(), there, section);
    check_counting(&extras.counting, section);
    check_output(point, section);
    check_exponent(point, section);
    check_codes(point, section);
    mirrors::check_read_back(point, section);
}

fn check_exponent(point: &Point, section: &mut Section<'_>) {
    let Some(address) = point.extras().exponent_address else { return };
    if section.has("reference") {
        let message =
            "`exponent_address` counts from 0 and `reference` from 1; use `table` and `address`";
        section.reject("exponent_address", message);
    } else if address.checked_sub(point.address).is_some_and(|it| it < point.format.registers())
        && section.trusts(&["address", "format"])
    {
        section.reject(
            "exponent_address",
            "`exponent_address` lies within the value; give the scale factor's register",
        );
    }
}

fn check_codes(point: &Point, section: &mut Section<'_>) {
    if !section.trusts(CODES) || !section.trusts(&["format"]) {
        return;
    }
    let Some(Codes { on, off }) = point.extras().codes else {
        if let Some(given) = CODES.iter().find(|key| section.has(key)) {
            section.reject(given, "`on_value` and `off_value` go together; give both");
        }
        return;
    };
    section.forbid(&["bit", "invert"], "beside `on_value` and `off_value`");
    if on == off {
        section.reject("off_value", "`off_value` is the same as `on_value`; give each its own");
    } else if point.kind == Kind::Double {
        section.forbid(&["pulse"], "where both codes are states, and none is the rest");
    }
}

fn check_counting(counting: &Counting, section: &mut Section<'_>) {
    let divides_day = |period: Duration| DAY.as_millis().is_multiple_of(period.as_millis());
    match (counting.mode, counting.freeze_every) {
        _ if !section.trusts(&["mode", "freeze_every"]) => {}
        (Some(CounterMode::A | CounterMode::B), None) => {
            section.reject(
                "mode",
                "modes A and B freeze by the clock; add `freeze_every`, such as 15m",
            );
        }
        (Some(CounterMode::A | CounterMode::B), Some(period)) if !divides_day(period) => {
            section.reject(
                "freeze_every",
                "`freeze_every` does not divide a day; use such as 1m or 15m",
            );
        }
        (Some(CounterMode::A | CounterMode::B), _) => {}
        _ => section.forbid(&["freeze_every", "incremental"], "without `mode: A` or `mode: B`"),
    }
    if !section.has("serial_address") && section.trusts(SERIAL) {
        section.forbid(SERIAL, "without `serial_address`");
    }
    if counting.mode.is_some() {
        section.forbid(&["deadband"], "for a counter with a `mode`");
    }
}

fn check_output(point: &Point, section: &mut Section<'_>) {
    let output = &point.extras().output;
    if !section.has("pulse") && section.trusts(&["pulse"]) {
        section.forbid(PULSE_LENGTHS, "without `pulse: short` or `pulse: long`");
    }
    if output.on_address.is_none() || !section.trusts(&["table", "address", "reference"]) {
        return;
    }
    if !point.table.holds_bits() {
        section.forbid(&["on_address"], "outside the coils");
    } else if section.has("reference") {
        let message =
            "`on_address` counts from 0 and `reference` from 1; use `table` and `address`";
        section.reject("on_address", message);
    } else if output.on_address == Some(point.address) {
        section.reject("on_address", "`on_address` is the coil at `address`; give the other coil");
    }
}
