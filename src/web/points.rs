//! The table of all points: copied from the engine, named, searched and paged.

use serde::{Deserialize, Serialize};

use super::query::{Query, Source};
use super::signals::SignalList;
use super::snapshots::Failure;
use crate::asdu::{Ioa, Object, quality};
use crate::gateway::{Key, StationPoints};
use crate::settings;

const USUAL_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1000;

#[derive(Deserialize)]
pub struct Filter {
    station: Option<String>,
    #[serde(default)]
    search: String,
    ioa: Option<u32>,
    #[serde(rename = "type")]
    type_id: Option<u8>,
    #[serde(default)]
    offset: usize,
    limit: Option<usize>,
}

#[derive(Serialize)]
pub struct Page<'a> {
    total: usize,
    points: Vec<Row<'a>>,
}

#[derive(Serialize)]
struct Row<'a> {
    station: &'a str,
    common_address: u16,
    ioa: u32,
    #[serde(rename = "type")]
    type_id: u8,
    type_name: &'static str,
    name: &'a str,
    unit: &'a str,
    value: Option<f64>,
    text: String,
    quality: Vec<&'static str>,
    age_s: Option<u32>,
    /// Of the event that brought the value.
    time_tag: Option<String>,
}

struct Station {
    copy: StationPoints,
    /// For each point of a Modbus station, its index in the settings.
    configured: Vec<Option<u32>>,
    /// The rows, by IOA.
    order: Vec<u32>,
}

pub struct Table(Vec<Station>);

impl Station {
    fn new(copy: StationPoints) -> Self {
        let mut configured = Vec::new();
        if let settings::SourceSettings::Modbus(device) = &copy.settings.source {
            configured.resize(copy.points.len(), None);
            for (index, point) in (0..).zip(device.points.iter()) {
                let find = |key| copy.points.binary_search_by_key(&key, |point| point.0).ok();
                if let Some(row) = Key::of(point.type_id(), point.ioa).and_then(find) {
                    configured[row] = Some(index);
                }
            }
        }
        let mut order = Vec::from_iter((0..).take(copy.points.len()));
        order.sort_by_key(|&row| copy.points[row as usize].0.ioa());
        Self { copy, configured, order }
    }

    /// The name and unit of a row.
    fn labels(&self, row: usize) -> (&str, &str) {
        let (settings, ioa) = (&self.copy.settings, self.copy.points[row].0.ioa());
        match settings.device().zip(self.configured.get(row).copied().flatten()) {
            Some((device, index)) => {
                let point = &device.points[index as usize];
                (&point.name, &point.unit)
            }
            None => settings.labels_beside_device(ioa),
        }
    }

    /// `word` is in lower case.
    fn mentions(&self, row: usize, word: &str) -> bool {
        let (key, value, _) = self.copy.points[row];
        let holds = |text: &str| text.to_lowercase().contains(word);
        let is_digits = word.bytes().all(|digit| digit.is_ascii_digit());
        (is_digits && key.ioa().to_string().starts_with(word))
            || quality::names(value.quality()).any(|name| name.eq_ignore_ascii_case(word))
            || holds(self.labels(row).0)
            || (!is_digits && (holds(&self.copy.settings.name) || type_name(key).contains(word)))
    }

    fn row(&self, row: usize) -> Row<'_> {
        let ((key, value, age_s), (name, unit)) = (self.copy.points[row], self.labels(row));
        let flags: Vec<_> = quality::names(value.quality()).collect();
        let text = value.to_string();
        let number = Object { ioa: Ioa::NONE, data: value.data() }.number(value.type_id);
        Row {
            station: &self.copy.settings.name,
            common_address: self.copy.settings.common_address.0,
            ioa: key.ioa().0,
            type_id: key.family().0,
            type_name: type_name(key),
            name,
            unit,
            value: number.filter(|number| number.is_finite() && age_s.is_some()),
            text: text
                .split(' ')
                .filter(|word| age_s.is_some() && !flags.contains(word))
                .collect::<Vec<_>>()
                .join(" "),
            quality: flags,
            time_tag: self.copy.tags.get(&key).map(ToString::to_string),
            age_s,
        }
    }
}

fn type_name(key: Key) -> &'static str {
    key.family().info().map_or("", |info| info.meaning)
}

impl Table {
    pub async fn copy(source: &Source) -> Result<Self, Failure> {
        let (mut stations, mut next) = (Vec::new(), settings::StationId::FIRST);
        loop {
            let copies = source.ask(|answer| Query::Points(next, answer)).await?;
            let Some(last) = copies.last() else { return Ok(Self(stations)) };
            next = last.settings.id().next();
            stations.extend(copies.into_iter().map(Station::new));
        }
    }

    /// Of all stations, or of the one with this name.
    pub fn signal_lists(&self, wanted: Option<&str>) -> Vec<SignalList> {
        let copies = self.0.iter().map(|station| &station.copy);
        copies
            .filter(|it| wanted.is_none_or(|name| name == it.settings.name))
            .map(SignalList::of)
            .collect()
    }

    /// Every word of the search must be in a point's name, station, type, quality or IOA.
    pub fn search(&self, filter: &Filter) -> Page<'_> {
        let words: Vec<_> =
            filter.search.split_whitespace().take(8).map(str::to_lowercase).collect();
        let wanted = filter.station.as_ref().filter(|name| !name.is_empty());
        let limit = filter.limit.unwrap_or(USUAL_LIMIT).min(MAX_LIMIT);
        let mut page = Page { total: 0, points: Vec::new() };
        for station in
            self.0.iter().filter(|it| wanted.is_none_or(|name| *name == it.copy.settings.name))
        {
            for row in station.order.iter().map(|&row| row as usize) {
                let key = station.copy.points[row].0;
                let matches = filter.ioa.is_none_or(|ioa| ioa == key.ioa().0)
                    && filter.type_id.is_none_or(|type_id| type_id == key.family().0)
                    && words.iter().all(|word| station.mentions(row, word));
                if matches && page.total >= filter.offset && page.points.len() < limit {
                    page.points.push(station.row(row));
                }
                page.total += usize::from(matches);
            }
        }
        page
    }
}
