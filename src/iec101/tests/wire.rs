//! A line against outstations, over a wire that loses, damages and delays frames.

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

const EVENTS: u32 = 20;
const COMMANDS: u32 = 20;

#[derive(Clone, Copy, Debug)]
enum Fate {
    Passed,
    Lost,
    Flipped(usize),
    CutShort(usize),
    /// In milliseconds.
    Delayed(u64),
}

fn fate() -> impl Strategy<Value = Fate> {
    prop_oneof![
        10 => Just(Fate::Passed),
        1 => Just(Fate::Lost),
        1 => (0..1000usize).prop_map(Fate::Flipped),
        1 => (0..1000usize).prop_map(Fate::CutShort),
        // There and back, this is past the timeout and within the guard.
        3 => (0..300u64).prop_map(Fate::Delayed),
    ]
}

/// One direction. Frames do not overtake each other, and pass unharmed once the fates run out.
struct Wire {
    fates: std::vec::IntoIter<Fate>,
    in_flight: VecDeque<(Instant, Vec<u8>)>,
}

impl Wire {
    fn new(fates: Vec<Fate>) -> Self {
        Self { fates: fates.into_iter(), in_flight: VecDeque::new() }
    }

    fn carry(&mut self, mut octets: Vec<u8>, now: Instant) {
        let length = octets.len();
        let mut arrival = now + ms(length as u64);
        match self.fates.next().unwrap_or(Fate::Passed) {
            Fate::Passed => {}
            Fate::Lost => return,
            Fate::Flipped(bit) => octets[bit / 8 % length] ^= 1 << (bit % 8),
            Fate::CutShort(kept) => octets.truncate(kept % length),
            Fate::Delayed(delay) => arrival += ms(delay),
        }
        self.in_flight.push_back((arrival, octets));
    }

    fn next_arrival(&self) -> Option<Instant> {
        self.in_flight.front().map(|(arrival, _)| *arrival)
    }

    fn arrived(&mut self, now: Instant) -> Option<Vec<u8>> {
        self.in_flight.pop_front_if(|(arrival, _)| *arrival <= now).map(|(_, octets)| octets)
    }
}

struct Bench {
    master: Master,
    outstations: Vec<Outstation>,
    down: Wire,
    up: Wire,
}

impl Bench {
    fn step(&mut self, limit: Instant) {
        let now = self.master.now;
        for frame in self.master.frames.drain(..) {
            self.down.carry(hex(&frame), now);
        }
        for outstation in &mut self.outstations {
            while let Some(octets) = outstation.poll_transmit(now) {
                self.up.carry(octets, now);
            }
        }
        let times = [self.master.line.next_deadline(), self.down.next_arrival()];
        let times = self.outstations.iter().map(Outstation::next_deadline).chain(times);
        let now =
            times.chain([self.up.next_arrival()]).flatten().fold(limit, Instant::min).max(now);
        self.master.pass(now - self.master.now);
        if let Some(octets) = self.up.arrived(now) {
            self.master.receive(&to_hex(&octets));
        }
        let arrived = self.down.arrived(now);
        for outstation in &mut self.outstations {
            outstation.handle_timeout(now);
            arrived.iter().for_each(|octets| outstation.handle_bytes(octets, now));
        }
    }

    fn is_up(&self, address: LinkAddress) -> bool {
        let last = self.master.events.iter().rev().find(
            |event| matches!(event, Event::Up(link) | Event::Down(link, _) if *link == address),
        );
        matches!(last, Some(Event::Up(_)))
    }

    fn run(&mut self, time: Duration) {
        let end = self.master.now + time;
        while self.master.now < end {
            self.step(end);
        }
    }
}

/// Every event comes in order, and twice only across a reset that `may_repeat` allows for.
fn check_events(events: &[Event], address: LinkAddress, mode: Mode) {
    let (mut next, mut may_repeat) = (0, false);
    for happened in events {
        match happened {
            Event::Up(link) if *link == address => may_repeat = true,
            Event::Received { link, asdu } if *link == address => {
                if *asdu == event(next) {
                    next += 1;
                } else {
                    // A balanced outstation resets its direction without the master's Up.
                    assert!(may_repeat || mode == Mode::Balanced, "{asdu} came again");
                    assert_eq!(*asdu, event(next.wrapping_sub(1)));
                }
                may_repeat = false;
            }
            _ => {}
        }
    }
    assert_eq!(next, EVENTS);
}

/// Each command has one outcome, which is true, and arrives at most once and in order.
fn check_commands(events: &[Event], address: LinkAddress, outstation: &mut Outstation) {
    let arrived = std::iter::from_fn(|| outstation.poll_received());
    let arrived: Vec<u128> = arrived.map(|asdu| asdu.first().ioa.0.into()).collect();
    assert!(arrived.is_sorted_by(|earlier, later| earlier < later), "{arrived:?}");
    let mut tickets = Vec::new();
    for happened in events {
        let Event::Sent { link, ticket, result } = happened else { continue };
        if *link == address {
            tickets.push(*ticket);
            if !result.as_ref().is_err_and(SendError::may_have_arrived) {
                assert_eq!(arrived.contains(ticket), result.is_ok(), "command {ticket}");
            }
        }
    }
    tickets.sort_unstable();
    assert_eq!(tickets, Vec::from_iter(0..=u128::from(COMMANDS)));
    assert_eq!(arrived.last(), Some(&COMMANDS.into()), "the link did not recover");
}

fn exchange(mode: Mode, links: &[LinkAddress], with_e5: bool, down: Vec<Fate>, up: Vec<Fate>) {
    let outstations = links.iter().map(|link| {
        let mut outstation = Outstation::new(settings(mode), *link);
        outstation.acknowledge_with_e5(with_e5);
        (0..EVENTS).for_each(|ioa| assert!(outstation.send(Class::One, event(ioa))));
        outstation
    });
    let master = Master::open(settings(mode), false, links);
    let (down, up) = (Wire::new(down), Wire::new(up));
    let mut bench = Bench { master, outstations: outstations.collect(), down, up };
    for ioa in 0..COMMANDS {
        bench.run(ms(300));
        links.iter().for_each(|link| bench.master.send(*link, ioa, true, ms(2000)));
    }
    (bench.down.fates, bench.up.fates) = Default::default();
    bench.run(ms(4000));
    // A station that failed in its start-up is probed again only after nine times as long.
    for _ in 0..60 {
        if !links.iter().all(|link| bench.is_up(*link)) {
            bench.run(ms(1000));
        }
    }
    links.iter().for_each(|link| bench.master.command(*link, COMMANDS));
    bench.run(ms(2000));
    for (link, outstation) in links.iter().zip(&mut bench.outstations) {
        assert_eq!(outstation.queued(), 0);
        check_events(&bench.master.events, *link, mode);
        check_commands(&bench.master.events, *link, outstation);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 50, ..seeded() })]

    #[test]
    fn a_bad_bus_loses_no_event_and_repeats_no_command(
        with_e5: bool, down in vec(fate(), 0..100), up in vec(fate(), 0..100),
    ) {
        exchange(Mode::Unbalanced, &[ONE, TWO], with_e5, down, up);
    }

    #[test]
    fn a_bad_balanced_line_loses_no_event_and_repeats_no_command(
        with_e5: bool, down in vec(fate(), 0..100), up in vec(fate(), 0..100),
    ) {
        exchange(Mode::Balanced, &[ONE], with_e5, down, up);
    }
}

/// The last five octets of this event look like an ACK.
const BEFORE_THE_LOOKALIKE: &str = "68 0B 0B 68 08 01 0B 01 03 01 D7 00";
const LOOKALIKE: &str = "10 00 01 01 16";

#[test]
fn a_frame_that_was_cut_short_is_not_completed_by_the_next_one() {
    let mut master = Master::polling_one();
    master.receive(BEFORE_THE_LOOKALIKE);
    master.pass(ms(100));
    master.receive(LOOKALIKE);
    let cut_short = Fault::Damaged(Damage::CutShort(Control(8)));
    assert_eq!(master.take_events(), [Event::Fault(cut_short)]);
}

#[test]
fn a_frame_whose_end_looks_like_a_frame_is_taken_if_it_comes_without_a_pause() {
    let mut master = Master::polling_one();
    master.receive(BEFORE_THE_LOOKALIKE);
    master.pass(ms(5));
    master.receive(LOOKALIKE);
    assert!(matches!(master.take_events()[..], [Event::Received { .. }]));
}
