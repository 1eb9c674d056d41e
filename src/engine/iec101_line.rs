//! Joins a 101 line that the gateway polls to the stations on it.

use std::time::Instant;

use super::channel::LineId;
use super::context::Context;
use super::pace::Pace;
use super::port::PortState;
use super::routes::Routes;
use crate::gateway::{Order, Ticket};
use crate::iec101::{self, Event, LinkState, Outgoing};
use crate::settings;

pub struct Iec101Line {
    pub link: iec101::Line,
    pub routes: Routes,
}

impl Iec101Line {
    pub fn new(settings: &iec101::Settings, echo: bool) -> Self {
        Self { link: iec101::Line::new(settings.clone(), echo), routes: Routes::new(settings) }
    }

    pub fn attach(&mut self, station: &settings::Station, now: Instant) {
        if let Some(link) = self.routes.attach(station) {
            self.link.add_link(link, now);
        }
    }

    pub fn carry_out(&mut self, ticket: Ticket, order: Order, port: &mut PortState, now: Instant) {
        let Some(link) = self.routes.link_of(ticket.station()) else { return };
        match order {
            Order::Send { asdu, urgency } => {
                self.link.send(link, Outgoing::new(ticket.0, asdu, urgency), now);
            }
            Order::Await(awaited, due) => self.link.await_answer(link, ticket.0, awaited, due),
            Order::Withdraw => _ = self.link.withdraw(link, ticket.0),
            Order::GiveUp => {
                self.link.withdraw(link, ticket.0);
                self.link.stop_sending(link, ticket.0);
                // Even if it was acknowledged: that may have been the late reply to another frame.
                if self.link.state(link) != LinkState::Up {
                    port.want_discard();
                }
            }
            Order::Write { .. } | Order::SwitchOff { .. } | Order::Read(_) => {}
        }
    }

    /// Of a frame that the gateway sends.
    pub fn note_pace(&self, frame: &[u8], pace: &mut Pace, now: Instant) {
        if let Some((control, link)) =
            iec101::head_of(frame, self.routes.settings.link_address_size)
            && control.is_request()
        {
            pace.handle_request(link.0, now);
            if control.function() == iec101::request::CLASS_2 {
                pace.handle_poll(link.0, 0, now);
            }
        }
    }

    pub fn report(&mut self, id: LineId, port: &mut PortState, context: &mut Context) -> bool {
        let mut any = false;
        while let Some(event) = self.link.poll_event() {
            any = true;
            let (Event::Received { link, .. } | Event::Undecoded { link, .. }) = event else {
                self.routes.report(event, port, context);
                continue;
            };
            let before = context.gateway.written();
            self.routes.report(event, port, context);
            match context.gateway.written() {
                written if written == before => self.link.confirm(link, context.now),
                written => context.holds.hold(written, id, link),
            }
        }
        any
    }
}
