//! Half an hour of load with faults. Memory and descriptors should stay flat.

use std::io::Write;
use std::net::TcpStream;
use std::process::Command;

use crate::farm::Farm;
use crate::field::{Layout, Load};
use crate::master::Master;
use crate::report::{pause, wait_until};
use crate::subject::{Kind, Site};

const ROUNDS: usize = 360;

pub fn run() {
    let layout = Layout { stations: 8, baud: Some(115_200), points: 150, ..Layout::default() };
    let farm = Farm::start(1);
    let mut site = Site::with_others(Kind::Gateway, layout, 2, 2, &farm.meter("20ms"));
    site.set_load(Some(Load { type_id: 33, objects: 4 }));
    site.fields[0].state().damage_every = Some(97);
    for round in 0..ROUNDS {
        // A station dies, a master leaves, strangers and nonsense come, and the file is reloaded.
        site.fields[1].state().stations[round % 8].dead = true;
        site.masters.pop();
        for _ in 0..50 {
            _ = TcpStream::connect(("127.0.0.1", site.subject.port))
                .and_then(|mut it| it.write_all(b"nonsense"));
        }
        Command::new("kill").args(["-HUP", &site.subject.pid().to_string()]).status().unwrap();
        pause(2.5);
        site.fields[1].state().stations[round % 8].dead = false;
        site.masters.push(Master::start(site.subject.port, 1));
        site.masters[0].send(&[100, 1, 6, 0, 0xFF, 0xFF, 0, 0, 0, 20]);
        pause(2.5);
        if round % 12 == 11 {
            let (memory, descriptors) =
                (site.subject.mebibytes("VmRSS"), site.subject.descriptors());
            let (seconds, own) = (5 * (round + 1), site.subject.mebibytes("RssAnon"));
            println!(
                "after {seconds} s: {memory:.1} MiB, {own:.2} of its own; {descriptors} descriptors"
            );
        }
    }
    site.set_load(None);
    let highest =
        || site.masters[0].heard().numbers.values().map(|it| u64::from(it.0)).sum::<u64>();
    wait_until("the last events come", || highest() == site.sent());
    let skipped: u32 = site.masters[0].heard().numbers.values().map(|it| it.1).sum();
    println!("{} events, of which the master that stayed missed {skipped}", site.sent());
}
