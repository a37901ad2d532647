//! What a companion advertises for its router, under its own ID.

use std::net::IpAddr;

use bierguard_codecs::isis::Tlv;
use bierguard_codecs::ospfv2::{Lsa, ls_type};
use bierguard_codecs::{CodePoints, Label, TeEntry, TeTarget};

use super::{Error, Originator};
use crate::lsdb::COMPANION_HOSTNAME_SUFFIX;

/// Keeps a prefix out of SPF (RFC 5305 section 4). FRR wraps the highest value round and routes to it.
const NO_ROUTE: u32 = 0xFE00_0001;

impl Originator {
    /// Its IS-IS TLVs as a companion: [`identity`](Self::identity) is the companion's, the rest is
    /// its router's. Ports are left out, and the prefix attracts no route.
    pub fn isis_companion(&self, points: &CodePoints) -> Result<Vec<Tlv>, Error> {
        let lsps = self.as_companion(NO_ROUTE).isis_lsps(points)?;
        let tlvs = lsps.into_iter().flat_map(|lsp| lsp.tlvs);
        let is_adjacency_s = |tlv: &Tlv| {
            matches!(
                tlv,
                Tlv::AreaAddresses(_)
                    | Tlv::Protocols(_)
                    | Tlv::RouterId(_)
                    | Tlv::Ipv4Addresses(_)
            )
        };
        Ok(tlvs.filter(|tlv| !is_adjacency_s(tlv)).collect())
    }

    /// The same for OSPFv2: only opaque LSAs, from which no route is computed.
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
