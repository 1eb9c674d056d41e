//! `gw104 demo`: the real gateway between simulated devices and a simulated master.

mod field;
mod stations;
#[cfg(test)]
mod tests;
mod tour;

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::process::ExitCode;
use std::time::Duration;

use tokio::sync::oneshot;

use super::{block_on, fail};
use crate::config::{Config, WEB_PORT, Web};
use crate::runtime::{self, Runtime};
use crate::sim::{MasterError, bay};
use field::Field;
use tour::say;

const LOOPBACK: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
const STANDARD_PORT: SocketAddr = SocketAddr::new(LOOPBACK, 2404);
const PAGE_PORT: SocketAddr = SocketAddr::new(LOOPBACK, WEB_PORT);
const FREE_PORT: SocketAddr = SocketAddr::new(LOOPBACK, 0);

#[derive(clap::Args)]
pub struct Args {
    /// Keep running after the tour, for your own master to connect to
    #[arg(long)]
    stay: bool,
    /// A loopback address and port [default: a free port; with --stay 127.0.0.1:2404 if it is free]
    #[arg(long, value_name = "ADDR", value_parser = loopback)]
    listen: Option<SocketAddr>,
}

#[derive(Debug, thiserror::Error)]
enum Error {
    #[error("cannot create a temporary folder: {0}")]
    Folder(io::Error),
    #[error("cannot catch signals: {0}")]
    Signals(io::Error),
    #[error("simulated devices: {0}")]
    Field(io::Error),
    #[error("the gateway did not start: {0}")]
    Gateway(String),
    #[error("simulated master: {0}")]
    Master(#[from] MasterError),
    #[error("waited {waited:?} for {step}")]
    Timeout { step: String, waited: Duration },
    #[error("expected {step}, but the command was {answer}")]
    WrongAnswer { step: String, answer: &'static str },
    #[error("cannot print: {0}")]
    Output(io::Error),
    #[error("interrupted before the end of the tour")]
    Interrupted,
}

pub fn run(args: Args) -> ExitCode {
    block_on(async {
        match demo(args).await {
            Ok(()) => ExitCode::SUCCESS,
            Err(error) => fail(format_args!("the demo failed: {error}")),
        }
    })
}

async fn demo(args: Args) -> Result<(), Error> {
    // From before the folder exists, so that no signal leaves it behind.
    let termination = runtime::termination().map_err(Error::Signals)?;
    let folder = tempfile::Builder::new().prefix("gw104-demo-").tempdir().map_err(Error::Folder)?;
    let mut field = Field::start(folder.path()).await?;
    let (gateway, address) = start_gateway(&args, &field.config).await?;

    say("Simulated stations")?;
    field.overview.iter().try_for_each(|line| say(line))?;
    say(&format!("The gateway listens on {address}. This is what a 104 master sees there."))?;

    let page = gateway.page_address();
    page.iter().try_for_each(|page| say(&format!("Its status page is at http://{page}/")))?;

    let signalled = if args.stay { Ok(()) } else { Err(Error::Interrupted) };
    let (running, stopped) = oneshot::channel::<()>();
    let show = async {
        let outcome = tokio::select! {
            outcome = show(address, page) => outcome,
            failure = field.failure() => Err(failure),
            () = termination => signalled,
        };
        drop(running);
        outcome
    };
    let shutdown = async { stopped.await.unwrap_or_default() };
    tokio::join!(show, gateway.run(shutdown, runtime::reload::never())).0
}

async fn start_gateway(args: &Args, config: &Config) -> Result<(Runtime, SocketAddr), Error> {
    let is_free = |address: &SocketAddr| std::net::TcpListener::bind(address).is_ok();
    let page = args.stay.then(|| Some(PAGE_PORT).filter(is_free).unwrap_or(FREE_PORT));
    let web = Web { listen: page, ..Web::default() };
    let start = |address| {
        Runtime::start(Config { listen: vec![address], web: web.clone(), ..config.clone() })
    };
    let gateway = match args.listen {
        Some(address) => start(address).await,
        None if args.stay => match start(STANDARD_PORT).await {
            Err(_) => start(FREE_PORT).await,
            started => started,
        },
        None => start(FREE_PORT).await,
    };
    let gateway = gateway.map_err(|error| Error::Gateway(error.to_string()))?;
    let address = gateway.addresses().first().copied();
    Ok((gateway, address.ok_or_else(|| Error::Gateway("it listens on no port".to_owned()))?))
}

async fn show(gateway: SocketAddr, page: Option<SocketAddr>) -> Result<(), Error> {
    tour::run(gateway).await?;
    say("\nThe interrogation, the events and the commands all went through the gateway.")?;
    let Some(page) = page else {
        return say("To connect a master of your own and see the status page, add --stay.");
    };
    let (breaker, valve) = (bay::command_for(bay::BREAKER), stations::VALVE_COMMAND);
    say(&format!(
        "Commands: double at IOA {breaker} of a feeder, single at {valve} of the meter."
    ))?;
    say(&format!("Status page: http://{page}/"))?;
    say(&format!("Connect your master to {gateway}. Ctrl-C ends the demo."))?;
    std::future::pending().await
}

/// The demo admits any master on its port, so that port stays on this machine.
fn loopback(text: &str) -> Result<SocketAddr, &'static str> {
    let address: SocketAddr = text.parse().or(Err("expected an address such as 127.0.0.1:2404"))?;
    if address.ip().is_loopback() {
        Ok(address)
    } else {
        Err("the demo listens only on loopback, such as 127.0.0.1:2404")
    }
}
