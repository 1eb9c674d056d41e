//! Joins a 101 line that another master polls to the stations on it. Nothing here can send.

use std::time::{Duration, Instant};

use super::context::Context;
use super::port::PortState;
use super::routes::Routes;
use crate::gateway::{Order, Ticket};
use crate::iec101::{self, Event, Overhearer};
use crate::settings::{self, Listening};

/// A missed frame cannot be made up for, so it needs attention for this long.
const AFTER_A_GAP: Duration = Duration::from_secs(3600);

pub struct ListeningLine {
    pub overhearer: Overhearer,
    pub routes: Routes,
    pub gaps: u64,
    /// Also true without a reply port.
    pub hears_replies: bool,
}

impl ListeningLine {
    pub fn new(settings: &iec101::Settings, listening: &Listening) -> Self {
        let has_two_wires = listening.reply_port.is_some();
        Self {
            overhearer: Overhearer::new(settings, has_two_wires, listening.silent_after),
            routes: Routes::new(settings),
            gaps: 0,
            hears_replies: !has_two_wires,
        }
    }

    pub fn attach(&mut self, station: &settings::Station, now: Instant) {
        if let Some(link) = self.routes.attach(station) {
            self.overhearer.add_link(link, now);
        }
    }

    /// One of its ports has opened or closed. One that is still opening is no fault.
    pub fn review_ports(&mut self, port: &PortState, has_closed: bool, now: Instant) {
        let is_open = port.is_open && self.hears_replies;
        if is_open || has_closed {
            self.overhearer.set_open(is_open, now);
        }
    }

    pub fn carry_out(&mut self, ticket: Ticket, order: &Order) {
        match (self.routes.link_of(ticket.station()), order) {
            (Some(link), Order::Await(_, due)) => {
                self.overhearer.await_answer(link, ticket.0, *due)
            }
            (Some(link), Order::Withdraw) => self.overhearer.withdraw(link, ticket.0),
            _ => {}
        }
    }

    pub fn report(&mut self, port: &mut PortState, context: &mut Context) -> bool {
        let mut any = false;
        while let Some(event) = self.overhearer.poll_event() {
            any = true;
            if let Event::Gap(link) = event {
                self.gaps += 1;
                let (gaps, now) = (self.gaps, context.now);
                let cause = format!("it has missed a frame of link {link} ({gaps} in all)");
                let remedy = "check the tap's wiring; the points are flagged until they come again";
                port.log.warn(now, format_args!("line {}: {cause}; {remedy}", port.name));
                port.concerns.raise("gap", cause, remedy, now);
                port.concerns.limit("gap", AFTER_A_GAP);
            }
            self.routes.report(event, port, context);
        }
        any
    }
}
