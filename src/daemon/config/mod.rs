//! The daemon's configuration file. `docs/daemon.md` describes it.
//!
//! This file reads the top level and the small sections. Each large section has a module.

mod groups;
mod igp;
mod joins;
mod links;
mod protection;
mod values;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bierguard_codecs::CodePoints;
use bierguard_spf::Protection;

use crate::text::LineError;
use crate::text::fields::{self, Field, Result, Section};
pub(super) use crate::udp::MPLS_IN_UDP;
pub(super) use groups::find_loop;
pub use groups::{Group, Target};
pub(super) use igp::low_bits;
pub use igp::{BitToRouter, Discovery, Igp, Peering, SubDomain, Tunnels};
pub use joins::Joins;
pub use links::{Bfd, Found, Neighbor, Port, PortKind};
pub use protection::{Capabilities, Repairers};
use values::{code_points, endpoint, forbid, interface, strings};

/// Where the control socket is, unless the file says otherwise.
pub const DEFAULT_SOCKET: &str = "/run/bierguard/control.sock";

/// The message for a topology file given in place of a configuration. A front end may look for it,
/// and add advice of its own.
pub const TOPOLOGY_GIVEN: &str =
    "links belong in a topology file, which a configuration names as `input.file`";

/// The newest format that this release reads.
const VERSION: u32 = 1;

const KEYS: &[&str] = &[
    "version",
    "router",
    "input",
    "igp",
    "protection",
    "control",
    "metrics",
    "detection",
    "tun",
    "joins",
    "port",
    "neighbor",
    "group",
];

/// A whole file. Routers are only names here: they are looked up in each new network.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Config {
    /// The router that this host is.
    pub router: String,
    /// Where the network comes from.
    pub source: Source,
    /// How backups are computed.
    pub protection: Protection,
    /// Who repairs, and how many labels a router can impose.
    pub capabilities: Capabilities,
    /// The control socket.
    pub socket: PathBuf,
    /// Where Prometheus metrics are served, if at all.
    pub metrics: Option<SocketAddr>,
    /// How long a neighbour that returns stays unused.
    pub hold_down: Duration,
    /// The TUN device.
    pub tun: Option<Tun>,
    /// Where and how listeners are learned.
    pub joins: Joins,
    /// The ports, with unique names.
    pub ports: Vec<Port>,
    /// The neighbours, with unique names.
    pub neighbors: Vec<Neighbor>,
    /// The traffic that enters or leaves here.
    pub groups: Vec<Group>,
}

/// Where the network comes from.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Source {
    /// Files, which are read at the start and at each reload.
    Files(Input),
    /// The local IGP speaker.
    Igp(Box<Igp>),
}

/// The files that describe the network.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Input {
    /// One topology file or graph, or captures.
    pub files: Vec<PathBuf>,
    /// With which captures are read.
    pub code_points: CodePoints,
}

/// The device through which applications send and receive.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tun {
    /// Its name.
    pub name: String,
    /// Its MTU, if the file sets one. Otherwise its MTU until the safe one is known.
    pub mtu: u16,
    /// Whether the file sets it.
    pub has_own_mtu: bool,
}

impl Config {
    /// Reads a file's text. Relative paths in it start at `directory`.
    pub fn parse(text: &str, directory: &Path) -> std::result::Result<Self, LineError> {
        let text = text.strip_prefix('\u{feff}').unwrap_or(text);
        let config = config(text, directory).map_err(|fault| fault.in_text(text))?;
        find_loop(&config.groups, &[]).map_or(Ok(config), Err)
    }

    /// The `[igp]` section, if the network comes from there.
    pub fn igp(&self) -> Option<&Igp> {
        match &self.source {
            Source::Igp(igp) => Some(igp),
            Source::Files(_) => None,
        }
    }

    /// A neighbour's port.
    pub(crate) fn port_of(&self, neighbor: &Neighbor) -> Option<&Port> {
        let name = neighbor.port.as_ref()?;
        self.ports.iter().find(|port| port.name == *name)
    }
}

fn config(text: &str, directory: &Path) -> Result<Config> {
    let document = fields::document(text)?;
    let top = Section::unchecked(document.get_ref(), 0);
    if let Some(link) = top.get("link") {
        return Err(link.fault(TOPOLOGY_GIVEN));
    }
    // Before the keys are checked: a newer file is likely to have keys that are unknown here.
    let version = top.require("version")?;
    if version.number(1..=u32::MAX)? > VERSION {
        return Err(version.fault(format_args!(
            "this release reads format versions up to {VERSION}"
        )));
    }
    top.allow(KEYS)?;

    let detection = top.optional("detection", |field| {
        field.section(&[
            "interval-ms",
            "multiplier",
            "hold-down-ms",
            "multihop-interval-ms",
            "automatic-bfd",
        ])
    })?;
    let hold_down = detection.and_then(|section| section.get("hold-down-ms"));
    let hold_down = hold_down.map_or(Ok(2000), |field| field.number(0..=3_600_000))?;
    let socket = top.optional("control", |field| {
        field.section(&["socket"])?.require("socket")?.text()
    })?;
    let tun = top.optional("tun", tun)?;
    let joins = top.optional("joins", joins::read)?.unwrap_or_default();
    let ports = links::ports(top)?;
    let neighbors = links::neighbors(top, text, &ports, detection)?;
    let source = match top.get("igp") {
        Some(field) => {
            forbid(top, &["input"], "with `[igp]`")?;
            let context = igp::Context {
                directory,
                hostname: top.optional("router", Field::text)?,
                ports: &ports,
                neighbors: &neighbors,
                detection,
            };
            Source::Igp(Box::new(igp::read(field, &context)?))
        }
        None => Source::Files(input(top.require("input")?, directory)?),
    };
    let is_live = matches!(source, Source::Igp(_));
    let protection = top.optional("protection", |field| protection::read(field, text, is_live))?;
    let (protection, capabilities) = protection.unwrap_or_default();
    let mut config = Config {
        router: match &source {
            Source::Igp(igp) if igp.hostname.is_none() => igp.prefix.addr().to_string(),
            _ => top.require("router")?.text()?.to_owned(),
        },
        source,
        protection,
        capabilities,
        socket: directory.join(socket.unwrap_or(DEFAULT_SOCKET)),
        metrics: top.optional("metrics", |field| {
            endpoint(field.section(&["listen"])?.require("listen")?)
        })?,
        hold_down: Duration::from_millis(hold_down),
        neighbors,
        groups: groups::read(top, text, tun.is_some() || !joins.lans.is_empty())?,
        tun,
        joins,
        ports,
    };
    if let Source::Igp(igp) = &config.source {
        for group in &mut config.groups {
            group.bsl = group.bsl.or(igp.first_bsl(group.sub_domain));
        }
    }
    Ok(config)
}

fn input(field: Field, directory: &Path) -> Result<Input> {
    let section = field.section(&["file", "dialect", "code-points"])?;
    let files = strings(section.require("file")?)?;
    Ok(Input {
        files: files.iter().map(|file| directory.join(file)).collect(),
        code_points: code_points(section)?,
    })
}

fn tun(field: Field) -> Result<Tun> {
    let section = field.section(&["name", "mtu"])?;
    let mtu = section.optional("mtu", |field| field.number(68..=u16::MAX))?;
    Ok(Tun {
        name: interface(section.require("name")?)?,
        mtu: mtu.unwrap_or(1400),
        has_own_mtu: mtu.is_some(),
    })
}
