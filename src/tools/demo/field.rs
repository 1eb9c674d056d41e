//! The simulated devices of the demo, and the gateway's configuration for them.

use std::convert::Infallible;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

use tokio::net::TcpListener;
use tokio::task::JoinSet;

use super::error::Error;
use super::stations::{
    FEEDER_1, FEEDER_2, FEEDER_3, GAS_METER, PRESSURE, Station, VALVE, VALVE_COMMAND,
};
use crate::config;
use crate::settings::{Config, Protocol};
use crate::simulator::{SimulatedOutstation, Tag, Wire, meter, serve_outstations};

const BAUD: u32 = 9600;

struct Line {
    /// The line's name too.
    mode: &'static str,
    outstations: &'static [(&'static Station, Tag)],
}

const LINES: [Line; 2] = [
    Line { mode: "unbalanced", outstations: &[(&FEEDER_1, Tag::Cp24), (&FEEDER_2, Tag::Cp56)] },
    Line { mode: "balanced", outstations: &[(&FEEDER_3, Tag::Cp56)] },
];

/// The devices run until this is dropped.
pub struct Field {
    pub config: Config,
    /// A line of text about each station.
    pub overview: Vec<String>,
    tasks: JoinSet<io::Result<Infallible>>,
}

impl Field {
    /// The gateway is to keep its state in `folder`.
    pub async fn start(folder: &Path) -> Result<Self, Error> {
        let wires = [Wire::open().map_err(Error::Field)?, Wire::open().map_err(Error::Field)?];
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.map_err(Error::Field)?;
        let modbus = listener.local_addr().map_err(Error::Field)?;
        let text = config_text(wires.each_ref().map(|(wire, _)| wire.path()), modbus);
        let config = config::parse(&text, &folder.join("demo.yaml"))
            .map_err(|problems| Error::Gateway(problems.to_string()))?;

        let (mut tasks, mut overview) = (JoinSet::new(), Vec::new());
        for (Line { mode, outstations }, (wire, port)) in LINES.into_iter().zip(wires) {
            let line = config.lines.iter().find(|line| line.name == mode);
            let Some(Protocol::Iec101(settings)) = line.map(|line| &line.protocol) else {
                return Err(Error::Gateway(format!("its configuration has no {mode} line")));
            };
            let source = format!("IEC 101 {mode} on {}, {BAUD} bit/s", wire.path());
            overview.extend(outstations.iter().map(|(station, _)| row(station, &source)));
            let outstations = outstations
                .iter()
                .map(|&(station, tag)| SimulatedOutstation::new(settings, station.address.0, tag));
            tasks.spawn(serve_outstations(port, outstations.collect()));
            tasks.spawn(wire.run(settings.character_time));
        }
        tasks.spawn(meter::serve(listener));
        overview.push(row(&GAS_METER, &format!("Modbus TCP on {modbus}")));
        Ok(Self { config, overview, tasks })
    }

    /// Waits for a device to fail.
    pub async fn failure(&mut self) -> Error {
        Error::Field(match self.tasks.join_next().await {
            Some(Ok(Err(error))) => error,
            Some(Err(error)) => error.into(),
            None => io::Error::other("none is running"),
        })
    }
}

fn row(station: &Station, source: &str) -> String {
    format!("  {:<10} common address {:<3} {source}", station.name, station.address)
}

/// A pseudo-terminal has no parity bit, and some C libraries refuse to set one. The timeouts
/// are long because simulated devices, unlike real ones, wait for a busy machine.
fn config_text(ports: [&str; 2], modbus: SocketAddr) -> String {
    let (mut lines, mut outstations) = (String::new(), String::new());
    for (line, port) in LINES.iter().zip(ports) {
        let mode = line.mode;
        lines += &format!(
            "
  {mode}:
    port: {port}
    protocol: iec101-{mode}
    baud: {BAUD}
    parity: none
    response_timeout: 2s"
        );
        for (Station { name, address, .. }, _) in line.outstations {
            outstations += &format!(
                "
  - name: {name}
    common_address: {address}
    iec101: {{line: {mode}, link_address: {address}}}"
            );
        }
    }
    let Station { name, address, .. } = GAS_METER;
    let (valve, pressure) = (meter::VALVE, meter::PRESSURE);
    format!(
        "version: 1
site: Demo site
state_dir: state
iec104:
  masters:
    - name: demo
      allow: [127.0.0.0/8, '::1']
lines:{lines}
stations:{outstations}
  - name: {name}
    common_address: {address}
    modbus: {{address: '{modbus}', poll: 200ms, response_timeout: 5s}}
    points:
      - {{ioa: {VALVE}, name: Valve open, type: single, table: discrete, address: {valve}}}
      - {{ioa: {PRESSURE}, name: Pressure, unit: kPa, type: float, table: input,
         address: {pressure}, format: u16, scale: 0.1}}
      - {{ioa: {VALVE_COMMAND}, name: Open valve, type: single-command, table: coil,
         address: {valve}}}
"
    )
}
