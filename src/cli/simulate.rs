//! `gw104 simulate`: the demo's outstations on a real port.

use std::path::PathBuf;
use std::process::ExitCode;

use super::exit::{block_on, fail};
use crate::asdu::CommonAddress;
use crate::iec101::LinkAddress;
use crate::runtime;
use crate::settings::Parity;
use crate::tools::site::{self, Addresses, Site, Speed, Station};
use crate::tools::{practice, simulate};

const MAX_OUTSTATIONS: usize = 254;

#[derive(clap::Args)]
pub struct Args {
    /// A serial device, or tcp://host:port for a terminal server
    #[arg(long, value_name = "DEV", value_parser = site::port, required_unless_present = "practice")]
    port: Option<String>,
    /// Be a whole site with no hardware, whose port and register list appear in this folder
    #[arg(long, value_name = "FOLDER", exclusive = true)]
    practice: Option<PathBuf>,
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
    super::logging::show_warnings();
    block_on(async {
        let termination = match runtime::termination() {
            Ok(termination) => termination,
            Err(error) => return fail(format_args!("cannot catch signals: {error}")),
        };
        let simulation = async {
            match &args.practice {
                Some(folder) => practice::run(folder).await,
                None => simulate::run(site(&args)?, args.echo).await,
            }
        };
        tokio::select! {
            Err(error) = simulation => fail(error),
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
    let mut site = Site::new(
        args.port.as_deref().unwrap_or_default(),
        Speed { baud: args.baud, parity: args.parity },
    );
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
