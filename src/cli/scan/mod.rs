//! `gw104 scan`: finds the outstations on an undocumented line. Only this file does I/O.

mod findings;
mod link;
mod medium;
mod search;
pub(super) mod site;
mod sizes;
mod survey;
#[cfg(test)]
mod tests;

use std::io::{self, Write};
use std::pin::Pin;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use super::{block_on, fail};
use crate::config::Parity;
use crate::runtime::{self, Heard, Tap};
use findings::Findings;
use medium::{Medium, Plan, Stop};
use site::{Addresses, Site, Speed};

/// Likeliest first.
const RATES: [u32; 11] = [9600, 19200, 1200, 2400, 4800, 38400, 57600, 115_200, 600, 300, 200];
/// For the task of a dropped port to close it.
const CLOSING: Duration = Duration::from_millis(20);

#[derive(clap::Args)]
pub struct Args {
    /// A serial device, or tcp://host:port for a terminal server
    #[arg(long, value_name = "DEV", value_parser = site::port)]
    port: String,
    /// Bit/s [default: try the usual rates]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(50..=4_000_000))]
    baud: Option<u32>,
    /// even, odd or none [default: try all]
    #[arg(long, value_name = "P", value_parser = site::parity)]
    parity: Option<Parity>,
    /// The link addresses to try, such as 7, 1-254 or 1-10,200
    #[arg(long, value_name = "LIST", default_value = "1-254", value_parser = site::addresses)]
    link_addresses: Addresses,
    /// How long to wait for each address, on top of the wire time
    #[arg(long, value_name = "TIME", default_value = "80ms", value_parser = timeout)]
    response_timeout: Duration,
}

pub fn run(args: Args) -> ExitCode {
    block_on(async {
        let termination = match runtime::termination() {
            Ok(termination) => Box::pin(termination),
            Err(error) => return fail(format_args!("cannot catch signals: {error}")),
        };
        let mut line = RealLine { port: &args.port, tap: None, termination };
        let (plan, caveat) = plan(&args);
        let mut findings = Findings::default();
        let outcome = survey::scan(&mut line, &plan, &mut findings).await;
        _ = findings.events_decoded().iter().try_for_each(|event| line.say(event));
        if let Some(mut site) = findings.site(&args.port) {
            site.response_timeout = args.response_timeout;
            site.remarks.extend(caveat.map(str::to_owned));
            site.remarks.extend(outcome.is_err().then(|| "The scan is incomplete.".to_owned()));
            if let Err(error) = write!(io::stdout(), "{site}") {
                return fail(format_args!("cannot print: {error}"));
            }
        }
        outcome.map_or_else(fail, |()| ExitCode::SUCCESS)
    })
}

/// With what cannot be found out through this kind of port.
fn plan(args: &Args) -> (Plan, Option<&'static str>) {
    let mut rates = args.baud.map_or(RATES.to_vec(), |baud| vec![baud]);
    let mut parities = args.parity.map_or(site::PARITIES.map(|it| it.1).to_vec(), |it| vec![it]);
    let mut caveat = None;
    if args.port.starts_with("tcp://") {
        rates.truncate(1);
        parities.truncate(1);
        caveat = Some("The terminal server sets baud and parity. Copy them from there.");
    } else if site::is_pseudo_terminal(&args.port) && args.parity.is_none() {
        parities.truncate(1);
        caveat = Some("A pseudo-terminal has no parity, so the usual one is given.");
    }
    let at_every_rate = |&parity| rates.iter().map(move |&baud| Speed { baud, parity });
    let speeds = parities.iter().flat_map(at_every_rate).collect();
    let addresses = args.link_addresses.0.clone();
    (Plan { speeds, addresses, response_timeout: args.response_timeout }, caveat)
}

fn timeout(text: &str) -> Result<Duration, &'static str> {
    let time = text.parse::<jiff::SignedDuration>().ok().and_then(|it| it.try_into().ok());
    time.filter(|time| (Duration::from_millis(1)..=Duration::from_secs(60)).contains(time))
        .ok_or("expected a time from 1ms to 60s")
}

struct RealLine<'a> {
    port: &'a str,
    tap: Option<(Speed, Tap)>,
    termination: Pin<Box<dyn Future<Output = ()>>>,
}

impl RealLine<'_> {
    async fn hear(&mut self, until: Option<Instant>) -> Result<Vec<u8>, Stop> {
        let Some((_, tap)) = &mut self.tap else { return Ok(Vec::new()) };
        let heard = tokio::select! {
            biased;
            () = &mut self.termination => return Err(Stop::Interrupted),
            heard = tap.hear(until) => heard,
        };
        match heard {
            Heard::Bytes(octets) => Ok(octets),
            // It counts as noise, and spoils its frame whatever its value was.
            Heard::Spoiled(octet) => Ok(vec![octet, !octet, 0x55]),
            Heard::Opened | Heard::Timeout => Ok(Vec::new()),
            Heard::Closed(reason) => {
                self.tap = None;
                Err(Stop::Port(reason))
            }
        }
    }
}

impl Medium for RealLine<'_> {
    fn now(&self) -> Instant {
        Instant::now()
    }

    async fn tune(&mut self, speed: Speed) -> Result<(), Stop> {
        if self.tap.take_if(|(present, _)| *present != speed).is_some() {
            tokio::time::sleep(CLOSING).await;
        }
        if self.tap.is_none() {
            let (port, _) = Site::new(self.port, speed).line().map_err(Stop::Port)?;
            self.tap = Some((speed, Tap::open(port)));
            self.hear(None).await?;
        }
        Ok(())
    }

    fn send(&mut self, octets: Vec<u8>) {
        if let Some((_, tap)) = &mut self.tap {
            tap.send(octets);
        }
    }

    async fn receive(&mut self, until: Instant) -> Result<Vec<u8>, Stop> {
        self.hear(Some(until)).await
    }

    fn say(&mut self, line: &str) -> Result<(), Stop> {
        writeln!(io::stderr(), "{line}").or(Err(Stop::Output))
    }
}
