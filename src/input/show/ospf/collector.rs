//! Gathers a file's items into LSAs.

use std::net::Ipv4Addr;

use bierguard_codecs::ospf::{RawLsa, Version};
use bierguard_codecs::ospfv2::TopologyMetric;

use super::{Item, Kind, Lsa};
use crate::input::show::Printout;
use crate::input::show::grammar::mentions;
use crate::input::show::reader::Context;

#[derive(Default)]
pub struct Collector {
    lsas: Vec<Lsa>,
    /// The LSA that is being read.
    lsa: Option<Lsa>,
    version: Option<Version>,
    area: Option<Ipv4Addr>,
    is_in_nssa: bool,
    has_started: bool,
    was_link: bool,
}

impl Collector {
    pub fn has_started(&self) -> bool {
        self.has_started
    }

    pub fn is_in_opaque(&self) -> bool {
        matches!(self.kind(), Some(Kind::Opaque(_)))
    }

    fn kind(&self) -> Option<Kind> {
        self.lsa.as_ref()?.kind
    }

    pub fn add(&mut self, item: Item<'_>, context: &mut Context) {
        context.is_printout = true;
        self.was_link = matches!(item, Item::Link(_));
        match item {
            Item::Several(items) => items.into_iter().for_each(|item| self.add(item, context)),
            Item::Instance(heading) => {
                self.end_output(context);
                context.set_instance(heading);
            }
            Item::Vrf(name) => context.set_vrf(name),
            Item::Version(version) => self.version = Some(version),
            Item::Area(area) => {
                self.end_lsa(context);
                (self.area, self.is_in_nssa) = (area, false);
            }
            Item::Nssa => self.is_in_nssa = true,
            Item::HeadersOnly => context.start_headers(),
            Item::Gap(message) => context.gap(message),
            Item::Start => self.start_lsa(context),
            Item::Raw(bytes) => self.raw(bytes, context),
            Item::Nothing | Item::At(_) | Item::Unreadable(_) => {}
            Item::Id(_) if self.lsa.as_ref().is_none_or(|lsa| lsa.id.is_some()) => {
                context.gap("the first line of this LSA is missing");
                self.start_lsa(context);
                self.add_to_lsa(item, context);
            }
            item => self.add_to_lsa(item, context),
        }
    }

    fn start_lsa(&mut self, context: &mut Context) {
        self.end_lsa(context);
        self.has_started = true;
        self.lsa = Some(Lsa {
            source: context.source.clone(),
            version: self.version,
            area: self.area,
            ..Lsa::default()
        });
    }

    fn raw(&mut self, bytes: Vec<u8>, context: &mut Context) {
        let header = match RawLsa::peek(&bytes, Version::V3) {
            Ok(lsa) => lsa.header,
            Err(error) => return context.gap(format_args!("cannot read an LSA in hex: {error}")),
        };
        self.start_lsa(context);
        if let Some(lsa) = &mut self.lsa {
            lsa.version = Some(Version::V3);
            // Only the LS type's number is needed, to tell this LSA from others.
            lsa.kind = Some(Kind::Opaque(header.ls_type));
            lsa.id = Some(header.id);
            lsa.advertiser = header.advertising_router.to_string();
            lsa.sequence = Some(header.sequence.cast_unsigned());
            lsa.checksum = Some(header.checksum);
            (lsa.size, lsa.raw) = (bytes.len(), Some(bytes));
        }
    }

    fn end_lsa(&mut self, context: &mut Context) {
        let Some(mut lsa) = self.lsa.take() else {
            return;
        };
        let (line, Some(kind)) = (lsa.source.line, lsa.kind) else {
            return context.gap_at(lsa.source.line, "cannot read the type of this LSA");
        };
        if kind == Kind::External && self.is_in_nssa {
            lsa.kind = Some(Kind::Nssa);
        } else if kind == Kind::External {
            lsa.area = None;
        }
        let needs_area = !matches!(kind, Kind::External | Kind::Opaque(_) | Kind::Other);
        if lsa.id.is_none() || lsa.advertiser.is_empty() {
            context.gap_at(line, "cannot read the header of this LSA");
        } else if kind != Kind::Other {
            if lsa.area.is_none() && needs_area && self.area.is_none() {
                let message =
                    "no heading gives this LSA's area, so the start of the output is missing";
                context.gap_at(line, message);
                self.area = Some(Ipv4Addr::UNSPECIFIED);
            }
            self.lsas.push(lsa);
        }
    }

    pub fn end_output(&mut self, context: &mut Context) {
        self.end_lsa(context);
        (self.version, self.area) = (None, None);
        (self.is_in_nssa, self.has_started) = (false, false);
    }

    /// The file ends, without a line break, in the item that was added last.
    pub fn mark_unterminated(&mut self) {
        if let Some(lsa) = &mut self.lsa {
            lsa.is_unterminated = self.was_link;
        }
    }

    fn add_to_lsa(&mut self, item: Item<'_>, context: &mut Context) {
        let home = match item {
            Item::Link(_) => Some(Kind::Router),
            Item::Attached(_) => Some(Kind::Network),
            _ => None,
        };
        if home.is_some() && home != self.kind() {
            return context.gap("this link follows no header of an LSA that has links");
        }
        let Some(lsa) = &mut self.lsa else { return };
        let is_in_header = matches!(
            item,
            Item::Age(_)
                | Item::Kind(_)
                | Item::Id(_)
                | Item::Advertiser(_)
                | Item::Sequence(_)
                | Item::Checksum(_)
                | Item::Length(_)
                | Item::Options(_)
                | Item::Flags(_)
        );
        lsa.size += usize::from(!is_in_header);
        match item {
            Item::Age(age) => lsa.age = age,
            Item::Kind(kind) => _ = lsa.kind.get_or_insert(kind),
            Item::Id(id) => lsa.id = Some(id),
            Item::Advertiser(name) => lsa.advertiser = name,
            Item::Sequence(sequence) => lsa.sequence = Some(sequence),
            Item::Checksum(checksum) => lsa.checksum = Some(checksum),
            Item::Length(length) => _ = lsa.length.get_or_insert(length),
            Item::Flags(flags) => lsa.flags |= flags,
            Item::Options(options) => _ = lsa.options.get_or_insert(options),
            Item::Count(count) => lsa.count = Some(count),
            Item::Link(link) => lsa.links.push(link),
            Item::TopologyMetric(mt_id, metric) if let Some(link) = lsa.links.last_mut() => {
                link.topologies.push(TopologyMetric {
                    mt_id,
                    reserved: 0,
                    metric,
                })
            }
            Item::Mask(mask) => lsa.mask = Some(mask),
            Item::Attached(router) => lsa.attached.push(router),
            Item::Metric(_) if lsa.kind == Some(Kind::Router) => {
                context.gap("this metric follows no link that could be read")
            }
            Item::Metric(metric) => _ = lsa.metric.get_or_insert(metric),
            Item::IsType2(is_type_2) => lsa.is_type_2 = is_type_2,
            Item::Forwarding(address) => lsa.forwarding = Some(address),
            Item::Prefix(prefix) => lsa.prefixes.push(prefix),
            Item::Reference(kind, id) => lsa.reference = Some((kind, id)),
            Item::Destination(router) => lsa.destination = Some(router),
            Item::Opaque(label, value) => lsa.opaque.push((label, value)),
            Item::OpaqueBody(bytes) => lsa.opaque_body = Some(bytes),
            _ => {}
        }
    }

    /// Whether a line that no rule reads looks like a part of a link.
    pub fn would_matter(&self, line: &str) -> bool {
        const PARTS: [&str; 7] = [
            "connected to:",
            "link id",
            "link data",
            "link type",
            "attached router",
            ", data ",
            "nbr-rtr-id",
        ];
        let line = line.to_ascii_lowercase();
        match self.kind() {
            _ if !self.has_started => line.contains("link connected to:"),
            Some(Kind::Opaque(_) | Kind::Other) => false,
            Some(Kind::Router) if mentions(&line, "metric metrics") => true,
            _ => PARTS.iter().any(|part| line.contains(part)),
        }
    }

    /// Gives the LSAs to the printout. If some have only headers, the result is the command that
    /// prints more.
    pub fn finish(self, printout: &mut Printout) -> Option<&'static str> {
        printout.lsas = self.lsas;
        let bare = printout.lsas.iter().find(|lsa| !lsa.has_body());
        bare.map(|lsa| lsa.source.command)
    }
}
