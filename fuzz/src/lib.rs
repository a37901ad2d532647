//! What several fuzz targets need.

pub mod repair;

use std::collections::BTreeSet;
use std::sync::Mutex;

use bierguard::forward::Compiler;
use bierguard::spf::model::Network;
use bierguard::spf::{LfaKinds, Procedure, Protection, ProtectionType, Strategy, Underlay};

/// Stands between the steps of a script. Unlike a length, it survives insertions and deletions.
const SEPARATOR: &[u8] = b"STEP";

/// The parts of a script between its separators.
pub fn steps(script: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(script);
    std::iter::from_fn(move || {
        let script = rest?;
        let end = (script.windows(SEPARATOR.len())).position(|word| word == SEPARATOR);
        rest = end.map(|end| &script[end + SEPARATOR.len()..]);
        Some(&script[..end.unwrap_or(script.len())])
    })
}

/// Prints, the first time, that an input got this far. `fuzz/replay` looks for these lines.
pub fn reached(goal: &'static str) {
    static REACHED: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
    if REACHED.lock().unwrap().insert(goal) {
        eprintln!("reached: {goal}");
    }
}

/// The protection that the low five bits stand for. Zero is the default.
pub fn protection(choice: u8) -> Protection {
    let mut protection = Protection::default();
    match choice & 3 {
        1 => protection.strategy = Strategy::Tunnel,
        2 => protection.lfa = LfaKinds::Remote,
        3 => protection.lfa = LfaKinds::Normal,
        _ => {}
    }
    if choice & 4 != 0 {
        protection.procedure = Procedure::Draft;
    }
    if choice & 8 != 0 {
        protection.level = ProtectionType::Link;
    }
    protection.share_copies = choice & 16 != 0;
    protection
}

/// Builds the tables of the first few routers.
pub fn build_tables(network: &Network, protection: Protection) {
    let underlay = Underlay::new(network);
    let compiler = Compiler::new(&underlay, protection);
    for router in network.router_ixs().take(4) {
        let has_neighbors = compiler.forwarder(router).neighbor_ixs().len() > 0;
        if has_neighbors && !compiler.domains().is_empty() {
            reached("tables");
        }
    }
}
