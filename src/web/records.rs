//! The sequence of events and the audit: named, searched, paged and exported.

use std::collections::HashMap;
use std::sync::Arc;

use axum::Json;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};

use super::query::{Query, Source};
use super::snapshots::Failure;
use crate::asdu::{Cp56, Object};
use crate::gateway::RecentEvent;
use crate::journal::{Class, Record};
use crate::settings::Labels;
use crate::util::log;
use crate::util::text::spreadsheet;

const PAGE: usize = 100;
/// An event may hold over a hundred objects.
const MAX_ROWS: usize = 20_000;

#[derive(Deserialize)]
pub struct Filter {
    #[serde(default)]
    search: String,
    #[serde(default)]
    offset: usize,
    /// `csv` for all that match, as a file.
    #[serde(default)]
    format: String,
}

#[derive(Serialize)]
struct Row {
    time: String,
    station: String,
    ioa: Option<u32>,
    name: String,
    text: String,
}

#[derive(Serialize)]
struct Page<'a> {
    total: usize,
    rows: Vec<&'a Row>,
}

/// Newest first.
pub struct Records(Vec<Row>);

impl Row {
    fn cells(&self) -> [String; 5] {
        let ioa = self.ioa.map(|ioa| ioa.to_string()).unwrap_or_default();
        [self.time.clone(), self.station.clone(), ioa, self.name.clone(), self.text.clone()]
    }
}

impl Records {
    pub async fn of_events(source: &Source) -> Result<Self, Failure> {
        let mut events = source.ask(Query::Events).await?;
        events.reverse();
        events.sort_by_key(|event| std::cmp::Reverse(event.record.seq));
        let (mut labels, mut rows, mut counts) = (HashMap::new(), Vec::new(), HashMap::new());

        for RecentEvent { record: Record { asdu, .. }, station, former_station } in &events {
            let count = counts.entry(Class::of(asdu.type_id) as usize).or_insert(0);
            *count += asdu.count();
            if *count > MAX_ROWS / 2 {
                continue;
            }
            let labels = station
                .as_ref()
                .map(|it| &*labels.entry(Arc::as_ptr(it)).or_insert_with(|| Labels::of(it)));
            for object in asdu.objects().rev() {
                let (name, unit) = labels.map(|it| it.get(object.ioa, false)).unwrap_or_default();
                let tag = asdu.type_id.tag().and(Cp56::at_end_of(object.data));
                let untimed = Object { data: object.untimed(asdu.type_id), ..object };
                let value = untimed.fields(asdu.type_id).to_string();
                let (number, flags) = value.trim().split_once(' ').unwrap_or((value.trim(), ""));
                let parts = [number, unit, flags, if asdu.test { "test" } else { "" }];
                rows.push(Row {
                    time: tag.map(|tag| tag.to_string()).unwrap_or_default(),
                    station: station
                        .as_ref()
                        .map_or_else(|| former_station.clone(), |it| it.name.clone()),
                    ioa: Some(object.ioa.0),
                    name: name.into(),
                    text: Vec::from_iter(parts.into_iter().filter(|it| !it.is_empty())).join(" "),
                });
            }
        }
        Ok(Self(rows))
    }

    pub fn of_audit() -> Self {
        let row = |line: Arc<log::Line>| Row {
            time: format!("{:.3}", line.time),
            station: line.station.clone(),
            ioa: line.ioa,
            name: line.point.clone(),
            text: line.message.trim_start_matches("audit: ").into(),
        };
        Self(log::recent().into_iter().rev().filter(|line| line.is_audit).map(row).collect())
    }

    /// Every word of the search must be somewhere in a row.
    pub fn answer(&self, filter: &Filter) -> Response {
        let words: Vec<_> =
            filter.search.split_whitespace().take(8).map(str::to_lowercase).collect();
        let matches = |row: &&Row| {
            let text =
                if words.is_empty() { String::new() } else { row.cells().join(" ").to_lowercase() };
            words.iter().all(|word| text.contains(word))
        };
        let matching: Vec<_> = self.0.iter().filter(matches).collect();
        if filter.format == "csv" {
            let headings = ["time", "station", "ioa", "name", "text"].map(String::from);
            let file =
                spreadsheet([headings].into_iter().chain(matching.iter().map(|row| row.cells())));
            return ([(header::CONTENT_TYPE, "text/csv; charset=utf-8")], file).into_response();
        }
        let rows = matching.iter().copied().skip(filter.offset).take(PAGE).collect();
        Json(Page { total: matching.len(), rows }).into_response()
    }
}
