//! Which LSPs and LSAs a capture holds, and which it lacks.
//!
//! CSNPs, PSNPs and Database Descriptions list the headers in a router's database. An LSP or LSA is
//! missing if one of them lists an instance newer than any that was captured. A hash of each one's
//! content also tells a periodic refresh from a real change.

use std::collections::BTreeMap;
use std::fmt;
use std::hash::{DefaultHasher, Hasher};
use std::net::Ipv4Addr;

use bierguard_codecs::isis::{self, LspHeader, LspId, Scope};
use bierguard_codecs::ospf::{self, LsaHeader, RawUpdate, Version};
use bierguard_codecs::{CodePoints, Recency, ospfv2, ospfv3};
use foldhash::HashMap;
use smallvec::SmallVec;

use super::capture::{Frame, Payload};
use crate::lsdb::Igp;

/// The octets of an LSP before its flags.
const LSP_HEADER: usize = 26;
const AUTHENTICATION_TLV: u8 = 10;
const OSPF_DESCRIPTION: u8 = 2;

/// The LSPs and LSAs that frames have carried, and those that CSNPs, PSNPs and Database
/// Descriptions have listed. It grows with the network, not with the capture.
#[derive(Clone, Debug, Default)]
pub struct LspCoverage {
    captured: HashMap<Key, Captured>,
    listed: BTreeMap<Key, Recency>,
    octets: usize,
}

/// Identifies an LSP or LSA. The first field is the IGP's instance ID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Key {
    Lsp(u16, Scope, LspId),
    Lsa {
        instance: u16,
        igp: Igp,
        /// `None` if it is flooded through all areas.
        area: Option<Ipv4Addr>,
        router: Ipv4Addr,
        ls_type: u16,
        id: Ipv4Addr,
    },
}

#[derive(Clone, Copy, Debug)]
struct Captured {
    recency: Recency,
    /// A hash of its content. `None` once a lower sequence number has come with other content: the
    /// database accepts that if the originator has restarted, so the content is then unknown.
    content: Option<u64>,
    octets: usize,
}

impl LspCoverage {
    /// Records a frame. True if it only refreshes LSPs or LSAs, without a change of content.
    pub fn note(&mut self, frame: &Frame) -> bool {
        match frame.payload() {
            Payload::Isis(pdu) if LspHeader::is_lsp(pdu) => self.lsp(pdu),
            Payload::Isis(pdu) => self.sequence_numbers(pdu).and(None),
            Payload::Ospf(_, packet @ [_, OSPF_DESCRIPTION, ..]) => {
                self.description(packet).and(None)
            }
            Payload::Ospf(_, packet) => self.update(frame.shortened().as_deref().unwrap_or(packet)),
            _ => None,
        }
        .unwrap_or(false)
    }

    /// Whether the LSP or first LSA of a frame was captured, with its sequence number or a higher.
    pub(super) fn has_captured(&self, frame: &Frame) -> bool {
        let identify = || match frame.payload() {
            Payload::Isis(pdu) => {
                let header = LspHeader::peek(pdu).ok()?;
                let key = Key::Lsp(isis::instance_id(pdu), header.scope, header.id);
                Some((key, Recency::from(&header)))
            }
            Payload::Ospf(_, packet) => {
                let update = RawUpdate::split(packet, version(packet)).ok()??;
                Some(lsa_key(
                    packet,
                    update.area,
                    &update.flatten().next()?.header,
                ))
            }
            _ => None,
        };
        identify().is_some_and(|(key, recency)| {
            let captured = self.captured.get(&key);
            captured.is_some_and(|captured| captured.recency >= recency.ignoring_checksum())
        })
    }

    /// Takes what the frames of another link hold and list.
    pub(super) fn merge(&mut self, other: Self) {
        for (key, new) in other.captured {
            let held = self.captured.entry(key).or_insert(new);
            if new.recency.is_newer_than(held.recency) {
                *held = new;
            }
        }
        self.octets = self.captured.values().map(|captured| captured.octets).sum();
        for (key, recency) in other.listed {
            self.list(key, recency);
        }
    }

    /// The size of the newest instances together.
    pub fn octets(&self) -> usize {
        self.octets
    }

    /// The names of the LSPs and LSAs that routers list, but that were not captured or only in an
    /// older instance.
    pub fn missing(&self, igp: Option<Igp>, instance: Option<u16>) -> Vec<String> {
        let wanted = self.listed.iter().filter(|(key, recency)| {
            let (its_igp, its_instance) = key.database();
            !recency.is_withdrawn()
                && igp.is_none_or(|igp| igp == its_igp)
                && instance.is_none_or(|instance| instance == its_instance)
        });
        let missing = wanted.filter_map(|(key, recency)| match self.captured.get(key) {
            None => Some(key.to_string()),
            Some(captured) => recency
                .is_newer_than(captured.recency)
                .then(|| format!("the latest {key}")),
        });
        missing.collect()
    }

    fn capture(&mut self, key: Key, recency: Recency, content: &[&[u8]]) -> bool {
        let recency = recency.ignoring_checksum();
        let mut hasher = DefaultHasher::new();
        hasher.write_u8(recency.is_withdrawn().into());
        content.iter().for_each(|part| hasher.write(part));
        let new = Captured {
            recency,
            content: Some(hasher.finish()),
            octets: LSP_HEADER + content.iter().map(|part| part.len()).sum::<usize>(),
        };
        let Some(captured) = self.captured.get_mut(&key) else {
            self.octets += new.octets;
            self.captured.insert(key, new);
            return false;
        };
        let is_same = captured.content == new.content;
        if recency.is_newer_than(captured.recency) {
            self.octets = self.octets - captured.octets + new.octets;
            *captured = new;
        } else if !is_same {
            self.octets += new.octets.saturating_sub(captured.octets);
            (captured.content, captured.octets) = (None, captured.octets.max(new.octets));
        }
        is_same
    }

    fn list(&mut self, key: Key, recency: Recency) {
        // A listed instance is not missing if the capture has one with the same sequence number.
        let recency = recency.ignoring_checksum();
        let listed = self.listed.entry(key).or_insert(recency);
        *listed = recency.max(*listed);
    }

    fn lsp(&mut self, pdu: &[u8]) -> Option<bool> {
        let header = LspHeader::peek(pdu).ok();
        let header = header.filter(|header| !header.checksum.is_bad())?;
        let (flags, mut tlvs) = pdu.get(LSP_HEADER..header.length)?.split_at_checked(1)?;
        let mut content = SmallVec::<[_; 16]>::from_elem(flags, 1);
        // A digest covers the sequence number, so it changes with each refresh.
        while let (Scope::L1 | Scope::L2, &[kind, len, ..]) = (header.scope, tlvs) {
            let tlv;
            (tlv, tlvs) = tlvs.split_at(tlvs.len().min(2 + usize::from(len)));
            content.extend((kind != AUTHENTICATION_TLV).then_some(tlv));
        }
        content.push(tlvs);
        let key = Key::Lsp(isis::instance_id(pdu), header.scope, header.id);
        Some(self.capture(key, (&header).into(), &content))
    }

    fn sequence_numbers(&mut self, pdu: &[u8]) -> Option<()> {
        // The types of CSNPs and PSNPs. Hellos are long, and are not decoded for nothing.
        pdu.get(4).filter(|&kind| matches!(kind & 0x1F, 24..=27))?;
        let (scope, tlvs) = match isis::Pdu::decode(pdu, &CodePoints::default()).ok()? {
            isis::Pdu::Csnp(snp) => (snp.scope, snp.tlvs),
            isis::Pdu::Psnp(snp) => (snp.scope, snp.tlvs),
            _ => return None,
        };
        for tlv in tlvs {
            let isis::Tlv::LspEntries(entries) = tlv else {
                continue;
            };
            // Number 0 asks for an LSP, and does not say that there is one.
            for entry in entries.iter().filter(|entry| entry.sequence != 0) {
                let key = Key::Lsp(isis::instance_id(pdu), scope, entry.id);
                self.list(key, entry.into());
            }
        }
        Some(())
    }

    fn update(&mut self, packet: &[u8]) -> Option<bool> {
        let update = RawUpdate::split(packet, version(packet)).ok()??;
        let (area, mut is_same) = (update.area, true);
        for lsa in update.flatten().filter(|lsa| !lsa.checksum().is_bad()) {
            let (key, recency) = lsa_key(packet, area, &lsa.header);
            let body = lsa.bytes.get(LsaHeader::LENGTH..)?;
            is_same &= self.capture(key, recency, &[&[lsa.header.options], body]);
        }
        Some(is_same)
    }

    fn description(&mut self, packet: &[u8]) -> Option<()> {
        let points = CodePoints::default();
        let is_v3 = packet.first() == Some(&3);
        let (area, headers) = if is_v3 {
            let packet = ospfv3::Packet::decode(packet, None, &points).ok()?;
            let ospfv3::Body::Description(body) = packet.body else {
                return None;
            };
            (packet.area, body.headers)
        } else {
            let packet = ospfv2::Packet::decode(packet, &points).ok()?;
            let ospfv2::Body::Description(body) = packet.body else {
                return None;
            };
            (packet.area, body.headers)
        };
        for header in headers
            .iter()
            .filter(|header| !is_external(is_v3, header.ls_type))
        {
            let (key, recency) = lsa_key(packet, area, header);
            self.list(key, recency);
        }
        Some(())
    }
}

fn version(packet: &[u8]) -> Version {
    match packet.first() {
        Some(3) => Version::V3,
        _ => Version::V2,
    }
}

/// A network may have far more external routes than a capture holds, and BIER seldom uses one
/// (RFC 5340 A.4.2.1, RFC 8362).
fn is_external(is_v3: bool, ls_type: u16) -> bool {
    matches!(
        (is_v3, ls_type & 0x1FFF),
        (_, 4 | 5 | 7) | (true, 36 | 37 | 39)
    )
}

fn lsa_key(packet: &[u8], area: Ipv4Addr, header: &LsaHeader) -> (Key, Recency) {
    use ospfv2::ls_type::{EXTERNAL, OPAQUE_AS};
    let (igp, is_everywhere) = match packet.first() {
        Some(3) => (Igp::Ospfv3, header.ls_type >> 13 & 3 == 2),
        _ => (Igp::Ospfv2, matches!(header.ls_type, EXTERNAL | OPAQUE_AS)),
    };
    let key = Key::Lsa {
        instance: ospf::instance_id(packet),
        igp,
        area: (!is_everywhere).then_some(area),
        router: header.advertising_router,
        ls_type: header.ls_type,
        id: header.id,
    };
    (key, header.into())
}

impl Key {
    fn database(self) -> (Igp, u16) {
        match self {
            Self::Lsp(instance, ..) => (Igp::Isis, instance),
            Self::Lsa { igp, instance, .. } => (igp, instance),
        }
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Lsp(_, scope, id) => write!(f, "{scope} LSP {id}"),
            Self::Lsa {
                igp,
                area,
                router,
                ls_type,
                id,
                ..
            } => {
                match igp {
                    Igp::Ospfv3 => write!(f, "LSA {id} of type {ls_type:#06x} from {router}")?,
                    _ => write!(f, "LSA {id} of type {ls_type} from {router}")?,
                }
                area.map_or(Ok(()), |area| write!(f, " in area {area}"))
            }
        }
    }
}
