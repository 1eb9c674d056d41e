//! `gw104 demo`: the gateway at work, with no hardware.

use std::net::SocketAddr;
use std::process::ExitCode;

use super::exit::{block_on, fail};
use crate::tools::demo;

#[derive(clap::Args)]
pub struct Args {
    /// Keep running after the tour, for your own master to connect to
    #[arg(long)]
    stay: bool,
    /// A loopback address and port [default: a free port; with --stay 127.0.0.1:2404 if it is free]
    #[arg(long, value_name = "ADDR", value_parser = loopback)]
    listen: Option<SocketAddr>,
}

pub fn run(args: Args) -> ExitCode {
    super::logging::only_remember();
    block_on(async {
        match demo::run(args.stay, args.listen).await {
            Ok(()) => ExitCode::SUCCESS,
            Err(error) => fail(format_args!("the demo failed: {error}")),
        }
    })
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

#[test]
fn only_loopback_addresses_are_taken() {
    assert_eq!(loopback("127.0.0.1:2404"), Ok(([127, 0, 0, 1], 2404).into()));
    assert!(loopback("[::1]:2404").is_ok());
    for text in ["0.0.0.0:2404", "[::]:2404", "192.0.2.1:2404"] {
        assert!(loopback(text).unwrap_err().contains("only on loopback"));
    }
}
