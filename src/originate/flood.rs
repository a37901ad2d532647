//! Puts what each router originates into frames.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use bierguard_codecs::{CodePoints, ospfv2, ospfv3};
use bierguard_spf::model::Network;
use bierguard_spf::with_derived_labels;
use ipnet::IpNet;

use super::ospf::MAX_OCTETS;
use super::ospfv3::IPV4_INSTANCE;
use super::{Error, Originator, originators, pack};
use crate::input::capture::{Addresses, Frame, Payload};
use crate::input::topology::MAX_COST;
use crate::lsdb::Igp;

const BACKBONE: Ipv4Addr = Ipv4Addr::UNSPECIFIED;
const ALL_SPF_ROUTERS_V4: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 5);
const ALL_SPF_ROUTERS_V6: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 5);

/// One copy of everything that the routers of a network originate.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Flood {
    /// Ethernet frames, router by router, a millisecond apart from time zero.
    pub frames: Vec<Frame>,
    /// Where the frames say less than the network does. They may quote untrusted text.
    pub warnings: Vec<String>,
}

/// The frames in which the routers of a network would flood their first LSPs or LSAs. Derived
/// labels are advertised as segment routing.
pub fn flood(network: &Network, igp: Igp, points: &CodePoints) -> Result<Flood, Error> {
    let mut network = with_derived_labels(network);
    let was_multipoint = network.split_multipoint_lans();
    let originators = originators(&network)?;
    let first_prefix = originators.iter().find_map(|originator| originator.prefix);
    let ipv4 = matches!(first_prefix, Some(IpNet::V4(_)));
    let mut flood = Flood::default();
    for originator in &originators {
        match igp {
            Igp::Isis => flood.isis(originator, points)?,
            Igp::Ospfv2 => flood.ospfv2(originator, points)?,
            Igp::Ospfv3 => flood.ospfv3(originator, ipv4, points)?,
        }
    }
    if changes_drained_ports(&network, igp) {
        flood.warnings.push(format!(
            "in {igp} only its own highest metric drains a port, so some alternates can differ"
        ));
    }
    if was_multipoint {
        let warning = "a point-to-multipoint LAN becomes links that fail one by one";
        flood.warnings.push(warning.to_owned());
    }
    if network.sub_domains.iter().any(|sd| !sd.demands.is_empty()) {
        let warning = "no IGP carries flows, so they are left out";
        flood.warnings.push(warning.to_owned());
    }
    Ok(flood)
}

/// Whether a reader would find other ports drained than the network has.
fn changes_drained_ports(network: &Network, igp: Igp) -> bool {
    let highest = match igp {
        Igp::Isis => MAX_COST,
        Igp::Ospfv2 | Igp::Ospfv3 => u16::MAX.into(),
    };
    let mut ports = network.areas.iter().flat_map(|area| &area.attachments);
    ports.any(|port| {
        let is_drained = network.links[port.link.index()].is_drained_at(port.router);
        port.cost
            .is_some_and(|cost| is_drained != (cost >= highest))
    })
}

impl Flood {
    fn isis(&mut self, originator: &Originator, points: &CodePoints) -> Result<(), Error> {
        for lsp in originator.isis_lsps(points)? {
            let bytes = lsp
                .encode(points)
                .map_err(|error| originator.unfit(error))?;
            self.send(originator, Payload::Isis(&bytes))?;
        }
        Ok(())
    }

    fn ospfv2(&mut self, originator: &Originator, points: &CodePoints) -> Result<(), Error> {
        let router_id = originator.identity.router_id;
        let source = originator
            .ports
            .first()
            .map(|port| port.local.address.addr());
        let addresses = Addresses {
            source: source.unwrap_or(router_id).into(),
            destination: ALL_SPF_ROUTERS_V4.into(),
        };
        let unfit = |error| originator.unfit(error);
        let len = |lsa: &ospfv2::Lsa| lsa.encode(points).map(|bytes| bytes.len());
        for lsas in pack(originator.ospfv2_lsas()?, MAX_OCTETS, len).map_err(unfit)? {
            let packet =
                ospfv2::Packet::new(router_id, BACKBONE, ospfv2::Body::Update(lsas.into()));
            let bytes = packet.encode(points).map_err(unfit)?;
            self.send(originator, Payload::Ospf(addresses, &bytes))?;
        }
        if originator.overloaded {
            self.warnings.push(format!(
                "OSPFv2 has no overload bit, so {} advertises cost 65535 on its links (RFC 6987) \
                 and still carries what has no other path",
                originator.name()
            ));
        }
        Ok(())
    }

    fn ospfv3(
        &mut self,
        originator: &Originator,
        ipv4: bool,
        points: &CodePoints,
    ) -> Result<(), Error> {
        let router_id = originator.identity.router_id;
        let endpoints = ospfv3::Endpoints {
            source: Ipv6Addr::from_bits(0xfe80 << 112 | u128::from(router_id.to_bits())),
            destination: ALL_SPF_ROUTERS_V6,
        };
        let addresses = Addresses {
            source: endpoints.source.into(),
            destination: endpoints.destination.into(),
        };
        let unfit = |error| originator.unfit(error);
        let len = |lsa: &ospfv3::Lsa| lsa.encode(points).map(|bytes| bytes.len());
        for lsas in pack(originator.ospfv3_lsas(ipv4)?, MAX_OCTETS, len).map_err(unfit)? {
            let packet = ospfv3::Packet {
                instance: if ipv4 { IPV4_INSTANCE } else { 0 },
                ..ospfv3::Packet::new(router_id, BACKBONE, ospfv3::Body::Update(lsas.into()))
            };
            let bytes = packet.encode(Some(endpoints), points).map_err(unfit)?;
            self.send(originator, Payload::Ospf(addresses, &bytes))?;
        }
        Ok(())
    }

    fn send(&mut self, originator: &Originator, payload: Payload<'_>) -> Result<(), Error> {
        let [a, b, c, d] = originator.identity.router_id.octets();
        let frame = Frame::ethernet([0x02, 0, a, b, c, d], payload);
        let mut frame = frame.map_err(|error| originator.unfit(error))?;
        frame.time = Duration::from_millis(self.frames.len() as u64);
        frame.number = self.frames.len() as u64 + 1;
        self.frames.push(frame);
        Ok(())
    }
}
