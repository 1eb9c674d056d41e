//! Outstations on a pseudo-terminal, paced like a wire of 11 bits a character or not at all.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};

const TAG: [u8; 7] = [0, 0, 0, 12, 1, 6, 26];
const PRIMARY: u8 = 0x40;
const FCB: u8 = 0x20;
const FCV: u8 = 0x10;
/// The floats in a frame of an interrogation.
const RUN: u32 = 48;

/// What each station always has more of.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Load {
    /// 13 (untimed), 30, 33 or 36.
    pub type_id: u8,
    pub objects: u8,
}

#[derive(Clone, Copy, Default)]
pub struct Layout {
    pub balanced: bool,
    pub stations: u8,
    /// `None` takes no wire time.
    pub baud: Option<u32>,
    /// Floats in each station's interrogation.
    pub points: u32,
}

#[derive(Default)]
pub struct Station {
    pub dead: bool,
    /// Objects of the load that it has sent.
    pub sent: u64,
    waiting: VecDeque<Vec<u8>>,
    /// The last FCB, and the reply that it got.
    last: Option<(u8, Vec<u8>)>,
}

#[derive(Default)]
pub struct State {
    pub stations: Vec<Station>,
    pub load: Option<Load>,
    /// One frame in this many is damaged.
    pub damage_every: Option<u64>,
    pub polls_answered: u64,
    /// The octets of the last frame with data.
    pub data_len: usize,
    /// Of the last poll or acknowledgement: 5 octets, or 1 for E5.
    pub short_len: usize,
    /// Just before each frame with data was written, while this is `Some`.
    pub data_times: Option<Vec<Instant>>,
    /// The start of each command's frame, and the `frames_seen` before it.
    pub commands: Vec<(Instant, u64)>,
    pub frames_seen: u64,
    frames_sent: u64,
}

pub struct Field {
    pub path: PathBuf,
    pub layout: Layout,
    state: Arc<Mutex<State>>,
    /// Keeps the terminal from hanging up between two users.
    _slave: OwnedFd,
}

impl Field {
    /// Its stations have the common addresses after `base`.
    pub fn start(layout: Layout, base: u8) -> Self {
        let pty = nix::pty::openpty(None, None).unwrap();
        let mut settings = tcgetattr(&pty.slave).unwrap();
        cfmakeraw(&mut settings);
        tcsetattr(&pty.slave, SetArg::TCSANOW, &settings).unwrap();
        for end in [&pty.master, &pty.slave] {
            fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC)).unwrap();
        }
        let stations = (0..layout.stations).map(|_| Station::default()).collect();
        let state = Arc::new(Mutex::new(State { stations, ..State::default() }));
        let end = End {
            port: pty.master.into(),
            layout,
            base,
            state: state.clone(),
            own: Own::Down,
            fcb: 0,
        };
        std::thread::spawn(move || end.serve());
        Self { path: nix::unistd::ttyname(&pty.slave).unwrap(), layout, state, _slave: pty.slave }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// Gives the first station one frame to send.
    pub fn send_one(&self, load: Load) {
        let station = &mut self.state().stations[0];
        let asdu = station.make(load, 1);
        station.waiting.push_back(asdu);
    }

    pub fn sent(&self) -> u64 {
        self.state().stations.iter().map(|station| station.sent).sum()
    }
}

impl Station {
    fn make(&mut self, load: Load, address: u8) -> Vec<u8> {
        let mut asdu = vec![load.type_id, load.objects, 3, address];
        for ioa in 1..=load.objects {
            self.sent += 1;
            asdu.extend([ioa, 0]);
            match load.type_id {
                30 => asdu.push(self.sent as u8 & 1),
                _ => asdu.extend((self.sent as u32).to_le_bytes().into_iter().chain([0])),
            }
            asdu.extend(if load.type_id == 13 { &[][..] } else { &TAG });
        }
        asdu
    }

    fn next(&mut self, load: Option<Load>, address: u8) -> Option<Vec<u8>> {
        self.waiting.pop_front().or_else(|| Some(self.make(load?, address)))
    }

    fn take(&mut self, request: &[u8], points: u32) {
        let mirror = |cause| [&request[..2], &[cause], &request[3..]].concat();
        self.waiting.push_back(mirror(7));
        if request[0] == 100 {
            for first in (1..=points).step_by(RUN as usize) {
                let count = RUN.min(points + 1 - first) as usize;
                let header =
                    [13, 0x80 | count as u8, 20, request[3], first as u8, (first >> 8) as u8];
                self.waiting.push_back([&header[..], &vec![0; 5 * count]].concat());
            }
            self.waiting.push_back(mirror(10));
        }
    }
}

/// The outstation's own direction of a balanced link.
#[derive(PartialEq)]
enum Own {
    Down,
    Awaiting,
    Ready,
}

struct End {
    port: File,
    layout: Layout,
    base: u8,
    state: Arc<Mutex<State>>,
    own: Own,
    fcb: u8,
}

fn frame(control: u8, link: u8, asdu: &[u8]) -> Vec<u8> {
    let (len, body) = (asdu.len() as u8 + 2, [&[control, link], asdu].concat());
    let start: &[u8] = if asdu.is_empty() { &[0x10] } else { &[0x68, len, len, 0x68] };
    [start, &body, &[body.iter().fold(0, |sum, octet| octet.wrapping_add(sum)), 0x16]].concat()
}

/// Sleeping alone would overshoot by a tenth of a millisecond.
fn wait_for(moment: Instant) {
    std::thread::sleep(
        moment.duration_since(Instant::now()).saturating_sub(Duration::from_micros(250)),
    );
    while Instant::now() < moment {
        std::hint::spin_loop();
    }
}

impl End {
    fn serve(mut self) {
        let (mut input, mut buffer) = (Vec::new(), [0; 512]);
        while Arc::strong_count(&self.state) > 1 {
            let mut readable = [PollFd::new(self.port.as_fd(), PollFlags::POLLIN)];
            if poll(&mut readable, 2_u8).unwrap_or(0) > 0 {
                let Ok(len) = self.port.read(&mut buffer) else { return };
                input.extend(&buffer[..len]);
            }
            let mut free = Instant::now();
            loop {
                let (start, len) = match input[..] {
                    [0x10, ..] => (1, 5),
                    [0x68, len, ..] => (4, usize::from(len) + 6),
                    [] | [0x68] => break,
                    _ => (0, 1),
                };
                if input.len() < len {
                    break;
                }
                let received: Vec<_> = input.drain(..len).collect();
                let body = if len == 1 { &[0, 1][..] } else { &received[start..len - 2] };
                if len <= 5 {
                    self.state.lock().unwrap().short_len = len;
                }
                let reply = self.answer(body, free);
                free += self.wire_time(len);
                free = reply.map_or(free, |reply| self.write(reply, free));
            }
            if let Some(own) = self.next_own() {
                self.write(own, free);
            }
        }
    }

    fn wire_time(&self, octets: usize) -> Duration {
        self.layout
            .baud
            .map_or(Duration::ZERO, |baud| Duration::from_secs(11 * octets as u64) / baud)
    }

    /// The frame appears whole, at the moment of its last octet.
    fn write(&mut self, mut octets: Vec<u8>, start: Instant) -> Instant {
        let end = start + self.wire_time(octets.len());
        wait_for(end);
        let mut state = self.state.lock().unwrap();
        state.frames_sent += 1;
        if state.damage_every.is_some_and(|every| state.frames_sent.is_multiple_of(every)) {
            *octets.iter_mut().nth_back(1).unwrap() ^= 1;
        }
        if octets.len() > 5 {
            state.data_len = octets.len();
            state.data_times.iter_mut().for_each(|times| times.push(Instant::now()));
        }
        drop(state);
        _ = self.port.write_all(&octets);
        end
    }

    fn answer(&mut self, body: &[u8], at: Instant) -> Option<Vec<u8>> {
        let (&[control, link], asdu) = body.split_first_chunk()?;
        let state = &mut *self.state.lock().unwrap();
        if asdu.first() == Some(&45) {
            state.commands.push((at, state.frames_seen));
        }
        state.frames_seen += 1;
        if control & PRIMARY == 0 {
            self.own = if self.own == Own::Awaiting { Own::Ready } else { Own::Down };
            return None;
        }
        let station =
            state.stations.get_mut(usize::from(link).wrapping_sub(1)).filter(|it| !it.dead)?;
        let (function, counted) = (control & 0x0F, control & FCV != 0);
        if let Some((_, reply)) =
            station.last.as_ref().filter(|last| counted && last.0 == control & FCB)
        {
            return Some(reply.clone());
        }
        let (mut code, mut data) = (0, Vec::new());
        match function {
            0 => station.last = None,
            3 => station.take(asdu, self.layout.points),
            9 => code = 11,
            10 | 11 => {
                state.polls_answered += 1;
                data = station.next(state.load, self.base + link).unwrap_or_default();
                code = if data.is_empty() { 9 } else { 8 };
            }
            _ => {}
        }
        let more = !self.layout.balanced && (state.load.is_some() || !station.waiting.is_empty());
        let reply = frame(code | if more { 0x20 } else { 0 }, link, &data);
        if counted {
            station.last = Some((control & FCB, reply.clone()));
        }
        Some(reply)
    }

    /// Its own direction starts once the other has been reset. Nothing is lost on these lines.
    fn next_own(&mut self) -> Option<Vec<u8>> {
        let state = &mut *self.state.lock().unwrap();
        let (control, asdu) = match self.own {
            _ if !self.layout.balanced || state.frames_seen < 2 => return None,
            Own::Awaiting => return None,
            Own::Down => (PRIMARY, Vec::new()),
            Own::Ready => {
                let asdu = state.stations[0].next(state.load, self.base + 1)?;
                self.fcb ^= FCB;
                (PRIMARY | self.fcb | FCV | 3, asdu)
            }
        };
        self.own = Own::Awaiting;
        Some(frame(control, 1, &asdu))
    }
}
