//! How busy a line is, and how quick each link or unit on it. Only people read these figures.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

const LOAD_PERIOD: Duration = Duration::from_secs(5);

#[derive(Debug, Default, Deserialize, Serialize)]
pub struct Timing {
    pub last_contact_s: Option<u64>,
    /// From the start of the last request to the end of its answer.
    pub response_ms: Option<u64>,
    /// Between its last two polls.
    pub cycle_ms: Option<u64>,
    /// Requests that got no answer in time.
    #[serde(default)]
    pub retries: u64,
}

#[derive(Default)]
struct Peer {
    heard: Option<Instant>,
    response: Option<Duration>,
    /// The lowest of its polls, and when that was last made.
    round: Option<(usize, Instant)>,
    cycle: Option<Duration>,
    retries: u64,
}

#[derive(Default)]
pub struct Pace {
    /// By link address or unit.
    peers: BTreeMap<u16, Peer>,
    /// Who was asked last, and when if its answer is still out.
    asked: Option<(u16, Option<Instant>)>,
    /// The line's counts of answers and timeouts at the last look.
    counted: (u64, u64),
    /// Since when octets have been counted, and how many went out and came in.
    period: Option<(Instant, [usize; 2])>,
    last_rates: Option<[f64; 2]>,
}

impl Pace {
    pub fn handle_request(&mut self, address: u16, now: Instant) {
        self.asked = Some((address, Some(now)));
    }

    /// `poll` tells the peer's polls apart. A cycle runs from the lowest to the lowest.
    pub fn handle_poll(&mut self, address: u16, poll: usize, now: Instant) {
        let peer = self.peers.entry(address).or_default();
        if peer.round.is_none_or(|(lowest, _)| poll <= lowest) {
            let last = peer.round.replace((poll, now));
            peer.cycle = last.filter(|it| it.0 == poll).map(|(_, at)| now - at);
        }
    }

    /// A reload has given it other polls.
    pub fn forget_polls(&mut self) {
        self.peers.values_mut().for_each(|peer| peer.round = None);
    }

    pub fn handle_counts(&mut self, counts @ (answers, timeouts): (u64, u64), now: Instant) {
        let before = std::mem::replace(&mut self.counted, counts);
        let Some((address, since)) = self.asked.as_mut().filter(|_| before != counts) else {
            return;
        };
        let (peer, since) = (self.peers.entry(*address).or_default(), since.take());
        peer.retries += u64::from(timeouts > before.1);
        if answers > before.0 {
            peer.heard = Some(now);
            peer.response = since.map(|since| now - since).or(peer.response);
        }
    }

    pub fn handle_octets(&mut self, count: usize, is_received: bool, now: Instant) {
        if let Some(rates) = self.rates_of_whole_period(now) {
            (self.last_rates, self.period) = (Some(rates), None);
        }
        self.period.get_or_insert((now, [0; 2])).1[usize::from(is_received)] += count;
    }

    fn rates_of_whole_period(&self, now: Instant) -> Option<[f64; 2]> {
        let (began, octets) = self.period.filter(|(began, _)| now - *began >= LOAD_PERIOD)?;
        Some(octets.map(|count| count as f64 / (now - began).as_secs_f64()))
    }

    /// In percent of the time. `is_duplex`: the busier direction counts, and not the sum.
    pub fn load(&self, character_time: Duration, is_duplex: bool, now: Instant) -> Option<u8> {
        let [sent, received] = self.rates_of_whole_period(now).or(self.last_rates)?;
        let rate = if is_duplex { sent.max(received) } else { sent + received };
        Some((100.0 * rate * character_time.as_secs_f64()).round().min(100.0) as u8)
    }

    pub fn timing(&self, address: u16, now: Instant) -> Timing {
        let millis = |time: Duration| time.as_millis() as u64;
        self.peers.get(&address).map_or_else(Timing::default, |peer| Timing {
            last_contact_s: peer.heard.map(|at| (now - at).as_secs()),
            response_ms: peer.response.map(millis),
            cycle_ms: peer.cycle.map(millis),
            retries: peer.retries,
        })
    }
}

#[test]
fn answers_timeouts_and_octets_are_put_down_to_the_right_peer_and_period() {
    let (mut pace, start) = (Pace::default(), Instant::now());
    let at = |millis| start + Duration::from_millis(millis);
    for (round, began) in [(1, 0), (2, 700)] {
        pace.handle_request(1, at(began));
        [4, 0].into_iter().for_each(|poll| pace.handle_poll(1, poll, at(began)));
        pace.handle_octets(500, round == 1, at(began));
        pace.handle_counts((round, round - 1), at(began + 30));
        pace.handle_request(2, at(began + 30));
        pace.handle_counts((round, round), at(began + 530));
    }
    let figures = |it: Timing| (it.last_contact_s, it.response_ms, it.cycle_ms, it.retries);
    assert_eq!(figures(pace.timing(1, at(5000))), (Some(4), Some(30), Some(700), 0));
    assert_eq!(figures(pace.timing(2, at(5000))), (None, None, None, 2));

    let load = |is_duplex, now| pace.load(Duration::from_millis(1), is_duplex, at(now));
    assert_eq!(
        [load(false, 4000), load(false, 5000), load(true, 5000)],
        [None, Some(20), Some(10)]
    );
}
