//! Accepts the masters' connections. The engine decides who may stay.

use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::task::Poll;
use std::time::{Duration, Instant};

use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::task::JoinSet;

use super::Inbox;
use super::relay::relay;
use crate::engine::{Channel, ConnectionId, Input};
use crate::throttle::Throttle;

const BACKLOG: u32 = 128;
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(200);

pub fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    if address.is_ipv6() {
        // Otherwise `[::]` and `0.0.0.0` could not be listed side by side.
        socket2::SockRef::from(&socket).set_only_v6(true)?;
    }
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

pub async fn accept(listeners: Vec<TcpListener>, inbox: Inbox) {
    let (mut connections, mut log) = (JoinSet::new(), Throttle::default());
    for number in 0.. {
        // Starting at another listener each time lets none crowd out the rest.
        let in_turn = listeners
            .iter()
            .cycle()
            .skip(number as usize % listeners.len().max(1))
            .take(listeners.len());
        let accepted = poll_fn(|context| {
            let mut polled = in_turn.clone().map(|listener| listener.poll_accept(context));
            polled.find(Poll::is_ready).unwrap_or(Poll::Pending)
        });
        match accepted.await {
            Ok((stream, peer)) => {
                _ = connections.spawn(serve(ConnectionId(number), stream, peer, inbox.clone()))
            }
            Err(error) => {
                log.warn(Instant::now(), format_args!("cannot accept a connection: {error}"));
                tokio::time::sleep(PAUSE_AFTER_ERROR).await;
            }
        }
        while connections.try_join_next().is_some() {}
        // Lets the engine turn a stranger away before the next one takes a descriptor.
        tokio::task::yield_now().await;
    }
}

async fn serve(id: ConnectionId, mut stream: TcpStream, peer: SocketAddr, inbox: Inbox) {
    _ = stream.set_nodelay(true);
    let channel = Channel::Connection(id);
    let ended = relay(&mut stream, channel, Input::Accepted(id, peer), &inbox).await;
    _ = inbox.send((Input::Closed(channel, ended.reason), None)).await;
}
