//! `service_objects` of a station.

use crate::asdu::{Ioa, TypeId};
use crate::keys::point_values::ioa;
use crate::keys::section::{Key, Section};
use crate::settings::{Alarm, ServiceSettings, SourceSettings, StationSettings};

const KEY: Key = "service_objects";
const ALARMS: [(Key, Alarm); 5] = [
    ("supply_failed_ioa", Alarm::SupplyFailed),
    ("firmware_fault_ioa", Alarm::FirmwareFault),
    ("intrusion_ioa", Alarm::Intrusion),
    ("temperature_ioa", Alarm::Temperature),
    ("authorised_entry_ioa", Alarm::AuthorisedEntry),
];

pub fn read<'a>(station: &mut Section<'a>) -> (Option<ServiceSettings>, Section<'a>) {
    let mut section = station.section(KEY);
    let given = |(key, alarm)| Some((alarm, section.optional(key, followed)?));
    let alarms = ALARMS.into_iter().filter_map(given).collect();
    section.close();
    (station.has(KEY).then_some(ServiceSettings { alarms }), section)
}

fn followed(text: &str) -> Result<Ioa, String> {
    let advice = "IOAs 1 to 4 are the service objects; give that of a single point";
    Some(ioa(text)?).filter(|&ioa| !ServiceSettings::reserves(ioa)).ok_or(advice.into())
}

/// Checks the service objects, which were read from `section`, against the rest of the station.
pub fn check(station: &StationSettings, section: &mut Section<'_>) {
    let Some(service) = &station.service else { return };
    let mut taken: Vec<_> = station.indicators.iter().map(|&(_, ioa)| ioa).collect();
    taken.extend(station.derived.keys());
    match &station.source {
        SourceSettings::Modbus(device) => {
            taken.extend(device.points.iter().map(|point| point.ioa));
            let singles = || station.monitored().filter(|point| point.type_id == TypeId::SINGLE);
            let is_single = |ioa| {
                station.indicator_at(ioa).is_some() || singles().any(|point| point.ioa == ioa)
            };
            // A point with a mistake of its own is absent, and must not make a second message.
            let complete = section.report().is_clean();
            for (key, alarm) in ALARMS {
                let given = service.alarms.iter().find(|(given, _)| *given == alarm);
                if let Some((_, ioa)) = given.filter(|(_, ioa)| complete && !is_single(*ioa)) {
                    let message = format!("no point of type single has IOA {ioa}; add it");
                    section.reject(key, message);
                }
            }
        }
        SourceSettings::Outstation(outstation) => {
            taken
                .extend(outstation.numbering.entries().filter_map(|(_, listing)| Some(listing?.0)));
            if outstation.forward_interrogation {
                let message =
                    "they are interrogated from the image; remove `interrogation: forward`";
                section.problem(section.line_of(KEY), message.into());
            }
        }
    }
    taken.retain(|&ioa| ServiceSettings::reserves(ioa));
    taken.sort_unstable();
    taken.dedup();
    for ioa in taken {
        let message = format!("IOA {ioa} is a service object and also a point; renumber the point");
        section.problem(section.line_of(KEY), message);
    }
}
