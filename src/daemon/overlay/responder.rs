//! Answers Echo Requests. The forwarder is run on the request once more, to see where it would go.

use std::net::{IpAddr, Ipv4Addr};

use bierguard_codecs::bier::{Packet, Proto};
use bierguard_codecs::echo::{Downstream, Interface, SiBitString};
use bierguard_codecs::{BfrId, Bit, BitString};
use bierguard_spf::model::EncapsulationKind;
use bierguard_spf::te::Constraints;

use super::punt::OamPunt;
use super::routing::Routing;
use super::since_1970;
use crate::daemon::config::PortKind;
use crate::daemon::data_plane::DataPlane;
use crate::daemon::edge::subnets_of;
use crate::daemon::mtu;
use crate::daemon::path::Outbound;
use crate::forward::{Copies, Outgoing};
use crate::ping::{self, Arrival};

pub fn reply(oam: &OamPunt, data_plane: &DataPlane, routing: &Routing) -> Option<Outbound> {
    let tables = routing.tables;
    let mut request = Packet::parse(&oam.packet).ok()?;
    let bsl = request.header.bsl;
    let domain = routing.domains(Some(oam.sub_domain), Some(bsl)).next()?;

    request.header.bift_id.ttl = u8::MAX;
    let mut copies = Copies::default();
    let forwarder = &tables.forwarder;
    forwarder.receive(oam.framing, &request.to_bytes(), &tables.state, &mut copies);
    let in_set = |octets| SiBitString {
        si: oam.si,
        sub_domain: oam.sub_domain,
        bits: BitString::from_octets(octets),
    };
    let downstream = copies.sent().filter_map(|(copy, bytes)| {
        // Whatever a repair has put in front, the BitString for the next BFR precedes the payload.
        let head = bytes.strip_suffix(request.payload)?;
        let bits = head.get(head.len().checked_sub(bsl.octets())?..)?;
        downstream(copy, in_set(bits), data_plane, routing)
    });
    let own_id = domain.bfr(routing.own)?.bfr_id;
    let own_id = BfrId(own_id.map_or(0, |bit| bit.0.try_into().unwrap_or_default()));
    let prefix = routing.prefix(routing.own);
    let prefix = prefix.unwrap_or(Ipv4Addr::UNSPECIFIED.into());
    let arrival = Arrival {
        incoming: in_set(request.bits),
        is_mpls: oam.framing == EncapsulationKind::Mpls,
        interface: local_address(data_plane, oam.from).unwrap_or(prefix),
        prefix,
        delivered: (oam.is_delivered || copies.delivered().len() > 0).then_some(own_id),
        downstream: downstream.collect(),
        time: since_1970(),
    };
    let reply = ping::answer(request.payload, &arrival)?.encode().ok()?;

    // Leaves of BIER-TE may share a BFR-id. Those that did not ask ignore the reply.
    let initiator = Some(Bit(request.header.bfir_id.0.into()));
    let bfrs = domain.sub_domain().bfrs.iter();
    let initiators = bfrs.filter(|bfr| bfr.bfr_id == initiator && bfr.router != routing.own);
    let initiators = initiators.map(|bfr| bfr.router).collect();
    let flows = routing.flows([domain].into_iter(), initiators, &Constraints::default());
    let mut outbound = Outbound::new(flows.into(), Proto::OAM, reply);
    outbound.bfir_id = Some(BfrId(0));
    Some(outbound)
}

/// A copy in a tunnel is described by the tunnel's first hop.
fn downstream(
    copy: Outgoing,
    egress: SiBitString,
    data_plane: &DataPlane,
    routing: &Routing,
) -> Option<Downstream> {
    let (tables, config) = (routing.tables, data_plane.config());
    let address = routing.prefix(tables.forwarder.neighbor(copy.port).router())?;
    let mut bindings = tables.bindings.iter();
    let at = bindings.position(|binding| binding.is_some_and(|bound| bound.ix == copy.port))?;
    let neighbor = config.neighbors.get(at)?;
    let interface = (neighbor.address).filter(|far| far.is_ipv4() == address.is_ipv4());
    let port = config.port_of(neighbor);
    Some(Downstream {
        mtu: port.map_or(0, |port| mtu::of_port(port, &data_plane.host.edge)),
        flags: 0,
        address,
        interface: interface.map_or(Interface::Index(at as u32 + 1), Interface::Address),
        multipath: None,
        egress: Some(egress),
    })
}

/// This router's address on the link to a configured neighbour.
fn local_address(data_plane: &DataPlane, neighbor: usize) -> Option<IpAddr> {
    let config = data_plane.config();
    let neighbor = config.neighbors.get(neighbor)?;
    let port = config.port_of(neighbor)?;
    let configured = match port.kind {
        PortKind::Udp { listen } => Some(listen.ip()).filter(|ip| !ip.is_unspecified()),
        _ => neighbor.bfd.map(|bfd| bfd.local.ip()),
    };
    configured.or_else(|| {
        let subnets = subnets_of(*data_plane.host.interfaces.get(port.interface.as_ref()?)?);
        let shared =
            (subnets.iter()).find(|net| neighbor.address.is_some_and(|a| net.contains(&a)));
        Some(shared.or(subnets.first())?.addr())
    })
}
