//! The real gateway between simulated devices and a simulated master, all on loopback.

mod error;
mod field;
mod stations;
mod tour;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use tokio::sync::oneshot;

use self::error::Error;
use self::field::Field;
use self::tour::say;
use crate::runtime::{self, Runtime};
use crate::settings::{Config, WEB_PORT, Web};
use crate::simulator::{MasterError, bay};

const LOOPBACK: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
const STANDARD_PORT: SocketAddr = SocketAddr::new(LOOPBACK, 2404);
const PAGE_PORT: SocketAddr = SocketAddr::new(LOOPBACK, WEB_PORT);
const FREE_PORT: SocketAddr = SocketAddr::new(LOOPBACK, 0);

/// `stay`: keep running after the tour.
pub async fn run(stay: bool, listen: Option<SocketAddr>) -> Result<(), Error> {
    // From before the folder exists, so that no signal leaves it behind.
    let termination = runtime::termination().map_err(Error::Signals)?;
    let folder = tempfile::Builder::new().prefix("gw104-demo-").tempdir().map_err(Error::Folder)?;
    let mut field = Field::start(folder.path()).await?;
    let (gateway, address) = start_gateway(stay, listen, &field.config).await?;

    say("Simulated stations")?;
    field.overview.iter().try_for_each(|line| say(line))?;
    say(&format!("The gateway listens on {address}. This is what a 104 master sees there."))?;

    let page = gateway.page_address();
    page.iter().try_for_each(|page| say(&format!("Its status page is at http://{page}/")))?;

    let signalled = if stay { Ok(()) } else { Err(Error::Interrupted) };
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

async fn start_gateway(
    stay: bool,
    listen: Option<SocketAddr>,
    config: &Config,
) -> Result<(Runtime, SocketAddr), Error> {
    let is_free = |address: &SocketAddr| std::net::TcpListener::bind(address).is_ok();
    let page = stay.then(|| Some(PAGE_PORT).filter(is_free).unwrap_or(FREE_PORT));
    let web = Web { listen: page, ..Web::default() };
    let start = |address| {
        Runtime::start(Config { listen: vec![address], web: web.clone(), ..config.clone() })
    };
    let gateway = match listen {
        Some(address) => start(address).await,
        None if stay => match start(STANDARD_PORT).await {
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
    say(match tour::run(gateway).await {
        Ok(()) => "\nThe interrogation, the events and the commands all went through the gateway.",
        // The gateway closes a group's connection when another one starts.
        Err(Error::Master(MasterError::Lost(_))) if page.is_some() => {
            "\nThe tour ends here, since its master was replaced by another."
        }
        Err(error) => return Err(error),
    })?;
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
