//! What a companion advertises for its router, and an edge router for itself. The adjacencies add
//! the rest.

use std::net::IpAddr;

use bierguard_codecs::isis::{PrefixSubTlv, Tlv};
use bierguard_codecs::ospf::RouterFlags;
use bierguard_codecs::ospfv2::{Lsa, LsaBody, ls_type};
use bierguard_codecs::{CodePoints, Label, TeEntry, TeTarget};

use super::{Error, Originator};
use crate::lsdb::{COMPANION_HOSTNAME_SUFFIX, COMPANION_PREFIX_METRIC};

/// Keeps a prefix out of SPF (RFC 5305 section 4), but freeRtr takes it for negative.
const FIRST_RELEASE_METRIC: u32 = 0xFE00_0001;

/// Whether the adjacency supplies a TLV.
fn is_from_hellos(tlv: &Tlv) -> bool {
    matches!(tlv, Tlv::AreaAddresses(_) | Tlv::Protocols(_))
}

fn names_a_router(tlv: &Tlv) -> bool {
    matches!(tlv, Tlv::RouterId(_) | Tlv::Ipv4Addresses(_))
}

/// The sub-TLVs of a TLV that lists one prefix.
fn prefix_sub_tlvs(tlv: &mut Tlv) -> Option<&mut Vec<PrefixSubTlv>> {
    match tlv {
        Tlv::ExtendedIpReach(prefixes) => Some(&mut prefixes.first_mut()?.sub_tlvs),
        Tlv::Ipv6Reach(prefixes) => Some(&mut prefixes.first_mut()?.sub_tlvs),
        _ => None,
    }
}

impl Originator {
    /// Its IS-IS TLVs as a companion: [`identity`](Self::identity) is the companion's, the rest is
    /// its router's. Ports are left out, and the prefix attracts no route.
    pub fn isis_companion(&self, points: &CodePoints) -> Result<Vec<Tlv>, Error> {
        let companion = self.as_companion(COMPANION_PREFIX_METRIC);
        let (mut tlvs, te_entries) = companion.with_prefix_once(points)?;
        tlvs.retain(|tlv| !names_a_router(tlv));
        let rest = Self {
            prefix: Some(IpAddr::from(self.identity.router_id).into()),
            te_entries,
            ..companion
        };
        tlvs.extend(rest.isis_te_entries(points)?);
        Ok(tlvs)
    }

    /// [`isis_companion`](Self::isis_companion) in the form that the first release recognises, with
    /// its metric and with the prefix listed again for BIER-TE entries. That upsets freeRtr.
    pub fn isis_first_companion(&self, points: &CodePoints) -> Result<Vec<Tlv>, Error> {
        let lsps = self.as_companion(FIRST_RELEASE_METRIC).isis_lsps(points)?;
        let tlvs = lsps.into_iter().flat_map(|lsp| lsp.tlvs);
        Ok(tlvs
            .filter(|tlv| !is_from_hellos(tlv) && !names_a_router(tlv))
            .collect())
    }

    /// Its IS-IS TLVs as an edge router, without its ports.
    pub fn isis_edge(&self, points: &CodePoints) -> Result<Vec<Tlv>, Error> {
        match self.with_prefix_once(points)? {
            (tlvs, rest) if rest.is_empty() => Ok(tlvs),
            _ => Err(self.unfit("its BIER-TE bits do not fit the one IS-IS TLV of its BFR-prefix")),
        }
    }

    /// Its OSPFv2 LSAs as an edge router, without its ports. It is a host router (RFC 8770).
    pub fn ospfv2_edge(&self) -> Result<Vec<Lsa>, Error> {
        let portless = Self {
            ports: Vec::new(),
            ..self.clone()
        };
        let mut lsas = portless.ospfv2_lsas()?;
        for lsa in &mut lsas {
            if let LsaBody::Router(router) = &mut lsa.body {
                router.flags |= RouterFlags::HOST;
            }
        }
        Ok(lsas)
    }

    /// Its TLVs with the prefix listed once, and the BIER-TE entries that do not fit beside that.
    /// Of a prefix that is listed twice, freeRtr keeps only one copy's sub-TLVs.
    fn with_prefix_once(&self, points: &CodePoints) -> Result<(Vec<Tlv>, Vec<TeEntry>), Error> {
        let bare = Self {
            te_entries: Vec::new(),
            ports: Vec::new(),
            ..self.clone()
        };
        let tlvs = bare.isis_lsps(points)?.into_iter().flat_map(|lsp| lsp.tlvs);
        let mut tlvs = Vec::from_iter(tlvs.filter(|tlv| !is_from_hellos(tlv)));
        let mut rest = self.te_entries.clone();
        for tlv in &mut tlvs {
            rest.retain(|entry| {
                let mut longer = tlv.clone();
                let added = prefix_sub_tlvs(&mut longer)
                    .map(|sub_tlvs| sub_tlvs.push(PrefixSubTlv::TeEntry(entry.clone())));
                let fits = added.is_some() && longer.encoded_len(points).is_ok();
                if fits {
                    *tlv = longer;
                }
                !fits
            });
        }
        Ok((tlvs, rest))
    }

    /// Its OSPFv2 LSAs as a companion: only opaque LSAs, from which no route is computed.
    pub fn ospfv2_companion(&self) -> Result<Vec<Lsa>, Error> {
        let mut lsas = self.as_companion(0).ospfv2_lsas()?;
        lsas.retain(|lsa| lsa.ls_type == ls_type::OPAQUE_AREA);
        Ok(lsas)
    }

    /// As a companion, gives the router's link to the owner of `neighbor` an adjacency label.
    pub fn label_link(&mut self, neighbor: IpAddr, label: Label) {
        self.te_entries.push(TeEntry {
            kind: TeEntry::ADJACENCY_LABEL,
            value: label.0,
            targets: vec![TeTarget::new(neighbor, true)],
            ..TeEntry::default()
        });
    }

    fn as_companion(&self, prefix_cost: u32) -> Self {
        let hostname = self.hostname.as_ref();
        Self {
            hostname: hostname.map(|name| format!("{name}{COMPANION_HOSTNAME_SUFFIX}")),
            prefix_cost,
            ports: Vec::new(),
            ..self.clone()
        }
    }
}
