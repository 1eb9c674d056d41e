//! How well a paced line is used.

use std::time::Instant;

use crate::field::{Layout, Load};
use crate::report::{RUNS, Samples, compare, pause, rate, show, wait_until};
use crate::subject::{Kind, Site};

pub const EVENT: Load = Load { type_id: 30, objects: 1 };

fn paced(baud: u32, stations: u8) -> Layout {
    Layout { stations, baud: Some(baud), ..Layout::default() }
}

/// Events at the master, in percent of what the wire could carry.
fn share_of_wire(kind: Kind, layout: Layout) -> Samples {
    let site = Site::start(kind, layout, 1, 1);
    site.set_load(Some(EVENT));
    pause(0.3);
    Samples::of_runs(|| {
        site.masters[0].heard().times = Some(Vec::new());
        pause(1.5);
        let times = site.masters[0].heard().times.take().unwrap();
        let each = (times[times.len() - 1] - times[0]).as_secs_f64() / (times.len() - 1) as f64;
        let state = site.fields[0].state();
        let bits = 11 * (state.data_len + state.short_len);
        100.0 * bits as f64 / f64::from(layout.baud.unwrap()) / each
    })
}

pub fn events() {
    for (baud, balanced, stations) in [
        (9600, false, 1),
        (9600, false, 4),
        (115_200, false, 1),
        (115_200, false, 4),
        (9600, true, 1),
        (115_200, true, 1),
    ] {
        let mode =
            if balanced { "balanced".into() } else { format!("unbalanced, {stations} stations") };
        let layout = Layout { balanced, ..paced(baud, stations) };
        let ours = if balanced { Kind::ShortAck } else { Kind::Gateway };
        let [ours, syncing, theirs] =
            [ours, Kind::SyncingBridge, Kind::Bridge].map(|kind| share_of_wire(kind, layout));
        show(&format!("% of the wire limit, {baud} bit/s, {mode}"), 1, &ours, &theirs);
        println!("  the baseline, waiting for one sync an event: {syncing}");
        if balanced {
            let share = share_of_wire(Kind::Gateway, layout);
            println!("  gw104 without `ack_with_e5`, against the lower limit of that: {share}");
        }
    }
}

pub fn slow_sync() {
    for stations in [1, 4] {
        let share = share_of_wire(Kind::SlowDisk, paced(9600, stations));
        println!(
            "% of the wire limit with syncs of 10 ms, 9600 bit/s, {stations} stations: {share}"
        );
    }
}

pub fn dead_stations() {
    compare("% of answered polls lost when 4 of 16 stations die", 1, |kind| {
        let site = Site::start(kind, paced(115_200, 16), 1, 1);
        let polls = |seconds| rate(seconds, || site.fields[0].state().polls_answered);
        let before = polls(1.5);
        site.fields[0]
            .state()
            .stations
            .iter_mut()
            .step_by(4)
            .for_each(|station| station.dead = true);
        // The retries that find them dead.
        pause(6.0);
        Samples::of_runs(|| 100.0 * (1.0 - polls(4.6) / before))
    });
}

pub fn command_delay() {
    let [ours, theirs] = [Kind::Gateway, Kind::Bridge].map(|kind| {
        let site = Site::start(kind, paced(9600, 32), 1, 1);
        site.set_load(Some(EVENT));
        let (field, mut overtaken) = (&site.fields[0], 0);
        let count = if kind == Kind::Bridge { 3 * RUNS } else { 20 * RUNS };
        let delays = (0..count).map(|n| {
            pause(0.060 + (n * 7 % 29) as f64 / 1000.0);
            let (began, seen) = (Instant::now(), field.state().frames_seen);
            site.masters[0].send(&[45, 1, 6, 0, 1 + (n * 11 % 32) as u8, 0, 200, 0, 0, 1]);
            wait_until("the command is on the wire", || field.state().commands.len() > n);
            let (at, frames) = field.state().commands[n];
            overtaken = overtaken.max(frames - seen);
            (at - began).as_secs_f64() * 1000.0
        });
        let delays: Samples = delays.collect();
        (delays, overtaken)
    });
    show(
        "ms from a command to the wire, where an exchange of 27 octets takes 30.9",
        1,
        &ours.0,
        &theirs.0,
    );
    println!("most frames that began before it: gw104 {}, baseline {}", ours.1, theirs.1);
}
