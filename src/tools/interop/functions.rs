//! The basic application functions that a configuration offers.

use super::types::Exchange;
use crate::asdu::{Role, TYPES, TypeId};
use crate::settings::{ClockSource, Config, CounterMode, Kind, Point, SourceSettings};
use crate::util::text::show_duration;

/// Each function with `no`, `yes`, or what there is of it.
pub fn rows(config: &Config, exchange: &Exchange) -> Vec<[String; 2]> {
    let sources = || config.stations.iter().map(|station| &station.settings.source);
    // What the gateway passes to an outstation is on offer, whatever the points of the others.
    let passes = sources().any(|source| matches!(source, SourceSettings::Outstation(_)));
    let any_point = |test: &dyn Fn(&Point) -> bool| {
        passes
            || sources().any(|source| match source {
                SourceSettings::Modbus(device) => device.points.iter().any(test),
                SourceSettings::Outstation(_) => false,
            })
    };
    let counts = |mode| {
        any_point(&|point| {
            point.kind == Kind::Counter
                && point.extras().counting.mode.unwrap_or(CounterMode::C) == mode
        })
    };
    let commands = TYPES.iter().any(|info| info.role == Role::Command && exchange.accepts(info.id));
    let selects = any_point(&|point| point.control && point.kind != Kind::Bitstring);
    let direct = any_point(&|point| point.control && !point.extras().output.select_required);
    let pulses = any_point(&|point| point.extras().output.pulse.is_some());
    let persistent = any_point(&|point| {
        let is_switch = matches!(point.kind, Kind::Single | Kind::Double | Kind::Step);
        point.control && is_switch && point.extras().output.pulse.is_none()
    });
    let freezes = counts(CounterMode::C) || counts(CounterMode::D);
    let settings = &config.gateway;
    let selection = format!("a selection lasts {}", show_duration(settings.select_timeout));
    let age = format!("at most {} old or ahead", show_duration(settings.max_command_age));
    let clock = match settings.clock.source {
        ClockSource::Master => "sets the gateway's clock",
        ClockSource::System | ClockSource::Ntp => {
            "confirmed, but the gateway keeps its system's time"
        }
    };
    let accepts = |type_id| exchange.accepts(type_id);
    let has_counters = any_point(&|point| point.kind == Kind::Counter);
    let read =
        if has_counters { "beyond the standard, also of counters (type 15, cause 5)" } else { "" };
    let parameters = "threshold, smoothing factor, low limit and high limit";
    let periods = config.stations.iter().filter_map(|station| {
        let period = show_duration(station.settings.outstation()?.counters_every?);
        Some(format!("; each {period} at common address {}", station.settings.common_address))
    });
    let on_the_clock = format!("local freeze, sent spontaneously{}", periods.collect::<String>());
    let functions = [
        ("Station initialisation", true, "end of initialisation after the gateway's start"),
        ("Remote initialisation", accepts(TypeId::RESET_PROCESS), "by reset process"),
        ("Cyclic transmission", exchange.sends([1]), ""),
        ("Background scan", exchange.sends([2]), ""),
        ("Read procedure", accepts(TypeId::READ), read),
        ("Spontaneous transmission", exchange.sends([3]), ""),
        ("Double transmission", passes, "only where the outstation sends a change twice"),
        ("Station interrogation", accepts(TypeId::INTERROGATION), ""),
        ("Group interrogation", exchange.sends(21..=36), ""),
        ("Clock synchronisation", accepts(TypeId::CLOCK), clock),
        ("Direct commands and setpoints", direct, ""),
        ("Select and execute", selects, &selection),
        ("Commands with a time tag", commands, &age),
        ("Termination of commands and setpoints", commands, ""),
        ("Short and long pulse", pulses, ""),
        ("Persistent output", persistent, ""),
        ("Counters, mode A", counts(CounterMode::A), &on_the_clock),
        ("Counters, mode B", counts(CounterMode::B), "local freeze, sent on interrogation"),
        ("Counters, mode C", counts(CounterMode::C), "frozen and sent on interrogation"),
        ("Counters, mode D", counts(CounterMode::D), "frozen on interrogation, sent spontaneously"),
        ("Counter read", accepts(TypeId::COUNTER_INTERROGATION), ""),
        ("Counter freeze and reset", freezes, "each alone, or both"),
        ("Counter groups", exchange.sends(38..=41), ""),
        ("Parameter loading", accepts(TypeId::FLOAT_PARAMETER), parameters),
        ("Parameter activation", accepts(TypeId::PARAMETER_ACTIVATION), ""),
        ("Test procedure", accepts(TypeId::TIMED_TEST), ""),
        ("File transfer", accepts(TypeId::CALL_FILE), "relayed in both directions"),
        ("Private types", passes, "passed on, with one object each"),
    ];
    let row = |(name, offered, remark): (&str, bool, &str)| {
        let answer = match (offered, remark) {
            (false, _) => "no".into(),
            (true, "") => "yes".into(),
            (true, remark) => format!("yes: {remark}"),
        };
        [name.into(), answer]
    };
    functions.into_iter().map(row).collect()
}
