//! Gathers a file's items into LSPs.

use std::collections::HashSet;
use std::net::{IpAddr, Ipv4Addr};

use bierguard_codecs::isis::{
    self, BierSubTlv, BlockFlags, CapabilitySubTlv, LabelBlock, LabelRange, LspHeader,
    NeighborSubTlv, PrefixSubTlv, Scope, SharedRisk, SystemId, Tlv,
};
use bierguard_codecs::{Label, Msd, Sid};
use ipnet::IpNet;

use super::pieces::{to_flags, to_header, to_node};
use super::{Header, Item, Lsp, Neighbor, Node, Prefix, Style};
use crate::input::show::Printout;
use crate::input::show::grammar::mentions;
use crate::input::show::reader::Context;
use crate::text::LineError;

const MAX_LINK_METRIC: u32 = 0xFF_FFFF;

/// The kind of the LSP's last entry, to which sub-TLVs belong.
#[derive(Clone, Copy, Default)]
enum LastEntry {
    Neighbor,
    Prefix,
    Capability,
    SharedRisk,
    #[default]
    Other,
}

#[derive(Default)]
pub struct Collector {
    lsps: Vec<Lsp>,
    hostnames: Vec<(String, SystemId)>,
    /// The LSP that is being read.
    lsp: Option<Lsp>,
    last_entry: LastEntry,
    style: Style,
    /// How many neighbours and prefixes the digest of this LSP had.
    digest: usize,
    scope: Option<Scope>,
    listing: usize,
    /// How many LSPs the listing has so far.
    listed: usize,
    /// A line has closed the listing.
    is_closed: bool,
}

impl Collector {
    pub fn has_started(&self) -> bool {
        self.listed > 0
    }

    pub fn add(&mut self, item: Item<'_>, context: &mut Context) {
        context.is_printout |= !matches!(item, Item::Instance(_) | Item::Vrf(_));
        match item {
            Item::Several(items) => items.into_iter().for_each(|item| self.add(item, context)),
            Item::Vrf(name) => context.set_vrf(name),
            Item::Instance(heading) => {
                self.end_output(context);
                context.set_instance(heading);
            }
            Item::Level(level) => {
                self.end_output(context);
                self.scope = Some(if level == 1 { Scope::L1 } else { Scope::L2 });
            }
            Item::HeadersOnly => context.start_headers(),
            Item::KnownName(id, name) => self.hostnames.push((name.to_owned(), id)),
            Item::EndOfLsp => self.end_lsp(false, context),
            Item::End(count) => {
                self.is_closed = true;
                self.end_lsp(false, context);
                if let Some(count) = count.filter(|&count| count > self.listed) {
                    let listed = self.listed;
                    context.gap(format_args!("the text has {listed} of these {count} LSPs"));
                }
            }
            Item::Lsp(header) => self.start_lsp(header, context),
            Item::Raw(pdu) => self.raw(pdu, context),
            Item::Style(style) => self.style = style,
            item => self.add_to_lsp(item, context),
        }
    }

    fn start_lsp(&mut self, header: Header, context: &mut Context) {
        self.end_lsp(false, context);
        let scope = *self.scope.get_or_insert_with(|| {
            context.gap("no heading gives this LSP's level, so the start of the output is missing");
            Scope::L2
        });
        self.listed += 1;
        self.is_closed = false;
        self.style = Style::WIDE;
        self.lsp = Some(Lsp {
            source: context.source.clone(),
            listing: self.listing,
            scope,
            header,
            ..Lsp::default()
        });
    }

    fn raw(&mut self, pdu: Vec<u8>, context: &mut Context) {
        let peeked = match LspHeader::peek(&pdu) {
            Ok(peeked) => peeked,
            Err(error) => return context.gap(format_args!("cannot read an LSP in hex: {error}")),
        };
        let header = Header {
            node: Node {
                name: peeked.id.node.system.to_string(),
                pseudonode: peeked.id.node.pseudonode,
            },
            fragment: peeked.id.fragment,
            sequence: peeked.sequence,
            checksum: peeked.checksum.value(),
            lifetime: peeked.lifetime,
            flags: Some(isis::LspFlags::empty()),
        };
        self.scope = Some(peeked.scope);
        self.start_lsp(header, context);
        if let Some(lsp) = &mut self.lsp {
            (lsp.size, lsp.raw) = (pdu.len(), Some(pdu));
        }
        self.end_lsp(false, context);
    }

    fn end_lsp(&mut self, may_be_cut: bool, context: &mut Context) {
        let digest = std::mem::take(&mut self.digest);
        self.last_entry = LastEntry::Other;
        let Some(lsp) = self.lsp.take() else { return };
        if lsp.neighbors.len() + lsp.prefixes.len() < digest {
            let message = "this LSP's TLVs lack entries that are listed above them";
            context.gap_at(lsp.source.line, message);
        }
        self.lsps.push(Lsp { may_be_cut, ..lsp });
    }

    pub fn end_output(&mut self, context: &mut Context) {
        self.end_lsp(true, context);
        if let Some(last) = self.lsps.last_mut().filter(|_| self.listed > 0) {
            last.is_last = !self.is_closed && last.raw.is_none();
        }
        self.listing += 1;
        (self.scope, self.listed) = (None, 0);
    }

    fn add_to_lsp(&mut self, item: Item<'_>, context: &mut Context) {
        let Some(lsp) = &mut self.lsp else {
            if matches!(item, Item::Neighbor(..) | Item::Prefix(..)) {
                context.gap("this entry follows no header of an LSP");
            }
            return;
        };
        lsp.size += 1;
        if let Item::Neighbor(.., style) | Item::Prefix(_, _, style, _) = item
            && style != Style::Same
        {
            self.style = style;
        }
        self.last_entry = match item {
            Item::Neighbor(_, metric, _) if metric > MAX_LINK_METRIC => {
                context.gap(format_args!("no link has the metric {metric}"));
                LastEntry::Other
            }
            Item::Neighbor(node, metric, _) => {
                lsp.neighbors.push(Neighbor {
                    line: context.source.line,
                    node,
                    metric,
                    style: self.style,
                    ..Neighbor::default()
                });
                LastEntry::Neighbor
            }
            Item::Prefix(net, metric, _, marks) => {
                lsp.prefixes.push(Prefix {
                    net,
                    metric,
                    style: self.style,
                    marks,
                    sub_tlvs: Vec::new(),
                });
                LastEntry::Prefix
            }
            Item::Capability(capability) => {
                lsp.capabilities.push(capability);
                LastEntry::Capability
            }
            Item::SharedRisk(node) => {
                lsp.risks.push((node, SharedRisk::default()));
                LastEntry::SharedRisk
            }
            Item::Restart => {
                self.digest = lsp.neighbors.drain(..).len() + lsp.prefixes.drain(..).len();
                LastEntry::Other
            }
            Item::Other => LastEntry::Other,
            Item::Hostname(name) if lsp.hostname.as_ref().is_some_and(|known| known != name) => {
                context.gap("this is a second hostname, so the header of an LSP is missing");
                return self.end_lsp(true, context);
            }
            item => {
                if !add_detail(lsp, self.last_entry, item) {
                    context.gap("this BIER information follows no prefix");
                }
                self.last_entry
            }
        };
    }

    /// Whether a line that no rule reads looks like a header, a neighbour or a prefix.
    pub fn would_matter(&self, line: &str) -> bool {
        let any_word = |test: fn(&str) -> bool| line.split([' ', ',']).any(test);
        let has_node = any_word(|word| to_node(word).is_some() && word.parse::<IpAddr>().is_err());
        let has_metric = mentions(line, "Metric Cost");
        if !self.has_started() {
            return has_node && has_metric;
        }
        let has_prefix = any_word(|word| word.parse::<IpNet>().is_ok());
        let is_named = mentions(line, "Nbr Neighbor Reachability IS Extended");
        // A lone number is the end of a line that the terminal has wrapped.
        is_header(line)
            || has_node && (has_metric || is_named)
            || has_metric && (has_prefix || is_named || line.contains("COST:"))
            || line.parse::<u32>().is_ok()
    }

    /// What follows a line that cannot be read does not belong to what came before it.
    pub fn skip(&mut self, line: &str, context: &mut Context) {
        self.last_entry = LastEntry::Other;
        if is_header(line) {
            self.end_lsp(false, context);
        }
    }

    /// Gives the LSPs to the printout. If a listing has only headers, the result is the command
    /// that prints more.
    pub fn finish(self, printout: &mut Printout) -> Option<&'static str> {
        let has_details = |lsp: &&Lsp| lsp.size > 0 || lsp.is_purge();
        let id = |lsp: &Lsp| (lsp.scope, lsp.header.node.clone(), lsp.header.fragment);
        let detailed = HashSet::<_>::from_iter(self.lsps.iter().filter(has_details).map(id));
        let with_bodies = self.lsps.iter().filter(|lsp| lsp.size > 0);
        let full_listings = HashSet::<_>::from_iter(with_bodies.map(|lsp| lsp.listing));
        let (mut command, mut reported) = (None, HashSet::new());
        for lsp in self.lsps {
            let is_in_full_listing = full_listings.contains(&lsp.listing);
            let is_bare =
                lsp.size == 0 && !lsp.is_purge() && (lsp.may_be_cut || !is_in_full_listing);
            let lacks = match lsp.header.flags {
                _ if is_bare => (!detailed.contains(&id(&lsp))).then_some("links"),
                None if !lsp.is_purge() => Some("flags, such as overload"),
                _ => None,
            };
            if let Some(what) = lacks.filter(|_| reported.insert(lsp.listing)) {
                let command = lsp.source.command;
                let message = format!("this LSP lacks its {what}; print all of {command}");
                printout.gaps.push(LineError::new(lsp.source.line, message));
            }
            match is_in_full_listing && !is_bare {
                true => printout.lsps.push(lsp),
                false => command = Some(lsp.source.command),
            }
        }
        printout.hostnames = self.hostnames;
        command
    }
}

fn is_header(line: &str) -> bool {
    let words = || line.split(' ');
    let has_id = |count| words().take(count).any(|word| to_header(word).is_some());
    let has_hex = words().any(|word| word.starts_with("0x"));
    let has_flags = words().any(|word| to_flags(word, 3).or(to_flags(word, 4)).is_some());
    has_id(1) || line.starts_with("LSP ID :") || has_hex && (has_id(4) || has_flags)
}

/// False if BIER has no place. Other details are left out where they have none.
fn add_detail(lsp: &mut Lsp, last_entry: LastEntry, item: Item<'_>) -> bool {
    match (item, last_entry) {
        (Item::System(id), _) => lsp.system = Some(id),
        (Item::Flags(flags), _) => lsp.header.flags = Some(flags),
        (Item::Hostname(name), _) => lsp.hostname = (!name.is_empty()).then(|| name.to_owned()),
        (Item::Alias(name), _) => lsp.alias = Some(name),
        (Item::Tlv(tlv), _) => lsp.tlvs.push(tlv),
        (Item::Topology(topology), _) => lsp.tlvs.push(Tlv::Topologies(vec![topology])),
        (item, LastEntry::Prefix) if let Some(prefix) = lsp.prefixes.last_mut() => {
            match (item, prefix.sub_tlvs.last_mut()) {
                (Item::PrefixDetail(detail), _) => prefix.sub_tlvs.push(detail),
                (Item::Bier(info), _) => prefix.sub_tlvs.push(PrefixSubTlv::Bier(info)),
                (Item::BierLabels(labels), Some(PrefixSubTlv::Bier(info))) => {
                    info.sub_tlvs.push(BierSubTlv::Mpls(labels))
                }
                (Item::BierLabels(_), _) => return false,
                _ => {}
            }
        }
        (Item::Bier(_) | Item::BierLabels(_), _) => return false,
        (item, LastEntry::Neighbor) if let Some(neighbor) = lsp.neighbors.last_mut() => {
            add_to_neighbor(neighbor, item)
        }
        (item, LastEntry::Capability) if let Some(capability) = lsp.capabilities.last_mut() => {
            add_to_capability(&mut capability.sub_tlvs, item)
        }
        (item, LastEntry::SharedRisk) if let Some((_, risk)) = lsp.risks.last_mut() => match item {
            Item::LocalAddress(IpAddr::V4(local)) => (risk.numbered, risk.local) = (true, local),
            Item::RemoteAddress(IpAddr::V4(remote)) => risk.remote = remote,
            Item::LocalId(id) => risk.local = Ipv4Addr::from_bits(id),
            Item::RemoteId(id) => risk.remote = Ipv4Addr::from_bits(id),
            Item::Groups(groups) => risk.groups.extend(groups),
            _ => {}
        },
        _ => {}
    }
    true
}

fn add_to_neighbor(neighbor: &mut Neighbor, item: Item<'_>) {
    let sub_tlv = match item {
        Item::LocalAddress(IpAddr::V4(address)) => {
            neighbor.local = Some(address);
            NeighborSubTlv::Ipv4InterfaceAddress(address)
        }
        Item::RemoteAddress(IpAddr::V4(address)) => {
            neighbor.remote = Some(address);
            NeighborSubTlv::Ipv4NeighborAddress(address)
        }
        Item::LocalAddress(IpAddr::V6(address)) => NeighborSubTlv::Ipv6InterfaceAddress(address),
        Item::RemoteAddress(IpAddr::V6(address)) => NeighborSubTlv::Ipv6NeighborAddress(address),
        Item::LocalId(id) => return neighbor.ids.get_or_insert_default().local = id,
        Item::RemoteId(id) => return neighbor.ids.get_or_insert_default().remote = id,
        Item::AdjacencySid(sid, Some(to)) => return neighbor.lan_sids.push((to.to_owned(), sid)),
        Item::AdjacencySid(sid, None) => NeighborSubTlv::AdjacencySid(sid),
        Item::Msd(labels) => NeighborSubTlv::LinkMsd(vec![Msd::of_labels(labels)]),
        _ => return,
    };
    neighbor.sub_tlvs.push(sub_tlv);
}

fn add_to_capability(sub_tlvs: &mut Vec<CapabilitySubTlv>, item: Item<'_>) {
    match item {
        Item::Msd(labels) => sub_tlvs.push(CapabilitySubTlv::NodeMsd(vec![Msd::of_labels(labels)])),
        Item::GlobalBlock(first, size) => {
            let first = Sid::Label(Label(first));
            let range = LabelRange { size, first };
            match sub_tlvs.last_mut() {
                Some(CapabilitySubTlv::SrGlobalBlock(block)) => block.ranges.push(range),
                _ => sub_tlvs.push(CapabilitySubTlv::SrGlobalBlock(LabelBlock {
                    flags: BlockFlags::IPV4,
                    ranges: vec![range],
                })),
            }
        }
        _ => {}
    }
}
