//! From a capture of IS-IS or OSPF to one router's BIFT, with its backups.
//!
//!     cargo run --example capture_to_bift [CAPTURE [ROUTER [DIALECT]]]
//!
//! Without arguments it reads a capture of freeRtr routers and shows the table of the first BFR.

use std::error::Error;

use bierguard::codecs::{CodePoints, Dialect};
use bierguard::input::{LoadOptions, Warning, load};
use bierguard::names::find_router;
use bierguard::spf::model::Mode;
use bierguard::spf::{Domain, Protection, Underlay};

const FIXTURE: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/fixtures/freertr/isis/capture.pcap"
);

fn main() -> Result<(), Box<dyn Error>> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let capture = args.first().map_or(FIXTURE, String::as_str);
    let dialect = match args.get(2) {
        Some(name) => name.parse()?,
        None if args.is_empty() => Dialect::Freertr,
        None => Dialect::default(),
    };

    // The capture's LSPs or LSAs fill a database, which gives the network and its faults.
    let mut options = LoadOptions::default();
    options.code_points = CodePoints::new(dialect);
    let warn = |warning: Warning| eprintln!("warning: {}", warning.to_string().escape_debug());
    let topologies = load(&[capture], options, &warn)?;
    for finding in &topologies.findings {
        eprintln!("finding: {finding}");
    }

    // A BIFT belongs to one router, sub-domain and BitString length.
    let network = &topologies.networks[0];
    let bier = network
        .sub_domains
        .iter()
        .find(|sub_domain| sub_domain.mode == Mode::Bier);
    let bier = bier.ok_or("the capture has no BIER sub-domain")?;
    let &bsl = bier.bsls().first().ok_or("no BFR has an encapsulation")?;
    let router = match args.get(1) {
        Some(name) => find_router(network, name)?,
        None => bier.bfrs[0].router,
    };
    let underlay = Underlay::new(network);
    let domain = Domain::new(&underlay, bier, bsl, Protection::default());
    domain.bfr(router).ok_or("that router is no BFR")?;
    let bift = domain.bift(router);

    // Hostnames come from the wire, so they are escaped before they reach a terminal.
    let name = |router| network.name(router).escape_debug().to_string();
    let neighbor = |hop| name(bift.birt.hop(hop).neighbor);
    println!(
        "BIFT of {}, sub-domain {}, BSL {bsl}",
        name(router),
        bier.id
    );
    for set in &bift.sets {
        for row in &set.rows {
            let bfr_ids = Vec::from_iter(row.bits.bits(set.si).map(|bit| bit.0));
            for entry in &row.entries {
                let fbm = Vec::from_iter(entry.fbm.bits(set.si).map(|bit| bit.0));
                let via = neighbor(entry.next_hop.hop);
                let backup = entry.next_hop.backups.first();
                let backup = backup.map_or("none".to_owned(), |backup| neighbor(backup.hop));
                println!("BFR-ids {bfr_ids:?}: F-BM {fbm:?} via {via}, backup {backup}");
            }
        }
    }
    Ok(())
}
