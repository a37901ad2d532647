//! A BIER packet in people's terms: its bits as routers, the packets inside it, and its payload.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use bierguard_codecs::bier::{Packet, Proto};
use bierguard_codecs::mpls;
use bierguard_codecs::{Bit, BitString, Si};
use bierguard_spf::model::{Bfr, Mode, Network, SubDomain, TeAction};
use etherparse::{LaxIpSlice, UdpSlice};
use serde_json::{Map, Value, json};

use super::BierPacket;
use super::nested::Labelled;

/// The keys that [`BierPacket::describe`] gives. They say nothing that the packet's bytes do not.
pub(super) const KEYS: [&str; 8] = [
    "receiver",
    "sub_domain",
    "si",
    "bits",
    "bit_names",
    "ingress",
    "inner",
    "payload_summary",
];
/// Packets further inside are left as payload.
const MAX_DEPTH: usize = 8;

impl BierPacket {
    /// What `networks` tell about the packet, and what it carries, as further keys of its JSON.
    pub fn describe(&self, networks: &[Network]) -> Map<String, Value> {
        let offsets = self
            .bit_positions
            .iter()
            .filter_map(|bp| usize::from(*bp).checked_sub(1));
        let bits = BitString::with(self.header.bsl, offsets);
        let packet = Packet {
            header: self.header,
            bits: bits.octets(),
            payload: &self.payload,
        };
        let outer = Labelled {
            encapsulation: self.encapsulation,
            labels: &[],
            packet,
        };
        describe(outer, networks, 1)
    }
}

fn describe(layer: Labelled, networks: &[Network], depth: usize) -> Map<String, Value> {
    let mut fields = names(layer, networks).unwrap_or_default();
    let Some(inner) = layer.inner().filter(|_| depth < MAX_DEPTH) else {
        let summary = summary(layer.packet.header.proto, layer.packet.payload);
        fields.insert("payload_summary".into(), summary.into());
        // The outermost packet's message is among its own keys.
        let message = super::overlay::describe(layer.packet.header.proto, layer.packet.payload);
        fields.extend(message.filter(|_| depth > 1));
        return fields;
    };
    let mut nested = Map::new();
    nested.insert("encapsulation".into(), json!(inner.encapsulation));
    if !inner.labels.is_empty() {
        nested.insert(
            "labels".into(),
            json!(Vec::from_iter(mpls::entries(inner.labels))),
        );
    }
    nested.insert("header".into(), json!(inner.packet.header));
    let bits = inner.packet.bit_string();
    nested.insert(
        "bit_positions".into(),
        bits.offsets().map(|offset| offset + 1).collect(),
    );
    nested.extend(describe(inner, networks, depth + 1));
    fields.insert("inner".into(), nested.into());
    fields
}

/// `None` unless the routers that advertise the BIFT-id all mean the same set by it.
fn names(layer: Labelled, networks: &[Network]) -> Option<Map<String, Value>> {
    let header = layer.packet.header;
    let set_at = |bfr: &Bfr| {
        bfr.encapsulations.iter().find_map(|range| {
            let si = Si(header
                .bift_id
                .label
                .0
                .checked_sub(range.first.0)?
                .try_into()
                .ok()?);
            let fits = range.kind == layer.encapsulation && range.bsl == header.bsl;
            (fits && si <= range.max_si).then_some(si)
        })
    };
    let mut owners = Vec::new();
    for network in networks {
        for sub_domain in &network.sub_domains {
            let found = sub_domain
                .bfrs
                .iter()
                .filter_map(|bfr| Some((bfr.router, set_at(bfr)?)));
            owners.extend(found.map(|(router, si)| (network, sub_domain, si, router)));
        }
    }
    let &(network, sub_domain, si, receiver) = owners.first()?;
    if owners
        .iter()
        .any(|other| (other.1.id, other.2) != (sub_domain.id, si))
    {
        return None;
    }

    let mut fields = Map::new();
    if owners.len() == 1 {
        fields.insert("receiver".into(), network.name(receiver).into());
    }
    let bits = Vec::from_iter(layer.packet.bit_string().bits(si));
    fields.insert("sub_domain".into(), json!(sub_domain.id));
    fields.insert("si".into(), json!(si));
    fields.insert("bits".into(), json!(bits));
    fields.insert(
        "bit_names".into(),
        json!(bit_names(network, sub_domain, &bits)),
    );
    let mut ingresses = sub_domain
        .bfrs
        .iter()
        .filter(|bfr| bfr.bfr_id == Some(header.bfir_id.into()));
    if let (Some(ingress), None) = (ingresses.next(), ingresses.next()) {
        fields.insert("ingress".into(), network.name(ingress.router).into());
    }
    Some(fields)
}

/// For each bit, the routers that deliver on it and the adjacencies that forward on it, if any.
fn bit_names(network: &Network, sub_domain: &SubDomain, bits: &[Bit]) -> Vec<Option<String>> {
    let mut names: BTreeMap<_, _> = bits.iter().map(|&bit| (bit, Vec::new())).collect();
    for bfr in &sub_domain.bfrs {
        if let Some(names) = bfr.bfr_id.and_then(|bit| names.get_mut(&bit)) {
            names.push(network.name(bfr.router).to_owned());
        }
    }
    for adjacency in sub_domain
        .adjacencies
        .iter()
        .filter(|_| sub_domain.mode == Mode::Te)
    {
        if let Some(names) = names.get_mut(&adjacency.bit) {
            let from = network.name(adjacency.router);
            let to = adjacency
                .action
                .forwards()
                .iter()
                .map(|forward| network.name(forward.neighbor()));
            names.push(match adjacency.action {
                TeAction::Decap => from.to_owned(),
                _ => format!("{from}->{}", Vec::from_iter(to).join("|")),
            });
        }
    }
    let joined = |names: Vec<String>| (!names.is_empty()).then(|| names.join(" "));
    names.into_values().map(joined).collect()
}

/// A payload in one line.
fn summary(proto: Proto, payload: &[u8]) -> String {
    let kind = match proto.0 {
        1 | 2 => {
            let stack = mpls::split_at_bottom(payload).map_or(0, |(above, _)| above.len() / 4 + 1);
            let labels = mpls::entries(payload)
                .take(stack.min(8))
                .map(|entry| format!(" {}", entry.label));
            format!("MPLS{}", String::from_iter(labels))
        }
        3 => "Ethernet".to_owned(),
        4 | 6 => ip_summary(payload).unwrap_or_else(|| "no IP packet".to_owned()),
        5 => "OAM".to_owned(),
        7 => "VXLAN".to_owned(),
        8 => "NVGRE".to_owned(),
        9 => "GENEVE".to_owned(),
        other => format!("Proto {other}"),
    };
    format!("{kind}, {} octets", payload.len())
}

fn ip_summary(payload: &[u8]) -> Option<String> {
    let (packet, _) = LaxIpSlice::from_slice(payload).ok()?;
    let (source, destination, inner) = (
        packet.source_addr(),
        packet.destination_addr(),
        packet.payload(),
    );
    let version = if source.is_ipv4() { "IPv4" } else { "IPv6" };
    let udp = UdpSlice::from_slice_lax(inner.payload).ok();
    Some(
        match udp.filter(|_| inner.ip_number == etherparse::IpNumber::UDP && !inner.fragmented) {
            Some(udp) => {
                let source = SocketAddr::new(source, udp.source_port());
                let destination = SocketAddr::new(destination, udp.destination_port());
                format!("{version} UDP {source} > {destination}")
            }
            None => {
                let number = || format!("protocol {}", inner.ip_number.0);
                let protocol = inner
                    .ip_number
                    .keyword_str()
                    .map_or_else(number, str::to_owned);
                format!("{version} {protocol} {source} > {destination}")
            }
        },
    )
}
