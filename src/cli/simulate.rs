//! `gw104 simulate`: the demo's outstations on a real port.

use std::convert::Infallible;
use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Instant;

use super::scan::site::{self, Addresses, Site, Speed, Station};
use super::{block_on, fail};
use crate::asdu::CommonAddress;
use crate::config::Parity;
use crate::iec101::{Damage, Decoder, EchoFilter, Frame, LinkAddress, Settings, describe, request};
use crate::runtime::{self, Heard, Tap};
use crate::sim::{SimulatedOutstation, Tag};

const MAX_OUTSTATIONS: usize = 254;

#[derive(clap::Args)]
pub struct Args {
    /// A serial device, or tcp://host:port for a terminal server
    #[arg(long, value_name = "DEV", value_parser = site::port)]
    port: String,
    /// Bit/s
    #[arg(long, value_name = "N", default_value_t = 9600)]
    #[arg(value_parser = clap::value_parser!(u32).range(50..=4_000_000))]
    baud: u32,
    /// even, odd or none
    #[arg(long, value_name = "P", default_value = "even", value_parser = site::parity)]
    parity: Parity,
    /// Be one outstation on a balanced link
    #[arg(long)]
    balanced: bool,
    /// An outstation for each, with the same common address [default: 1-2; 1 when balanced]
    #[arg(long, value_name = "LIST", value_parser = site::addresses)]
    link_addresses: Option<Addresses>,
    /// The adapter hears its own sending
    #[arg(long)]
    echo: bool,
}

pub fn run(args: Args) -> ExitCode {
    block_on(async {
        let termination = match runtime::termination() {
            Ok(termination) => termination,
            Err(error) => return fail(format_args!("cannot catch signals: {error}")),
        };
        tokio::select! {
            Err(error) = simulate(&args) => fail(error),
            () = termination => ExitCode::SUCCESS,
        }
    })
}

fn site(args: &Args) -> Result<Site, &'static str> {
    let usual = if args.balanced { &[1][..] } else { &[1, 2] };
    let addresses = args.link_addresses.as_ref().map_or(usual, |given| &given.0);
    if args.balanced && addresses.len() > 1 {
        return Err("a balanced link has one outstation; give one of the --link-addresses");
    }
    if addresses.len() > MAX_OUTSTATIONS || addresses.contains(&0) {
        return Err("give at most 254 --link-addresses, and not 0, which is no common address");
    }
    let mut site = Site::new(&args.port, Speed { baud: args.baud, parity: args.parity });
    site.balanced = args.balanced;
    if addresses.iter().any(|&address| address > 254) {
        (site.link_address_size, site.sizes.common_address) = (2, 2);
    }
    site.stations.extend(addresses.iter().map(|&address| Station {
        link_address: LinkAddress(address),
        common_address: CommonAddress(address),
        remark: "a simulated feeder bay".to_owned(),
    }));
    Ok(site)
}

async fn simulate(args: &Args) -> Result<Infallible, String> {
    let mut site = site(args)?;
    let (port, settings) = site.line()?;
    let mut tap = Tap::open(port);
    if let Heard::Closed(reason) = tap.hear(None).await {
        return Err(reason);
    }
    site.port = "/dev/ttyUSB0".to_owned();
    site.remarks.push("For a gateway at the other end of the cable. Set `port` to its own.".into());
    write!(io::stdout(), "{site}").map_err(|error| format!("cannot print: {error}"))?;
    say(format_args!("Simulating on {} at {}. Ctrl-C ends it.", args.port, site.speed));

    // As in the demo, some have the short time tag and some the long one.
    let tags = [Tag::Cp24, Tag::Cp56].into_iter().cycle();
    let mut outstations =
        Vec::from_iter(site.stations.iter().zip(tags).map(|(station, tag)| {
            SimulatedOutstation::new(&settings, station.link_address.0, tag)
        }));
    let (mut echo, mut decoder) = (EchoFilter::default(), Decoder::new(settings.link_address_size));
    loop {
        let deadline = outstations.iter().map(SimulatedOutstation::next_deadline).min();
        let heard = match tap.hear(deadline).await {
            Heard::Bytes(octets) => echo.filter(&octets),
            Heard::Spoiled(_) => {
                say(format_args!("Received {}", Damage::Parity));
                Vec::new()
            }
            Heard::Closed(reason) => return Err(reason),
            Heard::Opened | Heard::Timeout => {
                decoder.handle_silence();
                Vec::new()
            }
        };
        let mut out = Vec::new();
        for outstation in &mut outstations {
            outstation.advance(&heard, Instant::now(), &mut out);
        }
        if args.echo {
            echo.expect(&out);
        }
        if !out.is_empty() {
            tap.send(out);
        }
        decoder.handle_bytes(&heard);
        while let Some(decoded) = decoder.poll_frame() {
            show(decoded, &settings);
        }
    }
}

/// Polls and acknowledgements would bury the rest.
fn show(decoded: Result<Frame, Damage>, settings: &Settings) {
    match decoded {
        Ok(ref frame @ Frame::Addressed { control, .. })
            if control.is_request()
                && !matches!(control.function(), request::CLASS_1 | request::CLASS_2) =>
        {
            let octets = frame.encode(settings.link_address_size);
            say(format_args!("Received {}", describe(&octets, settings)));
        }
        Ok(_) => {}
        Err(damage) => say(format_args!("Received {damage}")),
    }
}

fn say(line: std::fmt::Arguments<'_>) {
    _ = writeln!(io::stderr(), "{line}");
}
