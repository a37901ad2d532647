//! Hand-made IS-IS networks. Router `n` is `rn`, with the loopback 10.0.0.n and BFR-id `n`.

use bierguard::codecs::isis::*;
use bierguard::codecs::{BfrId, Bsl, CodePoints, Label, Si, SubDomainId};
use bierguard::lsdb::{Arrival, Lsdb, Topologies};

pub fn system(n: u8) -> SystemId {
    SystemId([0, 0, 0, 0, 0, n])
}

pub fn node(n: u8, pseudonode: u8) -> NodeId {
    NodeId {
        system: system(n),
        pseudonode,
    }
}

pub fn neighbor(n: u8, metric: u32) -> Neighbor {
    Neighbor {
        id: node(n, 0),
        metric,
        sub_tlvs: Vec::new(),
    }
}

pub fn range(bits: u32, first: u32, max_si: u8) -> Encapsulation {
    let bsl = Bsl::try_from(bits).unwrap().into();
    Encapsulation {
        bsl,
        first: Label(first),
        max_si: Si(max_si),
        ..Default::default()
    }
}

pub fn mpls(bits: u32, first: u32, max_si: u8) -> BierSubTlv {
    BierSubTlv::Mpls(range(bits, first, max_si))
}

pub fn info(sub_domain: u8, bfr_id: u16, sub_tlvs: Vec<BierSubTlv>) -> BierInfo {
    BierInfo {
        sub_domain: SubDomainId(sub_domain),
        bfr_id: BfrId(bfr_id),
        sub_tlvs,
        ..Default::default()
    }
}

/// The usual advertisement of a BFR-id.
pub fn bier(bfr_id: u16) -> BierInfo {
    info(0, bfr_id, vec![mpls(256, 1000, 0)])
}

pub fn prefix(text: &str, metric: u32, bier: Vec<BierInfo>) -> Ipv4Prefix {
    let sub_tlvs = bier.into_iter().map(PrefixSubTlv::Bier).collect();
    Ipv4Prefix {
        prefix: text.parse().unwrap(),
        metric,
        sub_tlvs,
        ..Default::default()
    }
}

pub fn loopback(n: u8, bier: Vec<BierInfo>) -> Tlv {
    Tlv::ExtendedIpReach(vec![prefix(&format!("10.0.0.{n}/32"), 0, bier)])
}

pub fn topologies(ids: &[u16]) -> Tlv {
    let listed = ids.iter().map(|&mt_id| Topology {
        mt_id,
        ..Default::default()
    });
    Tlv::Topologies(listed.collect())
}

/// Fragment 0 of a node, in level 2.
pub fn lsp(id: NodeId, tlvs: Vec<Tlv>) -> Lsp {
    let id = LspId {
        node: id,
        fragment: 0,
    };
    Lsp {
        id,
        lifetime: 1200,
        sequence: 1,
        flags: LspFlags::L1 | LspFlags::L2,
        tlvs,
        ..Default::default()
    }
}

/// A router whose TLVs are, in order, its hostname, its neighbours and its loopback.
pub fn router(n: u8, neighbors: &[(u8, u32)]) -> Lsp {
    let neighbors = neighbors
        .iter()
        .map(|&(to, metric)| neighbor(to, metric))
        .collect();
    let name = Tlv::Hostname(format!("r{n}").as_str().into());
    lsp(
        node(n, 0),
        vec![
            name,
            Tlv::ExtendedIsReach(neighbors),
            loopback(n, vec![bier(n.into())]),
        ],
    )
}

/// r1 - r2 - r3.
pub fn chain() -> Vec<Lsp> {
    vec![
        router(1, &[(2, 1)]),
        router(2, &[(1, 1), (3, 1)]),
        router(3, &[(2, 1)]),
    ]
}

/// The chain, with these TLVs in place of r3's loopback.
pub fn chain_ending(tlvs: Vec<Tlv>) -> Vec<Lsp> {
    let mut lsps = chain();
    lsps[2].tlvs.splice(2.., tlvs);
    lsps
}

pub fn in_level_1(mut lsp: Lsp, area: u8) -> Lsp {
    lsp.scope = Scope::L1;
    lsp.tlvs
        .push(Tlv::AreaAddresses(vec![AreaAddress(vec![0x49, 0, area])]));
    lsp
}

pub fn insert(lsdb: &mut Lsdb, lsp: &Lsp, arrival: Arrival) -> bool {
    lsdb.insert_isis(&lsp.encode(&CodePoints::default()).unwrap(), arrival)
        .unwrap()
}

pub fn database(points: CodePoints, lsps: &[Lsp]) -> Lsdb {
    let mut lsdb = Lsdb::new(points);
    for lsp in lsps {
        insert(&mut lsdb, lsp, Arrival::default());
    }
    lsdb
}

pub fn lower(lsps: &[Lsp]) -> Topologies {
    database(CodePoints::default(), lsps)
        .lower(None, None)
        .unwrap()
}
