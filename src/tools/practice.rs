//! A site to practise on: three outstations on a pseudo-terminal, and a Modbus meter with its list.

use std::convert::Infallible;
use std::fs;
use std::io::{self, Write};
use std::net::Ipv4Addr;
use std::os::unix::fs::symlink;
use std::path::Path;

use tokio::net::TcpListener;

use super::site::{Site, Speed};
use crate::settings::Parity;
use crate::simulator::{SimulatedOutstation, Tag, Wire, meter, serve_outstations};

const PORT: &str = "rs485";
const LIST: &str = "meter-registers.csv";
const METER_PORT: u16 = 5020;
/// As a vendor might write it.
const REGISTERS: &str = "Register,Description,Data type,Scale,Unit,Access
30001,Pressure,UINT16,0.1,kPa,R
10001,Valve open,BOOL,,,R
00001,Open valve,BOOL,,,W
";

pub async fn run(folder: &Path) -> Result<Infallible, String> {
    let failed = |error: io::Error| {
        format!("cannot set up the practice site in {}: {error}", folder.display())
    };
    let (wire, devices) = Wire::open().map_err(failed)?;
    let (_, settings) =
        Site::new(wire.path(), Speed { baud: 9600, parity: Parity::None }).line()?;
    let listener = match TcpListener::bind((Ipv4Addr::LOCALHOST, METER_PORT)).await {
        Err(_) => TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await,
        bound => bound,
    };
    let listener = listener.map_err(failed)?;
    furnish(folder, wire.path()).map_err(failed)?;

    let (port, list) = (folder.join(PORT), folder.join(LIST));
    _ = writeln!(
        io::stdout(),
        "Three outstations are on {}\nA Modbus meter is at {}, unit 1. Its vendor's list is {}\nCtrl-C ends it.",
        port.display(),
        listener.local_addr().map_err(failed)?,
        list.display()
    );
    let tags = [Tag::Cp24, Tag::Cp56, Tag::Cp56];
    let outstations =
        (1..).zip(tags).map(|(address, tag)| SimulatedOutstation::new(&settings, address, tag));
    let Err(error) = tokio::select! {
        end = serve_outstations(devices, outstations.collect()) => end,
        end = wire.run(settings.character_time) => end,
        end = meter::serve(listener) => end,
    };
    Err(format!("the practice site has failed: {error}"))
}

/// It replaces only its own link from an earlier run.
fn furnish(folder: &Path, terminal: &str) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    let (port, list) = (folder.join(PORT), folder.join(LIST));
    if fs::read_link(&port).is_ok_and(|target| target.starts_with("/dev/pts")) {
        fs::remove_file(&port)?;
    }
    symlink(terminal, port)?;
    if list.exists() { Ok(()) } else { fs::write(list, REGISTERS) }
}
