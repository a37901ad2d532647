//! PDUs as lines of JSON: what `decode --json` prints and `encode` reads.

use std::io::{BufRead, Read};
use std::time::Duration;

use bierguard_codecs::CodePoints;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::capture::{Addresses, Frame, UdpEnds};
use super::content::MAX_TEXT;
use super::{Error, Pdu};

/// Keys that say something about a PDU but are no part of it.
const REMARKS: [&str; 3] = ["file", "frame", "errors"];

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
        let errors = self.errors();
        if !errors.is_empty() {
            line.insert("errors".into(), errors.into());
        }
        Ok(line)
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

/// One frame for each line that is not blank, numbered like the lines.
pub(super) fn frames(
    mut source: impl BufRead,
    points: CodePoints,
) -> impl Iterator<Item = Result<Frame, Error>> {
    let mut line = 0;
    let mut text = Vec::new();
    std::iter::from_fn(move || {
        loop {
            line += 1;
            text.clear();
            match source.by_ref().take(MAX_TEXT).read_until(b'\n', &mut text) {
                Err(error) => return Some(Err(error.into())),
                Ok(0) => return None,
                Ok(_) if text.trim_ascii().is_empty() => {}
                Ok(_) => break,
            }
        }
        let frame = frame(text.trim_ascii_end(), line, &points);
        Some(frame.map_err(|message| Error::Line { line, message }))
    })
}

fn frame(text: &[u8], number: u64, points: &CodePoints) -> Result<Frame, String> {
    let mut fields: Map<String, Value> = serde_json::from_slice(text).map_err(|error| {
        let error = error.to_string().replace(" at line 1 ", " at ");
        format!("expected one JSON object a line: {error}")
    })?;
    fields.retain(|key, _| !REMARKS.contains(&key.as_str()));
    let seconds = fields.remove("time").map_or(Some(0.0), |t| t.as_f64());
    let seconds = seconds.filter(|&seconds| seconds >= 0.0);
    let seconds = seconds.ok_or("`time` must be seconds since 1970")?;

    let pdu = Pdu::from_json(fields).map_err(|error| error.to_string())?;
    let mut frame = pdu.to_frame(points)?;
    frame.number = number;
    frame.time = Duration::from_micros((seconds * 1e6).round() as u64);
    Ok(frame)
}
