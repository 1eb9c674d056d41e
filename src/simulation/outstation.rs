//! An outstation's link layer, unbalanced or balanced.

use super::Ms;
use super::plan::{RESPONSE_TIMEOUT, TIE};
use super::plant::Plant;
use super::scene::{Happening, Port, Scene};
use super::wire::{E5, Frame, frame, take_frame};

const PRM: u8 = 0x40;
const FCB: u8 = 0x20;
const FCV: u8 = 0x10;
const ACD: u8 = 0x20;

const RESET: u8 = 0;
const DATA: u8 = 3;
const REQUEST_STATUS: u8 = 9;
const CLASS_1: u8 = 10;
const CLASS_2: u8 = 11;

const ACK: u8 = 0;
const USER_DATA: u8 = 8;
const NO_DATA: u8 = 9;
const STATUS: u8 = 11;

const TRIES: u32 = 3;

/// The half that answers the gateway.
#[derive(Default)]
struct Secondary {
    /// Of the last frame. Until the link is reset there is none, and only silence.
    fcb: Option<bool>,
    last_reply: Vec<u8>,
    /// The last reply carried data, which the next FCB confirms.
    fetched: bool,
}

/// The half that sends on its own, on a balanced line.
#[derive(Default)]
struct Primary {
    /// The function that is sent next, or now. `None` asks for the status.
    function: Option<u8>,
    fcb: bool,
    /// How often the present frame has been sent.
    tries: u32,
    /// How often it has reset the gateway's end.
    resets: u64,
    not_before: Ms,
}

pub struct Outstation {
    pub plant: Plant,
    pub silent_until: Ms,
    address: u8,
    balanced: bool,
    uses_e5: bool,
    /// It gives events in answer to class 2 as well.
    eager: bool,
    resets: u64,
    secondary: Secondary,
    primary: Primary,
}

impl Outstation {
    pub fn new(station: usize, scene: &mut Scene) -> Self {
        Self {
            plant: Plant::new(station, scene),
            silent_until: 0,
            address: station as u8 + 1,
            balanced: station == TIE,
            uses_e5: scene.random.percent(50),
            eager: scene.random.percent(50),
            resets: 0,
            secondary: Secondary::default(),
            primary: Primary::default(),
        }
    }

    pub fn restart(&mut self, now: Ms) {
        self.plant.restart();
        self.secondary = Secondary::default();
        let (resets, not_before) = (self.primary.resets, now + 2 * RESPONSE_TIMEOUT);
        self.primary = Primary { resets, not_before, ..Primary::default() };
    }

    /// Returns its replies, as one burst.
    pub fn hear(&mut self, port: Port, mut burst: &[u8], scene: &mut Scene) -> Vec<u8> {
        let mut replies = Vec::new();
        while scene.now >= self.silent_until
            && let Some(frame) = take_frame(&mut burst)
            && frame.address == self.address
        {
            if frame.control & PRM == 0 {
                self.take_reply(frame.control & 0x0F, scene);
            } else {
                replies.extend(self.answer(port, &frame, scene));
            }
        }
        replies
    }

    fn answer(&mut self, port: Port, request: &Frame, scene: &mut Scene) -> Vec<u8> {
        let (function, fcb) = (request.control & 0x0F, request.control & FCB != 0);
        match (function, self.secondary.fcb) {
            (REQUEST_STATUS, _) => return self.short_reply(STATUS),
            (RESET, _) => {
                self.resets += 1;
                self.secondary = Secondary { fcb: Some(false), ..Secondary::default() };
                return self.short_reply(ACK);
            }
            _ if request.control & FCV == 0 => {
                scene.history.malformed.push(format!("101 control {:02X}", request.control));
                return Vec::new();
            }
            (_, None) => return Vec::new(),
            (_, Some(last)) if last == fcb => return self.secondary.last_reply.clone(),
            _ => {}
        }
        if self.secondary.fetched {
            self.plant.confirm(scene);
        }
        if function == DATA {
            self.plant.receive(request.asdu, self.resets, scene);
        }
        let fetches = function == CLASS_1 || (function == CLASS_2 && self.eager);
        let link = [self.resets, port.opening];
        let data = if fetches { self.plant.offer(link, scene) } else { None };
        let fetched = data.is_some();
        let last_reply = match data {
            Some(asdu) => frame(USER_DATA | ACD, self.address, asdu),
            None if function >= CLASS_1 => self.short_reply(NO_DATA),
            None => self.short_reply(ACK),
        };
        self.secondary = Secondary { fcb: Some(fcb), last_reply: last_reply.clone(), fetched };
        last_reply
    }

    fn short_reply(&self, function: u8) -> Vec<u8> {
        let acd = !self.balanced && self.plant.has_data();
        if self.uses_e5 && function != STATUS && !acd {
            return vec![E5];
        }
        frame(function | if acd { ACD } else { 0 }, self.address, &[])
    }

    fn take_reply(&mut self, function: u8, scene: &mut Scene) {
        let primary = &mut self.primary;
        match (primary.function, function) {
            _ if primary.tries == 0 => return,
            (None, STATUS) => primary.function = Some(RESET),
            (Some(RESET), ACK) => {
                (primary.function, primary.fcb) = (Some(DATA), true);
                primary.resets += 1;
            }
            (Some(DATA), ACK) => {
                primary.fcb = !primary.fcb;
                self.plant.confirm(scene);
            }
            _ => return,
        }
        // After a retry a second acknowledgement may come, and must not count for the next frame.
        let guard = if primary.tries > 1 { 2 * RESPONSE_TIMEOUT } else { 1 };
        (primary.tries, primary.not_before) = (0, scene.now + guard);
        scene.after(guard, Happening::Wake);
    }

    /// The frame that a balanced outstation sends now, if any.
    pub fn speak(&mut self, port: Port, scene: &mut Scene) -> Option<Vec<u8>> {
        let primary = &mut self.primary;
        if scene.now < primary.not_before.max(self.silent_until) {
            return None;
        }
        if primary.tries == TRIES {
            (primary.function, primary.tries) = (None, 0);
        }
        let octets = match primary.function {
            Some(DATA) => {
                let asdu = self.plant.offer([primary.resets, port.opening], scene)?;
                frame(PRM | FCV | DATA | if primary.fcb { FCB } else { 0 }, self.address, asdu)
            }
            function => frame(PRM | function.unwrap_or(REQUEST_STATUS), self.address, &[]),
        };
        primary.tries += 1;
        primary.not_before = scene.now + RESPONSE_TIMEOUT;
        scene.at(primary.not_before, Happening::Wake);
        Some(octets)
    }
}
