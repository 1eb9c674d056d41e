//! What the journal writes, and how fast it is emptied.

use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::farm::Farm;
use crate::field::Layout;
use crate::master::Master;
use crate::report::{pause, rate, wait_until};
use crate::subject::{Kind, Site, Subject};
use crate::wire::EVENT;

const CHANGES: u64 = 2000;
const BACKLOG: u64 = 100_000;
const ROUND_TRIP: Duration = Duration::from_millis(300);
/// Until the cursors have been written.
const SETTLING: f64 = 6.0;

pub fn modbus_writes() {
    for (what, keys) in [("default", ""), ("never", "journal: {hold_measurements: never}\n")] {
        let farm = Farm::start(1);
        let file = format!("{keys}stations:\n{}", farm.meter("10ms"));
        let subject = Subject::gateway(Kind::Gateway, 2, &file, TempDir::new().unwrap());
        let masters = [0, 1].map(|group| Master::start(subject.port, group));
        // The changes from before the masters came are written.
        pause(SETTLING);
        let (bytes, changes) = (subject.disk_bytes(), masters[1].heard().changes);
        wait_until("the changes come", || masters[1].heard().changes >= changes + CHANGES);
        let written = subject.disk_bytes() - bytes;
        println!("bytes to the disk for {CHANGES} changes, `hold_measurements` {what}: {written}");
    }
}

/// With the events of an outage waiting, and a master that has just come back.
fn after_an_outage(kind: Kind, lines: u8, events: u64) -> (Site, Master) {
    let mut site = Site::start(kind, Layout { stations: 1, ..Layout::default() }, lines, 1);
    site.masters.clear();
    site.set_load(Some(EVENT));
    wait_until("the events are stored", || site.sent() >= events);
    site.set_load(None);
    pause(0.2);
    let master = Master::far_away(site.subject.port, 0, ROUND_TRIP);
    (site, master)
}

pub fn backlog() {
    let (_site, master) = after_an_outage(Kind::Gateway, 1, BACKLOG);
    let began = Instant::now();
    for share in [2, 1] {
        wait_until("the backlog comes", || master.heard().changes >= BACKLOG / share);
    }
    let (seconds, frames) = (began.elapsed().as_secs_f64(), master.heard().frames);
    println!(
        "seconds for {BACKLOG} waiting events of one station: {seconds:.0}, in {frames} ASDUs"
    );
    for (what, kind, lines) in [
        ("with `pack_events: false`", Kind::Unpacked, 1),
        ("of 4 stations by turns", Kind::Gateway, 4),
    ] {
        let (_site, master) = after_an_outage(kind, lines, BACKLOG / 5);
        pause(ROUND_TRIP.as_secs_f64() / 2.0);
        let projected = BACKLOG as f64 / rate(9.0, || master.heard().changes);
        let ratio = projected / seconds;
        println!("  {what}, at the rate of 9 s: {projected:.0}, or {ratio:.1} times as long");
    }
}
