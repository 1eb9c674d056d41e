//! `stations`: what each is called upstream, and how it is reached.

mod service;
mod sharing;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use jiff::tz::TimeZone;

use self::sharing::Shares;
use super::lines::Lines;
use super::lines::passive::Passive;
use super::lines::timing::Timing;
use super::network::endpoint;
use super::points::mirrors::{self, Mirrors};
use super::points::{Given, Lists, derived, modbus, numbering};
use crate::asdu::{CommonAddress, Ioa, Sizes, TypeId};
use crate::iec101::{self, LinkAddress, Mode};
use crate::keys::claims::Claims;
use crate::keys::point_values;
use crate::keys::section::Section;
use crate::keys::values::{
    DAY, boolean, duration_or, integer, millis, name, seconds, time_zone, word,
};
use crate::modbus::{DeviceSettings, WideRegisters};
use crate::settings::{
    self, Attachment, Indicator, OutstationSettings, SourceSettings, Station, StationSettings,
};

const MODBUS_PORT: u16 = 502;
const INVALID: u8 = 0x80;
const NOT_TOPICAL: u8 = 0x40;
const QUALITIES: [(&str, u8); 4] =
    [("not_topical", NOT_TOPICAL), ("invalid", INVALID), ("substituted", 0x20), ("blocked", 0x10)];

/// The stations that a group can name, including those with mistakes.
pub struct Directory {
    pub addresses: BTreeMap<String, Option<CommonAddress>>,
    /// No name is absent through a mistake.
    pub complete: bool,
}

/// A station's line, its place on that line, and its source.
type Route = (usize, Attachment, SourceSettings);

pub fn read<'a>(
    sections: impl Iterator<Item = Section<'a>>,
    lines: &mut Lines,
    default_zone: &TimeZone,
    folder: &Path,
) -> (Vec<Station>, Directory) {
    let mut reader = Reader {
        lines,
        default_zone,
        folder,
        lists: Lists::default(),
        mirrored: mirrors::Shared::new(),
        directory: Directory { addresses: BTreeMap::new(), complete: true },
        names: Claims::default(),
        shares: Shares::default(),
        outstations: Claims::default(),
        balanced_links: HashMap::new(),
    };
    let stations = sections.filter_map(|section| reader.station(section)).collect();
    (stations, reader.directory)
}

struct Reader<'a> {
    lines: &'a mut Lines,
    default_zone: &'a TimeZone,
    folder: &'a Path,
    lists: Lists,
    mirrored: mirrors::Shared,
    directory: Directory,
    names: Claims<String>,
    shares: Shares,
    outstations: Claims<(usize, LinkAddress, CommonAddress)>,
    /// The one link address of each balanced line, by its index.
    balanced_links: HashMap<usize, LinkAddress>,
}

impl Reader<'_> {
    fn station(&mut self, mut section: Section<'_>) -> Option<Station> {
        let name = section.required("name", "one, such as `name: feeder-1`", name);
        let addresses = integer(1..=Sizes::IEC104.max_common_address().0);
        let address = section.required("common_address", "the one that masters see", addresses);
        let ioas = section.optional("ioa_range", point_values::ioa_range);
        let time_zone = section.or("time_zone", self.default_zone.clone(), time_zone);
        let indicators = indicators(&mut section);
        let offline_quality = section
            .list("offline_quality", word(&QUALITIES))
            .map_or(NOT_TOPICAL | INVALID, |bits| bits.iter().fold(0, |all, (_, bit)| all | bit));
        let test_mode = section.or("test_mode", false, boolean);
        let (service, mut service_section) = service::read(&mut section);
        let (iec101, modbus) = (section.section("iec101"), section.section("modbus"));
        let keys = if section.has("iec101") { numbering::keys } else { modbus::keys };
        let points = Given::read(&mut section, self.folder, keys);
        let derived = Given::derived(&mut section, self.folder, derived::keys);
        let mirrors = Mirrors::read(&mut section);
        section.close();
        let derived = derived::read(derived, &section);

        let address = address.map(CommonAddress);
        if let Some(address) = address {
            self.shares.claim(address, ioas.clone(), test_mode, &mut section);
        }
        match &name {
            Some(name) => {
                self.names.unique(name.clone(), &mut section, "name");
                self.directory.addresses.insert(name.clone(), address);
            }
            None => self.directory.complete = false,
        }
        let route = match (section.has("iec101"), section.has("modbus")) {
            (true, false) => {
                section.forbid(&[Indicator::PulseFault.key()], "on a 101 station");
                self.outstation(
                    iec101,
                    address.filter(|_| section.trusts(&["common_address"])),
                    points,
                    &indicators,
                    &derived::inputs(&derived),
                )
            }
            (false, true) => {
                if points.is_empty() {
                    section.reject("points", "there are no `points`; list what to read and write");
                }
                self.device(modbus, points, &indicators)
            }
            (true, true) => {
                section.reject("modbus", "both `iec101` and `modbus` are given; keep one of them");
                None
            }
            (false, false) => {
                if section.trusts(&["modbus"]) {
                    section.reject("iec101", "the station has no source; add `iec101` or `modbus`");
                }
                None
            }
        };
        let (line, attachment, mut source) = route?;
        if let Attachment::Unit(unit) = &attachment {
            mirrors.add_to(&mut source, unit, &indicators, &mut self.mirrored, &mut section);
        } else if let SourceSettings::Outstation(own) = &mut source {
            own.mirror_offset = mirrors.offset(&mut section);
        }
        let settings = Arc::new(StationSettings {
            name: name?,
            common_address: address?,
            ioas: ioas.unwrap_or(settings::ALL_IOAS),
            time_zone,
            indicators,
            offline_quality,
            test_mode,
            service,
            source,
            derived,
        });
        sharing::check_range(&settings, &mut section);
        derived::check(&settings, &section);
        mirrors.check(&settings, &section);
        service::check(&settings, &mut service_section);
        Some(Station { settings, line, attachment })
    }

    fn outstation(
        &mut self,
        mut section: Section<'_>,
        upstream: Option<CommonAddress>,
        points: Given<'_>,
        indicators: &[(Indicator, Ioa)],
        inputs: &BTreeSet<Ioa>,
    ) -> Option<Route> {
        let line = section.required("line", "the name of one of `lines`", name);
        let link_address = section.or("link_address", 1, integer(0..=u16::MAX));
        let own = section.optional("common_address", integer(0..=u16::MAX)).map(CommonAddress);
        let interrogations = [("image", false), ("forward", true)];
        let forward_interrogation = section.or("interrogation", false, word(&interrogations));
        let period = duration_or("never", millis(100)..=365 * DAY);
        let interrogate_every = section.or("interrogate_every", Some(seconds(900)), period);
        let delay_acquisition = section.or("delay_acquisition", false, boolean);
        let stamp_events = section.or("stamp_events", false, boolean);
        let ioa_offset = section.or("ioa_offset", 0, integer(-0xFF_FFFE..=0xFF_FFFE));
        let counters_every =
            section.or("counters_every", None, duration_or("never", seconds(1)..=DAY));
        let freezes_counters = section.or("freeze_counters", true, boolean);
        section.close();
        check_counter_period(counters_every, &mut section);

        let (index, line) = self.lines.attach(&line?, &mut section)?;
        let link = self.link_address(link_address, index, &line, &mut section);
        let is_overheard = self.lines.only_listens(index);
        // A trial keeps the keys that the cut-over will need.
        let asks = forward_interrogation || delay_acquisition || counters_every.is_some();
        if is_overheard && asks {
            let message = "its line only listens, so `interrogation: forward`, `delay_acquisition` \
                           and `counters_every` have no effect yet";
            section.notice(section.line_of("line"), message);
        }
        let common_address = own.or(upstream)?;
        check_common_address(common_address, line.sizes, &mut section);
        if section.trusts(&["link_address", "common_address"]) {
            let at = section.line_of("link_address");
            if let Some(owner) = self.outstations.take((index, link, common_address), &section, at)
            {
                let message = format!(
                    "link address {link} with common address {common_address} already belongs to \
                     {owner}; change `link_address` or `common_address`"
                );
                section.reject("link_address", message);
            }
        }
        let settings = OutstationSettings {
            common_address,
            sizes: line.sizes,
            // The length octet also counts the control field and the link address.
            max_asdu: line.max_frame_length - 1 - line.link_address_size,
            is_overheard,
            forward_interrogation: forward_interrogation && !is_overheard,
            interrogate_every,
            delay_acquisition,
            stamp_events,
            counters_every: counters_every.filter(|_| !is_overheard),
            freezes_counters,
            mirror_offset: None,
            numbering: self.lists.numbering(
                points,
                ioa_offset,
                line.sizes.max_ioa(),
                indicators,
                inputs,
                &section,
            ),
        };
        Some((index, Attachment::Link(link), SourceSettings::Outstation(settings)))
    }

    fn link_address(
        &mut self,
        given: u16,
        index: usize,
        line: &iec101::Settings,
        section: &mut Section<'_>,
    ) -> LinkAddress {
        let size = line.link_address_size;
        let highest = match size {
            0 => return LinkAddress(0),
            1 => 0xFE,
            _ => 0xFFFE,
        };
        if given > highest {
            let fault = misfit(given, highest);
            let message = format!(
                "link address {given} {fault} the line's `link_address_size` of {size}; \
                 use 0 to {highest}"
            );
            section.reject("link_address", message);
        }
        let link = LinkAddress(given);
        if line.mode == Mode::Balanced && section.trusts(&["link_address"]) {
            let first = *self.balanced_links.entry(index).or_insert(link);
            if first != link {
                let message = format!(
                    "a balanced line has one link address, and this one has {first}; \
                     use that, or another line"
                );
                section.reject("link_address", message);
            }
        }
        link
    }

    fn device(
        &mut self,
        mut section: Section<'_>,
        points: Given<'_>,
        indicators: &[(Indicator, Ioa)],
    ) -> Option<Route> {
        if !section.has("line") {
            section.require("address", "the device's host or host:port, or `line` for Modbus RTU");
        }
        let addresses = section.list("address", modbus_endpoint).into_iter().flatten();
        let addresses: Vec<_> = addresses.map(|(_, address)| address).collect();
        let passive = Passive::read(&mut section);
        let line = section.optional("line", name);
        let rtu = line.and_then(|line| self.lines.attach_rtu(&line, &mut section));
        let timing = Timing::read(&mut section, rtu.map_or(Timing::MODBUS_TCP, |(_, line)| line));
        let poll = section.or("poll", seconds(1), point_values::poll);
        let device = DeviceSettings {
            unit: section.or("unit", 1, integer(0..=255)),
            response_timeout: timing.response_timeout,
            retries: timing.retries,
            max_registers: section.or("max_registers", 125, integer(1..=125)),
            max_bits: section.or("max_bits", 2000, integer(1..=2000)),
            max_gap: section.or("max_gap", 0, integer(0..=2000)),
            pause: timing.pause,
            always_function_16: section.or("always_function_16", false, boolean),
            wide_registers: wide_registers(&mut section),
        };
        let local_control = section.optional("local_control_ioa", point_values::ioa);
        let timed = section.or("timed", true, boolean);
        section.close();

        if rtu.is_some() {
            section.forbid(&["address"], "beside `line`");
            if device.unit == 0 {
                let message = "unit 0 is the broadcast address, which no device answers; use the device's own, 1 to 255";
                section.reject("unit", message);
            }
        }
        let points = self.lists.points(points, &device, poll, indicators, &section);
        let is_single =
            |ioa| points.iter().any(|point| (point.ioa, point.type_id()) == (ioa, TypeId::SINGLE));
        if let Some(ioa) = local_control.filter(|&ioa| !points.is_empty() && !is_single(ioa)) {
            let message = format!(
                "no point of type single has IOA {ioa}; add the one that shows local control"
            );
            section.reject("local_control_ioa", message);
        }
        let probe = passive.probe(addresses.len(), &points, &mut section);
        let line = match rtu {
            Some((line, _)) => line,
            None => self.lines.attach_modbus(&addresses, probe, &mut section)?,
        };
        Some((
            line,
            Attachment::Unit(device),
            SourceSettings::Modbus(settings::DeviceSettings { points, local_control, timed }),
        ))
    }
}

fn check_counter_period(period: Option<Duration>, section: &mut Section<'_>) {
    match period {
        _ if !section.trusts(&["counters_every"]) => {}
        None => section.forbid(&["freeze_counters"], "without `counters_every`"),
        Some(period) if DAY.as_millis().is_multiple_of(period.as_millis()) => {}
        Some(_) => section.reject(
            "counters_every",
            "`counters_every` does not divide a day; use such as 1m or 15m",
        ),
    }
}

fn wide_registers(section: &mut Section<'_>) -> WideRegisters {
    const MAX_RANGES: usize = 32;
    let ranges = section.list("wide_registers", point_values::address_range).unwrap_or_default();
    if ranges.len() > MAX_RANGES {
        section.reject(
            "wide_registers",
            format!("`wide_registers` has over {MAX_RANGES} ranges; join some"),
        );
    }
    WideRegisters(ranges.into_iter().take(MAX_RANGES).map(|(_, range)| range).collect())
}

fn indicators(section: &mut Section<'_>) -> Vec<(Indicator, Ioa)> {
    let mut given: Vec<(Indicator, Ioa)> = Vec::new();
    for indicator in Indicator::ALL {
        let key = indicator.key();
        let Some(ioa) = section.optional(key, point_values::ioa) else { continue };
        if let Some((other, _)) = given.iter().find(|other| other.1 == ioa) {
            section.reject(key, format!("`{key}` is also `{}`; give each its own", other.key()));
        }
        given.push((indicator, ioa));
    }
    given
}

fn check_common_address(address: CommonAddress, sizes: Sizes, section: &mut Section<'_>) {
    let (size, highest) = (sizes.common_address, sizes.max_common_address());
    if address > highest {
        let fault = misfit(address.0, highest.0);
        let message = format!(
            "common address {address} {fault} the line's `common_address_size` of {size}; set \
             `common_address` under `iec101` to what the outstation calls itself, up to {highest}"
        );
        section.reject("common_address", message);
    }
}

fn misfit(address: u16, highest: u16) -> &'static str {
    if address - highest == 1 { "is the broadcast address at" } else { "does not fit" }
}

fn modbus_endpoint(text: &str) -> Result<String, String> {
    endpoint(text, Some(MODBUS_PORT))
        .ok_or("use a host or host:port, such as 192.0.2.50:502".into())
}
