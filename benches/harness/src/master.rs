//! A 104 master that acknowledges all that it has read, and counts it.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard, mpsc};
use std::time::{Duration, Instant};

use crate::report::wait_until;

#[derive(Default)]
pub struct Heard {
    pub started: Option<Instant>,
    /// Spontaneous objects.
    pub changes: u64,
    /// The APDUs that brought them.
    pub frames: u64,
    /// Objects with cause 20, the octets of their APDUs, and the last termination.
    pub interrogated: u64,
    pub interrogated_octets: u64,
    pub terminations: u64,
    pub terminated: Option<Instant>,
    /// When each APDU of events was read, while this is `Some`.
    pub times: Option<Vec<Instant>>,
    /// For each station, the highest number in a type 33, and how many were skipped below it.
    pub numbers: BTreeMap<u8, (u32, u32)>,
    received: u16,
    sent: u16,
}

pub struct Master {
    stream: TcpStream,
    heard: Arc<Mutex<Heard>>,
}

impl Master {
    /// The n-th group's master. Returns once STARTDT is confirmed.
    pub fn start(port: u16, group: u8) -> Self {
        Self::far_away(port, group, Duration::ZERO)
    }

    /// Its acknowledgements come a `round_trip` late.
    pub fn far_away(port: u16, group: u8, round_trip: Duration) -> Self {
        let mut connected = None;
        wait_until("the server listens", || {
            connected = connect(port, group).ok();
            connected.is_some()
        });
        let mut stream = connected.unwrap();
        stream.set_nodelay(true).unwrap();
        stream.write_all(&[0x68, 4, 7, 0, 0, 0]).unwrap();
        let master = Self { stream, heard: Arc::default() };
        let (stream, heard) = (master.stream.try_clone().unwrap(), master.heard.clone());
        std::thread::spawn(move || receive(stream, &heard, round_trip));
        wait_until("STARTDT is confirmed", || master.heard().started.is_some());
        master
    }

    pub fn heard(&self) -> MutexGuard<'_, Heard> {
        self.heard.lock().unwrap()
    }

    pub fn send(&self, asdu: &[u8]) {
        let mut heard = self.heard();
        let [sent, received] =
            [heard.sent, heard.received].map(|number| (number << 1).to_le_bytes());
        (&self.stream)
            .write_all(&[&[0x68, asdu.len() as u8 + 4], &sent[..], &received, asdu].concat())
            .unwrap();
        heard.sent += 1;
    }

    /// Returns the seconds until the last of these stations has terminated.
    pub fn interrogate(&self, address: u16, stations: u64) -> f64 {
        let ([low, high], before, began) =
            (address.to_le_bytes(), self.heard().terminations, Instant::now());
        self.send(&[100, 1, 6, 0, low, high, 0, 0, 0, 20]);
        wait_until("the interrogation ends", || self.heard().terminations >= before + stations);
        (self.heard().terminated.unwrap() - began).as_secs_f64()
    }
}

impl Drop for Master {
    fn drop(&mut self) {
        _ = self.stream.shutdown(Shutdown::Both);
    }
}

fn connect(port: u16, group: u8) -> io::Result<TcpStream> {
    use socket2::{Domain, Socket, Type};
    let address = |last, port| std::net::SocketAddr::from(([127, 0, 0, last], port)).into();
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
    socket.bind(&address(1 + group, 0))?;
    socket.connect(&address(1, port)).map(|()| socket.into())
}

/// Writes each APDU when its time has come.
fn delay_line(mut stream: TcpStream) -> mpsc::Sender<(Instant, [u8; 6])> {
    let (line, delayed) = mpsc::channel::<(Instant, [u8; 6])>();
    std::thread::spawn(move || {
        delayed.into_iter().try_for_each(|(due, apdu)| {
            std::thread::sleep(due.duration_since(Instant::now()));
            stream.write_all(&apdu)
        })
    });
    line
}

fn receive(mut stream: TcpStream, heard: &Mutex<Heard>, round_trip: Duration) -> io::Result<()> {
    let late = if round_trip.is_zero() { None } else { Some(delay_line(stream.try_clone()?)) };
    let (mut input, mut buffer) = (Vec::new(), vec![0; 1 << 16]);
    while let len @ 1.. = stream.read(&mut buffer)? {
        let (now, mut heard) = (Instant::now(), heard.lock().unwrap());
        input.extend(&buffer[..len]);
        let (mut rest, before) = (&input[..], heard.received);
        while let Some((apdu, later)) =
            rest.get(1).and_then(|&len| rest.split_at_checked(usize::from(len) + 2))
        {
            match apdu[2] {
                0x0B => heard.started = Some(now),
                0x43 => stream.write_all(&[0x68, 4, 0x83, 0, 0, 0])?,
                control if control & 1 == 0 => heard.count(apdu, now),
                _ => {}
            }
            rest = later;
        }
        input.drain(..input.len() - rest.len());
        if heard.received != before {
            let [low, high] = (heard.received << 1).to_le_bytes();
            let acknowledgement = [0x68, 4, 1, 0, low, high];
            match &late {
                Some(line) => _ = line.send((now + round_trip, acknowledgement)),
                None => stream.write_all(&acknowledgement)?,
            }
        }
    }
    Ok(())
}

impl Heard {
    fn count(&mut self, apdu: &[u8], now: Instant) {
        self.received = self.received.wrapping_add(1);
        let (type_id, objects, cause) = (apdu[6], u64::from(apdu[7] & 0x7F), apdu[8] & 0x3F);
        match (type_id, cause) {
            (100, 10) => (self.terminations, self.terminated) = (self.terminations + 1, Some(now)),
            (_, 20) => {
                self.interrogated += objects;
                self.interrogated_octets += apdu.len() as u64;
            }
            (13 | 30.., 3) => {
                self.changes += objects;
                self.frames += 1;
                self.times.iter_mut().for_each(|times| times.push(now));
            }
            _ => {}
        }
        for object in apdu[12..].chunks_exact(15).filter(|_| type_id == 33) {
            let number = u32::from_le_bytes([object[3], object[4], object[5], object[6]]);
            let (highest, skipped) = self.numbers.entry(apdu[10]).or_insert((number - 1, 0));
            *skipped += number.saturating_sub(*highest + 1);
            *highest = number.max(*highest);
        }
    }
}
