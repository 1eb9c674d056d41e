//! The masters' connections, admitted into groups. At most one of a group is started.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tracing::{debug, info};

use super::attention::Refused;
use super::channel::{Channel, ConnectionId};
use super::context::Context;
use super::dial::Progress;
use super::io::Output;
use super::overview::{ConnectionOverview, GroupOverview};
use super::traffic::{Traffic, Wire, first_object};
use crate::asdu::TypeId;
use crate::gateway::GroupId;
use crate::iec104::{self, Connection, Event, Role};
use crate::journal::Reader;
use crate::settings::dial::Mode;
use crate::settings::{Config, Master, master_for, range_for};
use crate::tls::failure::explain;
use crate::tls::{Identity, Tls};
use crate::util::concerns::Concerns;
use crate::util::deadlines::Deadlines;
use crate::util::faults::Faults;
use crate::util::throttle::Throttle;

/// One more pushes out the oldest that is not started: a master that restarts leaves dead ones.
const CONNECTIONS_PER_GROUP: usize = 32;
/// Plain connections that have sent no frame yet. They push out only each other.
const SILENT_PER_GROUP: usize = 32;
/// So many are more than switchovers.
const TAKEOVERS_IN_A_MINUTE: usize = 3;

struct Session {
    group: GroupId,
    peer: SocketAddr,
    identity: Option<Box<Identity>>,
    is_silent: bool,
    is_dialled: bool,
    sends_test_frames: bool,
    connection: Connection,
}

#[derive(Default)]
struct Members {
    name: String,
    all: BTreeSet<ConnectionId>,
    started: Option<ConnectionId>,
    faults: Faults,
    concerns: Concerns,
    /// The gateway calls it only now and then, so its absence is no trouble.
    is_called: bool,
    fault_log: Throttle,
    state_log: Throttle,
    /// The latest, oldest first.
    takeovers: VecDeque<Instant>,
}

#[derive(Default)]
pub struct Sessions {
    settings: iec104::Settings,
    masters: Vec<Master>,
    tls: Option<Arc<Tls>>,
    /// Of `masters`.
    ids: Vec<GroupId>,
    groups_made: usize,
    groups: BTreeMap<GroupId, Members>,
    sessions: BTreeMap<ConnectionId, Session>,
    deadlines: Deadlines<ConnectionId>,
    /// Connections that may have something to send.
    stirred: BTreeSet<ConnectionId>,
    stranger_log: Throttle,
}

impl Context {
    fn note_progress(&mut self, group: GroupId, id: ConnectionId, progress: Progress) {
        self.callers.handle_progress(group, id, progress, &mut self.gateway, self.now);
    }
}

impl Members {
    fn review(&mut self, now: Instant) {
        if self.started.is_some() {
            self.concerns.clear("calls_fail");
        }
        let (cause, remedy) = match (self.started, self.all.is_empty()) {
            _ if self.is_called => return self.concerns.clear("absent"),
            (Some(_), _) => return self.concerns.clear("absent"),
            (None, true) => ("no master of it is connected", "check the master and the network"),
            (None, false) => ("its master is connected, but takes no data", "have it send STARTDT"),
        };
        self.concerns.raise("absent", cause.into(), remedy, now);
    }

    fn count_takeover(&mut self, now: Instant) {
        self.takeovers.retain(|&at| now - at < Duration::from_secs(60));
        self.takeovers.push_back(now);
        if self.takeovers.len() >= TAKEOVERS_IN_A_MINUTE {
            self.takeovers.pop_front();
            let remedy =
                "if two masters share the group, give each an entry of its own in `masters`";
            let cause = "its connections keep taking over from each other";
            self.warn(now, format_args!("{cause}; {remedy}"));
            self.concerns.raise("takeovers", cause.into(), remedy, now);
            self.concerns.limit("takeovers", Duration::from_secs(60));
        }
    }

    fn note(&mut self, now: Instant, message: fmt::Arguments<'_>) {
        match self.state_log.admit(now) {
            Some(skipped) => info!("group {}: {message}{skipped}", self.name),
            None => debug!("group {}: {message}", self.name),
        }
    }

    fn warn(&mut self, now: Instant, message: fmt::Arguments<'_>) {
        self.faults.note(now, &message);
        self.fault_log.warn(now, format_args!("group {}: {message}", self.name));
    }
}

impl Sessions {
    /// Takes the groups of a configuration, and returns their ids. A group is known by its name.
    pub fn configure(&mut self, config: &Config, context: &mut Context) -> Vec<GroupId> {
        self.settings = config.connection;
        self.masters = config.masters.clone();
        self.ids =
            config.masters.iter().map(|master| self.group_named(&master.group.name)).collect();
        self.tls.clone_from(&config.tls);
        let outsiders = self.sessions.iter().filter_map(|(&id, session)| {
            let group = match session.is_dialled {
                true if self.ids.contains(&session.group) => Ok(session.group),
                true => Err("the group is gone".into()),
                false => self.group_for(session.peer, session.identity.as_deref()),
            };
            match group {
                Ok(group) if self.sends_test_frames(group) != session.sends_test_frames => {
                    Some((id, "the mode of dialling has changed".into()))
                }
                Ok(group) if group == session.group => None,
                Ok(_) => Some((id, "it belongs to another group".into())),
                Err(why) => Some((id, why)),
            }
        });
        for (id, why) in outsiders.collect::<Vec<_>>() {
            let reason = format!("the new settings do not admit it to this group: {why}");
            self.close(id, &reason, context);
        }
        self.groups.retain(|id, _| self.ids.contains(id));
        for id in self.ids.clone() {
            let is_called = !self.sends_test_frames(id);
            self.groups.entry(id).and_modify(|members| {
                members.is_called = is_called;
                members.review(context.now);
            });
        }
        self.ids.clone()
    }

    pub fn rename_group(&mut self, old: &str, new: &str) {
        let named = self.groups.values_mut().filter(|members| members.name == old);
        named.for_each(|members| members.name = new.into());
    }

    fn group_named(&mut self, name: &str) -> GroupId {
        if let Some((&id, _)) = self.groups.iter().find(|(_, members)| members.name == name) {
            return id;
        }
        let (state_log, fault_log) = (Throttle::with_burst(24), Throttle::with_burst(10));
        let id = Reader(self.groups_made);
        self.groups
            .insert(id, Members { name: name.into(), state_log, fault_log, ..Members::default() });
        self.groups_made += 1;
        id
    }

    /// The certificate is checked again, because a reload may have come since its handshake began.
    fn group_for(&self, peer: SocketAddr, identity: Option<&Identity>) -> Result<GroupId, String> {
        if let Some(identity) = identity {
            let tls = self.tls.as_ref().ok_or("TLS is off")?;
            tls.verify(identity).map_err(|error| explain(&error))?;
        }
        let names = identity.map_or(&[][..], |identity| &identity.names);
        let index = master_for(&self.masters, peer.ip(), names).ok_or_else(|| match identity {
            Some(identity) => format!("no group admits {identity} from there"),
            None => "no group admits it without TLS".into(),
        })?;
        Ok(self.ids[index])
    }

    pub fn accept(
        &mut self,
        id: ConnectionId,
        peer: SocketAddr,
        identity: Option<Box<Identity>>,
        context: &mut Context,
    ) -> Result<(), Refused> {
        let group = match self.group_for(peer, identity.as_deref()) {
            Ok(group) => group,
            Err(why) => {
                self.stranger_log.warn_of_refused(
                    context.now,
                    peer.ip(),
                    format_args!("refused {peer}: {why}"),
                );
                context.outputs.push_back(Output::Close(Channel::Connection(id)));
                let is_allowed = range_for(&self.masters, peer.ip()).is_some();
                return Err(if is_allowed {
                    Refused::Certificate(why)
                } else {
                    Refused::NotAllowed
                });
            }
        };
        let Some(members) = self.groups.get_mut(&group) else { return Ok(()) };
        let proof = identity.as_ref().map(|it| format!(" with {it}")).unwrap_or_default();
        members.note(context.now, format_args!("{peer} connected{proof}"));
        members.all.insert(id);
        let session = self.open(id, group, peer, context);
        session.is_silent = identity.is_none();
        session.identity = identity;
        self.make_room_for(id, context);
        Ok(())
    }

    /// Takes a connection that the gateway has opened.
    pub fn adopt(
        &mut self,
        id: ConnectionId,
        group: GroupId,
        peer: SocketAddr,
        gateway_starts: bool,
        context: &mut Context,
    ) {
        let Some(members) = self.groups.get_mut(&group) else { return };
        members.note(context.now, format_args!("connected to {peer}"));
        members.all.insert(id);
        let session = self.open(id, group, peer, context);
        session.is_dialled = true;
        if gateway_starts {
            session.connection.start(context.now);
        }
    }

    fn open(
        &mut self,
        id: ConnectionId,
        group: GroupId,
        peer: SocketAddr,
        context: &mut Context,
    ) -> &mut Session {
        let sends_test_frames = self.sends_test_frames(group);
        let t3 = if sends_test_frames { self.settings.t3 } else { Duration::MAX };
        let settings = iec104::Settings { t3, ..self.settings };
        let mut connection = Connection::new(settings, Role::Controlled, context.now);
        connection.watch(context.wants_traffic());
        context.note_progress(group, id, Progress::Opened);
        self.groups.entry(group).and_modify(|members| members.review(context.now));
        self.stirred.insert(id);
        let (identity, is_silent, is_dialled) = (None, false, false);
        let session =
            Session { group, peer, identity, is_silent, is_dialled, sends_test_frames, connection };
        self.sessions.entry(id).or_insert(session)
    }

    fn sends_test_frames(&self, group: GroupId) -> bool {
        let master = self.ids.iter().zip(&self.masters).find(|(id, _)| **id == group);
        let dial = master.and_then(|(_, master)| master.dial.as_ref());
        dial.is_none_or(|dial| dial.mode == Mode::Permanent)
    }

    /// Sends STOPDT act.
    pub fn stop(&mut self, id: ConnectionId, context: &mut Context) {
        self.sessions.entry(id).and_modify(|session| session.connection.stop(context.now));
        self.stirred.insert(id);
    }

    /// For what goes wrong in dialling.
    pub fn warn(&mut self, group: GroupId, message: &str, now: Instant) {
        let Some(members) = self.groups.get_mut(&group) else { return };
        members.warn(now, format_args!("{message}"));
        let remedy = "check the bearer, and the group's `dial`";
        members.concerns.raise("calls_fail", message.into(), remedy, now);
    }

    pub fn concerns(&self) -> impl Iterator<Item = (GroupId, &str, &Concerns)> {
        self.groups.iter().map(|(&id, members)| (id, members.name.as_str(), &members.concerns))
    }

    /// If there are too many of its kind, closes the oldest from the address that has the most.
    fn make_room_for(&mut self, newcomer: ConnectionId, context: &mut Context) {
        let Some(&Session { group, is_silent, .. }) = self.sessions.get(&newcomer) else { return };
        let Some(members) = self.groups.get(&group) else { return };
        let sessions = members.all.iter().filter_map(|id| Some((*id, self.sessions.get(id)?)));
        let alike: Vec<_> = sessions.filter(|(_, other)| other.is_silent == is_silent).collect();
        if alike.len() <= if is_silent { SILENT_PER_GROUP } else { CONNECTIONS_PER_GROUP } {
            return;
        }
        let from = |ip| alike.iter().filter(|(_, other)| other.peer.ip() == ip).count();
        let spare = alike.iter().filter(|(id, _)| *id != newcomer && Some(*id) != members.started);
        if let Some(&(id, _)) = spare.min_by_key(|(_, other)| Reverse(from(other.peer.ip()))) {
            self.close(id, "the group has too many connections", context);
        }
    }

    pub fn close(&mut self, id: ConnectionId, reason: &str, context: &mut Context) {
        if let Some((members, peer)) = self.remove(id, Progress::Closed, context) {
            members.note(context.now, format_args!("{peer} disconnected: {reason}"));
        }
    }

    fn remove(
        &mut self,
        id: ConnectionId,
        ending: Progress,
        context: &mut Context,
    ) -> Option<(&mut Members, SocketAddr)> {
        let Session { group, peer, .. } = self.sessions.remove(&id)?;
        self.deadlines.set(id, None);
        context.outputs.push_back(Output::Close(Channel::Connection(id)));
        let members = self.groups.get_mut(&group)?;
        members.all.remove(&id);
        if members.started.take_if(|started| *started == id).is_some() {
            context.gateway.handle_stopped(group);
        }
        if members.all.is_empty() {
            context.gateway.handle_left(group);
        }
        members.review(context.now);
        context.note_progress(group, id, ending);
        Some((members, peer))
    }

    pub fn handle_bytes(&mut self, id: ConnectionId, octets: &[u8], context: &mut Context) {
        self.sessions
            .entry(id)
            .and_modify(|session| session.connection.handle_bytes(octets, context.now));
        self.report(id, context);
        if let Some(session) = self.sessions.get_mut(&id)
            && session.is_silent
            && session.connection.has_heard_a_frame()
        {
            session.is_silent = false;
            self.make_room_for(id, context);
        }
    }

    pub fn watch(&mut self, watched: bool) {
        self.sessions.values_mut().for_each(|session| session.connection.watch(watched));
    }

    pub fn overview(&self, context: &Context) -> Vec<GroupOverview> {
        let group = |(&id, members): (&GroupId, &Members)| {
            let connection = |id: &ConnectionId| {
                let peer = self.sessions.get(id)?.peer.to_string();
                Some(ConnectionOverview { peer, started: members.started == Some(*id) })
            };
            let state = match members.started {
                Some(_) => "started",
                None if members.all.is_empty() => "absent",
                None => "connected",
            };
            GroupOverview {
                name: members.name.clone(),
                state: state.into(),
                connections: members.all.iter().filter_map(connection).collect(),
                backlog: context.gateway.backlog(id),
                faults: members.faults.report(context.now),
            }
        };
        self.groups.iter().map(group).collect()
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.deadlines.next()
    }

    pub fn handle_timeout(&mut self, context: &mut Context) {
        for id in self.deadlines.due(context.now) {
            self.sessions
                .entry(id)
                .and_modify(|session| session.connection.handle_timeout(context.now));
            self.report(id, context);
        }
    }

    /// Another connection of its group has started. The standard closes this one, unless its
    /// master has asked to stop it.
    fn displace(&mut self, id: ConnectionId, context: &mut Context) {
        match self.sessions.get_mut(&id) {
            Some(session) if session.connection.is_being_stopped() => {
                session.connection.suspend(context.now);
                self.stirred.insert(id);
            }
            _ => self.close(id, "another connection of the group has started", context),
        }
    }

    fn report(&mut self, id: ConnectionId, context: &mut Context) {
        self.stirred.insert(id);
        while let Some(Session { group, peer, connection, .. }) = self.sessions.get_mut(&id)
            && let Some(event) = connection.poll_event()
            && let Some(members) = self.groups.get_mut(group)
        {
            let (group, peer, now) = (*group, *peer, context.now);
            match event {
                Event::Started => {
                    let previous = members.started.replace(id).filter(|&previous| previous != id);
                    members.note(
                        now,
                        format_args!(
                            "{peer} {}",
                            if previous.is_some() { "took over" } else { "started" }
                        ),
                    );
                    members.review(now);
                    if let Some(previous) = previous {
                        members.count_takeover(now);
                        self.displace(previous, context);
                    }
                    context.note_progress(group, id, Progress::Started);
                    context.gateway.handle_started(group);
                }
                Event::Stopped => {
                    members.note(now, format_args!("{peer} stopped"));
                    members.started = None;
                    members.review(now);
                    context.note_progress(group, id, Progress::Stopped);
                    context.gateway.handle_stopped(group);
                }
                Event::Received(asdu) => {
                    let polls = asdu.type_id == TypeId::INTERROGATION;
                    let progress = if polls { Progress::Interrogated } else { Progress::Data };
                    context.note_progress(group, id, progress);
                    context.gateway.handle_request(group, peer, asdu);
                }
                Event::Acknowledged(count) => {
                    context.note_progress(group, id, Progress::Data);
                    context.gateway.handle_acknowledged(group, count);
                }
                Event::Malformed(error) => {
                    members.warn(now, format_args!("{peer}: ignored a malformed APDU: {error}"))
                }
                Event::Failed(error) => {
                    members.warn(now, format_args!("{peer} closed: {error}"));
                    self.remove(id, Progress::Failed, context);
                }
                Event::Traffic { sent, octets } => {
                    let stations = Vec::from_iter(first_object(&octets));
                    let (source, text) = (peer.to_string(), iec104::describe(&octets).to_string());
                    context.note_traffic(Traffic {
                        wire: Wire::Iec104,
                        source,
                        sent,
                        stations,
                        text,
                        octets,
                    });
                }
            }
        }
    }

    /// Fills the started connections' windows, and sends what is ready. Tells whether that has
    /// given the gateway more to do.
    pub fn transmit(&mut self, context: &mut Context) -> bool {
        for (&group, members) in &self.groups {
            let Some((id, session)) =
                members.started.and_then(|id| Some((id, self.sessions.get_mut(&id)?)))
            else {
                continue;
            };
            while session.connection.can_send()
                && let Some(asdu) = context.gateway.poll_upstream(group)
            {
                session.connection.send(&asdu, context.now);
                context.note_progress(group, id, Progress::Data);
                self.stirred.insert(id);
            }
        }
        for id in std::mem::take(&mut self.stirred) {
            let Some(session) = self.sessions.get_mut(&id) else { continue };
            let mut octets = Vec::new();
            session.connection.poll_transmit(&mut octets);
            self.deadlines.set(id, session.connection.next_deadline());
            if !octets.is_empty() {
                context.outputs.push_back(Output::Bytes(Channel::Connection(id), octets.into()));
            }
            self.report(id, context);
            self.stirred.remove(&id);
        }
        context.gateway.has_action()
    }
}
