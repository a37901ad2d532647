//! Any packet at any router, with any neighbours down. Its copies are followed through the network.
#![no_main]

use std::collections::VecDeque;
use std::sync::LazyLock;

use bierguard::codecs::bier::{Packet, Proto};
use bierguard::codecs::mpls::LabelEntry;
use bierguard::codecs::{BitString, Bsl, Si};
use bierguard::forward::{Compiler, Copies, Forwarder, Ingress, NeighborState};
use bierguard::input::topology;
use bierguard::spf::model::{EncapsulationKind, Mode, SubDomain};
use bierguard::spf::{MAX_OUTER_HEADERS, Underlay};
use bierguard_fuzz::{protection, reached};

/// Each has one sub-domain and at most 16 routers.
const NETWORKS: [&str; 6] = [
    include_str!("../../fixtures/topologies/bier-frr.toml"),
    include_str!("../../fixtures/topologies/te-egress.toml"),
    include_str!("../../fixtures/topologies/te-frr.toml"),
    include_str!("../../fixtures/topologies/te-subset.toml"),
    include_str!("../networks/bier.toml"),
    include_str!("../networks/te.toml"),
];

/// Arbitrary BIER-TE bits may multiply a packet at every hop, so only this many are followed.
const MOST_HOPS: usize = 48;

struct Net {
    sub_domain: SubDomain,
    /// By protection and router. In the second half, every other router is a plain one.
    forwarders: Vec<Vec<Forwarder>>,
    most_copies: usize,
    /// The offsets of the last-leg markers, which every copy keeps.
    markers: Vec<(Bsl, usize)>,
}

static NETS: LazyLock<[Net; NETWORKS.len()]> = LazyLock::new(|| NETWORKS.map(Net::new));

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let &[
        net,
        choice,
        router,
        arrival,
        dead_0,
        dead_1,
        cut,
        ref packet @ ..,
    ] = input
    else {
        return;
    };
    let net = &NETS[usize::from(net) % NETS.len()];
    let forwarders = &net.forwarders[usize::from(choice) % net.forwarders.len()];
    let first = &forwarders[usize::from(router) % forwarders.len()];
    let dead = u16::from_le_bytes([dead_0, dead_1]);

    let (mut at, mut state) = (first, neighbor_state(first, dead, cut));
    let mut copies = Copies::default();
    match arrival % 3 {
        0 => at.receive(EncapsulationKind::Mpls, packet, &state, &mut copies),
        1 => at.receive(EncapsulationKind::NonMpls, packet, &state, &mut copies),
        _ => net.originate(at, packet, &state, &mut copies),
    }
    let (mut flying, mut has_proto_1) = (VecDeque::new(), may_have_proto_1(packet));
    for _ in 0..MOST_HOPS {
        net.check(&copies, &state, has_proto_1);
        for (copy, bytes) in copies.sent() {
            flying.push_back((
                at.neighbor(copy.port).router(),
                copy.framing,
                bytes.to_vec(),
            ));
        }
        let Some((router, framing, packet)) = flying.pop_front() else {
            return;
        };
        at = &forwarders[router.index()];
        state = neighbor_state(at, dead, 0);
        copies.clear();
        has_proto_1 = may_have_proto_1(&packet);
        at.receive(framing, &packet, &state, &mut copies);
    }
});

/// Whether some word of the packet could be the third of a BIER header with Proto 1.
fn may_have_proto_1(packet: &[u8]) -> bool {
    packet
        .chunks_exact(4)
        .any(|word| word[1] & 0x3F == Proto::MPLS.0)
}

/// `dead` has a bit for each router, and `cut` one for each of the first neighbours.
fn neighbor_state(forwarder: &Forwarder, dead: u16, cut: u8) -> NeighborState {
    let state = forwarder.neighbor_state();
    for ix in forwarder.neighbor_ixs() {
        let is_dead = dead >> forwarder.neighbor(ix).router().index() & 1 == 1;
        state.set_down(ix, is_dead || u64::from(cut) >> ix.index() & 1 == 1);
    }
    state
}

impl Net {
    fn new(text: &str) -> Self {
        let network = topology::parse(text).unwrap();
        let mut mixed = network.clone();
        mixed.set_repairing(|router| router.index() % 2 == 0);
        let underlays = [&network, &mixed].map(Underlay::new);
        let all_routers = |choice: u8| {
            let underlay = &underlays[usize::from(choice / 32)];
            let compiler = Compiler::new(underlay, protection(choice % 32));
            Vec::from_iter(network.router_ixs().map(|ix| compiler.forwarder(ix)))
        };
        let sub_domain = network.sub_domains[0].clone();
        let compiler = Compiler::new(&underlays[0], Default::default());
        let markers = compiler.domains().iter().flat_map(|domain| {
            let bits = domain.sets().filter_map(|si| domain.last_leg_marker(si));
            bits.filter_map(|bit| Some((domain.bsl(), bit.locate(domain.bsl())?.1)))
        });
        Self {
            markers: markers.collect(),
            forwarders: (0..64).map(all_routers).collect(),
            // A copy serves at least one BFER, or one adjacency of this router or of a dead one.
            most_copies: match sub_domain.mode {
                Mode::Te => sub_domain.adjacencies.len(),
                _ => sub_domain.bfrs.len(),
            },
            sub_domain,
        }
    }

    /// Takes the BSL, SI, TTL, entropy and S-BFIR from the start of `input`, and then the bits.
    fn originate(&self, at: &Forwarder, input: &[u8], state: &NeighborState, out: &mut Copies) {
        let &[code, si, ttl, entropy, entry, ref octets @ ..] = input else {
            return;
        };
        let bsl = Bsl::from_code(1 + code % 7).unwrap();
        let offsets = 0..bsl.bits().min(8 * octets.len());
        let bits = BitString::with(bsl, offsets.filter(|n| octets[n / 8] >> (n % 8) & 1 == 1));
        let mut packet = Ingress::new(self.sub_domain.id, Si(si), &bits, Proto::IPV4, b"payload");
        let mut entries = self
            .sub_domain
            .subsets
            .iter()
            .flat_map(|set| &set.ingresses);
        packet.entry = entries.nth(entry.into()).copied();
        (packet.ttl, packet.entropy) = (ttl, entropy.into());
        at.originate(&packet, state, out);
    }

    /// What one router made of one packet. Each packet that it may have unwrapped counts as another.
    fn check(&self, copies: &Copies, state: &NeighborState, has_proto_1: bool) {
        let is_te = self.sub_domain.mode == Mode::Te;
        let packets = 1 + usize::from(has_proto_1) * MAX_OUTER_HEADERS;
        assert!(copies.sent().len() + copies.delivered().len() <= packets * self.most_copies);
        assert!(is_te || copies.delivered().len() <= 1);
        let mut served = None;
        for (copy, bytes) in copies.sent() {
            assert!(!state.is_down(copy.port));
            if copy.repairs.is_some() {
                reached(if is_te {
                    "BIER-TE repair"
                } else {
                    "BIER repair"
                });
            }
            let Some(labels) = copy.tunnel_labels else {
                assert!(
                    has_proto_1 || copies.sent().len() == 1,
                    "label switching makes no copies"
                );
                continue;
            };
            let packet = Packet::parse(&bytes[labels * LabelEntry::LEN..]).unwrap();
            assert_ne!(packet.header.bift_id.ttl, 0);
            if !is_te && !has_proto_1 && packet.header.proto != Proto::MPLS {
                // RFC 8279 section 6.5: no bit leaves twice, and no copy leaves without one.
                let bits = packet.bit_string();
                let served = served.get_or_insert_with(|| BitString::empty(packet.header.bsl));
                assert!(!bits.is_empty() && !bits.meets(served));
                served.union_with(&bits);
                for &(bsl, marker) in &self.markers {
                    if bsl == packet.header.bsl {
                        served.set(marker, false);
                    }
                }
            }
        }
    }
}
