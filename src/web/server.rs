//! Accepts viewers, within limits on their number and their time.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::{Extension, Router};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, UnixListener};
use tokio::task::JoinSet;
use tracing::warn;

use super::query::Source;
use super::routes::{self, Shared};
use super::{access, control};
use crate::util::throttle::Throttle;

const MAX_CONNECTIONS: usize = 64;
const MAX_FROM_ONE_ADDRESS: usize = 24;
const MAX_TOOLS: usize = 8;
const MAX_REQUEST: usize = 16 * 1024;
const REQUEST_TIME: Duration = Duration::from_secs(5);
/// Each connection carries one request.
const CONNECTION_TIME: Duration = Duration::from_secs(30);
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(200);

/// Serves until the engine's owner has gone.
pub fn start(page: Option<std::net::TcpListener>, source: Source) {
    let control = control::bind(&source.config.load().state_dir)
        .inspect_err(|error| warn!("`gw104 status` and `gw104 capture` will not work: {error}"));
    let serve = async move {
        let (queries, shared) = (source.queries.clone(), Arc::new(Shared::new(source)));
        if let Ok(listener) = control.and_then(UnixListener::from_std) {
            tokio::spawn(accept_tools(listener, routes::for_tools(&shared)));
        }
        if let Some(Ok(listener)) = page.map(TcpListener::from_std) {
            tokio::spawn(accept_viewers(listener, shared));
        }
        queries.closed().await;
    };
    std::thread::spawn(move || {
        match tokio::runtime::Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => runtime.block_on(serve),
            Err(error) => warn!("cannot start the status page: {error}"),
        }
    });
}

async fn accept_viewers(listener: TcpListener, shared: Arc<Shared>) {
    let router = routes::for_viewers(&shared);
    let (mut tasks, mut peers, mut log) =
        (JoinSet::new(), Vec::<IpAddr>::new(), Throttle::default());
    loop {
        let Ok((stream, peer)) = listener.accept().await else {
            tokio::time::sleep(PAUSE_AFTER_ERROR).await;
            continue;
        };
        while let Some(Ok(gone)) = tasks.try_join_next() {
            peers.iter().position(|peer| *peer == gone).map(|index| peers.swap_remove(index));
        }
        let (peer, Ok(local)) = (peer.ip(), stream.local_addr()) else { continue };
        let alike = peers.iter().filter(|other| **other == peer).count();
        let refusal = if !access::admits(&shared.source.config.load().web, peer) {
            "`web.allow` does not have it"
        } else if peers.len() >= MAX_CONNECTIONS || alike >= MAX_FROM_ONE_ADDRESS {
            "too many connections"
        } else {
            let served = serve(stream, router.clone().layer(Extension(local.ip())));
            peers.push(peer);
            tasks.spawn(async move {
                _ = tokio::time::timeout(CONNECTION_TIME, served).await;
                peer
            });
            continue;
        };
        log.warn_of_refused(
            std::time::Instant::now(),
            peer,
            format_args!("status page: refused {peer}: {refusal}"),
        );
    }
}

async fn accept_tools(listener: UnixListener, router: Router) {
    let mut tasks = JoinSet::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(PAUSE_AFTER_ERROR).await;
            continue;
        };
        while tasks.try_join_next().is_some() {}
        let user = stream.peer_cred().ok().map(|peer| peer.uid());
        if let Some(user) =
            user.filter(|&user| control::is_trusted(user) && tasks.len() < MAX_TOOLS)
        {
            tasks.spawn(serve(stream, router.clone().layer(Extension(user))));
        }
    }
}

async fn serve(stream: impl AsyncRead + AsyncWrite + Unpin, router: Router) {
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new())
        .header_read_timeout(REQUEST_TIME)
        .max_buf_size(MAX_REQUEST)
        .keep_alive(false);
    _ = http.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router)).await;
}
