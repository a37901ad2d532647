//! How `decode` shows a BIER packet.

use serde_json::json;

use super::{example, stream};
use crate::common::{encode, fixture, frames, pcap, run, run_with_stdin};

const IGP: &str = "freertr/isis/capture.pcap";

#[test]
fn bits_are_named_whichever_file_comes_first() {
    let (igp, data) = (fixture(IGP), fixture("freertr/isis/dataplane/B6-in.pcap"));
    for files in [[&igp, &data], [&data, &igp]] {
        let lines = run(&["decode", "--json", files[0], files[1]]).json_lines();
        let first = lines.iter().find(|line| line["kind"] == "bier").unwrap();
        assert_eq!(first["bit_names"], json!(["B4", "B5", "B7"]));
        assert_eq!([&first["receiver"], &first["ingress"]], ["B6", "B1"]);
    }
    let alone = run(&["decode", &data]).ok();
    assert!(
        alone.contains("bit_positions=[4, 5, 7]") && alone.contains("\n  payload IPv4 ICMP "),
        "{alone}"
    );
    assert!(
        alone.lines().all(|line| line.len() < 200),
        "the payload is not in hex"
    );
}

#[test]
fn nested_packets_are_opened_and_still_encode() {
    // Frame 2 is {3} carrying {4} carrying {5}.
    let (igp, repair) = (fixture(IGP), fixture("freertr/isis/repair/capture.pcap"));
    let lines = run(&["decode", "--json", &repair, &igp]);
    let again = frames(&encode(&lines.stdout, &[]));
    let second = &lines.json_lines()[1];
    let layers = [second, &second["inner"], &second["inner"]["inner"]];
    assert_eq!(
        layers.map(|layer| layer["bit_names"][0].as_str().unwrap()),
        ["B3", "B4", "B5"]
    );
    assert!(
        layers[2]["payload_summary"]
            .as_str()
            .unwrap()
            .contains(" UDP ")
    );
    assert_eq!(
        again[1].payload(),
        super::read("freertr/isis/repair/capture.pcap")[1].payload()
    );

    let text = run(&["decode", &repair, &igp]).ok();
    assert!(
        text.contains("\n  bits 3 B3\n  inner ")
            && text.contains("\n      bits 5 B5\n      payload IPv4 UDP "),
        "{text}"
    );
}

#[test]
fn bier_te_bits_are_named_as_adjacencies_by_a_topology_file() {
    let traffic = pcap(&stream(&example("te-egress"), &["A", "D"], None, 0..10));
    let lines = run_with_stdin(
        &[
            "decode",
            "--json",
            "-",
            &fixture("topologies/te-egress.toml"),
        ],
        traffic,
    )
    .json_lines();
    assert_eq!(lines[0]["bit_names"], json!(["D", "B->G", "G->D"]));
    assert_eq!(
        lines[0]["payload_summary"],
        "IPv4 UDP 192.0.2.1:0 > 232.0.0.1:0, 28 octets"
    );
}
