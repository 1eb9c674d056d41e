//! Reads each point list once, however many stations share it.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::entries::{Entries, Given, Origin};
use super::{modbus, numbering};
use crate::asdu::Ioa;
use crate::keys::problems::{Problems, Report};
use crate::keys::section::{Key, Section};
use crate::modbus::{DeviceSettings, WideRegisters};
use crate::point_list::Source;
use crate::settings::{Indicator, Numbering, Point};

/// Of all stations together. Each station has its own image, even of a list that it shares.
const MAX_LISTED_POINTS: usize = 5_000_000;

/// What each list gave and its length, by all that the result depends on.
type Cache<Context, T> = HashMap<(Source, Context), (Arc<T>, usize)>;

/// The lists read so far, so that stations share them.
#[derive(Default)]
pub struct Lists {
    devices: Cache<(Duration, u16, u16, WideRegisters), [Point]>,
    outstations: Cache<(i32, Ioa, Vec<Ioa>, BTreeSet<Ioa>), Numbering>,
    listed: usize,
}

impl Lists {
    pub fn points(
        &mut self,
        given: Given<'_>,
        device: &DeviceSettings,
        poll: Duration,
        indicators: &[(Indicator, Ioa)],
        section: &Section<'_>,
    ) -> Arc<[Point]> {
        let source = match given {
            Given::Inline(sections) => {
                return modbus::read(inline(sections, section), device, poll, indicators);
            }
            Given::File(_) if self.listed > MAX_LISTED_POINTS => return Arc::default(),
            Given::File(source) => source,
        };
        let key =
            (source, (poll, device.max_registers, device.max_bits, device.wide_registers.clone()));
        let (points, count) = self.devices.entry(key).or_insert_with_key(|(source, _)| {
            load(source, modbus::keys(), section, |rows| modbus::read(rows, device, poll, &[]))
        });
        // Checked here, since stations that differ in these still share the list.
        for (indicator, ioa) in indicators {
            if points.iter().any(|point| point.ioa == *ioa) {
                let key = indicator.key();
                let message = format!("`{key}` {ioa} is also in the point list; give each its own");
                section.problem(section.line_of(key), message);
            }
        }
        count_in(&mut self.listed, *count, section);
        points.clone()
    }

    pub fn numbering(
        &mut self,
        given: Given<'_>,
        offset: i32,
        highest: Ioa,
        indicators: &[(Indicator, Ioa)],
        inputs: &BTreeSet<Ioa>,
        section: &Section<'_>,
    ) -> Arc<Numbering> {
        let read = |rows: Entries<'_>| {
            Arc::new(numbering::read(rows, offset, highest, indicators, inputs))
        };
        let source = match given {
            Given::Inline(sections) => return read(inline(sections, section)),
            Given::File(_) if self.listed > MAX_LISTED_POINTS => return Arc::default(),
            Given::File(source) => source,
        };
        let key =
            (source, (offset, highest, indicators.iter().map(|it| it.1).collect(), inputs.clone()));
        let (numbering, count) = (self.outstations.entry(key))
            .or_insert_with_key(|(source, _)| load(source, numbering::keys(), section, read));
        count_in(&mut self.listed, *count, section);
        numbering.clone()
    }
}

/// Reads a list that no other station shares.
pub fn read_alone<T>(
    given: Given<'_>,
    keys: fn() -> Vec<Key>,
    station: &Section<'_>,
    read: impl FnOnce(Entries<'_>) -> T,
) -> T {
    match given {
        Given::Inline(sections) => read(inline(sections, station)),
        Given::File(source) => load(&source, keys(), station, read).0,
    }
}

fn inline<'a>(sections: Vec<Section<'a>>, station: &Section<'a>) -> Entries<'a> {
    Entries { report: station.report(), origin: Origin::Inline(sections) }
}

fn load<T>(
    source: &Source,
    keys: Vec<Key>,
    station: &Section<'_>,
    read: impl FnOnce(Entries<'_>) -> T,
) -> (T, usize) {
    let (report, mut count) = (Report::new(&source.path), 0);
    let origin = Origin::File { source, keys, count: &mut count };
    let result = read(Entries { report: &report, origin });
    station.report().include(report);
    (result, count)
}

fn count_in(listed: &mut usize, count: usize, station: &Section<'_>) {
    *listed += count;
    if *listed > MAX_LISTED_POINTS {
        let message = format!(
            "the stations up to here take more than {MAX_LISTED_POINTS} points from lists; \
             divide them among gateways"
        );
        station.problem(station.line_of("points"), message);
    }
}

/// Reads `data` as the list at `path` of a device with default settings. Returns the notices.
pub fn check_list(
    data: &[u8],
    path: &Path,
    wide_registers: WideRegisters,
) -> Result<Vec<String>, Problems> {
    let (report, device) =
        (Report::new(path), DeviceSettings { wide_registers, ..DeviceSettings::default() });
    let origin = Origin::Bytes { data, keys: modbus::keys() };
    modbus::read(Entries { report: &report, origin }, &device, Duration::ZERO, &[]);
    report.finish()
}

/// Reads a list as that of an outstation with this `ioa_offset`.
pub fn read_outstation_list(path: &Path, offset: i32) -> Result<Numbering, Problems> {
    let (report, source) = (Report::new(path), Source { path: path.into(), ..Source::default() });
    let origin = Origin::File { source: &source, keys: numbering::keys(), count: &mut 0 };
    let list = numbering::read(
        Entries { report: &report, origin },
        offset,
        Ioa::MAX,
        &[],
        &BTreeSet::new(),
    );
    report.finish().map(|_| list)
}
