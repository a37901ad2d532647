//! PDUs as lines of JSON: what `decode --json` prints and `encode` reads.

use std::io::BufRead;
use std::time::Duration;

use bierguard_codecs::CodePoints;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::capture::{Addresses, Frame, Payload, UdpEnds};
use super::objects::Objects;
use super::{Error, Pdu, overlay};
use crate::text::LineError;

/// Keys that say something about a PDU but are no part of it.
const METADATA_KEYS: [&str; 4] = ["file", "frame", "errors", "partial"];

/// An OSPF packet with what the codecs leave to the layer below.
#[derive(Serialize, Deserialize)]
struct Ospf<P> {
    version: u8,
    #[serde(flatten)]
    addresses: Addresses,
    #[serde(flatten)]
    packet: P,
}

impl<P: Serialize> Ospf<P> {
    fn to_json(version: u8, addresses: Addresses, packet: P) -> serde_json::Result<Value> {
        serde_json::to_value(Self {
            version,
            addresses,
            packet,
        })
    }
}

/// A BFD packet, likewise.
#[derive(Serialize, Deserialize)]
struct Bfd<P> {
    #[serde(flatten)]
    ends: UdpEnds,
    #[serde(flatten)]
    packet: P,
}

impl Pdu {
    /// The object that stands for this PDU of this frame.
    pub fn to_json(&self, frame: &Frame) -> serde_json::Result<Map<String, Value>> {
        let (kind, fields) = match self {
            Self::Isis(pdu) => (None, serde_json::to_value(pdu)?),
            Self::Ospfv2(ip, packet) => (None, Ospf::to_json(2, *ip, packet)?),
            Self::Ospfv3(ip, packet) => (None, Ospf::to_json(3, *ip, packet)?),
            Self::Bier(packet) => (Some("bier"), serde_json::to_value(packet)?),
            &Self::Bfd(ends, ref packet) => {
                (Some("bfd"), serde_json::to_value(Bfd { ends, packet })?)
            }
            Self::Malformed(bytes) => (Some("malformed"), serde_json::to_value(bytes)?),
        };
        let mut line = Map::new();
        line.insert("frame".into(), frame.number.into());
        line.insert("kind".into(), kind.into());
        line.insert("time".into(), (frame.time.as_micros() as f64 / 1e6).into());
        if let Value::Object(fields) = fields {
            line.extend(fields);
        }
        if let Self::Bier(packet) = self {
            line.extend(overlay::describe(packet.header.proto, &packet.payload));
        }
        let errors = self.errors();
        if !errors.is_empty() {
            line.insert("errors".into(), errors.into());
        }
        Ok(line)
    }

    /// What there is of a PDU that the snap length cut short, as the fields of its own kind.
    pub fn partial(frame: &Frame, points: &CodePoints) -> Option<Map<String, Value>> {
        let bytes = frame.shortened()?;
        let pdu = match frame.payload() {
            Payload::Ospf(addresses, _) => Self::decode(Payload::Ospf(addresses, &bytes), points),
            _ => Self::decode(Payload::Isis(&bytes), points),
        };
        let mut fields = pdu
            .filter(|pdu| !matches!(pdu, Self::Malformed(_)))?
            .to_json(frame)
            .ok()?;
        fields.retain(|key, _| !["frame", "time", "checksum", "errors"].contains(&key.as_str()));
        Some(fields)
    }

    fn from_json(mut fields: Map<String, Value>) -> serde_json::Result<Self> {
        use serde::de::Error;
        use serde_json::from_value;

        let kind = fields.get("kind").and_then(Value::as_str);
        let kind = kind.ok_or_else(|| Error::missing_field("kind"))?.to_owned();
        if kind.starts_with("isis-") {
            return from_value(fields.into()).map(Self::Isis);
        }
        if kind.starts_with("ospf-") {
            return match fields.get("version").and_then(Value::as_u64) {
                Some(2) => {
                    from_value(fields.into()).map(|o: Ospf<_>| Self::Ospfv2(o.addresses, o.packet))
                }
                Some(3) => {
                    from_value(fields.into()).map(|o: Ospf<_>| Self::Ospfv3(o.addresses, o.packet))
                }
                _ => Err(Error::custom("`version` must be 2 or 3")),
            };
        }
        fields.remove("kind");
        match &*kind {
            "bier" => from_value(fields.into()).map(Self::Bier),
            "bfd" => from_value(fields.into()).map(|b: Bfd<_>| Self::Bfd(b.ends, b.packet)),
            "malformed" => from_value(fields.into()).map(Self::Malformed),
            _ => Err(Error::custom(format_args!("unknown kind `{kind}`"))),
        }
    }
}

/// One frame for each object, numbered like the line on which that starts.
pub(super) fn frames(
    source: impl BufRead,
    points: CodePoints,
) -> impl Iterator<Item = Result<Frame, Error>> {
    Objects::new(source).map(move |object| {
        let (line, fields) = object?;
        Ok(frame(fields, line as u64, &points).map_err(|message| LineError::new(line, message))?)
    })
}

fn frame(
    mut fields: Map<String, Value>,
    number: u64,
    points: &CodePoints,
) -> Result<Frame, String> {
    fields.retain(|key, _| !METADATA_KEYS.contains(&key.as_str()));
    fields.retain(|key, _| !overlay::KEYS.contains(&key.as_str()));
    if fields.get("kind").is_some_and(|kind| kind == "bier") {
        fields.retain(|key, _| !super::describe::KEYS.contains(&key.as_str()));
    }
    let seconds = fields.remove("time").map_or(Some(0.0), |t| t.as_f64());
    let seconds = seconds.filter(|&seconds| seconds >= 0.0);
    let seconds = seconds.ok_or("`time` must be seconds since 1970")?;

    let pdu = Pdu::from_json(fields).map_err(|error| match error.to_string() {
        message if message.ends_with("map with a single key") => {
            "a TLV must be an object with one key, its name".to_owned()
        }
        message => message,
    })?;
    let mut frame = pdu.to_frame(points)?;
    frame.number = number;
    frame.time = Duration::from_micros((seconds * 1e6).round() as u64);
    Ok(frame)
}
