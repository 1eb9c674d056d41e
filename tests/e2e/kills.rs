//! SIGKILL under load: 25 times in each of four settings.

use std::thread;
use std::time::Duration;

use crate::support::{Config, Line, Profile, Series, wait_until};

const KILLS: usize = 25;
const EVENTS: Series = Series::STATES;
/// The outstation holds this many at each start, so that the kill finds the line busy.
const LOAD: usize = 200;

const UNBALANCED: Profile = Profile { keys: "baud: 115200", ..Profile::UNBALANCED };
const BALANCED: Profile = Profile { balanced: true, ..UNBALANCED };

#[derive(PartialEq)]
enum Masters {
    Connected,
    Absent,
}

struct Dice(u64);

impl Dice {
    fn below(&mut self, limit: u64) -> u64 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.0 >> 33) % limit
    }
}

fn assert_kills_lose_nothing(profile: Profile, masters: Masters, mut dice: Dice) {
    let line = Line::serial(profile);
    let rtu = line.outstation(1);
    let mut gateway = Config::new().line(&line).outstation(513, &rtu).start();
    let (mut queued, mut connections) = (0, Vec::new());

    for _ in 0..KILLS {
        let master = (masters == Masters::Connected).then(|| gateway.master());
        let more = LOAD.saturating_sub(rtu.unconfirmed()) as u32 + 20;
        let target = rtu.confirmed("21 ..").len() + 1 + dice.below(10) as usize;
        EVENTS.queue(&rtu, queued..queued + more);
        queued += more;
        wait_until("events flow", || rtu.confirmed("21 ..").len() >= target);
        thread::sleep(Duration::from_micros(dice.below(5000)));
        gateway.restart();
        if let Some(master) = master {
            master.wait_until_closed();
            connections.push(EVENTS.received(&master));
        }
    }
    EVENTS.send(&rtu, queued..queued + 1);
    connections.push(EVENTS.received_up_to(&gateway.master(), queued));

    let mut next = 0;
    for received in &connections {
        assert!(received.is_sorted(), "out of order: {received:?}");
        for &number in received {
            assert!(number <= next, "event {next} was confirmed and lost");
            next = next.max(number + 1);
        }
    }
    assert_eq!(next as usize, rtu.confirmed("21 ..").len());
    if masters == Masters::Absent {
        let repeats = connections[0].len() - next as usize;
        assert!(repeats <= KILLS, "{repeats} repeats, but a kill finds only one frame in flight");
    }
}

#[test]
fn an_unbalanced_line_loses_nothing_while_a_master_is_connected() {
    assert_kills_lose_nothing(UNBALANCED, Masters::Connected, Dice(1));
}

#[test]
fn an_unbalanced_line_loses_nothing_while_no_master_is_connected() {
    assert_kills_lose_nothing(UNBALANCED, Masters::Absent, Dice(2));
}

#[test]
fn a_balanced_line_loses_nothing_while_a_master_is_connected() {
    assert_kills_lose_nothing(BALANCED, Masters::Connected, Dice(3));
}

#[test]
fn a_balanced_line_loses_nothing_while_no_master_is_connected() {
    assert_kills_lose_nothing(BALANCED, Masters::Absent, Dice(4));
}
