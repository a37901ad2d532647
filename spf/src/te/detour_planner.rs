//! Plans the repair of a BIER-TE router, the PLR, for the failure of one neighbour N.
//!
//! One shortest-path search that avoids N gives the drafts' entries: a path to each of N's next
//! hops and to its backup egress. The exact procedure also looks for tunnels to those routers and
//! to N, under each failure that could have made N unreachable. If every bit of the set stands for
//! one adjacency and the paths reach all that the tunnels do, the repair rewrites the BitString.
//! Otherwise it encapsulates the packet.
//!
//! A plain router does not know Proto 62. A tunnel that ends at one is an ordinary Proto 1 packet for
//! that router's local_decap bit, with the router's BIER label inside.

use std::collections::BTreeSet;

use bierguard_codecs::Bit;

use super::behind::behind;
use super::detour::{BackupPath, Detour, EgressBackup, Method, Tunnel, TunnelsTo};
use super::egresses::{Egresses, Role};
use super::outer_tree::Merger;
use crate::domain::Domain;
use crate::frr::{Hop, Via};
use crate::graph::Adjacency;
use crate::model::{Forward, LinkIx, RouterIx, TeAction};
use crate::options::{Procedure, Protection, ProtectionType, Strategy};
use crate::suspects::Suspects;
use crate::te_set::{TeArc, TeSet};
use crate::underlay::{Element, RouteCheck};

/// One failure that could have made N unreachable, and that a tunnel must avoid.
struct FailureScenario<'a> {
    /// Whether a path may go from one router to another over a link, or through the underlay.
    allows: Box<dyn Fn(RouterIx, RouterIx, Option<LinkIx>) -> bool + 'a>,
    protects: ProtectionType,
    needs_lan: Option<LinkIx>,
}

struct DetourPlanner<'a> {
    domain: &'a Domain<'a>,
    set: &'a TeSet,
    router: RouterIx,
    neighbor: RouterIx,
    suspects: Suspects<'a>,
    egresses: Egresses,
    /// The routers that may be cut off along with N.
    behind: Vec<RouterIx>,
}

impl Detour {
    /// The repair that `router` uses while its adjacency `forward` is down.
    pub(super) fn for_adjacency(
        domain: &Domain,
        set: &TeSet,
        router: RouterIx,
        forward: Forward,
    ) -> Self {
        let (neighbor, link) = (forward.neighbor(), forward.link());
        if !domain.underlay().network().repairs(router) {
            return Self::empty(
                neighbor,
                ProtectionType::Node,
                Method::Encapsulate(Vec::new()),
            );
        }
        if follows_drafts(domain.protection()) {
            let suspects = Suspects::adjacent(domain, router, neighbor, link);
            return DetourPlanner::draft(domain, set, router, suspects);
        }
        let suspects = Suspects::new(domain, router, neighbor, link);
        let tree = suspects.dominators();
        let planner = DetourPlanner::new(domain, set, router, suspects, Role::Plr);
        // A link that cuts N off must be repaired like N's death, if N leads to a router that has another
        // path. On a LAN, N's port may be all that has failed.
        let loses_neighbor = |link| {
            let is_behind = |to| planner.suspects.is_behind_neighbor(to);
            tree.cuts_off(Element::Link(link), neighbor)
                && !planner.next_hops().into_iter().all(is_behind)
        };
        // A routed adjacency is down only if its far end cannot be reached.
        let level = match link.is_none_or(loses_neighbor) {
            true => ProtectionType::Node,
            false => domain.protection().level,
        };
        let detour = planner.paths(level);
        let mut tunnels = planner.tunnels(&detour, level, &planner.scenarios(link));
        if link.is_none() {
            // No one path to these routers avoids every suspect. A shortest-path tunnel still gets
            // there, because the underlay bypasses whichever suspect has failed.
            let has_path = |to| !planner.suspects.is_behind_neighbor(to);
            for to in tunnels.iter_mut().filter(|to| to.tunnels.is_empty()) {
                let tunnel = Tunnel::routed(to.router, ProtectionType::Node);
                to.tunnels.extend(has_path(to.router).then_some(tunnel));
            }
        }
        let last_leg = link.and_then(|link| planner.last_leg(link));
        let rewritable = planner.may_rewrite(&detour, &tunnels)
            && tunnels[0].tunnels.is_empty() == last_leg.is_none()
            && (last_leg.is_none() || set.marker().is_some());
        if !rewritable {
            return planner.encapsulating(detour, tunnels);
        }
        let method = Method::Rewrite {
            last_leg,
            tunnel: None,
        };
        Self { method, ..detour }
    }

    /// The repair that `router` uses as the backup of the S-BFIR `neighbor`. It does not know
    /// whether the S-BFIR failed, a router that cuts it off, or a link of one of those. A router that
    /// it cannot reach around them all gets a shortest-path tunnel, which the underlay repairs.
    pub(super) fn for_subset_ingress(
        domain: &Domain,
        set: &TeSet,
        router: RouterIx,
        neighbor: RouterIx,
    ) -> Self {
        if follows_drafts(domain.protection()) {
            let mut suspects = Suspects::adjacent(domain, router, neighbor, None);
            suspects.add_links_of_routers();
            return DetourPlanner::draft(domain, set, router, suspects);
        }
        let suspects = Suspects::new(domain, router, neighbor, None);
        let mut planner = DetourPlanner::new(domain, set, router, suspects, Role::BackupIngress);
        let only_ingress_is_suspect =
            planner.suspects.routers.len() == 1 && planner.behind.is_empty();
        planner.suspects.add_links_of_routers();

        let detour = planner.paths(ProtectionType::Node);
        let routed = |to| Tunnel::routed(to, ProtectionType::Link);
        let mut tunnels = planner.tunnels(&detour, ProtectionType::Node, &planner.scenarios(None));
        if only_ingress_is_suspect && planner.may_rewrite(&detour, &tunnels) {
            let method = Method::Rewrite {
                last_leg: None,
                tunnel: planner.adapt_to_far_end(neighbor, routed(neighbor)),
            };
            return Self { method, ..detour };
        }
        for to in tunnels.iter_mut().filter(|to| to.tunnels.is_empty()) {
            let protects = match planner.suspects.is_behind_neighbor(to.router) {
                true => ProtectionType::Link,
                false => ProtectionType::Node,
            };
            to.tunnels.push(Tunnel::routed(to.router, protects));
        }
        planner.encapsulating(detour, tunnels)
    }

    fn empty(neighbor: RouterIx, protects: ProtectionType, method: Method) -> Self {
        Self {
            neighbor,
            protects,
            next_hops: Vec::new(),
            egress: None,
            cut_off_egresses: Vec::new(),
            behind: Vec::new(),
            method,
            outer_trees: Vec::new(),
            left_to_neighbor: Vec::new(),
        }
    }

    /// The backup entries of N and of the primaries behind it.
    fn egresses(&self) -> impl Iterator<Item = &EgressBackup> {
        self.egress.iter().chain(&self.cut_off_egresses)
    }
}

impl Tunnel {
    /// On the underlay's shortest paths, with its bypasses.
    fn routed(to: RouterIx, protects: ProtectionType) -> Self {
        Self {
            first: Hop {
                neighbor: to,
                via: Via::ShortestPath,
            },
            bits: Vec::new(),
            protects,
            needs_lan: None,
            decap: None,
        }
    }
}

/// The drafts have no encapsulation, so the tunnel strategy is exact under either procedure.
fn follows_drafts(protection: Protection) -> bool {
    protection.procedure == Procedure::Draft && protection.strategy == Strategy::Lfa
}

fn bits_of(path: Vec<TeArc>) -> Vec<Bit> {
    path.into_iter().map(|arc| arc.bit).collect()
}

impl<'a> DetourPlanner<'a> {
    fn new(
        domain: &'a Domain<'a>,
        set: &'a TeSet,
        router: RouterIx,
        suspects: Suspects<'a>,
        role: Role,
    ) -> Self {
        let egresses = Egresses::new(domain, set, &suspects, role);
        let primaries = egresses.cut_off.iter();
        let primaries = Vec::from_iter(primaries.map(|egress| egress.primary_router));
        // Without LANs and tunnels, a router that is cut off leads only to others that are.
        let behind = match set.is_rewritable() && primaries.is_empty() {
            true => Vec::new(),
            false => behind(&suspects, set, &primaries),
        };
        Self {
            domain,
            set,
            router,
            neighbor: suspects.neighbor,
            suspects,
            egresses,
            behind,
        }
    }

    /// The drafts' entries. They have only node protection.
    fn draft(
        domain: &'a Domain<'a>,
        set: &'a TeSet,
        router: RouterIx,
        suspects: Suspects<'a>,
    ) -> Detour {
        let neighbor = suspects.neighbor;
        let planner = Self {
            domain,
            set,
            router,
            neighbor,
            suspects,
            egresses: Egresses::of_draft(domain, set, neighbor),
            behind: Vec::new(),
        };
        planner.paths(ProtectionType::Node)
    }

    /// `detour` as a repair that uses these tunnels.
    fn encapsulating(&self, mut detour: Detour, tunnels: Vec<TunnelsTo>) -> Detour {
        let tunnels = self.adapt_to_far_ends(tunnels);
        if self.domain.protection().merges_copies() && detour.protects == ProtectionType::Node {
            let merger = Merger {
                bsl: self.domain.bsl(),
                set: self.set,
                suspects: &self.suspects,
                behind: &self.behind,
                tunnels: &tunnels,
            };
            detour.left_to_neighbor = merger.left_to_neighbor();
            detour.outer_trees = merger.trees(&detour.left_to_neighbor);
        }
        detour.method = Method::Encapsulate(tunnels);
        detour
    }

    /// The routers to which N, or one behind it, may send a copy.
    fn next_hops(&self) -> BTreeSet<RouterIx> {
        let senders = [&self.neighbor].into_iter().chain(&self.behind);
        senders
            .flat_map(|&from| self.set.arcs_from(from))
            .map(TeArc::to)
            .filter(|&to| to != self.router && to != self.neighbor)
            .collect()
    }

    /// Whether the tunnel of a routed adjacency gets through `scenario`: it misses the failure, or
    /// the underlay has a bypass for it.
    fn survives(&self, arc: &TeArc, scenario: &FailureScenario) -> bool {
        let (underlay, to) = (self.domain.underlay(), arc.to());
        let has_bypass = || {
            let tree = underlay.dominators(arc.from);
            !self
                .suspects
                .elements()
                .any(|failed| tree.cuts_off(failed, to))
        };
        let allows = |hop: Adjacency| (scenario.allows)(hop.from, hop.to, Some(hop.link));
        self.domain.labels().has_all_bypasses() && has_bypass()
            || self.domain.has_tunnel(arc.from, to)
                && RouteCheck::new(underlay, to).holds(arc.from, allows)
    }

    /// The FRR entry of draft-chen-bier-te-frr-05 and the backup entry of
    /// draft-chen-bier-te-egress-protect-07.
    fn paths(&self, level: ProtectionType) -> Detour {
        let paths = self.set.paths(
            &[self.router],
            |arc| self.suspects.are_avoided(arc.to(), arc.forward.link()),
            |_| false,
        );
        let next_hops = self
            .next_hops()
            .into_iter()
            .filter(|_| level == ProtectionType::Node);
        let path_to = |to| paths.path_to(to).map(bits_of);
        let with_path = |egress: &EgressBackup| EgressBackup {
            path: path_to(egress.router),
            ..egress.clone()
        };
        Detour {
            next_hops: next_hops
                .filter_map(|to| {
                    Some(BackupPath {
                        to,
                        bits: path_to(to)?,
                    })
                })
                .collect(),
            egress: self.egresses.neighbor.as_ref().map(with_path),
            cut_off_egresses: self.egresses.cut_off.iter().map(with_path).collect(),
            behind: self.behind.clone(),
            ..Detour::empty(self.neighbor, level, Method::Draft)
        }
    }

    /// The path to N that avoids `link`. Up to its last hop it lies in the same shortest-path tree
    /// as the other backup paths, so together they are still a tree.
    fn last_leg(&self, link: LinkIx) -> Option<Vec<Bit>> {
        let usable = |arc: &TeArc| arc.forward.link() != Some(link) && arc.from != self.neighbor;
        self.set
            .paths(&[self.router], usable, |at| at == self.neighbor)
            .path_to(self.neighbor)
            .map(bits_of)
    }

    /// Whether rewriting keeps the promise: each bit stands for one adjacency, and a backup path
    /// reaches every router that a node-protecting tunnel does.
    fn may_rewrite(&self, detour: &Detour, tunnels: &[TunnelsTo]) -> bool {
        let has_path = |router| {
            let mut egresses = detour.egresses();
            egresses.any(|egress| egress.router == router && egress.path.is_some())
                || detour.next_hops.iter().any(|path| path.to == router)
        };
        let around_node = |to: &&TunnelsTo| {
            to.tunnels
                .iter()
                .any(|tunnel| tunnel.protects == ProtectionType::Node)
        };
        self.set.is_rewritable()
            && self.domain.protection().strategy == Strategy::Lfa
            && tunnels
                .iter()
                .filter(around_node)
                .all(|to| has_path(to.router))
    }

    /// The failures to try to avoid, widest first. A LAN may have failed as a whole, at N's port or
    /// at this router's port. Whether other neighbours on the LAN are up helps to tell these apart.
    fn scenarios(&self, link: Option<LinkIx>) -> Vec<FailureScenario<'_>> {
        let Self {
            router, neighbor, ..
        } = *self;
        let lan = link.filter(|link| {
            self.domain.underlay().network().links[link.index()]
                .routers
                .len()
                > 2
        });
        let scenario = |protects, needs_lan, allows| FailureScenario {
            allows,
            protects,
            needs_lan,
        };
        let mut scenarios = vec![scenario(
            ProtectionType::Node,
            None,
            Box::new(|_, to, over| self.suspects.are_avoided(to, over)),
        )];
        if lan.is_some() {
            scenarios.push(scenario(
                ProtectionType::Node,
                lan,
                Box::new(move |_, to, _| to != neighbor),
            ));
        }
        if link.is_some() {
            scenarios.push(scenario(
                ProtectionType::Link,
                None,
                Box::new(move |_, _, over| over != link),
            ));
        }
        if lan.is_some() {
            scenarios.push(scenario(
                ProtectionType::Link,
                lan,
                Box::new(move |from, to, over| over != link || to != neighbor && from != neighbor),
            ));
            scenarios.push(scenario(
                ProtectionType::Link,
                None,
                Box::new(move |from, _, over| over != link || from != router),
            ));
        }
        scenarios
    }

    /// The tunnels to N first, then those to its next hops and its backup egress.
    fn tunnels(
        &self,
        detour: &Detour,
        level: ProtectionType,
        scenarios: &[FailureScenario],
    ) -> Vec<TunnelsTo> {
        let mut ends = if level == ProtectionType::Node {
            self.next_hops()
        } else {
            BTreeSet::new()
        };
        ends.extend(
            detour
                .egresses()
                .map(|egress| egress.router)
                .filter(|&backup| backup != self.router && backup != self.neighbor),
        );
        let mut all: Vec<_> = [self.neighbor]
            .into_iter()
            .chain(ends)
            .map(|router| TunnelsTo {
                router,
                tunnels: Vec::new(),
            })
            .collect();
        for scenario in scenarios {
            let needs_tunnel = |to: &&mut TunnelsTo| {
                to.tunnels
                    .iter()
                    .all(|tunnel| tunnel.needs_lan.is_some() && scenario.needs_lan.is_none())
                    && (to.router != self.neighbor || scenario.protects == ProtectionType::Link)
            };
            self.find_tunnels(scenario, all.iter_mut().filter(needs_tunnel).collect());
        }
        all
    }

    /// Adds a tunnel that avoids `scenario` to each router in `pending`: over the set's own bits if
    /// they can express the path, and otherwise over an explicit label path.
    fn find_tunnels(&self, scenario: &FailureScenario, mut pending: Vec<&mut TunnelsTo>) {
        let tunnel = |first, bits| Tunnel {
            first,
            bits,
            protects: scenario.protects,
            needs_lan: scenario.needs_lan,
            decap: None,
        };
        let all_settled = |pending: &[&mut TunnelsTo]| {
            let mut waiting: BTreeSet<_> = pending.iter().map(|to| to.router).collect();
            move |at| waiting.remove(&at) && waiting.is_empty()
        };
        if pending.is_empty() {
            return;
        }
        let paths = self.set.paths(
            &[self.router],
            |arc| {
                let link = arc.forward.link();
                (scenario.allows)(arc.from, arc.to(), link)
                    && (link.is_some() || self.survives(arc, scenario))
            },
            all_settled(&pending),
        );
        pending.retain_mut(|to| {
            let outer = paths
                .path_to(to.router)
                .and_then(|path| self.outer_packet(&path));
            outer
                .map(|(first, bits)| to.tunnels.push(tunnel(first, bits)))
                .is_none()
        });
        if pending.is_empty() {
            return;
        }
        let usable = |hop: Adjacency| (scenario.allows)(hop.from, hop.to, Some(hop.link));
        let paths =
            self.domain
                .underlay()
                .graph()
                .paths(&[self.router], usable, all_settled(&pending));
        for to in pending {
            let path = paths.path_to(to.router);
            if self.domain.view(self.router).can_label(&path) {
                let (neighbor, via) = (to.router, Via::Explicit(path));
                to.tunnels.push(tunnel(Hop { neighbor, via }, Vec::new()));
            }
        }
    }

    /// The tunnels in the form that their far ends understand, without those that have none.
    fn adapt_to_far_ends(&self, mut all: Vec<TunnelsTo>) -> Vec<TunnelsTo> {
        for to in &mut all {
            let tunnels = std::mem::take(&mut to.tunnels).into_iter();
            to.tunnels
                .extend(tunnels.filter_map(|tunnel| self.adapt_to_far_end(to.router, tunnel)));
        }
        all
    }

    /// A tunnel to a plain router needs that router's local_decap bit. `None` if it has no usable one.
    fn adapt_to_far_end(&self, end: RouterIx, mut tunnel: Tunnel) -> Option<Tunnel> {
        if self.domain.underlay().network().repairs(end) {
            return Some(tunnel);
        }
        let decap = self.set.decap(end)?;
        // No router on the way may act on that bit, and `end` must do nothing else with it.
        let senders = self.set.arcs().iter();
        let senders = senders.filter(|arc| tunnel.bits.contains(&arc.bit));
        let mut others = senders.flat_map(|arc| self.set.adjacencies_of(arc.from));
        let own = self.set.adjacencies_of(end).iter();
        let is_unambiguous = !others.any(|other| other.bit == decap && other.router != end)
            && own.filter(|own| own.bit == decap).count() == 1;
        tunnel.decap = Some(decap);
        (is_unambiguous && self.domain.view(self.router).reads_labelled(end)).then_some(tunnel)
    }

    /// The first hop and the other bits of `path`, if those bits take a packet along it and nowhere else.
    fn outer_packet(&self, path: &[TeArc]) -> Option<(Hop, Vec<Bit>)> {
        let (first, rest) = path.split_first()?;
        let mut bits: BTreeSet<_> = rest.iter().map(|arc| arc.bit).collect();
        for arc in rest {
            let mut active = self
                .set
                .adjacencies_of(arc.from)
                .iter()
                .filter(|adjacency| bits.contains(&adjacency.bit));
            if active.next()?.action != TeAction::Forward(arc.forward) || active.next().is_some() {
                return None;
            }
            if !arc.forward.keeps_bit() {
                bits.remove(&arc.bit);
            }
        }
        let via = first.forward.link().map_or(Via::ShortestPath, Via::Link);
        bits.is_empty().then(|| {
            (
                Hop {
                    neighbor: first.to(),
                    via,
                },
                bits_of(rest.to_vec()),
            )
        })
    }
}
