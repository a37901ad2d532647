//! The packets that try a router: each receiver, each header field, and the edges of both.

use std::io;
use std::net::Ipv6Addr;

use bierguard_codecs::bier::{Header, MPLS_NIBBLE, Proto};
use bierguard_codecs::mpls::LabelEntry;
use bierguard_codecs::{BfrId, Bit, BitString, Bsl, Si};
use bierguard_spf::Domain;
use bierguard_spf::model::{EncapsulationKind, RouterIx};
use etherparse::PacketBuilder;

use crate::forward::{Copies, Ingress, NeighborState};
use crate::sim::Simulation;

/// Each payload has this text, and then the number of its vector.
const TAG: &[u8] = b"bierguard vector ";
const ID_DIGITS: usize = 7;
const TTL: u8 = 64;

/// The vector whose payload these bytes hold.
pub(crate) fn id_in(bytes: &[u8]) -> Option<u32> {
    let start = bytes.windows(TAG.len()).position(|text| text == TAG)? + TAG.len();
    str::from_utf8(bytes.get(start..start + ID_DIGITS)?)
        .ok()?
        .parse()
        .ok()
}

/// A packet that still lacks its payload.
#[derive(Clone)]
pub(super) struct Case {
    pub name: String,
    pub encapsulation: EncapsulationKind,
    pub si: Si,
    pub bits: BitString,
    header: Header,
    /// The octets of its datagram after the tag.
    filler: usize,
}

impl Case {
    /// The packet, with a UDP datagram to a group in the ranges for source-specific multicast.
    pub fn packet(&self, id: u32) -> io::Result<Vec<u8>> {
        let ip = match self.header.proto {
            Proto::IPV6 => {
                let source = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1);
                let group = Ipv6Addr::new(0xff3e, 0, 0, 0, 0, 0, 0x8000, 1);
                PacketBuilder::ipv6(source.octets(), group.octets(), TTL)
            }
            _ => PacketBuilder::ipv4([192, 0, 2, 1], [232, 0, 0, 1], TTL),
        };
        let mut datagram = [TAG, format!("{id:0ID_DIGITS$}").as_bytes()].concat();
        datagram.extend((0..self.filler).map(|at| at as u8));
        let mut packet = [&self.header.to_bytes(), self.bits.octets()].concat();
        ip.udp(49152, 9)
            .write(&mut packet, &datagram)
            .map_err(io::Error::other)?;
        Ok(packet)
    }

    fn with_bits(&self, name: impl Into<String>, bits: &BitString) -> Self {
        Self {
            name: name.into(),
            bits: bits.clone(),
            ..self.clone()
        }
    }

    fn with(&self, name: impl Into<String>, edit: impl FnOnce(&mut Header)) -> Self {
        let mut case = self.with_bits(name, &self.bits);
        edit(&mut case.header);
        case
    }
}

/// The cases for each set and encapsulation of a router, as `from` sends them.
pub(super) fn all(
    simulation: &Simulation,
    router: RouterIx,
    from: RouterIx,
    down: Option<RouterIx>,
) -> Vec<Case> {
    let domain = simulation.domain();
    let others = domain
        .receivers()
        .into_iter()
        .filter(|&receiver| receiver != router);
    let trees = |receivers: &[RouterIx]| {
        let flow = simulation.flow_to(router, receivers.iter().copied(), &Default::default());
        flow.branches
            .into_iter()
            .filter(|branch| branch.entry.is_none())
    };
    let others = Vec::from_iter(others);
    let whole = Vec::from_iter(trees(&others));
    let singles = others
        .iter()
        .flat_map(|&receiver| trees(&[receiver]).map(move |tree| (receiver, tree)));
    let singles = Vec::from_iter(singles);

    let mut sets = Vec::from_iter(domain.sets());
    if !domain.te_sets().is_empty() {
        sets = Vec::from_iter(
            domain
                .te_sets()
                .iter()
                .filter(|set| set.contains(router))
                .map(|set| set.si()),
        );
    }
    let mut cases = Vec::new();
    for (range, si) in domain
        .encapsulations(router)
        .flat_map(|range| sets.iter().map(move |&si| (range, si)))
    {
        let Some(label) = range.bift_id(si) else {
            continue;
        };
        let tree = whole.iter().find(|tree| tree.si == si);
        let base = Case {
            name: "all other receivers".to_owned(),
            encapsulation: range.kind,
            si,
            bits: tree.map_or_else(|| BitString::empty(domain.bsl()), |tree| tree.bits.clone()),
            header: Header {
                bift_id: LabelEntry {
                    label,
                    tc: 0,
                    bottom: true,
                    ttl: TTL,
                },
                nibble: if range.kind == EncapsulationKind::Mpls {
                    MPLS_NIBBLE
                } else {
                    0
                },
                bsl: domain.bsl(),
                proto: Proto::IPV4,
                bfir_id: ingress_id(domain, router, from),
                ..Header::default()
            },
            filler: 0,
        };
        let mut plain = vec![base.clone()];
        for (receiver, tree) in singles.iter().filter(|(_, tree)| tree.si == si) {
            plain.push(base.with_bits(
                format!("only {}", simulation.network().name(*receiver)),
                &tree.bits,
            ));
        }
        match down {
            None => cases.extend(plain.into_iter().chain(edge_cases(domain, router, &base))),
            Some(down) => {
                let first = plain.remove(0);
                plain.retain(|case| leaves_by(simulation, router, case, down));
                cases.extend([first].into_iter().chain(plain));
            }
        }
    }
    cases
}

/// The BFR-id of the sender, or else that of some other router.
fn ingress_id(domain: &Domain, router: RouterIx, from: RouterIx) -> BfrId {
    let ids = domain
        .bfers()
        .filter_map(|(bit, bfer)| Some((BfrId(bit.0.try_into().ok()?), bfer)));
    let best = ids.min_by_key(|&(_, bfer)| (bfer == router, bfer != from));
    best.map_or(BfrId(0), |(id, _)| id)
}

/// Whether a copy goes to `neighbor` while nothing has failed.
fn leaves_by(simulation: &Simulation, router: RouterIx, case: &Case, neighbor: RouterIx) -> bool {
    let (forwarder, mut copies) = (simulation.forwarder(router), Copies::default());
    let packet = Ingress::new(
        simulation.domain().sub_domain().id,
        case.si,
        &case.bits,
        Proto::IPV4,
        &[],
    );
    forwarder.originate(&packet, &NeighborState::default(), &mut copies);
    copies
        .sent()
        .any(|(copy, _)| forwarder.neighbor(copy.port).router() == neighbor)
}

fn edge_cases(domain: &Domain, router: RouterIx, base: &Case) -> Vec<Case> {
    let (bsl, te) = (domain.bsl(), domain.te_set(base.si));
    let offset = |bit: Bit| {
        bit.locate(bsl)
            .filter(|&(si, _)| si == base.si)
            .map(|(_, offset)| offset)
    };
    let with_bit = |offset| {
        let mut bits = base.bits.clone();
        bits.set(offset, true);
        bits
    };
    let ttl = |ttl| move |header: &mut Header| header.bift_id.ttl = ttl;
    let mut cases = vec![
        base.with_bits("no bit", &BitString::empty(bsl)),
        base.with("TTL 2", ttl(2)),
        base.with("TTL 1", ttl(1)),
        base.with("TTL 0", ttl(0)),
        base.with("TTL 255", ttl(255)),
        base.with("version 15", |header| header.version = 15),
        base.with("BSL code that disagrees with the BIFT-id", |header| {
            header.bsl = Bsl::all().find(|&other| other != bsl).unwrap_or(bsl);
        }),
        base.with("OAM bits, reserved bits, DSCP and TC set", |header| {
            (header.oam, header.reserved, header.dscp, header.bift_id.tc) = (3, 3, 46, 5);
        }),
        base.with("IPv6 payload", |header| header.proto = Proto::IPV6),
        Case {
            name: "long payload".to_owned(),
            filler: 500,
            ..base.clone()
        },
        match base.encapsulation {
            EncapsulationKind::Mpls => base.with("first nibble 7", |header| header.nibble = 7),
            EncapsulationKind::NonMpls => {
                base.with("first nibble 7 and S bit 0, to be ignored", |header| {
                    (header.nibble, header.bift_id.bottom) = (7, false);
                })
            }
        },
    ];
    for entropy in [1, 0x2_468A, 0x9_7531, 0xF_FFFF] {
        cases.push(base.with(format!("entropy {entropy}"), |header| {
            header.entropy = entropy
        }));
    }

    let own = te.map_or_else(|| domain.bfr(router)?.bfr_id, |set| set.decap(router));
    if let Some(own) = own.and_then(offset) {
        let both = base.with_bits("own bit and all others", &with_bit(own));
        cases.extend([
            base.with_bits("own bit alone", &BitString::with(bsl, [own])),
            both.with("TTL 1 with own bit", ttl(1)),
            both.with("TTL 0 with own bit", ttl(0)),
            both,
        ]);
    }
    // The markers of repairs are the highest free bits, so this takes the lowest.
    let is_free = |&offset: &usize| {
        let bit = Bit::at(base.si, offset, bsl);
        let mut adjacencies = te.into_iter().flat_map(|set| set.adjacencies());
        domain.bfer(bit).is_none() && adjacencies.all(|adjacency| adjacency.bit != bit)
    };
    if let Some(unknown) = (0..bsl.bits()).find(is_free) {
        cases.push(base.with_bits("unknown bit alone", &BitString::with(bsl, [unknown])));
        cases.push(base.with_bits("unknown bit and all others", &with_bit(unknown)));
    }
    let mut arcs = Vec::from_iter(
        te.into_iter()
            .flat_map(|set| set.arcs_from(router))
            .map(|arc| arc.bit),
    );
    arcs.dedup();
    for bit in arcs {
        cases.push(base.with_bits(
            format!("adjacency {bit} alone"),
            &BitString::with(bsl, offset(bit)),
        ));
    }
    cases
}
