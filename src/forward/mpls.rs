//! Label switching, for the tunnels and explicit paths that pass through this router.

use std::sync::Arc;

use bierguard_codecs::Label;
use bierguard_codecs::bier::MPLS_NIBBLE;
use bierguard_codecs::mpls::{self, LabelEntry};
use bierguard_spf::model::{EncapsulationKind, RouterIx};
use bierguard_spf::{LabelPlan, Segment};

use super::{Discard, Forwarder, NeighborIx, NeighborState, Outgoing, Output};

/// The IPv4 and IPv6 explicit null labels, which are popped wherever they stand (RFC 4182).
const EXPLICIT_NULL: [Label; 2] = [Label(0), Label(2)];

#[derive(Debug)]
pub(super) struct LabelTable {
    pub plan: Arc<LabelPlan>,
    /// By router: the position in `rows` of the equal-cost next hops to it.
    pub row_of: Box<[u32]>,
    pub rows: Vec<Box<[LabelHop]>>,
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
    /// If there are any, one of these neighbours must be up.
    pub needs: Box<[NeighborIx]>,
}

/// Where a labelled packet goes, and the labels that take the place of its node label.
#[derive(Clone, Copy)]
pub(super) struct Steering<'a> {
    pub port: NeighborIx,
    pub repairs: Option<NeighborIx>,
    bypass: &'a [Label],
    node: Option<Label>,
}

impl Steering<'_> {
    pub fn direct(port: NeighborIx) -> Self {
        Self {
            port,
            repairs: None,
            bypass: &[],
            node: None,
        }
    }

    pub fn labels(&self) -> impl Iterator<Item = Label> + Clone {
        self.bypass.iter().copied().chain(self.node)
    }
}

/// Fills `stack` with `labels`, each like `like`, whose S bit goes only to the last.
pub(super) fn write_labels(
    stack: &mut [u8],
    labels: impl Iterator<Item = Label>,
    like: LabelEntry,
) {
    let words = stack.as_chunks_mut().0;
    let len = words.len();
    for (at, (word, label)) in words.iter_mut().zip(labels).enumerate() {
        *word = LabelEntry {
            label,
            bottom: like.bottom && at + 1 == len,
            ..like
        }
        .to_bytes();
    }
}

/// The entropy of the BIER packet under a label stack, or 0.
fn entropy_under(packet: &[u8]) -> u32 {
    let after_stack =
        mpls::split_at_bottom(packet).and_then(|(_, bottom)| bottom.get(LabelEntry::LEN..));
    let word = match after_stack.unwrap_or_default().as_chunks().0 {
        [first, ..] if first[0] >> 4 == MPLS_NIBBLE => first,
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
    ) -> Result<Option<(EncapsulationKind, &'p [u8])>, Discard> {
        let (top, rest) = LabelEntry::split(packet).ok_or(Discard::Malformed)?;
        let segment = match EXPLICIT_NULL.contains(&top.label) {
            true => Segment::Node(self.router),
            false => self
                .labels
                .plan
                .segment(self.router, top.label)
                .ok_or(Discard::UnknownLabel)?,
        };
        let steering = match segment {
            Segment::NonMplsBier if top.bottom => {
                return Ok(Some((EncapsulationKind::NonMpls, rest)));
            }
            Segment::Node(to) if to == self.router && !top.bottom => {
                return Ok(Some((EncapsulationKind::Mpls, rest)));
            }
            Segment::Node(to) if to != self.router => {
                self.steer(to, entropy_under(packet), state, out)?
            }
            Segment::Adjacency(at) if state.is_down(NeighborIx::new(at)) => {
                return Err(Discard::NeighborDown);
            }
            Segment::Adjacency(at) => Steering::direct(NeighborIx::new(at)),
            _ => return Err(Discard::NotBier),
        };
        let count = steering.labels().count();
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
        };
        if let Some(stack) = out.send(copy, count * LabelEntry::LEN, rest) {
            write_labels(
                stack,
                steering.labels(),
                LabelEntry {
                    ttl: top.ttl - 1,
                    ..top
                },
            );
        }
        Ok(None)
    }

    /// The next hop towards `to`: a shortest one that is up, or else a bypass.
    pub(super) fn steer(
        &self,
        to: RouterIx,
        entropy: u32,
        state: &NeighborState,
        out: &mut impl Output,
    ) -> Result<Steering<'_>, Discard> {
        let LabelTable { plan, row_of, rows } = &self.labels;
        let row = &rows[row_of[to.index()] as usize];
        if row.is_empty() {
            return Err(Discard::NoRoute);
        }
        if let Some(hop) = self.pick(
            row.iter().filter(|hop| !state.is_down(hop.port)),
            entropy,
            out,
        ) {
            return Ok(Steering {
                node: plan.node(self.neighbor(hop.port).router(), to),
                ..Steering::direct(hop.port)
            });
        }
        let mut bypasses = row
            .iter()
            .flat_map(|hop| hop.bypasses.iter().map(move |bypass| (hop.port, bypass)));
        let usable = |bypass: &Bypass| {
            !state.is_down(bypass.port) && (bypass.needs.is_empty() || state.any_up(&bypass.needs))
        };
        let (down, bypass) = bypasses
            .find(|(_, bypass)| usable(bypass))
            .ok_or(Discard::NeighborDown)?;
        Ok(Steering {
            port: bypass.port,
            repairs: Some(down),
            bypass: &bypass.labels,
            node: plan.node(bypass.merge, to),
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
