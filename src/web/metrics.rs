//! The overview, for Prometheus.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

use crate::engine::{Attention, GroupOverview, LineStatus, Overview, StationOverview};

pub const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

type Labels = Vec<(&'static str, String)>;

struct Metrics(Registry);

impl Metrics {
    fn gauge(&mut self, name: &str, help: &str, values: impl IntoIterator<Item = (Labels, u64)>) {
        let family = Family::<Labels, Gauge>::default();
        values
            .into_iter()
            .for_each(|(labels, value)| _ = family.get_or_create(&labels).set(value as i64));
        self.0.register(name, help, family);
    }

    fn counter(&mut self, name: &str, help: &str, values: impl IntoIterator<Item = (Labels, u64)>) {
        let family = Family::<Labels, Counter>::default();
        values
            .into_iter()
            .for_each(|(labels, value)| _ = family.get_or_create(&labels).inc_by(value));
        self.0.register(name, help, family);
    }
}

fn label(key: &'static str, value: &str) -> Labels {
    vec![(key, value.into())]
}

pub fn encode(overview: &Overview) -> String {
    let Overview { attention, journal, lines, stations, groups, .. } = overview;
    let one = |value: u64| [(Labels::new(), value)];
    let lines = |value: fn(&LineStatus) -> u64| {
        lines.iter().map(move |it| (label("line", &it.name), value(&it.status)))
    };
    let stations = |value: fn(&StationOverview) -> u64| {
        stations.iter().map(move |it| (label("station", &it.name), value(it)))
    };
    let groups = |value: fn(&GroupOverview) -> u64| {
        groups.iter().map(move |it| (label("group", &it.name), value(it)))
    };
    let waiting = [("states", journal.states), ("measurements", journal.measurements)];

    let mut all = Metrics(Registry::with_prefix("gw104"));
    all.gauge("uptime_seconds", "Time since the start", one(overview.uptime_s.into()));
    all.gauge("attention_entries", "How many things need attention", one(attention.len() as u64));
    let subject = |it: &Attention| {
        [label("kind", &it.kind), label("subject", &it.subject), label("code", &it.code)].concat()
    };
    all.gauge(
        "attention",
        "1 for each thing that needs attention",
        attention.iter().map(|it| (subject(it), 1)),
    );
    all.gauge("clock_set", "1 if the clock has been set", one(overview.clock_set.into()));
    all.gauge(
        "journal_events",
        "Events that wait",
        waiting.map(|(class, n)| (label("class", class), n)),
    );
    all.gauge("journal_capacity", "Events of each class", one(journal.capacity));
    all.counter("journal_dropped", "Events lost to overflow", one(journal.dropped));
    all.gauge(
        "journal_fault",
        "1 if the disk takes no writes",
        one(journal.fault.is_some().into()),
    );
    all.gauge("line_open", "1 if the port is open", lines(|it| (it.state == "open").into()));
    all.counter("line_frames_sent", "Frames sent", lines(|it| it.frames_sent));
    all.counter("line_frames_received", "Frames received", lines(|it| it.frames_received));
    all.counter("line_timeouts", "Requests with no answer", lines(|it| it.timeouts));
    all.counter("line_gaps", "Frames missed while listening", lines(|it| it.gaps.unwrap_or(0)));
    all.counter("line_errors", "Bad frames and port failures", lines(|it| it.faults.errors));
    all.gauge("station_online", "1 if it answers", stations(|it| (it.state == "online").into()));
    all.gauge("station_points", "Monitored points", stations(|it| it.points as u64));
    all.gauge(
        "station_stale_points",
        "Points with no fresh value",
        stations(|it| it.stale_points as u64),
    );
    all.counter("station_errors", "Outages and faults", stations(|it| it.faults.errors));
    all.counter(
        "station_unusable_frames",
        "Frames that did not fit the settings",
        stations(|it| it.unusable_frames),
    );
    all.gauge(
        "station_kept_frames",
        "Frames that wait for settings that fit",
        stations(|it| it.kept_frames as u64),
    );
    all.counter(
        "station_lost_frames",
        "Kept frames dropped for lack of room",
        stations(|it| it.lost_frames),
    );
    all.gauge("group_started", "1 if it takes data", groups(|it| (it.state == "started").into()));
    all.gauge("group_connections", "Open connections", groups(|it| it.connections.len() as u64));
    all.gauge("group_backlog", "Records not acknowledged", groups(|it| it.backlog));
    all.counter("group_errors", "Protocol faults", groups(|it| it.faults.errors));

    let mut text = String::new();
    _ = prometheus_client::encoding::text::encode(&mut text, &all.0);
    text
}
