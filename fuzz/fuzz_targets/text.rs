//! Any text, as a topology file, graph, hex dump, JSON lines, configuration and key file.
#![no_main]

use bierguard::codecs::CodePoints;
use bierguard::companion::Keys;
use bierguard::input::{Content, Pdu, topology};
use bierguard::lsdb::Igp;
use bierguard::originate::flood;
use bierguard::spf::model::Network;
use bierguard_fuzz::{build_tables, protection, reached};

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let points = CodePoints::default();
    match Content::open(file, &points) {
        Ok(Content::Capture(frames) | Content::Lines(frames)) => {
            for frame in frames.map_while(Result::ok) {
                Pdu::decode(frame.payload(), &points);
                reached("frames");
            }
        }
        Ok(Content::Topology(network)) => use_network(&network, file.len()),
        Ok(Content::Graph(graph)) => {
            if let Ok((network, _)) = graph.lower(&Default::default()) {
                reached("graph");
                use_network(&network, file.len());
            }
        }
        Ok(_) => {}
        Err(error) => _ = error.to_string(),
    }
    if let Ok(text) = str::from_utf8(file) {
        _ = Keys::parse(text);
        #[cfg(target_os = "linux")]
        if bierguard::daemon::Config::parse(text, "".as_ref()).is_ok() {
            reached("configuration");
        }
    }
});

fn use_network(network: &Network, choice: usize) {
    build_tables(network, protection(choice as u8));
    let written = topology::write(network).unwrap();
    let again = topology::parse(&written).unwrap();
    assert_eq!(topology::write(&again).unwrap(), written);

    let points = CodePoints::default();
    let igp = [Igp::Isis, Igp::Ospfv2, Igp::Ospfv3][choice % 3];
    for frame in flood(network, igp, &points).unwrap_or_default().frames {
        let errors = Pdu::decode(frame.payload(), &points).unwrap().errors();
        assert!(errors.is_empty(), "{errors:?}");
    }
}
