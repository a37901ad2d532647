//! The repairs that a BIER-TE router, the PLR, prepares for the failure of one neighbour N.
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

use super::suspects::Suspects;
use crate::domain::Domain;
use crate::frr::{Hop, Via};
use crate::graph::Adjacency;
use crate::model::{Forward, LinkIx, RouterIx, TeAction};
use crate::options::{Procedure, ProtectionType, Strategy};
use crate::te_set::{TeArc, TeSet};
use crate::underlay::{Element, RouteCheck};

/// The repair for one neighbour N that cannot be reached.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Detour {
    /// The neighbour N.
    pub neighbor: RouterIx,
    /// Whether it avoids N, or only the link to it.
    pub protects: ProtectionType,
    /// The FRR entry: a path that avoids N to each of its next hops that has one. All come from one
    /// shortest-path tree, so any of them together are a tree.
    pub next_hops: Vec<BackupPath>,
    /// The backup entry, if N is a primary egress.
    pub egress: Option<EgressBackup>,
    /// The routers that may be cut off along with N. An encapsulating repair sends their copies too.
    pub behind: Vec<RouterIx>,
    /// How they are used.
    pub method: Method,
}

/// A path of adjacencies.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BackupPath {
    /// Where it ends.
    pub to: RouterIx,
    /// Its bits, in order.
    pub bits: Vec<Bit>,
}

/// The router that delivers in place of N.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EgressBackup {
    /// N's local_decap bit.
    pub primary: Bit,
    /// The backup egress's local_decap bit.
    pub backup: Bit,
    /// The backup egress.
    pub router: RouterIx,
    /// The bits of a path to it that avoids N, if the set has one.
    pub path: Option<Vec<Bit>>,
}

/// How a repair changes the packet.
#[derive(Clone, Debug)]
pub enum Method {
    /// The paths are added to the BitString as the drafts say.
    Draft,
    /// The paths are grafted onto the part of the tree that lies downstream of this router, and
    /// bits are cleared so that the result is still a tree.
    Rewrite {
        /// The last leg: a path to N that avoids only the link. It serves N itself, and the
        /// receivers that can be reached only through N.
        last_leg: Option<Vec<Bit>>,
        /// A tunnel to N in place of the last leg, at a backup S-BFIR, which does not know which
        /// link failed.
        tunnel: Option<Tunnel>,
    },
    /// Each copy that N would have made is sent to its receiver inside another BIER-TE packet.
    Encapsulate(Vec<TunnelsTo>),
}

/// The tunnels to N, to one of its next hops, or to its backup egress.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TunnelsTo {
    /// The far end.
    pub router: RouterIx,
    /// In order of preference: the first usable tunnel is taken.
    pub tunnels: Vec<Tunnel>,
}

/// The outer packet of BIER-TE in BIER-TE. No router repairs it, and it ends where its bits run out.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tunnel {
    /// The first BFR that reads it.
    pub first: Hop,
    /// The BitString that that BFR gets. Empty if labels take it all the way.
    pub bits: Vec<Bit>,
    /// The failures that it survives.
    pub protects: ProtectionType,
    /// It crosses this LAN, so it is used only while some neighbour on the LAN is up.
    pub needs_lan: Option<LinkIx>,
    /// Set if the far end does not repair: its local_decap bit. The outer packet then has this bit
    /// too, and Proto 1.
    pub decap: Option<Bit>,
}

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
    suspects: Suspects,
    /// [`Detour::behind`].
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
        if !domain.underlay().network().repairs(router) {
            return Self {
                neighbor: forward.neighbor(),
                protects: ProtectionType::Node,
                next_hops: Vec::new(),
                egress: None,
                behind: Vec::new(),
                method: Method::Encapsulate(Vec::new()),
            };
        }
        let (protection, neighbor) = (domain.protection(), forward.neighbor());
        let is_draft =
            protection.procedure == Procedure::Draft && protection.strategy == Strategy::Lfa;
        // Without LANs and tunnels, a router that is cut off leads only to others that are.
        let tree =
            (!is_draft && !set.is_rewritable()).then(|| domain.underlay().dominators(router));
        let suspects = match (forward.link(), tree) {
            (None, Some(tree)) => Suspects::on_the_way(neighbor, tree),
            (link, _) => Suspects::adjacent(neighbor, link),
        };
        let behind = tree.map(|tree| suspects.behind(set, tree, neighbor));
        let planner = DetourPlanner {
            domain,
            set,
            router,
            neighbor,
            suspects,
            behind: behind.unwrap_or_default(),
        };
        // A link that cuts N off must be repaired like N's death, if N leads back to this side.
        let loses_neighbor = |link| {
            let cuts_off = |to| tree.is_some_and(|tree| tree.cuts_off(Element::Link(link), to));
            cuts_off(neighbor) && !planner.next_hops().into_iter().all(cuts_off)
        };
        // A routed adjacency is down only if its far end cannot be reached, and the drafts have only
        // node protection.
        let level = match is_draft || forward.link().is_none_or(loses_neighbor) {
            true => ProtectionType::Node,
            false => protection.level,
        };
        let mut detour = planner.paths(level);
        if !is_draft {
            let mut tunnels = planner.tunnels(&detour, level, &planner.scenarios(forward.link()));
            if let (None, Some(tree)) = (forward.link(), tree) {
                // These avoid each suspect, but not all at once. The underlay knows which one failed.
                let has_path = |to| !tree.cuts_off(Element::Router(neighbor), to);
                for to in tunnels.iter_mut().filter(|to| to.tunnels.is_empty()) {
                    let tunnel = Tunnel::routed(to.router, ProtectionType::Node);
                    to.tunnels.extend(has_path(to.router).then_some(tunnel));
                }
            }
            let last_leg = forward.link().and_then(|link| planner.last_leg(link));
            let rewritable = planner.may_rewrite(&detour, &tunnels)
                && tunnels[0].tunnels.is_empty() == last_leg.is_none()
                && (last_leg.is_none() || set.marker().is_some());
            detour.method = if rewritable {
                Method::Rewrite {
                    last_leg,
                    tunnel: None,
                }
            } else {
                Method::Encapsulate(planner.for_their_ends(tunnels))
            };
        }
        detour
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
        let (underlay, protection) = (domain.underlay(), domain.protection());
        let is_draft =
            protection.procedure == Procedure::Draft && protection.strategy == Strategy::Lfa;
        let tree = underlay.dominators(router);
        let (mut suspects, mut behind) = (Suspects::adjacent(neighbor, None), Vec::new());
        if !is_draft {
            suspects = Suspects::on_the_way(neighbor, tree);
            behind = suspects.behind(set, tree, neighbor);
        }
        let is_alone = suspects.routers.len() == 1 && behind.is_empty();
        let adjacencies = suspects
            .routers
            .iter()
            .flat_map(|&at| underlay.adjacencies(at));
        suspects
            .links
            .extend(adjacencies.map(|adjacency| adjacency.link));
        let planner = DetourPlanner {
            domain,
            set,
            router,
            neighbor,
            suspects,
            behind,
        };
        let mut detour = planner.paths(ProtectionType::Node);
        if !is_draft {
            let routed = |to| Tunnel::routed(to, ProtectionType::Link);
            let mut tunnels =
                planner.tunnels(&detour, ProtectionType::Node, &planner.scenarios(None));
            let rewritable = is_alone && planner.may_rewrite(&detour, &tunnels);
            tunnels
                .iter_mut()
                .filter(|to| to.tunnels.is_empty())
                .for_each(|to| to.tunnels.push(routed(to.router)));
            detour.method = if rewritable {
                Method::Rewrite {
                    last_leg: None,
                    tunnel: planner.for_end(neighbor, routed(neighbor)),
                }
            } else {
                Method::Encapsulate(planner.for_their_ends(tunnels))
            };
        }
        detour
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

fn bits_of(path: Vec<TeArc>) -> Vec<Bit> {
    path.into_iter().map(|arc| arc.bit).collect()
}

impl DetourPlanner<'_> {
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
        let pair = self.domain.egress_pair(self.neighbor).filter(|pair| {
            pair.primary
                .locate(self.domain.bsl())
                .is_some_and(|(si, _)| si == self.set.si())
        });
        Detour {
            neighbor: self.neighbor,
            protects: level,
            next_hops: next_hops
                .filter_map(|to| {
                    Some(BackupPath {
                        to,
                        bits: bits_of(paths.path_to(to)?),
                    })
                })
                .collect(),
            egress: pair.map(|pair| EgressBackup {
                primary: pair.primary,
                backup: pair.backup,
                router: pair.backup_router,
                path: paths.path_to(pair.backup_router).map(bits_of),
            }),
            behind: self.behind.clone(),
            method: Method::Draft,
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
            let egress = detour
                .egress
                .as_ref()
                .filter(|egress| egress.router == router);
            egress.is_some_and(|egress| egress.path.is_some())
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
                .egress
                .iter()
                .map(|egress| egress.router)
                .filter(|&backup| backup != self.router),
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
    fn for_their_ends(&self, mut all: Vec<TunnelsTo>) -> Vec<TunnelsTo> {
        for to in &mut all {
            let tunnels = std::mem::take(&mut to.tunnels).into_iter();
            to.tunnels
                .extend(tunnels.filter_map(|tunnel| self.for_end(to.router, tunnel)));
        }
        all
    }

    fn for_end(&self, end: RouterIx, mut tunnel: Tunnel) -> Option<Tunnel> {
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
