//! A client and simulated units on a virtual clock.

mod ascii;
mod bad_registers;
mod formats;
mod outages;
mod planning;
mod polling;
mod relaying;
mod rtu;
mod wide;
mod wire;
mod writing;

use std::time::{Duration, Instant};

use super::event::Counters;
use super::*;
use crate::simulator::ModbusDevice;
use crate::testing::{hex, ms, to_hex};

const METER: DeviceId = DeviceId(1);

fn settings() -> DeviceSettings {
    DeviceSettings {
        unit: 1,
        response_timeout: ms(500),
        retries: 2,
        max_registers: 125,
        max_bits: 2000,
        max_gap: 0,
        pause: Duration::ZERO,
        ..DeviceSettings::default()
    }
}

fn span(table: Table, address: u16, len: u16) -> Span {
    Span { table, address, len, period: ms(1000) }
}

fn holding(addresses: impl IntoIterator<Item = u16>) -> Vec<Span> {
    addresses.into_iter().map(|address| span(Table::Holding, address, 1)).collect()
}

struct Bench {
    client: Client,
    rtu: bool,
    /// Serves all units. Holding registers 0 to 15 start as 100 to 115.
    device: ModbusDevice,
    silent_units: Vec<u8>,
    /// How it shows an address that it does not have: by this exception, or else by silence.
    refusal: Option<u8>,
    latency: Duration,
    start: Instant,
    now: Instant,
    reply: Option<(Instant, Vec<u8>)>,
    /// The millisecond, unit and PDU of each request that `run` has passed on.
    requests: Vec<(u128, u8, String)>,
    /// The last ticket of another master's requests, whose writes `run` permits.
    relayed: u128,
}

impl Bench {
    fn closed(settings: DeviceSettings, spans: Vec<Span>) -> Self {
        let now = Instant::now();
        let mut client = Client::tcp();
        client.add_device(METER, settings, spans, now);
        let mut device = ModbusDevice::default();
        device.set(Table::Holding, 0, &Vec::from_iter(100..116));
        Self {
            client,
            rtu: false,
            device,
            silent_units: Vec::new(),
            refusal: Some(2),
            latency: ms(10),
            start: now,
            now,
            reply: None,
            requests: Vec::new(),
            relayed: 0,
        }
    }

    fn open(settings: DeviceSettings, spans: Vec<Span>) -> Self {
        let mut bench = Self::closed(settings, spans);
        bench.client.handle_open(bench.now);
        bench
    }

    /// 100 ms after the start, with everything read and nothing on record.
    fn online(spans: Vec<Span>) -> Self {
        let mut bench = Self::open(settings(), spans);
        bench.run(100);
        bench.events();
        bench.requests.clear();
        bench
    }

    fn add_unit(&mut self, unit: u8, spans: Vec<Span>) {
        let settings = DeviceSettings { unit, ..settings() };
        self.client.add_device(DeviceId(unit.into()), settings, spans, self.now);
    }

    /// Jumps from deadline to deadline, while the device answers.
    fn run(&mut self, milliseconds: u64) {
        let end = self.now + ms(milliseconds);
        for _ in 0..100_000 {
            if let Some((_, reply)) = self.reply.take_if(|(at, _)| *at <= self.now) {
                self.client.handle_bytes(&reply, self.now);
            }
            self.client.handle_timeout(self.now);
            self.client.permit_relay(self.relayed, self.now);
            if let Some(request) = self.client.poll_transmit(self.now) {
                let (unit, pdu) = self.unframe(&request);
                self.requests.push(((self.now - self.start).as_millis(), unit, to_hex(pdu)));
                if !self.silent_units.contains(&unit) {
                    let reply = self.answer(&request);
                    self.reply = (!reply.is_empty()).then_some((self.now + self.latency, reply));
                }
            }
            let arrival = self.reply.as_ref().map(|(at, _)| *at);
            match self.client.next_deadline().into_iter().chain(arrival).min() {
                Some(next) if next < end => self.now = next.max(self.now),
                _ => {
                    self.now = end;
                    return;
                }
            }
        }
        panic!("the client never rests");
    }

    fn unframe<'a>(&self, request: &'a [u8]) -> (u8, &'a [u8]) {
        if self.rtu { super::rtu::unframe(request).unwrap() } else { (request[6], &request[7..]) }
    }

    fn answer(&mut self, request: &[u8]) -> Vec<u8> {
        let (unit, pdu) = self.unframe(request);
        let transaction = u16::from_be_bytes([request[0], request[1]]);
        let frame = TcpFrame { transaction, unit, pdu: pdu.to_vec() };
        let pdu = match (&self.device.answer_tcp(&frame.encode())[7..], self.refusal) {
            (&[function, 2], Some(code)) => vec![function, code],
            ([_, 2], None) => return Vec::new(),
            (pdu, _) => pdu.to_vec(),
        };
        if self.rtu { rtu_frame(unit, &pdu) } else { TcpFrame { pdu, ..frame }.encode() }
    }

    /// Lets time pass, with nothing sent or received.
    fn wait(&mut self, milliseconds: u64) {
        self.now += ms(milliseconds);
        self.client.handle_timeout(self.now);
    }

    /// The next frame, which the device does not get.
    fn transmit(&mut self) -> String {
        to_hex(&self.client.poll_transmit(self.now).unwrap_or_default())
    }

    fn receive(&mut self, octets: &str) {
        self.client.handle_bytes(&hex(octets), self.now);
    }

    fn reopen(&mut self) {
        self.client.handle_close(self.now);
        self.client.handle_open(self.now);
    }

    fn write(&mut self, ticket: u128, write: Write) {
        self.client.write(METER, ticket, write, self.now + ms(2000), self.now);
    }

    fn pdus(&mut self) -> Vec<String> {
        self.requests.drain(..).map(|(_, _, pdu)| pdu).collect()
    }

    fn times(&self, unit: u8) -> Vec<u128> {
        self.requests.iter().filter(|request| request.1 == unit).map(|request| request.0).collect()
    }

    /// The events since the last call, in words.
    fn events(&mut self) -> Vec<String> {
        let events = Vec::from_iter(std::iter::from_fn(|| self.client.poll_event()));
        let words = |event| match event {
            Event::Online(DeviceId(id)) => format!("{id} online"),
            Event::Offline(DeviceId(id), reason) => format!("{id} offline: {reason}"),
            Event::Read { reading, .. } => format!("read {:?}", Vec::from_iter(reading.values())),
            Event::Unreadable { spans, reason: Unread::Refused(exception), .. } => {
                format!("unreadable {spans:?}: {}", exception.0)
            }
            Event::Unreadable { spans, reason, .. } => format!("unreadable {spans:?}: {reason}"),
            Event::Doubted { spans, .. } => format!("doubted {spans:?}"),
            Event::Refreshed(DeviceId(id)) => format!("{id} refreshed"),
            Event::Written { ticket, result: Ok(()), .. } => format!("write {ticket} done"),
            Event::Written { ticket, result: Err(error), .. } => {
                let doubt = if error.may_have_happened() { " in doubt," } else { "" };
                format!("write {ticket}{doubt} {error}")
            }
            Event::Relayed(ticket, Relayed::IsNext) => format!("relay {ticket} is next"),
            Event::Relayed(ticket, Relayed::Leaving) => format!("relay {ticket} leaves"),
            Event::Relayed(ticket, Relayed::Ended(Ok(reply))) => {
                format!("relay {ticket} {reply:?}")
            }
            Event::Relayed(ticket, Relayed::Ended(Err(error))) => format!("relay {ticket} {error}"),
            Event::Fault(fault) => fault.to_string(),
            Event::Reconnect => "reconnect".into(),
            Event::Traffic { sent, octets } => self.client.describe(&octets, sent),
            Event::Echo(_) => "echo".into(),
        };
        events.into_iter().map(words).collect()
    }

    fn events_with(&mut self, word: &str) -> Vec<String> {
        self.events().into_iter().filter(|event| event.contains(word)).collect()
    }
}

const NOTHING: [&str; 0] = [];
