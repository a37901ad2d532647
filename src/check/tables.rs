//! What one state of the network implies for labels and next hops.

use std::cell::{OnceCell, RefCell};
use std::fmt;
use std::rc::Rc;
use std::time::Duration;

use bierguard_codecs::{BfrId, Bit, BitString, Bsl, Label, Si, SubDomainId};
use bierguard_spf::model::{Encapsulation, EncapsulationKind, Mode, RouterIx, TeAction};
use bierguard_spf::te::TeSet;
use bierguard_spf::{Domain, LabelPlan, Procedure, Protection, Underlay, Via};
use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use super::repair::Loss;
use super::timeline::{Node, Roster, Snapshot, Timeline};
use crate::names::{RouterError, find_router};
use crate::sim::Simulation;

/// What a BIFT-id stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Set {
    pub sub_domain: SubDomainId,
    pub bsl: Bsl,
    pub si: Si,
}

impl Set {
    pub fn bit(self, offset: usize) -> Bit {
        Bit::at(self.si, offset, self.bsl)
    }

    pub fn offset(self, bit: Bit) -> Option<usize> {
        let (si, offset) = bit.locate(self.bsl)?;
        (si == self.si).then_some(offset)
    }
}

impl fmt::Display for Set {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            sub_domain,
            bsl,
            si,
        } = self;
        write!(f, "SI {si} of sub-domain {sub_domain} at BSL {bsl}")
    }
}

/// One router's ways to one BFER.
#[derive(Clone, Debug, Default)]
pub(super) struct Route {
    /// The BFR-NBRs that it may choose.
    pub neighbors: SmallVec<[RouterIx; 2]>,
    /// The routers at the far end of the first link. They differ where a tunnel leads on.
    pub first_hops: SmallVec<[RouterIx; 2]>,
    /// Every next hop is a BFR on a link, so any router must send. Tunnels are optional (RFC 8279
    /// section 6.9).
    pub is_due: bool,
}

/// One sub-domain at one BSL, under the chosen procedure and under the other one.
struct Simulations<'a> {
    chosen: Simulation<'a>,
    other: OnceCell<Simulation<'a>>,
}

/// Lists that are computed on demand, for a router of a sub-domain at one BSL.
type ByRouter<T> = RefCell<HashMap<(SubDomainId, Bsl, RouterIx), Rc<[T]>>>;

pub(super) struct Tables<'a> {
    pub snapshot: &'a Snapshot,
    pub underlay: &'a Underlay<'a>,
    pub labels: LabelPlan,
    pub roster: &'a Roster,
    simulations: Vec<Simulations<'a>>,
    /// By router.
    bift_ids: Vec<Vec<(Encapsulation, SubDomainId)>>,
    /// Each list is by BFER.
    routes: ByRouter<Route>,
    losses: ByRouter<Loss>,
    te_bits: RefCell<HashMap<Set, Rc<BitString>>>,
}

impl<'a> Tables<'a> {
    fn new(
        snapshot: &'a Snapshot,
        underlay: &'a Underlay<'a>,
        roster: &'a Roster,
        protection: Protection,
    ) -> Self {
        let mut bift_ids = vec![Vec::new(); snapshot.network.routers.len()];
        let mut simulations = Vec::new();
        for sub_domain in &snapshot.network.sub_domains {
            for bfr in &sub_domain.bfrs {
                let ranges = bfr.encapsulations.iter();
                bift_ids[bfr.router.index()].extend(ranges.map(|&range| (range, sub_domain.id)));
            }
            simulations.extend(sub_domain.bsls().into_iter().map(|bsl| Simulations {
                chosen: Simulation::new(Domain::new(underlay, sub_domain, bsl, protection)),
                other: OnceCell::new(),
            }));
        }
        Self {
            snapshot,
            underlay,
            labels: LabelPlan::new(underlay),
            roster,
            simulations,
            bift_ids,
            routes: RefCell::default(),
            losses: RefCell::default(),
            te_bits: RefCell::default(),
        }
    }

    pub fn router(&self, node: Node) -> Option<RouterIx> {
        self.snapshot.router(node)
    }

    pub fn node(&self, router: RouterIx) -> Node {
        self.snapshot.node(router)
    }

    pub fn name(&self, router: RouterIx) -> &'a str {
        self.roster.name(self.node(router))
    }

    /// What a BIFT-id means to a router.
    pub fn set_at(&self, router: RouterIx, kind: EncapsulationKind, label: Label) -> Option<Set> {
        let mut ranges = self.bift_ids[router.index()].iter();
        ranges.find_map(|&(range, sub_domain)| {
            Some(Set {
                sub_domain,
                bsl: range.bsl,
                si: si_in(range, kind, label)?,
            })
        })
    }

    /// Every BIFT-id that a router advertises for a set.
    pub fn bift_ids(
        &self,
        router: RouterIx,
        set: Set,
    ) -> impl Iterator<Item = (EncapsulationKind, Label)> {
        let ranges = self.bift_ids[router.index()].iter();
        ranges
            .filter(move |(range, id)| (*id, range.bsl) == (set.sub_domain, set.bsl))
            .filter_map(move |(range, _)| Some((range.kind, range.bift_id(set.si)?)))
    }

    /// The routers that advertise a BIFT-id.
    pub fn owners(
        &self,
        kind: EncapsulationKind,
        label: Label,
    ) -> impl Iterator<Item = (RouterIx, Set)> {
        let routers = self.snapshot.network.router_ixs();
        routers.filter_map(move |router| Some((router, self.set_at(router, kind, label)?)))
    }

    /// Whether a BIFT-id belongs to a sub-domain on another topology.
    pub fn is_of_other_topology(&self, kind: EncapsulationKind, label: Label) -> bool {
        let mut ranges = self.snapshot.other_bift_ids.iter();
        ranges.any(|&range| si_in(range, kind, label).is_some())
    }

    fn simulations(&self, set: Set) -> Option<&Simulations<'a>> {
        self.simulations.iter().find(|one| {
            let domain = one.chosen.domain();
            (domain.sub_domain().id, domain.bsl()) == (set.sub_domain, set.bsl)
        })
    }

    pub fn simulation(&self, set: Set) -> Option<&Simulation<'a>> {
        Some(&self.simulations(set)?.chosen)
    }

    /// The same routers, but with the drafts' procedure if the exact one was chosen, and the reverse.
    pub fn other_simulation(&self, set: Set) -> Option<&Simulation<'a>> {
        let Simulations { chosen, other } = self.simulations(set)?;
        Some(other.get_or_init(|| {
            let mut protection = chosen.domain().protection();
            protection.procedure = match protection.procedure {
                Procedure::Draft => Procedure::Exact,
                _ => Procedure::Draft,
            };
            let sub_domain = chosen.domain().sub_domain();
            Simulation::new(Domain::new(self.underlay, sub_domain, set.bsl, protection))
        }))
    }

    pub fn domain(&self, set: Set) -> Option<&Domain<'a>> {
        self.simulation(set).map(Simulation::domain)
    }

    /// The routes of a BFR in a BIER sub-domain, by BFER.
    pub fn routes(&self, domain: &Domain, router: RouterIx) -> Rc<[Route]> {
        let key = (domain.sub_domain().id, domain.bsl(), router);
        let mut all = self.routes.borrow_mut();
        Rc::clone(all.entry(key).or_insert_with(|| routes(domain, router)))
    }

    /// What a router notices of each single failure.
    pub fn losses(&self, set: Set, router: RouterIx) -> Rc<[Loss]> {
        let find = || {
            self.simulation(set)
                .map_or_else(Rc::default, |simulation| Loss::all(simulation, router))
        };
        let mut all = self.losses.borrow_mut();
        Rc::clone(
            all.entry((set.sub_domain, set.bsl, router))
                .or_insert_with(find),
        )
    }

    /// The bits of a BIER-TE set that stand for some adjacency.
    pub fn te_bits(&self, set: Set, te: &TeSet) -> Rc<BitString> {
        let offsets = te
            .adjacencies()
            .iter()
            .map(|adjacency| te.offset(adjacency.bit));
        let mut all = self.te_bits.borrow_mut();
        Rc::clone(
            all.entry(set)
                .or_insert_with(|| Rc::new(BitString::with(set.bsl, offsets))),
        )
    }

    /// The number of links between two routers that can carry BIER while nothing has failed.
    pub fn parallel_links(&self, from: RouterIx, to: RouterIx) -> usize {
        let links = || self.underlay.adjacencies(from).filter(|hop| hop.to == to);
        let cheapest = links().map(|hop| self.underlay.link_cost(hop)).min();
        let has_te = (self.snapshot.network.sub_domains.iter()).any(|one| one.mode == Mode::Te);
        links()
            .filter(|&hop| has_te || Some(self.underlay.link_cost(hop)) == cheapest)
            .count()
    }

    /// Whether a shortest path from `start` to `end` goes from `from` straight to `to`.
    pub fn is_on_path(&self, [start, from, to, end]: [RouterIx; 4]) -> bool {
        let mut is_next_hop = false;
        (self.underlay).for_each_next_hop(from, end, |hop| is_next_hop |= hop.to == to);
        let mut is_reached = start == from;
        if is_next_hop && !is_reached {
            follow_paths(self.underlay, start, end, |router| {
                is_reached |= router == from;
                !is_reached
            });
        }
        is_next_hop && is_reached
    }

    /// The routers that share a link with one, each once.
    pub fn neighbors(&self, router: RouterIx) -> Vec<RouterIx> {
        let mut neighbors = Vec::from_iter(self.underlay.adjacencies(router).map(|hop| hop.to));
        neighbors.dedup();
        neighbors
    }
}

fn si_in(range: Encapsulation, kind: EncapsulationKind, label: Label) -> Option<Si> {
    let si = Si(label.0.checked_sub(range.first.0)?.try_into().ok()?);
    (range.kind == kind && si <= range.max_si).then_some(si)
}

/// Visits each router after `from` on the shortest paths to `to`, and goes on where `visit` is true.
fn follow_paths(
    underlay: &Underlay,
    from: RouterIx,
    to: RouterIx,
    mut visit: impl FnMut(RouterIx) -> bool,
) {
    let mut seen = HashSet::default();
    let mut open = vec![from];
    while let Some(router) = open.pop() {
        underlay.for_each_next_hop(router, to, |hop| {
            if seen.insert(hop.to) && visit(hop.to) {
                open.push(hop.to);
            }
        });
    }
}

/// Every choice that RFC 8279 leaves a router, and also what bierguard does around a black hole.
fn routes(domain: &Domain, router: RouterIx) -> Rc<[Route]> {
    let underlay = domain.underlay();
    let birt = domain.birt(router);
    let mut routes = vec![Route::default(); underlay.network().routers.len()];
    for (_, bfer) in domain.bfers() {
        let route = &mut routes[bfer.index()];
        underlay.for_each_next_hop(router, bfer, |hop| route.first_hops.push(hop.to));
        follow_paths(underlay, router, bfer, |next| {
            let is_bfr = domain.bfr(next).is_some();
            route.neighbors.extend(is_bfr.then_some(next));
            !is_bfr
        });
        let is_direct = route
            .first_hops
            .iter()
            .all(|&hop| domain.bfr(hop).is_some());
        if !is_direct {
            // The simpler variant of section 6.9 tunnels to the BFER itself.
            route.neighbors.push(bfer);
        }
        route.is_due = is_direct && birt.next_hops(bfer).len() > 0;
        for next_hop in birt.next_hops(bfer) {
            let hop = birt.hop(next_hop.hop);
            route.neighbors.push(hop.neighbor);
            match (&hop.via, birt.segments(next_hop.hop)) {
                (_, Some(segments)) => route.first_hops.push(segments.first.to),
                (Via::Link(_), _) => route.first_hops.push(hop.neighbor),
                (Via::Explicit(path), _) => route.first_hops.extend(path.first().map(|hop| hop.to)),
                _ => underlay.for_each_next_hop(router, hop.neighbor, |hop| {
                    route.first_hops.push(hop.to);
                }),
            }
        }
        for routers in [&mut route.neighbors, &mut route.first_hops] {
            routers.sort_unstable();
            routers.dedup();
        }
    }
    routes.into()
}

/// The bits on which a router delivers in one set.
pub(super) fn decap_bits(domain: &Domain, router: RouterIx, si: Si) -> SmallVec<[Bit; 2]> {
    match domain.te_set(si) {
        Some(set) => (set.adjacencies_of(router).iter())
            .filter(|adjacency| adjacency.action == TeAction::Decap)
            .map(|adjacency| adjacency.bit)
            .collect(),
        None => domain
            .bfr(router)
            .and_then(|bfr| bfr.bfr_id)
            .into_iter()
            .collect(),
    }
}

/// The BFIR-id of the packets that enter at a router.
pub(super) fn bfir_id(domain: &Domain, router: RouterIx) -> BfrId {
    let bit = domain.bfr(router).and_then(|bfr| bfr.bfr_id);
    BfrId(bit.and_then(|bit| bit.0.try_into().ok()).unwrap_or(0))
}

/// Whether a bit tells that the backup of a primary egress is a receiver too. An ingress sets it.
pub(super) fn is_egress_marker(domain: &Domain, bit: Bit) -> bool {
    let mut pairs = domain.egress_pairs().iter();
    pairs.any(|pair| pair.marker == Some(bit))
}

/// The tables of each snapshot, built when they are first needed.
pub(super) struct History<'a> {
    pub timeline: &'a Timeline,
    underlays: &'a [Underlay<'a>],
    tables: Vec<OnceCell<Tables<'a>>>,
    protection: Protection,
    settle: Duration,
}

impl<'a> History<'a> {
    /// `underlays` has one for each snapshot.
    pub fn new(
        timeline: &'a Timeline,
        underlays: &'a [Underlay<'a>],
        options: &super::Options,
    ) -> Self {
        Self {
            timeline,
            underlays,
            tables: underlays.iter().map(|_| OnceCell::new()).collect(),
            protection: options.protection,
            settle: options.settle,
        }
    }

    /// The tables of a moment, and then the others that a router may have while it converges.
    pub fn around(&self, time: Duration) -> impl Iterator<Item = &Tables<'a>> {
        self.timeline.around(time, self.settle).map(|at| {
            let Timeline {
                snapshots, roster, ..
            } = self.timeline;
            let build =
                || Tables::new(&snapshots[at], &self.underlays[at], roster, self.protection);
            self.tables[at].get_or_init(build)
        })
    }

    /// The router that goes by a name in any snapshot.
    pub fn find(&self, name: &str) -> Result<Node, RouterError> {
        let snapshots = self.timeline.snapshots.iter().rev();
        let found =
            snapshots.map(|snapshot| Ok(snapshot.node(find_router(&snapshot.network, name)?)));
        let unknown = || RouterError::Unknown {
            name: name.to_owned(),
            nearest: Vec::new(),
        };
        found.reduce(Result::or).unwrap_or_else(|| Err(unknown()))
    }

    pub fn at(&self, time: Duration) -> Option<&Tables<'a>> {
        self.around(time).next()
    }
}
