//! Any file: every frame decodes without a panic, and whatever network results gets its tables.
#![no_main]

use bierguard::forward::Compiler;
use bierguard::input::{Content, Pdu};
use bierguard::lsdb::Lsdb;
use bierguard::spf::Underlay;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let points = Default::default();
    let networks = match Content::open(bytes, &points) {
        Ok(Content::Capture(frames) | Content::Lines(frames)) => {
            let mut lsdb = Lsdb::new(points);
            for frame in frames.map_while(Result::ok) {
                Pdu::decode(frame.payload(), &points).map(|pdu| pdu.errors());
                _ = frame.offer_to(&mut lsdb);
            }
            let mut lowered = lsdb.lower(None, None).unwrap_or_default();
            if bytes.len() % 2 == 1 {
                lowered.assume_bier(None);
            }
            lowered.networks
        }
        Ok(Content::Topology(network)) => vec![network],
        Ok(Content::Graph(graph)) => {
            Vec::from_iter(graph.lower(&Default::default()).map(|(network, _)| network))
        }
        _ => Vec::new(),
    };
    for network in &networks {
        let underlay = Underlay::new(network);
        let compiler = Compiler::new(&underlay, Default::default());
        network
            .router_ixs()
            .take(3)
            .for_each(|router| _ = compiler.forwarder(router));
    }
});
