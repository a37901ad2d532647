//! The Wireshark plug-in in tshark, field by field against `decode`.

use std::collections::BTreeMap;
use std::io::Write;

use bierguard::input::capture::{Frame, Payload};
use bierguard::input::topology;
use bierguard::lsdb::Igp;
use bierguard::originate::flood;
use etherparse::{IpNumber, PacketBuilder};
use serde_json::Value;

use super::{example, freertr, read, stream};
use crate::common::{pcap, run, run_with_stdin, tshark};
use crate::networks::planned;

/// For each frame, every value of each field.
type Fields = BTreeMap<u64, BTreeMap<String, Vec<String>>>;

fn dissect(frames: &[Frame], options: &[&str], fields: &[String]) -> Option<Fields> {
    let mut plug_in = tempfile::NamedTempFile::with_suffix(".lua").unwrap();
    plug_in
        .write_all(run(&[&["dissector"], options].concat()).ok().as_bytes())
        .unwrap();
    let script = format!("lua_script:{}", plug_in.path().display());
    let mut args = vec!["-X", &script, "-T", "fields", "-e", "_ws.lua.error"];
    args.extend(fields.iter().flat_map(|field| ["-e", field]));
    let output = tshark(&pcap(frames), &args)?;
    let rows = output.lines().zip(1..).map(|(line, frame)| {
        assert!(line.starts_with('\t'), "frame {frame}: {line}");
        let cells = fields
            .iter()
            .zip(line.split('\t').skip(1))
            .filter(|(_, cell)| !cell.is_empty());
        (
            frame,
            cells
                .map(|(field, cell)| (field.clone(), cell.split(',').map(str::to_owned).collect()))
                .collect(),
        )
    });
    Some(
        rows.filter(|(_, row): &(_, BTreeMap<_, _>)| !row.is_empty())
            .collect(),
    )
}

/// A value of `decode` as tshark prints it.
fn printed(name: &str, value: &Value) -> String {
    match value {
        Value::Bool(flag) => u8::from(*flag).to_string(),
        Value::String(text) => text.clone(),
        _ if name == "bsl" => (value.as_u64().unwrap().ilog2() - 5).to_string(),
        _ => value.to_string(),
    }
}

fn decoded(
    frames: &[Frame],
    options: &[&str],
    collect: impl Fn(&Value, &mut dyn FnMut(String, String)),
) -> Fields {
    let mut fields = Fields::new();
    for line in run_with_stdin(
        &[&["decode", "--json", "-"], options].concat(),
        pcap(frames),
    )
    .json_lines()
    {
        collect(&line, &mut |name, value| {
            fields
                .entry(line["frame"].as_u64().unwrap())
                .or_default()
                .entry(name)
                .or_default()
                .push(value);
        });
    }
    fields
}

fn names(fields: &Fields) -> Vec<String> {
    Vec::from_iter(std::collections::BTreeSet::from_iter(
        fields.values().flat_map(|row| row.keys().cloned()),
    ))
}

/// BIER over MPLS and without, in UDP and IPv6, under labels, and inside itself.
fn packets() -> Vec<Frame> {
    let bier = example("bier-frr");
    let text = format!(
        "encapsulation = 'non-mpls'\n{}",
        std::fs::read_to_string(crate::common::fixture("topologies/bier-frr.toml")).unwrap()
    );
    let non_mpls = topology::parse(&text).unwrap();
    let to_all = ["B1", "B2", "B3", "B4", "B5", "B6", "B7"];
    let streams = [&bier, &non_mpls, &planned(&bier, 4096, true)]
        .map(|network| stream(network, &to_all, Some("node:B6"), 10..20));
    let mut frames = [
        freertr(),
        read("freertr/isis/repair/capture.pcap"),
        streams.concat(),
    ]
    .concat();
    frames.retain(|frame| matches!(frame.payload(), Payload::Mpls(_) | Payload::Bier(_)));

    let (labelled, plain) = (
        &frames[0].data[14..].to_vec(),
        &streams[1]
            .iter()
            .find(|frame| frame.data[12] == 0xAB)
            .unwrap()
            .data[14..],
    );
    let ethernet = || PacketBuilder::ethernet2([2; 6], [4; 6]);
    let mut wrapped = [const { Vec::new() }; 4];
    ethernet()
        .ipv4([192, 0, 2, 1], [192, 0, 2, 2], 64)
        .udp(50_000, 6635)
        .write(&mut wrapped[0], labelled)
        .unwrap();
    ethernet()
        .ipv4([192, 0, 2, 1], [192, 0, 2, 2], 64)
        .udp(50_000, 50_001)
        .write(&mut wrapped[1], labelled)
        .unwrap();
    ethernet()
        .ipv6([32; 16], [33; 16], 1)
        .write(&mut wrapped[2], IpNumber(253), plain)
        .unwrap();
    ethernet()
        .ipv6([32; 16], [33; 16], 1)
        .write(&mut wrapped[3], IpNumber(137), labelled)
        .unwrap();
    for data in wrapped {
        let mut frame = frames[0].clone();
        (frame.wire_len, frame.data) = (data.len(), data);
        frames.push(frame);
    }
    frames
}

#[test]
fn the_plug_in_reads_each_header_as_decode_does() {
    let mut frames = packets();
    let expected = decoded(&frames, &[], |line, add| {
        for layer in std::iter::successors(Some(line), |layer| layer.get("inner")) {
            let mut add =
                |name: &str, value: &Value| add(format!("bier.{name}"), printed(name, value));
            let header = &layer["header"];
            for (name, key) in [
                ("bift_id", "label"),
                ("tc", "tc"),
                ("s", "bottom"),
                ("ttl", "ttl"),
            ] {
                add(name, &header["bift_id"][key]);
            }
            for (name, value) in header
                .as_object()
                .unwrap()
                .iter()
                .filter(|(name, _)| *name != "bift_id")
            {
                add(name, value);
            }
            add("encapsulation", &layer["encapsulation"]);
            layer["labels"]
                .as_array()
                .into_iter()
                .flatten()
                .for_each(|entry| add("tunnel_label", &entry["label"]));
            layer["bit_positions"]
                .as_array()
                .unwrap()
                .iter()
                .for_each(|bp| add("bp", bp));
        }
    });
    assert_eq!((expected.len(), names(&expected).len()), (frames.len(), 16));

    // Plain MPLS stays Wireshark's, and a header that is cut short is no error of the script.
    let (count, mut plain, mut short) = (frames.len() as u64, frames[0].clone(), frames[0].clone());
    plain.data.drain(18..58);
    short.data.truncate(30);
    frames.extend([plain, short]);
    let others = ["mpls.label", "ip.dst", "ipv6.dst", "bier.malformed"].map(str::to_owned);
    let Some(mut seen) = dissect(&frames, &[], &[&names(&expected)[..], &others].concat()) else {
        return;
    };
    assert_eq!(seen[&(count + 1)]["mpls.label"], ["943198"]);
    assert!(seen[&(count + 2)].contains_key("bier.malformed"));
    seen.retain(|&frame, _| frame <= count);
    for (frame, row) in &mut seen {
        let addresses = others[1..3]
            .iter()
            .filter_map(|field| row.remove(field))
            .flatten();
        assert_eq!(
            addresses.count(),
            if *frame > count - 4 { 2 } else { 1 },
            "the payload of frame {frame}"
        );
        assert_eq!(row, &expected[frame], "frame {frame}");
    }
    assert_eq!(seen.len(), expected.len());
}

/// The TLVs by their names in `decode`, each with its name in the plug-in.
const TLVS: [(&str, &str); 7] = [
    ("bier", "bier"),
    ("mpls", "mpls"),
    ("non_mpls", "non_mpls"),
    ("bier_te", "te_link"),
    ("te_entry", "te_entry"),
    ("backup_egress", "backup_egress"),
    ("backup_egress_bp", "backup_egress_bp"),
];

fn collect_tlvs(value: &Value, add: &mut dyn FnMut(String, String)) {
    match value {
        Value::Array(items) => items.iter().for_each(|item| collect_tlvs(item, add)),
        Value::Object(fields) => {
            for (key, inner) in fields {
                if let Some((_, kind)) = TLVS.iter().find(|(name, _)| name == key) {
                    let fields = inner.as_object().unwrap().iter();
                    for (name, value) in
                        fields.filter(|(_, value)| value.is_number() || value.is_boolean())
                    {
                        add(format!("bier_igp.{kind}.{name}"), printed(name, value));
                    }
                }
                collect_tlvs(inner, add);
            }
        }
        _ => {}
    }
}

#[test]
fn the_plug_in_reads_each_tlv_as_decode_does() {
    let bier = topology::parse(
        "router = [{ name = 'A', bfr-id = 1, backup-egress = 'B' }, { name = 'B', bfr-id = 300, encapsulation = 'non-mpls' }]
         link = [{ between = ['A', 'B'] }]",
    );
    let networks = [bier.unwrap(), example("te-egress"), example("te-subset")];
    let points = bierguard::codecs::CodePoints::new(bierguard::codecs::Dialect::Freertr);
    let mut frames = ["isis", "ospfv2", "ospfv3"]
        .map(|igp| read(&format!("freertr/{igp}/capture.pcap")))
        .concat();
    for igp in [Igp::Isis, Igp::Ospfv2, Igp::Ospfv3] {
        frames.extend(
            networks
                .iter()
                .flat_map(|network| flood(network, igp, &points).unwrap().frames),
        );
    }
    let options = ["--dialect", "freertr"];
    let expected = decoded(&frames, &options, collect_tlvs);
    for (_, kind) in TLVS {
        assert!(
            names(&expected)
                .iter()
                .any(|name| name.starts_with(&format!("bier_igp.{kind}."))),
            "no {kind}"
        );
    }
    if let Some(seen) = dissect(&frames, &options, &names(&expected)) {
        expected
            .iter()
            .for_each(|(frame, row)| assert_eq!(seen.get(frame), Some(row), "frame {frame}"));
        assert_eq!(seen.len(), expected.len());
    }
}
