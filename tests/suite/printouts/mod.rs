//! Link-state databases as routers print them.

mod damage;
mod instances;
mod names;
mod pasted;
mod samples;

use std::cell::RefCell;
use std::collections::BTreeSet;

use bierguard::input::{Content, LoadOptions, Loader};
use bierguard::lsdb::Topologies;
use bierguard::spf::model::Network;

use crate::common::fixture;

const FRR_ISIS: &str = "frr-isis-l2-lan-ecmp-overload-sr";

/// The files of `fixtures/show/layouts`, which all describe one network.
const LAYOUTS: [&str; 12] = [
    "iosxe-isis.txt",
    "iosxr-isis.txt",
    "nxos-isis.txt",
    "eos-isis.txt",
    "junos-isis.txt",
    "sros-isis.txt",
    "vrp-isis.txt",
    "frr-isis.json",
    "ios-ospfv2.txt",
    "junos-ospfv2.txt",
    "sros-ospfv2.txt",
    "vrp-ospfv2.txt",
];

/// A file under `fixtures/show`.
fn text(path: &str) -> String {
    std::fs::read_to_string(fixture(&format!("show/{path}"))).unwrap()
}

fn layout(name: &str) -> String {
    text(&format!("layouts/{name}"))
}

/// A text of every dialect, with its name.
fn every_dialect() -> Vec<(&'static str, String)> {
    let recorded = [
        "frr-isis-l2-lan-ecmp-overload-sr/show-hostname-and-database-detail.txt",
        "frr-ospfv3-lan-two-area/show-database-detail.txt",
        "frr-ospfv3-lan-two-area/show-database-dump.txt",
        "bird-ospfv2-lan-two-area/show-ospf-state-all.txt",
    ];
    let layouts = LAYOUTS.map(|name| (name, layout(name))).into_iter();
    layouts
        .chain(recorded.map(|path| (path, text(path))))
        .collect()
}

#[derive(Debug)]
struct Loaded {
    topologies: Topologies,
    warnings: Vec<String>,
}

/// Loads texts as the files `a`, `b` and so on.
fn try_load(texts: &[impl AsRef<[u8]>], instance: Option<u16>) -> Result<Loaded, String> {
    let warnings = RefCell::new(Vec::new());
    let warn = |warning: bierguard::input::Warning| warnings.borrow_mut().push(warning.to_string());
    let mut options = LoadOptions::default();
    options.instance = instance;
    let mut loader = Loader::new(options, &warn);
    for (text, name) in texts.iter().zip('a'..) {
        let content = Content::open(text.as_ref(), &Default::default());
        let content = content.map_err(|error| error.to_string())?;
        (loader.add(&name.to_string(), content, false)).map_err(|error| error.to_string())?;
    }
    let topologies = loader.finish().map_err(|error| error.to_string())?;
    let warnings = warnings.into_inner();
    Ok(Loaded {
        topologies,
        warnings,
    })
}

#[track_caller]
fn load(text: impl AsRef<[u8]>) -> Loaded {
    try_load(&[text], None).unwrap()
}

type Links = BTreeSet<(String, String, u32)>;

impl Loaded {
    fn network(&self) -> &Network {
        &self.topologies.networks[0]
    }

    fn routers(&self) -> BTreeSet<String> {
        let routers = self.network().routers.iter();
        routers.map(|router| router.name.clone()).collect()
    }

    /// Each router with a neighbour or `LAN`, and the cost towards it.
    fn ports(&self) -> Vec<(String, String, u32)> {
        let network = self.network();
        let attachments = network.areas.iter().flat_map(|area| &area.attachments);
        let mut ports = Vec::from_iter(attachments.filter_map(|port| {
            let link = &network.links[port.link.index()];
            let far = match link.routers[..] {
                [a, b] if link.lan.is_none() => network.name(if a == port.router { b } else { a }),
                _ => "LAN",
            };
            Some((
                network.name(port.router).to_owned(),
                far.to_owned(),
                port.cost?,
            ))
        }));
        ports.sort();
        ports
    }

    /// The point-to-point links, from both ends.
    fn links(&self) -> Links {
        self.ports()
            .into_iter()
            .filter(|port| port.1 != "LAN")
            .collect()
    }

    /// Whether a verdict would say that the database is incomplete.
    fn is_incomplete(&self) -> bool {
        let mut findings = self.topologies.findings.iter();
        !self.topologies.unread.is_empty() || findings.any(|finding| finding.is_incomplete())
    }
}
