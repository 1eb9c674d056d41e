//! A server's address, and the way to a started connection with it.

use std::fmt;
use std::net::Ipv6Addr;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use clap::Subcommand;
use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use super::action::Action;
use crate::config::{show_duration, tls_client};
use crate::iec104::Settings;
use crate::sim::Master;

const PLAIN_PORT: u16 = 2404;
const TLS_PORT: u16 = 19998;

#[derive(Clone, Debug, PartialEq)]
pub struct Server {
    host: String,
    port: Option<u16>,
}

impl FromStr for Server {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_ipv6 = |host: &str| host.parse::<Ipv6Addr>().is_ok();
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) if !is_ipv6(text) && !text.ends_with(']') => {
                let port = port.parse().ok().filter(|&port| port != 0);
                (host, Some(port.ok_or("use a port from 1 to 65535")?))
            }
            _ => (text, None),
        };
        let host = host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(host);
        let is_name = host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
        if host.is_empty() || !(is_name || is_ipv6(host)) {
            return Err("use a host name or an address, as in 192.0.2.1:2404 or [::1]:2404");
        }
        // A misspelt action and its arguments would otherwise be dialled as servers.
        if host.parse::<u32>().is_ok() || (port.is_none() && resembles_an_action(host)) {
            return Err("is an action misspelt? See --help. If this is a host, add its port");
        }
        Ok(Self { host: host.into(), port })
    }
}

fn resembles_an_action(word: &str) -> bool {
    let actions = Action::augment_subcommands(clap::Command::new("master"));
    let mut names = actions.get_subcommands().map(clap::Command::get_name);
    names.any(|name| strsim::damerau_levenshtein(name, word) <= name.len().div_ceil(4))
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.port {
            Some(port) if self.host.contains(':') => write!(f, "[{}]:{port}", self.host),
            Some(port) => write!(f, "{}:{port}", self.host),
            None => f.write_str(&self.host),
        }
    }
}

#[derive(clap::Args)]
pub struct TlsArgs {
    /// Use TLS, and trust the CA in this PEM file
    #[arg(long, global = true, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// TLS: this master's certificate
    #[arg(long, global = true, value_name = "FILE")]
    certificate: Option<PathBuf>,
    /// TLS: this master's private key
    #[arg(long, global = true, value_name = "FILE")]
    key: Option<PathBuf>,
    /// TLS: the name or address in the server's certificate, where it is not HOST
    #[arg(long, global = true, value_name = "NAME")]
    server_name: Option<String>,
}

impl TlsArgs {
    /// Not left to clap, which does not see options on both sides of the action together.
    pub fn check(&self) -> Result<(), &'static str> {
        if self.certificate.is_some() != self.key.is_some() {
            Err("--certificate and --key go together")
        } else if self.ca.is_none() && (self.key.is_some() || self.server_name.is_some()) {
            Err("TLS needs --ca, the file with the server's CA")
        } else {
            Ok(())
        }
    }
}

pub struct Dialler {
    tls: Option<TlsConnector>,
    server_name: Option<String>,
    patience: Duration,
}

impl Dialler {
    pub fn new(args: &TlsArgs, patience: Duration) -> Result<Self, String> {
        let own = args.certificate.as_deref().zip(args.key.as_deref());
        let config = args.ca.as_deref().map(|ca| tls_client(ca, own)).transpose()?;
        let tls = config.map(|config| Arc::new(config).into());
        Ok(Self { tls, server_name: args.server_name.clone(), patience })
    }

    pub async fn dial(&self, server: &Server) -> Result<Master, String> {
        timeout(self.patience, self.start(server)).await.unwrap_or_else(|_| {
            Err(format!("data transfer did not start within {}", show_duration(self.patience)))
        })
    }

    async fn start(&self, server: &Server) -> Result<Master, String> {
        let port = server.port.unwrap_or(if self.tls.is_some() { TLS_PORT } else { PLAIN_PORT });
        let socket = TcpStream::connect((server.host.as_str(), port))
            .await
            .and_then(|socket| socket.set_nodelay(true).map(|()| socket))
            .map_err(|error| format!("cannot connect to port {port}: {error}"))?;
        // Acknowledging every frame suits a server with any k and any t1.
        let settings = Settings { w: 1, ..Settings::default() };
        let started = match &self.tls {
            None => Master::start(socket, settings).await,
            Some(tls) => {
                let name = self.server_name.as_ref().unwrap_or(&server.host);
                let name = ServerName::try_from(name.clone())
                    .map_err(|_| format!("no certificate can be for {name:?}"))?;
                let secured = tls.connect(name, socket).await;
                Master::start(secured.map_err(|why| format!("TLS failed: {why}"))?, settings).await
            }
        };
        started.map_err(|error| format!("{error}; does the server admit this master?"))
    }
}

#[test]
fn a_server_is_a_name_or_an_address_with_an_optional_port() {
    let parts = |text: &str| text.parse().ok().map(|Server { host, port }| (host, port));
    assert_eq!(parts("rtu-1.example"), Some(("rtu-1.example".into(), None)));
    assert_eq!(parts("192.0.2.1:2405"), Some(("192.0.2.1".into(), Some(2405))));
    assert_eq!(parts("::1"), Some(("::1".into(), None)));
    assert_eq!(parts("[::1]"), Some(("::1".into(), None)));
    assert_eq!(parts("[::1]:5"), Some(("::1".into(), Some(5))));
    for wrong in ["", ":1", "a:0", "a:65536", "a:b", "=1+1", "a;b", "comand", "interrogation", "7"]
    {
        assert_eq!(parts(wrong), None, "{wrong}");
    }
}
