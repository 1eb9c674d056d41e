//! Carries out the jobs of groups that dial, and keeps their modems attended.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::ServerName;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use super::inbox::Inbox;
use super::listener::FAREWELL;
use super::relay::relay;
use super::{bearer, wake_up};
use crate::engine::dial::{Job, JobId, Report};
use crate::engine::{Channel, ConnectionId, Input};
use crate::settings::Config;
use crate::settings::dial::{Route, WakeUp};
use crate::tls::failure::explain_server;
use crate::util::text::show_duration;

/// Finds a dead peer where test frames are forbidden.
const KEEPALIVE: Duration = Duration::from_secs(600);

trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send> Stream for S {}

#[derive(Default)]
pub struct Dialler {
    jobs: JoinSet<()>,
    /// Each with the name of its group.
    modems: Vec<((String, WakeUp), JoinHandle<()>)>,
}

impl Dialler {
    pub fn start(&mut self, id: JobId, job: Job, inbox: Inbox) {
        while self.jobs.try_join_next().is_some() {}
        self.jobs.spawn(async move {
            let input = work(id, job, &inbox).await;
            _ = inbox.send((input, None)).await;
        });
    }

    /// A modem whose settings are as before is not disturbed.
    pub fn attend_modems(&mut self, config: &Config, inbox: &Inbox) {
        let wanted = config.masters.iter().filter_map(|master| {
            Some((master.group.name.clone(), master.dial.as_ref()?.wake_up.clone()?))
        });
        let mut old = std::mem::take(&mut self.modems);
        for modem in wanted {
            self.modems.push(match old.iter().position(|(other, _)| *other == modem) {
                Some(index) => old.swap_remove(index),
                None => {
                    let (group, settings) = modem.clone();
                    (modem, tokio::spawn(wake_up::attend(group, settings, inbox.clone())))
                }
            });
        }
        old.iter().for_each(|(_, task)| task.abort());
    }

    /// Kills the commands that still run.
    pub async fn stop(&mut self) {
        self.modems.drain(..).for_each(|(_, task)| task.abort());
        self.jobs.shutdown().await;
    }
}

/// Returns the last thing that there is to say about the job.
async fn work(id: JobId, job: Job, inbox: &Inbox) -> Input {
    let failed = |why| Report::Done(id, Err(why));
    Input::Dial(match job {
        Job::Run(command) => Report::Done(id, bearer::run(command).await),
        Job::Count(folder) => {
            bearer::count(folder).await.map_or_else(failed, |counts| Report::Counted(id, counts))
        }
        Job::Connect { address, route, patience } => {
            match timeout(patience, connect(&address, route)).await {
                Ok(Ok((stream, peer))) => return serve(id, stream, peer, inbox).await,
                Ok(Err(error)) => failed(describe(&error)),
                Err(_) => failed(format!("no answer within t0, {}", show_duration(patience))),
            }
        }
    })
}

async fn connect(address: &str, route: Route) -> io::Result<(Box<dyn Stream>, SocketAddr)> {
    let stream = TcpStream::connect(&super::names::resolve(address).await?[..]).await?;
    let peer = stream.peer_addr()?;
    // TCP lets a socket reach itself when nobody listens on a local port.
    if peer == stream.local_addr()? {
        return Err(io::ErrorKind::ConnectionRefused.into());
    }
    stream.set_nodelay(true)?;
    SockRef::from(&stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE))?;
    let Some(tls) = route.tls else { return Ok((Box::new(stream), peer)) };
    let host = address.rsplit_once(':').map_or(address, |(host, _)| host).trim_matches(['[', ']']);
    let name = route.server_name.map_or_else(|| ServerName::try_from(host.to_owned()), Ok);
    let connector = TlsConnector::from(Arc::new(tls.client().map_err(io::Error::other)?));
    Ok((Box::new(connector.connect(name.map_err(io::Error::other)?, stream).await?), peer))
}

fn describe(error: &io::Error) -> String {
    let tls = error.get_ref().and_then(|inner| inner.downcast_ref());
    tls.map_or_else(|| error.to_string(), explain_server)
}

async fn serve(id: JobId, mut stream: Box<dyn Stream>, peer: SocketAddr, inbox: &Inbox) -> Input {
    let channel = Channel::Connection(ConnectionId(id.0));
    let opening = Input::Dial(Report::Connected(id, peer));
    let reason = relay(&mut stream, None, (channel, opening), None, inbox).await;
    _ = timeout(FAREWELL, stream.shutdown()).await;
    Input::Closed(channel, reason)
}
