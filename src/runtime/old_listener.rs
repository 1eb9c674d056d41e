//! Accepts an old master's connections. The engine decides who may stay, and how many.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use super::inbox::Inbox;
use super::listener::bind;
use super::relay::relay;
use super::stream::split;
use crate::engine::{Channel, ConnectionId, Input, LineId};

const RETRY: Duration = Duration::from_secs(1);
/// These two keep a flood from crowding the lines out of the engine's inbox.
const BETWEEN_CALLS: Duration = Duration::from_millis(10);
const BETWEEN_READS: Duration = Duration::from_millis(2);

/// Apart from those of the 104 masters, and of the calls that the gateway makes.
static NEXT_ID: AtomicU64 = AtomicU64::new(1 << 62);

pub async fn keep_listening(id: LineId, address: SocketAddr, inbox: Inbox) {
    let listener = open(id, address, &inbox).await;
    _ = inbox.send((Input::Listening(id, listener.local_addr().unwrap_or(address)), None)).await;
    let mut connections = JoinSet::new();
    loop {
        if let Ok((stream, peer)) = listener.accept().await {
            connections.spawn(serve(id, stream, peer, inbox.clone()));
        }
        while connections.try_join_next().is_some() {}
        tokio::time::sleep(BETWEEN_CALLS).await;
    }
}

async fn open(id: LineId, address: SocketAddr, inbox: &Inbox) -> TcpListener {
    loop {
        let error = match bind(address, true) {
            Ok(listener) => return listener,
            Err(error) => error,
        };
        let reason = format!("cannot listen on {address}: {error}");
        _ = inbox.send((Input::Closed(Channel::Line(id), reason), None)).await;
        tokio::time::sleep(RETRY).await;
    }
}

async fn serve(listener: LineId, stream: TcpStream, peer: SocketAddr, inbox: Inbox) {
    _ = stream.set_nodelay(true);
    let (reader, writer) = split(stream);
    let mut stream = tokio::io::join(reader, writer.clone());
    let id = ConnectionId(NEXT_ID.fetch_add(1, Ordering::Relaxed));
    let (channel, opening) = (Channel::Connection(id), Input::Called(listener, id, peer));
    let pace = Some(BETWEEN_READS);
    let reason = relay(&mut stream, Some(&writer), (channel, opening), pace, &inbox).await;
    _ = inbox.send((Input::Closed(channel, reason), None)).await;
}
