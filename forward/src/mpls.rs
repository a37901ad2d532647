//! Label switching, for the tunnels and explicit paths that pass through this router.

use std::sync::Arc;

use bierguard_codecs::bier::MPLS_NIBBLE;
use bierguard_codecs::mpls::{self, LabelEntry};
use bierguard_codecs::{Bsl, Label};
use bierguard_spf::model::{EncapsulationKind, RouterIx};
use bierguard_spf::{ContextIx, LabelPlan, Segment};

use super::nested::BierLabels;
use super::{Discard, Forwarder, NeighborIx, NeighborState, Outgoing, Output};

#[derive(Debug)]
pub(super) struct LabelTable {
    pub plan: Arc<LabelPlan>,
    /// By router: the position in `rows` of the equal-cost next hops to it.
    pub row_of: Box<[u32]>,
    pub rows: Vec<Box<[LabelHop]>>,
    /// For each S-BFIR that is a neighbour or depends on one, the bypasses to its backup. Their labels
    /// end in the context label.
    pub protectors: Box<[(ContextIx, Bypass)]>,
    /// The same for the S-BFIRs whose backup this router is, which need no bypass.
    pub protected_here: Box<[ContextIx]>,
}

/// Where a routed label leads.
#[derive(Clone, Copy, Debug)]
pub(super) enum Destination {
    Router(RouterIx),
    Subset(ContextIx),
}

/// What is left for this router once it has popped a label.
pub(super) struct Inner<'p> {
    pub framing: EncapsulationKind,
    pub packet: &'p [u8],
    /// The S-BFIR that it was meant for, if that is not this router.
    pub meant_for: Option<RouterIx>,
    /// The outer BIER headers that this router has taken off.
    pub depth: u8,
}

#[derive(Debug)]
pub(super) struct LabelHop {
    pub port: NeighborIx,
    pub bypasses: Box<[Bypass]>,
}

/// A label-switched way around a next hop.
#[derive(Debug)]
pub(super) struct Bypass {
    pub port: NeighborIx,
    pub labels: Box<[Label]>,
    /// The router at which the packet follows its node label again.
    pub merge: RouterIx,
    /// The neighbours on a LAN that the bypass crosses. It is usable only while one of them is up.
    pub needs: Box<[NeighborIx]>,
}

/// Where a labelled packet goes, and the labels that take the place of its node label.
#[derive(Clone, Copy)]
pub(super) struct Steering<'a> {
    pub port: NeighborIx,
    pub repairs: Option<RouterIx>,
    bypass: &'a [Label],
    node: Option<Label>,
}

impl LabelTable {
    fn row(&self, to: RouterIx) -> &[LabelHop] {
        &self.rows[self.row_of[to.index()] as usize]
    }
}

impl Bypass {
    fn is_usable(&self, state: &NeighborState) -> bool {
        !state.is_down(self.port) && (self.needs.is_empty() || state.any_up(&self.needs))
    }
}

impl Steering<'_> {
    #[inline]
    pub fn direct(port: NeighborIx) -> Self {
        Self {
            port,
            repairs: None,
            bypass: &[],
            node: None,
        }
    }

    #[inline]
    pub fn label_count(&self) -> usize {
        self.bypass.len() + usize::from(self.node.is_some())
    }

    /// Writes these labels and then `more` to `stack`. Each entry takes its TC and TTL from `template`,
    /// and the last one its S bit too.
    #[inline]
    pub fn write_labels(&self, stack: &mut [u8], more: &[Label], template: LabelEntry) {
        let mut words = stack.as_chunks_mut().0.iter_mut();
        for labels in [self.bypass, self.node.as_slice(), more] {
            for &label in labels {
                let bottom = template.bottom && words.len() == 1;
                if let Some(word) = words.next() {
                    *word = LabelEntry {
                        label,
                        bottom,
                        ..template
                    }
                    .to_bytes();
                }
            }
        }
    }
}

/// The entropy of the BIER packet under a label stack, or 0.
///
/// Only the tunnel's end knows the encapsulation. A non-MPLS BIFT-id from 0x50100 to 0x507FF passes for
/// an MPLS header, so that its flows all take one of the equal-cost paths.
fn entropy_under(packet: &[u8]) -> u32 {
    let starts_header =
        |word: &[u8; 4]| word[0] == MPLS_NIBBLE << 4 && Bsl::from_code(word[1] >> 4).is_some();
    let after_stack =
        mpls::split_at_bottom(packet).and_then(|(_, bottom)| bottom.get(LabelEntry::LEN..));
    let word = match after_stack.unwrap_or_default().as_chunks().0 {
        [first, ..] if starts_header(first) => first,
        // Without MPLS, the BIFT-id word comes after the stack.
        [_, second, ..] => second,
        _ => &[0; 4],
    };
    u32::from_be_bytes(*word) & 0xF_FFFF
}

impl Forwarder {
    /// Acts on the top label. Returns what is under it if that is for this router too.
    ///
    /// A pop leaves the TTL of the next label alone: the pipe model of RFC 3443.
    pub(super) fn switch<'p>(
        &self,
        packet: &'p [u8],
        state: &NeighborState,
        out: &mut impl Output,
    ) -> Result<Option<Inner<'p>>, Discard> {
        let (top, rest) = LabelEntry::split(packet).ok_or(Discard::Malformed)?;
        if top.ttl == 0 {
            return Err(Discard::TtlExpired);
        }
        let segment = self.labels.plan.segment(self.router, top.label);
        let segment = segment.ok_or(Discard::UnknownLabel)?;
        let has_bier = |labels: &Arc<BierLabels>| labels.packet_in(packet).is_some();
        if self.switches_only_bier
            && !self.bier_labels.iter().any(has_bier)
            && !matches!(segment, Segment::NonMplsBier)
            && segment != Segment::Node(self.router)
        {
            return Err(Discard::NotBier);
        }
        let skipped = match segment {
            Segment::Node(to) if !top.bottom && state.any_down() => {
                self.past_waypoints(to, rest, state)
            }
            _ => None,
        };
        let (segment, rest) = skipped.map_or((segment, rest), |(context, rest)| {
            (Segment::Subset(context), rest)
        });
        let inner = |framing| {
            Ok(Some(Inner {
                framing,
                packet: rest,
                meant_for: None,
                depth: 0,
            }))
        };
        let steering = match segment {
            Segment::NonMplsBier if top.bottom => return inner(EncapsulationKind::NonMpls),
            Segment::Node(to) if to == self.router && !top.bottom => {
                return inner(EncapsulationKind::Mpls);
            }
            Segment::Node(to) if to != self.router => {
                self.steer(Destination::Router(to), entropy_under(packet), state, out)?
            }
            Segment::Context(context) if !top.bottom => {
                return self.stand_in(context, rest).map(Some);
            }
            Segment::Subset(context) if !top.bottom && self.is_own_protector(context, state) => {
                return self.stand_in(context, rest).map(Some);
            }
            Segment::Subset(context) => self.steer(
                Destination::Subset(context),
                entropy_under(packet),
                state,
                out,
            )?,
            Segment::Adjacency(at) if state.is_down(NeighborIx::new(at)) => {
                return Err(Discard::NeighborDown);
            }
            Segment::Adjacency(at) => Steering::direct(NeighborIx::new(at)),
            _ => return Err(Discard::NotBier),
        };
        let count = steering.label_count();
        if top.ttl <= 1 {
            return Err(Discard::TtlExpired);
        }
        if top.bottom && count == 0 {
            return Err(Discard::NotBier);
        }
        let copy = Outgoing {
            port: steering.port,
            framing: EncapsulationKind::Mpls,
            tunnel_labels: None,
            repairs: steering.repairs,
            udp: None,
        };
        if let Some(stack) = out.send(copy, count * LabelEntry::LEN, rest) {
            steering.write_labels(
                stack,
                &[],
                LabelEntry {
                    ttl: top.ttl - 1,
                    ..top
                },
            );
        }
        Ok(None)
    }

    /// Reads the labels under a context label in the S-BFIR's label space (RFC 8679 section 5.7).
    fn stand_in<'p>(&self, context: ContextIx, packet: &'p [u8]) -> Result<Inner<'p>, Discard> {
        let plan = &self.labels.plan;
        let ingress = Some(plan.context(context))
            .filter(|ingress| ingress.backup == Some(self.router))
            .ok_or(Discard::UnknownLabel)?;
        let (framing, packet) = match LabelEntry::split(packet) {
            Some((top, rest)) if top.label == plan.non_mpls(ingress.router) => {
                (EncapsulationKind::NonMpls, rest)
            }
            _ => (EncapsulationKind::Mpls, packet),
        };
        Ok(Inner {
            framing,
            packet,
            meant_for: Some(ingress.router),
            depth: 0,
        })
    }

    /// Whether all next hops to a router are down.
    pub(super) fn has_lost(&self, to: RouterIx, state: &NeighborState) -> bool {
        let mut next_hops = self.labels.row(to).iter();
        next_hops.all(|hop| state.is_down(hop.port))
    }

    /// Whether this router is the backup, and has lost its next hops to the S-BFIR.
    pub(super) fn is_own_protector(&self, context: ContextIx, state: &NeighborState) -> bool {
        let ingress = self.labels.plan.context(context);
        ingress.backup == Some(self.router)
            && self.has_lost(ingress.router, state)
            && self.labels.protected_here.contains(&context)
    }

    /// The next hop towards a destination: a shortest one that is up and knows the label, or else a
    /// bypass.
    pub(super) fn steer(
        &self,
        destination: Destination,
        entropy: u32,
        state: &NeighborState,
        out: &mut impl Output,
    ) -> Result<Steering<'_>, Discard> {
        let LabelTable {
            plan, protectors, ..
        } = &self.labels;
        let (to, context) = match destination {
            Destination::Router(to) => (to, None),
            Destination::Subset(context) => (plan.context(context).router, Some(context)),
        };
        let label_at =
            |at| context.map_or_else(|| plan.node(at, to), |context| plan.subset(at, context));
        let row = self.labels.row(to);
        let knows_label = |hop: &LabelHop| {
            let next = self.neighbor(hop.port).router();
            next == to
                || plan.passes(self.router, next, to)
                || context.and(label_at(next)).is_some()
        };
        let is_usable = |hop: &&LabelHop| !state.is_down(hop.port) && knows_label(hop);
        let choices = row.iter().filter(|hop| !self.repairs || is_usable(hop));
        if let Some(hop) = self.pick(choices, entropy, out).filter(is_usable) {
            return Ok(Steering {
                node: label_at(self.neighbor(hop.port).router()),
                ..Steering::direct(hop.port)
            });
        }
        if let Some((_, bypass)) = protectors
            .iter()
            .find(|(protected, bypass)| Some(*protected) == context && bypass.is_usable(state))
        {
            return Ok(Steering {
                port: bypass.port,
                repairs: Some(to),
                bypass: &bypass.labels,
                node: None,
            });
        }
        let mut bypasses = row
            .iter()
            .filter(|hop| state.is_down(hop.port))
            .flat_map(|hop| hop.bypasses.iter().map(move |bypass| (hop.port, bypass)));
        let reason = match row.iter().any(|hop| state.is_down(hop.port)) {
            true => Discard::NeighborDown,
            false => Discard::NoRoute,
        };
        let (down, bypass) = bypasses
            .find(|(_, bypass)| bypass.is_usable(state))
            .ok_or(reason)?;
        Ok(Steering {
            port: bypass.port,
            repairs: Some(self.neighbor(down).router()),
            bypass: &bypass.labels,
            node: label_at(bypass.merge),
        })
    }

    /// One of several equal-cost `choices`, the same for the same entropy.
    #[inline]
    pub(super) fn pick<T>(
        &self,
        mut choices: impl Iterator<Item = T> + Clone,
        entropy: u32,
        out: &mut impl Output,
    ) -> Option<T> {
        match choices.clone().count() {
            0 | 1 => choices.next(),
            ways => choices.nth(out.choose(self.flow_hash(entropy), ways) % ways),
        }
    }
}
