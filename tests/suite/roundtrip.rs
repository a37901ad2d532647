//! Every IGP PDU that a real router sent decodes whole and encodes to the same bytes.

use std::fmt::Debug;
use std::fs;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use bierguard::codecs::{Checksum, CodePoints, DecodeError, Dialect, isis, ospfv2, ospfv3};
use bierguard::input::capture::{Payload, Reader, is_capture};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::common::{fixture, shared};

fn files(path: &Path) -> Vec<PathBuf> {
    if !path.is_dir() {
        return vec![path.to_owned()];
    }
    let entries = fs::read_dir(path).unwrap();
    entries
        .flat_map(|entry| files(&entry.unwrap().path()))
        .collect()
}

/// The value after a trip through JSON in which every good checksum is left to be computed anew.
fn through_json<T: Serialize + DeserializeOwned + Debug>(value: &T) -> T {
    let text = serde_json::to_string(value).unwrap();
    let mut parts = text.split(r#"{"good":"#);
    let first = parts.next().unwrap().to_owned();
    let text = parts.fold(first, |text, part| {
        text + r#""auto""# + part.split_once('}').unwrap().1
    });
    serde_json::from_str(&text).unwrap()
}

fn faults(
    malformed: Vec<&DecodeError>,
    checksums: impl IntoIterator<Item = Checksum>,
) -> Vec<String> {
    let bad = checksums.into_iter().filter(|checksum| checksum.is_bad());
    let bad = bad.map(|_| "bad checksum".to_owned());
    malformed
        .iter()
        .map(ToString::to_string)
        .chain(bad)
        .collect()
}

/// Checks the round trip and lists what is wrong with the PDU; `None` if it is of no IGP.
fn check(payload: Payload<'_>, points: &CodePoints) -> Result<Option<Vec<String>>, DecodeError> {
    Ok(Some(match payload {
        Payload::Isis(wire) => {
            let pdu = isis::Pdu::decode(wire, points)?;
            assert_eq!(pdu.encode(points).unwrap(), wire);
            assert_eq!(through_json(&pdu).encode(points).unwrap(), wire);
            let header = isis::LspHeader::peek(wire).ok();
            faults(pdu.malformed(), header.map(|header| header.checksum))
        }
        Payload::Ospf(addresses, wire) => match (addresses.source, addresses.destination) {
            (IpAddr::V6(source), IpAddr::V6(destination)) => {
                let ends = Some(ospfv3::Endpoints {
                    source,
                    destination,
                });
                let packet = ospfv3::Packet::decode(wire, ends, points)?;
                assert_eq!(packet.encode(ends, points).unwrap(), wire);
                assert_eq!(through_json(&packet).encode(ends, points).unwrap(), wire);
                let checksums = packet.lsas().iter().map(|lsa| lsa.checksum);
                faults(packet.malformed(), checksums.chain([packet.checksum]))
            }
            _ => {
                let packet = ospfv2::Packet::decode(wire, points)?;
                assert_eq!(packet.encode(points).unwrap(), wire);
                assert_eq!(through_json(&packet).encode(points).unwrap(), wire);
                let checksums = packet.lsas().iter().map(|lsa| lsa.checksum);
                faults(packet.malformed(), checksums.chain([packet.checksum]))
            }
        },
        _ => return Ok(None),
    }))
}

/// The number of PDUs in the captures under `directory`, and each file's distinct faults.
fn survey(directory: &str) -> (usize, Vec<String>) {
    let (mut pdus, mut found) = (0, Vec::new());
    for path in files(Path::new(directory)) {
        let content = fs::read(&path).unwrap();
        if !is_capture(&content) {
            continue;
        }
        let name = path.strip_prefix(directory).unwrap().display().to_string();
        let dialect = Dialect::ALL
            .iter()
            .find(|dialect| name.contains(dialect.name()));
        let points = CodePoints::new(dialect.copied().unwrap_or_default());
        for frame in Reader::new(&content[..]) {
            let checked = check(frame.unwrap().payload(), &points);
            if let Some(faults) = checked.unwrap_or_else(|error| Some(vec![error.to_string()])) {
                pdus += 1;
                found.extend(faults.iter().map(|fault| format!("{name}: {fault}")));
            }
        }
    }
    found.sort();
    found.dedup();
    (pdus, found)
}

#[test]
fn fixtures_come_back_the_same() {
    let (pdus, faults) = survey(&fixture(""));
    assert_eq!(faults, [""; 0]);
    assert!(pdus > 1000, "only {pdus} PDUs");
}

#[test]
fn shared_captures_come_back_the_same() {
    let Some(directory) = shared("captures") else {
        return;
    };
    let (pdus, faults) = survey(&directory);
    // tshark finds these packet checksums wrong too.
    let known = [
        "public/tcpdump__ospf-sr.pcapng: bad checksum",
        "public/tcpdump__ospf-sr2.pcapng: bad checksum",
    ];
    assert_eq!(faults, known);
    assert!(pdus > 10_000, "only {pdus} PDUs");
}
