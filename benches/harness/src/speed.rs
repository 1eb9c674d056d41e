//! Delay and processor time, on lines that take no wire time.

use std::fs::File;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Instant;

use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};

use crate::field::{Layout, Load};
use crate::report::{RUNS, Samples, compare, pause, rate, show, wait_until};
use crate::subject::{GROUPS, Kind, Site};
use crate::wire::EVENT;

const EVENTS: usize = 600;
const GAP: f64 = 0.004;
const LINES: u8 = 4;
const BALANCED: Layout = Layout { balanced: true, stations: 1, baud: None, points: 0 };

fn delays(written: &[Instant], read: &[Instant]) -> Vec<f64> {
    assert_eq!(written.len(), read.len());
    written.iter().zip(read).map(|(from, to)| (*to - *from).as_secs_f64() * 1e6).collect()
}

fn delays_of_one_run(kind: Kind) -> Vec<f64> {
    let site = Site::start(kind, BALANCED, 1, 1);
    pause(0.2);
    site.fields[0].state().data_times = Some(Vec::new());
    site.masters[0].heard().times = Some(Vec::new());
    for count in 1..=EVENTS {
        site.fields[0].send_one(EVENT);
        pause(GAP);
        // Two that are under way together could share an ASDU.
        wait_until("the event comes", || site.changes() == count as u64);
    }
    let (field, master) = (site.fields[0].state(), site.masters[0].heard());
    delays(field.data_times.as_ref().unwrap(), master.times.as_ref().unwrap())
}

pub fn latency() {
    // By turns, so that both meet the same moods of the machine.
    let runs = [(); RUNS].map(|()| [Kind::Gateway, Kind::Bridge].map(delays_of_one_run));
    let [ours, theirs] =
        [0, 1].map(|side| Samples::from_iter(runs.iter().flat_map(|run| run[side].clone())));
    let floor = bare_copy();
    show("µs from the last serial octet to the master", 0, &ours, &theirs);
    let [ours, theirs, least] = [&ours, &theirs, &floor].map(|samples| samples.quantile(0.99));
    println!("p99: gw104 {ours:.0}, baseline {theirs:.0}; a bare copy {floor:.0}, p99 {least:.0}");
}

/// A thread that copies octets from a pseudo-terminal to a socket.
fn bare_copy() -> Samples {
    let pty = nix::pty::openpty(None, None).unwrap();
    let mut settings = tcgetattr(&pty.slave).unwrap();
    cfmakeraw(&mut settings);
    tcsetattr(&pty.slave, SetArg::TCSANOW, &settings).unwrap();
    let (mut line, mut port) = (File::from(pty.master), File::from(pty.slave));
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut upstream = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    upstream.set_nodelay(true).unwrap();
    std::thread::spawn(move || {
        let mut frame = [0; 24];
        while port.read_exact(&mut frame).and_then(|()| upstream.write_all(&frame)).is_ok() {}
    });
    let (mut master, _) = listener.accept().unwrap();
    let reading = std::thread::spawn(move || {
        Vec::from_iter(
            (0..EVENTS).map(|_| master.read_exact(&mut [0; 24]).map(|()| Instant::now()).unwrap()),
        )
    });
    let written = Vec::from_iter((0..EVENTS).map(|_| {
        pause(GAP);
        let now = Instant::now();
        line.write_all(&[0; 24]).map(|()| now).unwrap()
    }));
    delays(&written, &reading.join().unwrap()).into_iter().collect()
}

pub fn idle() {
    compare("% of a core with one idle balanced line", 4, |kind| {
        let site = Site::start(kind, Layout { baud: Some(9600), ..BALANCED }, 1, 1);
        pause(0.3);
        // Long enough for one link test.
        let seconds = if kind == Kind::Bridge { 1.0 } else { 5.0 };
        Samples::of_runs(|| rate(seconds, || site.subject.cpu_ns()) / 1e7)
    });
}

pub fn changes() {
    let untimed = |objects| Load { type_id: 13, objects };
    for (what, load, stations, groups) in [
        ("untimed, 1 a frame", untimed(1), 1, 1),
        ("untimed, 30 a frame", untimed(30), 1, 1),
        ("journaled, 1 a frame", EVENT, 1, 1),
        ("journaled, 1 a frame, 16 stations a line", EVENT, 16, 1),
        ("journaled, 16 a frame, 16 stations a line", Load { type_id: 36, objects: 16 }, 16, 1),
        ("untimed, 1 a frame, 8 groups", untimed(1), 1, GROUPS),
        ("journaled, 1 a frame, 16 stations a line, 8 groups", EVENT, 16, GROUPS),
    ] {
        let [ours, theirs] = [Kind::Gateway, Kind::Bridge].map(|kind| {
            let site = Site::start(kind, Layout { stations, ..Layout::default() }, LINES, groups);
            let cpu = site.subject.cpu_ns();
            site.set_load(Some(load));
            let rates = Samples::of_runs(|| rate(0.7, || site.changes()));
            site.set_load(None);
            let each = (site.subject.cpu_ns() - cpu) as f64 / 1000.0 / site.sent() as f64;
            pause(0.2);
            while rate(0.1, || site.changes()) > 0.0 {}
            (rates, each, site.sent().saturating_sub(site.changes()))
        });
        show(&format!("changes a second on {LINES} lines, {what}"), 0, &ours.0, &theirs.0);
        println!(
            "  µs of CPU each: gw104 {:.1}, baseline {:.1}; not received: {} and {}",
            ours.1, theirs.1, ours.2, theirs.2
        );
    }
}
