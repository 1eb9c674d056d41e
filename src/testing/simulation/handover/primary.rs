//! The link layer of a plain old master, unbalanced or balanced.

use std::collections::VecDeque;

use crate::testing::simulation::Ms;
use crate::testing::simulation::wire::{E5, frame, take_frame};

/// A real outstation answers well within this time.
const TIMEOUT: Ms = 60;
const TRIES: u32 = 3;
const BETWEEN_POLLS: Ms = 150;
const BETWEEN_LINK_TESTS: Ms = 700;

#[derive(Clone, Copy, Default, PartialEq)]
enum Step {
    #[default]
    Status,
    Reset,
    Up,
}

#[derive(Default)]
pub struct Link {
    step: Step,
    fcb: bool,
    has_class_1: bool,
    is_full: bool,
    /// Balanced: of the outstation's last frame. Until it has reset the link there is none.
    its_fcb: Option<bool>,
    pub outbox: VecDeque<Vec<u8>>,
}

struct Exchange {
    link: usize,
    function: u8,
    frame: Vec<u8>,
    tries: u32,
}

pub enum News {
    /// By either end.
    Reset,
    Data(Vec<u8>),
    /// While the link was up.
    NoReply,
}

pub struct Primary {
    is_balanced: bool,
    pub links: Vec<Link>,
    turn: usize,
    exchange: Option<Exchange>,
    next_at: Ms,
    pub stalled_until: Ms,
    pub ignores_dfc: bool,
    pub news: VecDeque<(usize, News)>,
}

impl Link {
    pub fn is_up(&self) -> bool {
        self.step == Step::Up
    }

    pub fn is_busy(&self) -> bool {
        self.has_class_1 || !self.outbox.is_empty()
    }
}

impl Primary {
    pub fn new(is_balanced: bool) -> Self {
        let links = (0..if is_balanced { 1 } else { 2 }).map(|_| Link::default()).collect();
        let (exchange, news) = Default::default();
        let (turn, next_at, stalled_until) = Default::default();
        Self {
            is_balanced,
            links,
            turn,
            exchange,
            next_at,
            stalled_until,
            ignores_dfc: false,
            news,
        }
    }

    pub fn deadline(&self) -> Ms {
        self.next_at.max(self.stalled_until)
    }

    fn frame(&self, control: u8, link: usize, asdu: &[u8]) -> Vec<u8> {
        frame(control | u8::from(self.is_balanced) << 7, link as u8 + 1, asdu)
    }

    pub fn transmit(&mut self, now: Ms) -> Option<Vec<u8>> {
        if now < self.deadline() {
            return None;
        }
        self.next_at = now + TIMEOUT;
        if let Some(mut exchange) = self.exchange.take() {
            let link = &mut self.links[exchange.link];
            self.news.extend(link.is_up().then_some((exchange.link, News::NoReply)));
            if link.is_up() && exchange.tries < TRIES {
                exchange.tries += 1;
                return Some(self.exchange.insert(exchange).frame.clone());
            }
            *link = Link { its_fcb: link.its_fcb, ..Link::default() };
            self.next_at = now + BETWEEN_POLLS;
            return None;
        }
        self.turn = (self.turn + 1) % self.links.len();
        let link = &mut self.links[self.turn];
        let function = match link.step {
            Step::Status => 9,
            Step::Reset => 0,
            Step::Up if !link.outbox.is_empty() && (!link.is_full || self.ignores_dfc) => 3,
            Step::Up if self.is_balanced => 2,
            Step::Up if link.has_class_1 => 10,
            Step::Up => 11,
        };
        let asdu = link.outbox.pop_front_if(|_| function == 3).unwrap_or_default();
        link.fcb = link.is_up() && !link.fcb;
        let counted = if link.is_up() { 0x10 | u8::from(link.fcb) << 5 } else { 0 };
        let frame = self.frame(0x40 | counted | function, self.turn, &asdu);
        let exchange = Exchange { link: self.turn, function, frame, tries: 1 };
        Some(self.exchange.insert(exchange).frame.clone())
    }

    /// Returns its reply, if the frame is a balanced outstation's request.
    pub fn hear(&mut self, mut octets: &[u8], now: Ms) -> Option<Vec<u8>> {
        if octets == [E5] {
            self.take_reply(0, &[], now);
            return None;
        }
        let said = take_frame(&mut octets)?;
        if said.control & 0x40 != 0 {
            return self.take_request(said.control, said.asdu, now);
        }
        if self.exchange.as_ref().is_some_and(|it| it.link + 1 == usize::from(said.address)) {
            self.take_reply(said.control, said.asdu, now);
        }
        None
    }

    fn take_reply(&mut self, control: u8, asdu: &[u8], now: Ms) {
        let Some(Exchange { link: index, function, .. }) = self.exchange.take() else { return };
        let link = &mut self.links[index];
        (link.has_class_1, link.is_full) = (control & 0x20 != 0, control & 0x10 != 0);
        match function {
            9 => link.step = Step::Reset,
            0 => {
                link.step = Step::Up;
                self.news.push_back((index, News::Reset));
            }
            _ if asdu.is_empty() => {}
            _ => self.news.push_back((index, News::Data(asdu.to_vec()))),
        }
        let can_go_on = |it: &Link| it.has_class_1 || !(it.outbox.is_empty() || it.is_full);
        let pause = match self.links.iter().any(can_go_on) || function == 9 {
            true => 10,
            false if self.is_balanced => BETWEEN_LINK_TESTS,
            false => BETWEEN_POLLS,
        };
        self.next_at = now + pause;
    }

    fn take_request(&mut self, control: u8, asdu: &[u8], now: Ms) -> Option<Vec<u8>> {
        if now < self.stalled_until {
            return None;
        }
        let (link, fcb) = (&mut self.links[0], control & 0x20 != 0);
        match control & 0x0F {
            9 => return Some(self.frame(11, 0, &[])),
            0 => {
                link.its_fcb = Some(false);
                self.news.push_back((0, News::Reset));
            }
            function => {
                let is_new = std::mem::replace(link.its_fcb.as_mut()?, fcb) != fcb;
                self.news.extend((is_new && function == 3).then(|| (0, News::Data(asdu.to_vec()))));
            }
        }
        Some(self.frame(0, 0, &[]))
    }
}
