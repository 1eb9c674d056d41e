//! The whole gateway without its I/O: lines, stations, groups and connections, wired together.
//!
//! `Input` goes in and `Output` comes out, so the same code runs on tokio and on a virtual clock.

mod attention;
mod channel;
mod context;
mod diagnosis;
pub mod dial;
mod dialling;
#[cfg(test)]
mod gas_tests;
mod holds;
mod iec101_line;
mod io;
mod line;
mod listening_line;
#[cfg(test)]
mod migration_tests;
mod modbus_line;
mod off_writes;
mod old_masters;
mod overview;
mod pace;
mod port;
mod relays;
mod reload;
mod routes;
mod sessions;
mod status;
mod takeover;
mod traffic;

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use self::attention::OwnConcerns;
pub use self::attention::Refused;
pub use self::channel::{Channel, ConnectionId, LineId};
use self::context::Context;
pub use self::io::{Input, Output};
use self::line::Line;
use self::old_masters::OldMasters;
pub use self::overview::{Attention, GroupOverview, LineStatus, Overview, StationOverview};
use self::sessions::Sessions;
pub use self::traffic::{FRAMES, Traffic, Wire};
use crate::gateway::{Action, Gateway, Now, Order};
use crate::journal::{self, Recovered};
use crate::modbus::{DeviceId, Predecessors, Relayed, WriteError};
use crate::settings::Config;
use crate::settings::StationId;
use crate::tls::Identity;
use crate::util::deadlines::{Deadlines, earliest};

pub struct Engine {
    context: Context,
    /// Boxed, since a tree that is filled in order leaves half of its places empty.
    lines: BTreeMap<LineId, Box<Line>>,
    /// In the order of `Config::lines`.
    line_ids: Vec<LineId>,
    lines_made: usize,
    predecessors: Predecessors,
    /// Lines that only a pulse still needs.
    borrowed: BTreeSet<LineId>,
    /// The names of borrowed ports that have turned out to be those of configured lines.
    aliases: BTreeMap<String, LineId>,
    /// The second ports of lines that only listen, each with its line.
    reply_ports: BTreeMap<LineId, LineId>,
    line_of: BTreeMap<StationId, LineId>,
    line_deadlines: Deadlines<LineId>,
    sets: takeover::Sets,
    /// Lines that may have something to send or report.
    stirred: BTreeSet<LineId>,
    sessions: Sessions,
    old_masters: OldMasters,
    journal: journal::Status,
    /// The overflow and the fault, as the gateway knows them.
    alarms: (bool, bool),
    attention: OwnConcerns,
}

impl Engine {
    pub fn new(config: &Config, mut recovered: Recovered, now: Now) -> Self {
        let cursors = std::mem::take(&mut recovered.cursors);
        let gateway = Gateway::new(config.gateway.clone(), recovered, now);
        let (holds, callers, relays, outputs) = Default::default();
        let mut engine = Self {
            context: Context {
                gateway,
                holds,
                callers,
                relays,
                outputs,
                now: now.instant,
                watched: false,
            },
            lines: BTreeMap::new(),
            line_ids: Vec::new(),
            lines_made: 0,
            predecessors: Predecessors::new(now.instant),
            borrowed: BTreeSet::new(),
            aliases: BTreeMap::new(),
            reply_ports: BTreeMap::new(),
            line_of: BTreeMap::new(),
            line_deadlines: Deadlines::default(),
            sets: takeover::Sets::new(),
            stirred: BTreeSet::new(),
            sessions: Sessions::default(),
            old_masters: OldMasters::default(),
            journal: journal::Status::default(),
            alarms: (false, false),
            attention: OwnConcerns::default(),
        };
        engine.context.holds.start_at(engine.context.gateway.written().seq);
        let empty = Config { lines: Vec::new(), stations: Vec::new(), ..config.clone() };
        engine.configure_field(&empty, config);
        engine.configure_groups(config, &cursors);
        engine
            .context
            .gateway
            .retain_farewells(&Vec::from_iter(cursors.keys().map(String::as_str)));
        engine.retry_kept();
        engine.context.gateway.announce_dry_runs();
        engine
    }

    fn advance(&mut self, now: Now) {
        self.context.gateway.advance(now);
        self.context.now = now.instant;
    }

    pub fn handle(&mut self, input: Input, now: Now) {
        self.advance(now);
        let reply_port = |channel| {
            if let Channel::Line(id) = channel { self.reply_ports.get(&id) } else { None }
        };
        if let Some(&id) = input.channel().and_then(reply_port) {
            self.stir(id, |line| line.handle_reply_port(input, now.instant));
        } else if let Some(input) = self.old_masters.handle(input, &mut self.context) {
            self.dispatch(input, now.instant);
        }
        self.update_alarms();
        self.settle();
    }

    fn dispatch(&mut self, input: Input, now: Instant) {
        match input {
            // A reload has just removed their listener.
            Input::Listening(..) => {}
            Input::Called(_, id, _) => {
                self.context.outputs.push_back(Output::Close(Channel::Connection(id)));
            }
            Input::Opened(id) => self.stir(id, |line| line.handle_open(now)),
            Input::Discarded(id) => self.stir(id, |line| line.handle_discarded(now)),
            Input::Bytes(Channel::Line(id), octets) => {
                self.stir(id, |line| line.handle_bytes(&octets, now))
            }
            Input::Spoiled(id, octet) => self.stir(id, |line| line.handle_spoiled(octet, now)),
            Input::Closed(Channel::Line(id), reason) => {
                self.stir(id, |line| line.handle_close(reason, now))
            }
            Input::Accepted(id, peer) => self.accept(id, peer, None),
            Input::Authenticated(id, peer, identity) => self.accept(id, peer, Some(identity)),
            Input::Alias(borrowed, name) => self.handle_alias(borrowed, &name),
            Input::Refused(peer, why) => self.attention.handle_refused(peer.ip(), why, now),
            Input::AwaitedAddresses(missing) => self.attention.handle_awaited(&missing, now),
            Input::NotReloaded(mistake) => {
                let cause = format!("it was not reloaded, and the old settings stay: {mistake}");
                let remedy = "mend what `gw104 check` shows, and reload";
                self.attention.file.raise("not_reloaded", cause, remedy, now);
            }
            Input::Bytes(Channel::Connection(id), octets) => {
                self.sessions.handle_bytes(id, &octets, &mut self.context)
            }
            Input::Closed(Channel::Connection(id), reason) => {
                self.sessions.close(id, &reason, &mut self.context)
            }
            Input::Journal(reply) => self.handle_journal(reply),
            Input::Dial(report) => self.handle_dial(report),
            Input::Timeout => {
                for id in self.line_deadlines.due(now) {
                    self.stir(id, |line| line.handle_timeout(now));
                }
                self.sessions.handle_timeout(&mut self.context);
                self.old_masters.handle_timeout(&mut self.context);
                self.context.gateway.handle_timeout();
                self.context.holds.handle_timeout(now);
            }
            Input::Ntp(is_synchronised) => self.context.gateway.handle_ntp(is_synchronised),
            Input::Shutdown => {
                self.context.gateway.handle_shutdown();
                self.old_masters.handle_shutdown(&mut self.context);
            }
        }
    }

    /// After `Input::Shutdown`: nothing is left to do but to send the last outputs.
    pub fn is_stopped(&self) -> bool {
        self.context.gateway.is_stopped() && !self.old_masters.holds_up_the_stop()
    }

    /// `None` for a line of another protocol.
    pub fn longest_modbus_timeout(&self, line: LineId) -> Option<Duration> {
        self.lines.get(&line)?.longest_modbus_timeout()
    }

    /// Whether a line has nothing under way, and a link of it waits for the journal.
    pub fn is_waiting_for_journal(&self) -> bool {
        self.context
            .holds
            .lines()
            .any(|id| self.lines.get(&id).is_some_and(|it| !it.awaits_reply()))
    }

    /// Turns `Output::Traffic` on or off.
    pub fn watch(&mut self, watched: bool) {
        if std::mem::replace(&mut self.context.watched, watched) != watched {
            let wanted = self.context.wants_traffic();
            self.lines.values_mut().for_each(|line| line.watch(wanted));
            self.sessions.watch(wanted);
            self.old_masters.watch(wanted);
        }
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.context.outputs.pop_front()
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        earliest([
            self.line_deadlines.next(),
            self.sessions.next_deadline(),
            self.old_masters.next_deadline(),
            self.context.holds.next_deadline(),
            self.context.callers.next_deadline(),
            self.context.gateway.next_deadline(),
        ])
    }

    fn accept(&mut self, id: ConnectionId, peer: SocketAddr, identity: Option<Box<Identity>>) {
        match self.sessions.accept(id, peer, identity, &mut self.context) {
            Ok(()) => self.attention.handle_admitted(peer.ip()),
            Err(why) => self.attention.handle_refused(peer.ip(), why, self.context.now),
        }
    }

    fn handle_journal(&mut self, reply: journal::Reply) {
        self.context.holds.handle_reply(&reply, self.context.now);
        match reply {
            journal::Reply::Stored(seq) => self.context.gateway.handle_stored(seq),
            journal::Reply::Saved { count, has_failed } => {
                self.context.gateway.handle_saved(count, has_failed)
            }
            journal::Reply::Batch(reader, batch) => {
                self.context.gateway.handle_batch(reader, batch)
            }
            journal::Reply::Status(status) => self.journal = status,
        }
    }

    fn update_alarms(&mut self) {
        let stalled = self.context.holds.is_stalled();
        let alarms = (self.journal.overflowing, self.journal.fault.is_some() || stalled);
        if alarms == self.alarms {
            return;
        }
        if stalled && !self.alarms.1 {
            let patience = holds::PATIENCE;
            tracing::error!(
                "journal: no answer from the disk in {patience:?}; events wait in memory"
            );
        }
        self.alarms = alarms;
        self.review_journal();
        self.context.gateway.handle_journal_alarms(alarms.0, alarms.1);
    }

    fn stir(&mut self, id: LineId, change: impl FnOnce(&mut Line)) {
        if let Some(line) = self.lines.get_mut(&id) {
            change(line);
            self.stirred.insert(id);
        }
    }

    /// Passes messages around until nobody has more to say. A line sends only when nothing else
    /// is left to do, so that whatever the gateway wants sent can take the next gap.
    fn settle(&mut self) {
        let now = self.context.now;
        let mut reported = BTreeSet::new();
        loop {
            if let Some(action) = self.context.gateway.poll_action() {
                self.carry_out(action);
            } else if let Some((id, link)) = self.context.holds.poll_released() {
                self.stir(id, |line| line.confirm(link, now));
            } else if let Some(id) = self.stirred.pop_first() {
                self.lines.entry(id).and_modify(|line| _ = line.report(id, &mut self.context));
                self.review_takeover(id);
                reported.insert(id);
            } else if let Some((ticket, step)) = self.context.relays.steps.pop_front() {
                self.old_masters.handle_relayed(ticket, step, &mut self.context);
            } else if let Some((station, ticket, order)) = self.context.relays.orders.pop_front() {
                self.relay(station, ticket, order);
            } else if self.sessions.transmit(&mut self.context)
                || self.old_masters.transmit(&mut self.context)
            {
                continue;
            } else if let Some(id) = reported.pop_first() {
                let Some(line) = self.lines.get_mut(&id) else { continue };
                line.transmit(id, &mut self.context);
                if line.report(id, &mut self.context) {
                    reported.insert(id);
                }
                self.line_deadlines.set(id, line.next_deadline());
            } else if !self.serve_callers() && !self.context.gateway.advance_stop() {
                break;
            }
        }
        self.return_borrowed_ports();
    }

    fn relay(&mut self, station: StationId, ticket: u128, order: relays::Order) {
        let line = self.line_of.get(&station).copied();
        let Some(client) = line.and_then(|id| self.lines.get_mut(&id)?.client()) else {
            let gone = Relayed::Ended(Err(WriteError::UnknownDevice));
            // One that was with a line gets its end from that.
            let is_new = matches!(order, relays::Order::Relay(..));
            return self.context.relays.steps.extend(is_new.then_some((ticket, gone)));
        };
        match order {
            relays::Order::Relay(request, expires) => {
                client.relay(DeviceId(station.to_bits()), ticket, request, expires);
            }
            relays::Order::Permit => client.permit_relay(ticket, self.context.now),
            relays::Order::Withdraw => client.withdraw_relay(ticket),
        }
        self.stirred.extend(line);
    }

    fn ask_journal(&mut self, request: journal::Request) {
        self.context.holds.handle_request(&request, self.context.now);
        self.context.outputs.push_back(Output::Journal(request));
    }

    fn carry_out(&mut self, action: Action) {
        let now = self.context.now;
        match action {
            Action::Journal(request) => self.ask_journal(request),
            Action::Field(ticket, order) => {
                let line = match &order {
                    Order::SwitchOff { unit, .. } => self.line_to(unit),
                    _ => self.line_of.get(&ticket.station()).copied(),
                };
                match (line, order) {
                    (Some(id), order) => self.stir(id, |line| line.carry_out(ticket, order, now)),
                    (None, Order::Write { .. } | Order::SwitchOff { .. }) => {
                        self.context.gateway.handle_written(ticket, Err(WriteError::UnknownDevice));
                    }
                    (None, _) => {}
                }
            }
        }
    }
}
