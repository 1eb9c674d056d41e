//! Accepts the masters' connections. The engine decides who may stay.

use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::task::Poll;
use std::time::{Duration, Instant};

use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::task::JoinSet;

use super::inbox::{Inbox, Live};
use super::relay::relay;
use super::stream::split;
use super::tls::{Handshakes, Secured};
use crate::engine::{Channel, ConnectionId, Input, Refused};
use crate::settings::range_for;
use crate::util::throttle::Throttle;

const BACKLOG: u32 = 128;
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(200);
/// How long a peer may take to accept the end of TLS.
pub const FAREWELL: Duration = Duration::from_secs(1);

pub struct Listener {
    pub socket: TcpListener,
    pub is_tls: bool,
}

/// `[::]` takes IPv4 masters too, unless the port has an IPv4 listener, here or in another program.
pub fn bind_for_masters(address: SocketAddr, has_ipv4: bool) -> io::Result<TcpListener> {
    bind(address, has_ipv4).or_else(|_| bind(address, true))
}

pub fn bind(address: SocketAddr, only_own_family: bool) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    let options = socket2::SockRef::from(&socket);
    if address.is_ipv6() {
        options.set_only_v6(only_own_family)?;
    }
    // The address may come later. This option serves both families; without it, `bind` tells.
    _ = options.set_freebind_v4(true);
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

pub async fn accept(listeners: Vec<Listener>, live: Live, inbox: Inbox) {
    let (mut connections, mut handshakes) = (JoinSet::new(), Handshakes::default());
    let (mut error_log, mut stranger_log) = (Throttle::default(), Throttle::default());
    for turn in 0.. {
        let id = ConnectionId(turn);
        tokio::select! {
            biased;
            Some((peer, outcome)) = handshakes.next() => match outcome {
                Ok(secured) => _ = connections.spawn(serve_tls(id, secured, peer, inbox.clone())),
                Err(why) => tell_refused(peer, Refused::Certificate(why), &inbox),
            },
            (accepted, is_tls) = next_caller(&listeners, turn as usize) => match accepted {
                Ok((stream, peer)) => {
                    _ = stream.set_nodelay(true);
                    let config = live.load();
                    match (range_for(&config.masters, peer.ip()), &config.tls) {
                        (Some(_), _) if !is_tls => {
                            connections.spawn(serve(id, stream, peer, inbox.clone()));
                        }
                        (Some(range), Some(tls)) => {
                            handshakes.begin(stream, peer, range, tls, config.connection.t0);
                        }
                        _ => {
                            let message = format_args!("refused {peer}: no group's allow list has it");
                            stranger_log.warn_of_refused(Instant::now(), peer.ip(), message);
                            tell_refused(peer, Refused::NotAllowed, &inbox);
                        }
                    }
                }
                Err(error) => {
                    let now = Instant::now();
                    error_log.warn(now, format_args!("cannot accept a connection: {error}"));
                    tokio::time::sleep(PAUSE_AFTER_ERROR).await;
                }
            },
        }
        while connections.try_join_next().is_some() {}
        // Lets one that is pushed out close before the next one takes a descriptor.
        tokio::task::yield_now().await;
    }
}

/// A flood of strangers must not crowd out the lines, so it is told only to an engine with time.
fn tell_refused(peer: SocketAddr, why: Refused, inbox: &Inbox) {
    if inbox.capacity() > inbox.max_capacity() / 2 {
        _ = inbox.try_send((Input::Refused(peer, why), None));
    }
}

/// Starting at another listener each turn lets none crowd out the rest.
async fn next_caller(
    listeners: &[Listener],
    turn: usize,
) -> (io::Result<(TcpStream, SocketAddr)>, bool) {
    let in_turn = listeners.iter().cycle().skip(turn % listeners.len().max(1));
    poll_fn(|context| {
        let mut polled = in_turn.clone().take(listeners.len()).map(|listener| {
            listener.socket.poll_accept(context).map(|accepted| (accepted, listener.is_tls))
        });
        polled.find(Poll::is_ready).unwrap_or(Poll::Pending)
    })
    .await
}

async fn serve(id: ConnectionId, stream: TcpStream, peer: SocketAddr, inbox: Inbox) {
    let (reader, writer) = split(stream);
    let mut stream = tokio::io::join(reader, writer.clone());
    let channel = Channel::Connection(id);
    let reason =
        relay(&mut stream, Some(&writer), (channel, Input::Accepted(id, peer)), None, &inbox).await;
    _ = inbox.send((Input::Closed(channel, reason), None)).await;
}

async fn serve_tls(id: ConnectionId, secured: Secured, peer: SocketAddr, inbox: Inbox) {
    let (Secured { mut stream, identity }, channel) = (secured, Channel::Connection(id));
    let opening = Input::Authenticated(id, peer, Box::new(identity));
    let reason = relay(&mut stream, None, (channel, opening), None, &inbox).await;
    _ = inbox.send((Input::Closed(channel, reason), None)).await;
    _ = tokio::time::timeout(FAREWELL, stream.shutdown()).await;
}

#[tokio::test]
async fn an_ipv6_listener_takes_ipv4_masters_unless_they_have_their_own() {
    let mapped = "[::ffff:127.0.0.1]:0".parse().unwrap();
    // Without IPv6 in the kernel there is no such listener.
    let Ok(listener) = bind("[::1]:0".parse().unwrap(), true) else { return };
    assert!(socket2::SockRef::from(&listener).only_v6().unwrap());
    let port = bind_for_masters(mapped, false).unwrap();
    TcpStream::connect(("127.0.0.1", port.local_addr().unwrap().port())).await.unwrap();
    assert!(bind_for_masters(mapped, true).is_err());
}
