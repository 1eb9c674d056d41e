//! Modbus TCP devices on one thread, each at a loopback address of its own.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};

use crate::subject::free_port;

enum Socket {
    Listening(TcpListener),
    Connected(TcpStream),
    Closed,
}

pub struct Farm {
    pub addresses: Vec<SocketAddr>,
    /// For each device, when it was asked for register 0.
    pub polls: Arc<Mutex<Vec<Vec<Instant>>>>,
    reads: Arc<AtomicU64>,
}

impl Farm {
    /// Register 0 counts the polls, and the others stay 0. A device takes one connection.
    pub fn start(devices: u32) -> Self {
        let (port, first) = (free_port(), Ipv4Addr::new(127, 1, 0, 1).to_bits());
        let addresses = Vec::from_iter(
            (0..devices).map(|n| SocketAddr::from((Ipv4Addr::from(first + n), port))),
        );
        let listeners =
            addresses.iter().map(|address| TcpListener::bind(address).unwrap()).collect();
        let polls = Arc::new(Mutex::new(vec![Vec::new(); addresses.len()]));
        let reads = Arc::default();
        let theirs = (polls.clone(), Arc::clone(&reads));
        std::thread::spawn(move || serve(listeners, &theirs.0, &theirs.1));
        Self { addresses, polls, reads }
    }

    /// Of all devices.
    pub fn reads(&self) -> u64 {
        self.reads.load(Ordering::Relaxed)
    }

    /// The first device as a station, of which each poll finds one measurement changed.
    pub fn meter(&self, poll: &str) -> String {
        let source = format!("modbus: {{address: '{}', poll: {poll}}}", self.addresses[0]);
        let point = "{ioa: 1, type: float, table: holding, address: 0, format: u16}";
        format!("  - {{name: meter, common_address: 999, {source}, points: [{point}]}}\n")
    }
}

fn serve(listeners: Vec<TcpListener>, polls: &Arc<Mutex<Vec<Vec<Instant>>>>, reads: &AtomicU64) {
    let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC).unwrap();
    let readable = |index: usize| EpollEvent::new(EpollFlags::EPOLLIN, index as u64);
    for (index, listener) in listeners.iter().enumerate() {
        epoll.add(listener, readable(index)).unwrap();
    }
    let mut sockets = Vec::from_iter(listeners.into_iter().map(Socket::Listening));
    let mut events = [EpollEvent::empty(); 256];
    while Arc::strong_count(polls) > 1 {
        let ready = epoll.wait(&mut events, 50_u8).unwrap_or(0);
        for index in events[..ready].iter().map(|event| event.data() as usize) {
            let mut request = [0; 12];
            match &mut sockets[index] {
                Socket::Listening(listener) => {
                    let (stream, _) = listener.accept().unwrap();
                    epoll.add(&stream, readable(index)).unwrap();
                    sockets[index] = Socket::Connected(stream);
                }
                Socket::Connected(stream) if (&*stream).read_exact(&mut request).is_ok() => {
                    reads.fetch_add(1, Ordering::Relaxed);
                    let len = 2 * request[11];
                    let mut reply =
                        [&request[..4], &[0, len + 3, request[6], request[7], len]].concat();
                    reply.resize(9 + usize::from(len), 0);
                    if request[8..10] == [0, 0] {
                        let polls = &mut polls.lock().unwrap()[index];
                        polls.push(Instant::now());
                        reply[10] = polls.len() as u8;
                    }
                    _ = stream.write_all(&reply);
                }
                _ => sockets[index] = Socket::Closed,
            }
        }
    }
}
