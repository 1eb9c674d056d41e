//! The gateway's TCP connections to the field. While a peer is stalled, what is sent to it waits in
//! the socket, and all of it arrives later unless the connection is aborted first.

use std::collections::BTreeMap;

use super::ledger::{Command, Ledger, Target};
use super::plc::{self, Plc};
use super::rtu::Rtu;
use crate::testing::simulation::Ms;
use crate::testing::simulation::random::Random;
use crate::testing::simulation::wire::take_frame;

/// Peers 0 and 1 are the PLCs.
pub const SERVER: usize = 2;
const RECONNECTION: Ms = 100;

/// What reaches the gateway.
#[derive(Debug)]
pub enum Arrival {
    Opened,
    Reconnected,
    Octets(Vec<u8>),
    Closed,
}

#[derive(Default)]
struct Socket {
    peer: usize,
    is_open: bool,
    /// The peer has closed, and the gateway has yet to see that.
    is_deaf: bool,
    /// Each frame with the command that it carries.
    unsent: Vec<(Vec<u8>, Option<usize>)>,
    /// In the order of their times.
    arrivals: Vec<(Ms, Arrival)>,
}

pub struct Network {
    pub plcs: [Plc; 2],
    pub rtus: [Rtu; 2],
    /// By peer.
    pub stalled_until: [Ms; 3],
    /// By line.
    sockets: BTreeMap<usize, Socket>,
    /// For each outstation, the last frame and its command. A retry is the same frame again.
    last_frames: [(Vec<u8>, Option<usize>); 2],
}

impl Network {
    pub fn new(random: &mut Random) -> Self {
        let mut plcs = <[Plc; 2]>::default();
        plcs.iter_mut().for_each(|plc| plc.closes_after_each_reply = random.percent(25));
        let rtus = [1, 2].map(|address| Rtu::new(address, random));
        let (stalled_until, sockets, last_frames) = Default::default();
        Self { plcs, rtus, stalled_until, sockets, last_frames }
    }

    pub fn add(&mut self, line: usize, peer: usize, now: Ms) {
        let arrivals = vec![(now + 1, Arrival::Opened)];
        self.sockets.insert(line, Socket { peer, arrivals, ..Socket::default() });
    }

    pub fn remove(&mut self, chosen: impl Fn(usize) -> bool) {
        self.sockets.retain(|&line, _| !chosen(line));
    }

    /// `is_reported`: the gateway hears of it as a close and an open.
    pub fn abort(&mut self, line: usize, is_reported: bool, now: Ms) {
        let Some(socket) = self.sockets.get_mut(&line).filter(|it| it.is_open) else { return };
        let arrivals = if is_reported {
            vec![(now, Arrival::Closed), (now + RECONNECTION, Arrival::Opened)]
        } else {
            vec![(now + RECONNECTION, Arrival::Reconnected)]
        };
        *socket = Socket { peer: socket.peer, arrivals, ..Socket::default() };
    }

    pub fn send(&mut self, line: usize, octets: Vec<u8>, now: Ms, ledger: &mut Ledger) {
        let Some(socket) = self.sockets.get_mut(&line) else { return };
        let command = if socket.peer == SERVER {
            command_in_frame(&octets, &mut self.last_frames, now, ledger)
        } else {
            plc::commanded_by(&octets).and_then(|(target, value)| {
                let is_it =
                    |it: &Command| it.target == target && value.is_none_or(|v| v == it.value);
                ledger.note_leaving(is_it, now)
            })
        };
        if socket.is_open && !socket.is_deaf {
            socket.unsent.push((octets, command));
        }
    }

    /// Lets the peers hear what can reach them, and returns the next thing for the gateway.
    pub fn poll(
        &mut self,
        now: Ms,
        random: &mut Random,
        ledger: &mut Ledger,
    ) -> Option<(usize, Arrival)> {
        for (&line, socket) in &mut self.sockets {
            let is_clear = now >= self.stalled_until[socket.peer];
            for (octets, command) in socket.unsent.extract_if(.., |_| is_clear) {
                let at = socket
                    .arrivals
                    .last()
                    .map_or(now, |(at, _)| *at)
                    .max(now + random.within(40..90));
                let scene = (now, &mut *random, &mut *ledger);
                if socket.peer == SERVER {
                    let frame = take_frame(&mut octets.as_slice()).unwrap();
                    if let Some(rtu) = self.rtus.get_mut(usize::from(frame.address) - 1) {
                        socket
                            .arrivals
                            .push((at, Arrival::Octets(rtu.hear(&frame, command, scene))));
                    }
                } else if !socket.is_deaf {
                    let plc = &mut self.plcs[socket.peer];
                    socket.arrivals.push((at, Arrival::Octets(plc.hear(&octets, command, scene))));
                    if plc.closes_after_each_reply {
                        socket.is_deaf = true;
                        socket.arrivals.push((at + 10, Arrival::Closed));
                        socket.arrivals.push((at + RECONNECTION, Arrival::Opened));
                    }
                }
            }
            if socket.arrivals.first().is_some_and(|(at, _)| *at <= now) {
                let (_, arrival) = socket.arrivals.remove(0);
                if !matches!(arrival, Arrival::Octets(_)) {
                    socket.is_open = !matches!(arrival, Arrival::Closed);
                    socket.is_deaf = false;
                }
                return Some((line, arrival));
            }
        }
        None
    }

    pub fn next_deadline(&self) -> Option<Ms> {
        let deadlines = self.sockets.values().flat_map(|socket| {
            let flush = (!socket.unsent.is_empty()).then_some(self.stalled_until[socket.peer]);
            [flush, socket.arrivals.first().map(|(at, _)| *at)]
        });
        deadlines.flatten().min()
    }
}

fn command_in_frame(
    octets: &[u8],
    last_frames: &mut [(Vec<u8>, Option<usize>); 2],
    now: Ms,
    ledger: &mut Ledger,
) -> Option<usize> {
    let frame = take_frame(&mut &*octets)?;
    let station = usize::from(frame.address) - 1;
    let last = last_frames.get_mut(station)?;
    if last.0 != octets {
        let named = match *frame.asdu {
            [46, .., 40, 0, state] => Some((Target::Breaker(station), f32::from(state & 3))),
            [50, .., 50, 0, a, b, c, d, 0] => {
                Some((Target::Setpoint(station), f32::from_le_bytes([a, b, c, d])))
            }
            [..100, ..] => {
                ledger.faults.push(format!("at {now}, a command to a wrong object: {octets:02X?}"));
                None
            }
            _ => None,
        };
        let command =
            named.and_then(|named| ledger.note_leaving(|it| (it.target, it.value) == named, now));
        *last = (octets.to_vec(), command);
    }
    last.1
}
