//! Many points, many stations, and a full journal.

use std::process::Command;
use std::time::Instant;

use tempfile::TempDir;

use crate::farm::Farm;
use crate::field::{Layout, Load};
use crate::master::Master;
use crate::report::{Samples, pause, rate, show, wait_until};
use crate::subject::{Kind, Site, Subject, baseline, free_port};

const POINTS: u32 = 100_000;
/// The journal's default, for each class.
const CAPACITY: u64 = 1_000_000;

/// Each station has `points` floats, each from one register.
fn modbus_site(farm: &Farm, points: u32) -> Subject {
    let (folder, mut list) =
        (TempDir::new().unwrap(), String::from("ioa,name,type,table,address,format\n"));
    for n in 0..points {
        let table = if n < 50_000 { "holding" } else { "input" };
        list += &format!("{},Point number {n},float,{table},{},u16\n", n + 1, n % 50_000);
    }
    std::fs::write(folder.path().join("points.csv"), list).unwrap();
    let station = |(address, n)| {
        let source = format!("modbus: {{address: '{address}', poll: 10s}}, points: points.csv");
        format!("  - {{name: s{n}, common_address: {n}, {source}}}\n")
    };
    let stations: String = farm.addresses.iter().zip(1..).map(station).collect();
    Subject::gateway(Kind::Gateway, 1, &format!("stations:\n{stations}"), folder)
}

pub fn interrogation() {
    let (farm, port) = (Farm::start(1), free_port());
    let mut python = Command::new(baseline("venv/bin/python"));
    let server = concat!(env!("CARGO_MANIFEST_DIR"), "/../baseline/c104_server.py");
    python.args([server.into(), port.to_string(), POINTS.to_string()]);
    let measure = |subject: Subject| {
        let master = Master::start(subject.port, 0);
        master.interrogate(1, 1);
        let times = Samples::of_runs(|| master.interrogate(1, 1) * 1000.0);
        let heard = master.heard();
        let runs = heard.terminations;
        (times, heard.interrogated_octets / runs, heard.interrogated / runs)
    };
    let ours = measure(modbus_site(&farm, POINTS));
    let theirs = measure(Subject::spawn(python, port, TempDir::new().unwrap()));
    show("ms to interrogate 100,000 floats (the baseline is c104)", 1, &ours.0, &theirs.0);
    // With SQ=1 an APDU holds 48 floats of 5 octets, behind 15 octets.
    let least = 5 * POINTS + 15 * POINTS.div_ceil(48);
    println!(
        "octets: gw104 {}, baseline {}, least possible {least}; points: {} and {}",
        ours.1, theirs.1, ours.2, theirs.2
    );
}

/// Both classes, while no master is there.
fn fill_journal(site: &mut Site) {
    site.masters.clear();
    for type_id in [33, 36] {
        let before = site.sent();
        site.set_load(Some(Load { type_id, objects: 16 }));
        wait_until("the journal is full", || site.sent() > before + CAPACITY + 10_000);
    }
    site.set_load(None);
    pause(0.2);
}

fn thirty_two_stations(kind: Kind, points: u32) -> Site {
    Site::start(
        kind,
        Layout { stations: 32, points: points.div_ceil(32), ..Layout::default() },
        1,
        1,
    )
}

pub fn memory() {
    for points in [5000, POINTS] {
        let mut site = thirty_two_stations(Kind::Gateway, points);
        let idle = site.subject.mebibytes("VmHWM");
        fill_journal(&mut site);
        let master = Master::start(site.subject.port, 0);
        wait_until("the backlog is delivered", || master.heard().changes >= 2 * CAPACITY);
        let (full, own) = (site.subject.mebibytes("VmHWM"), site.subject.mebibytes("RssAnon"));
        println!(
            "peak MiB, 32 outstations with {points} points: {idle:.1}; after a full journal {full:.1}, of which {own:.1} is not the program's file"
        );
    }
    let farm = Farm::start(1);
    let subject = modbus_site(&farm, POINTS);
    Master::start(subject.port, 0).interrogate(1, 1);
    println!("peak MiB, 100,000 named Modbus points: {:.1}", subject.mebibytes("VmHWM"));
    println!(
        "peak MiB of the baseline, which has no image: {:.1}",
        thirty_two_stations(Kind::Bridge, 0).subject.mebibytes("VmHWM")
    );
}

pub fn stations() {
    for count in [1000, 10_000] {
        let farm = Farm::start(count);
        let subject = modbus_site(&farm, 100);
        let master = Master::start(subject.port, 0);
        wait_until("every station is polled", || {
            farm.polls.lock().unwrap().iter().all(|it| !it.is_empty())
        });
        pause(1.0);
        let cpu = rate(20.0, || subject.cpu_ns()) / 1e7;
        let (polls, end) = (farm.polls.lock().unwrap(), Instant::now());
        let gaps = polls
            .iter()
            .flat_map(|polls| polls.windows(2))
            .map(|two| (two[1] - two[0]).as_secs_f64());
        let overdue = polls
            .iter()
            .filter(|polls| (end - polls[polls.len() - 1]).as_secs_f64() > 10.5)
            .count();
        let (gaps, memory, events) =
            (Samples::from_iter(gaps), subject.mebibytes("VmHWM"), master.heard().changes);
        println!(
            "{count} stations: seconds between polls {gaps:.2}, {overdue} overdue; {cpu:.2}% of a core; peak {memory:.1} MiB; {events} events"
        );
    }
}

pub fn start() {
    let mut site = thirty_two_stations(Kind::Gateway, 5000);
    fill_journal(&mut site);
    let times = Samples::of_runs(|| {
        site.subject.kill();
        let began = Instant::now();
        site.subject.restart();
        let started = Master::start(site.subject.port, 0).heard().started;
        (started.unwrap() - began).as_secs_f64() * 1000.0
    });
    println!(
        "ms from the start after a kill to STARTDT con, with a full journal in the page cache: {times}"
    );
}

pub fn reads() {
    for count in [2000, 20_000] {
        let (farm, folder) = (Farm::start(1), TempDir::new().unwrap());
        let rows = (0..count).map(|n| format!("{},float,holding,{},u16\n", n + 1, 1 + 3 * n));
        let list = format!("ioa,type,table,address,format\n{}", String::from_iter(rows));
        std::fs::write(folder.path().join("points.csv"), list).unwrap();
        let source =
            format!("modbus: {{address: '{}', poll: 10ms, max_gap: 0}}", farm.addresses[0]);
        let file =
            format!("stations: [{{name: s, common_address: 1, {source}, points: points.csv}}]");
        let subject = Subject::gateway(Kind::Gateway, 1, &file, folder);
        Master::start(subject.port, 0).interrogate(1, 1);
        assert!(farm.reads() >= count, "each point is a read of its own");
        let each = Samples::of_runs(|| {
            let (cpu, reads) = (subject.cpu_ns(), farm.reads());
            pause(1.0);
            (subject.cpu_ns() - cpu) as f64 / 1000.0 / (farm.reads() - reads) as f64
        });
        println!("µs of CPU for one Modbus read, with {count} in the plan: {each}");
    }
}
