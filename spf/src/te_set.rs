//! The adjacencies of one set, as a graph.

use std::collections::BTreeMap;

use bierguard_codecs::{Bit, Bsl, Si};
use petgraph::unionfind::UnionFind;

use crate::graph::{self, Adjacency, FAR, Graph, PathTree, Weight};
use crate::model::{Forward, LinkIx, RouterIx, SubDomain, TeAction, TeAdjacency};
use crate::underlay::Underlay;

/// A directed edge of a set: a bit on which one router sends to another. An ECMP adjacency has one
/// arc for each member.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TeArc {
    /// The sender.
    pub from: RouterIx,
    /// The bit.
    pub bit: Bit,
    /// Where and how it sends.
    pub forward: Forward,
    /// Its position among the set's adjacencies.
    pub(crate) adjacency: usize,
    pub(crate) weight: Weight,
}

impl TeArc {
    /// The receiver.
    pub fn to(&self) -> RouterIx {
        self.forward.neighbor()
    }
}

/// The adjacencies of one set (SI) of a BIER-TE sub-domain, and the graph that they form.
#[derive(Debug)]
pub struct TeSet {
    si: Si,
    bsl: Bsl,
    /// By router, then bit.
    adjacencies: Vec<TeAdjacency>,
    arcs: Vec<TeArc>,
    routers: Vec<RouterIx>,
    /// Routers are numbered by position in `routers`, and links by position in `arcs`.
    graph: Graph,
    lans: Option<SharedLans>,
    /// The bits that several adjacencies use, ascending.
    shared: Vec<Bit>,
    rewritable: bool,
    /// The highest two bits that have no adjacency.
    spare: [Option<Bit>; 2],
}

/// The LANs on which several senders share the bit to each receiver (RFC 9262 section 5.1.4).
#[derive(Debug)]
struct SharedLans {
    /// The set's graph, with such LANs costing next to nothing.
    graph: Graph,
    /// By router: a number that it shares with those that such LANs connect it to.
    clusters: Vec<usize>,
}

impl SharedLans {
    fn new(arcs: &[TeArc], edges: &[(Adjacency, Weight)], transit: Vec<bool>) -> Option<Self> {
        let key = |arc: &TeArc| arc.forward.link().map(|link| (link, arc.bit, arc.to()));
        let mut senders: BTreeMap<_, usize> = BTreeMap::new();
        arcs.iter()
            .filter_map(key)
            .for_each(|key| *senders.entry(key).or_default() += 1);
        let is_shared =
            |edge: &Adjacency| key(&arcs[edge.link.index()]).is_some_and(|key| senders[&key] > 1);
        let mut clusters = UnionFind::new(transit.len());
        let joined = edges
            .iter()
            .filter(|(edge, _)| {
                is_shared(edge) && clusters.union(edge.from.index(), edge.to.index())
            })
            .count();
        let cheap = edges
            .iter()
            .map(|&(edge, weight)| (edge, if is_shared(&edge) { 1 } else { weight }));
        (joined > 0).then(|| Self {
            graph: Graph::new(transit, &Vec::from_iter(cheap)),
            clusters: clusters.into_labeling(),
        })
    }
}

impl TeSet {
    /// The sets of a sub-domain, by ascending SI. `members` says by router which are BFRs at this
    /// BSL; an adjacency that involves any other router is left out.
    pub(crate) fn all(
        underlay: &Underlay,
        sub_domain: &SubDomain,
        bsl: Bsl,
        members: &[bool],
    ) -> Vec<Self> {
        let decaps = sub_domain.bfrs.iter().filter_map(|bfr| {
            Some(TeAdjacency {
                router: bfr.router,
                bit: bfr.bfr_id?,
                action: TeAction::Decap,
            })
        });
        let mut sets: BTreeMap<Si, Vec<TeAdjacency>> = BTreeMap::new();
        for adjacency in sub_domain.adjacencies.iter().cloned().chain(decaps) {
            let mut ends = adjacency
                .action
                .forwards()
                .iter()
                .map(|forward| forward.neighbor())
                .chain([adjacency.router]);
            if let Some((si, _)) = adjacency
                .bit
                .locate(bsl)
                .filter(|_| ends.all(|router| members[router.index()]))
            {
                sets.entry(si).or_default().push(adjacency);
            }
        }
        sets.into_iter()
            .map(|(si, adjacencies)| Self::new(underlay, si, bsl, adjacencies))
            .collect()
    }

    fn new(underlay: &Underlay, si: Si, bsl: Bsl, mut adjacencies: Vec<TeAdjacency>) -> Self {
        adjacencies.sort_unstable();
        adjacencies.dedup();
        let mut arcs = Vec::new();
        for (
            adjacency,
            TeAdjacency {
                router: from,
                bit,
                action,
            },
        ) in adjacencies.iter().enumerate()
        {
            let (from, bit) = (*from, *bit);
            arcs.extend(action.forwards().iter().map(|&forward| TeArc {
                from,
                bit,
                forward,
                adjacency,
                weight: weight(underlay, from, forward),
            }));
        }
        let mut routers: Vec<_> = adjacencies
            .iter()
            .map(|adjacency| adjacency.router)
            .chain(arcs.iter().map(TeArc::to))
            .collect();
        routers.sort_unstable();
        routers.dedup();
        let local = |router| RouterIx::new(routers.partition_point(|&other| other < router));
        let usable = arcs.iter().enumerate().filter(|(_, arc)| arc.weight < FAR);
        let edges: Vec<_> = usable
            .map(|(at, arc)| {
                (
                    Adjacency {
                        from: local(arc.from),
                        to: local(arc.to()),
                        link: LinkIx::new(at),
                    },
                    arc.weight,
                )
            })
            .collect();
        let transit = || {
            routers
                .iter()
                .map(|&router| underlay.is_transit(router))
                .collect()
        };
        let graph = Graph::new(transit(), &edges);
        let on_lan = |link: LinkIx| underlay.network().links[link.index()].routers.len() > 2;
        let lans = SharedLans::new(&arcs, &edges, transit());

        let mut bits: Vec<_> = adjacencies.iter().map(|adjacency| adjacency.bit).collect();
        bits.sort_unstable();
        let mut shared: Vec<_> = bits
            .windows(2)
            .filter(|pair| pair[0] == pair[1])
            .map(|pair| pair[0])
            .collect();
        shared.dedup();
        let rewritable = shared.is_empty()
            && adjacencies
                .iter()
                .all(|adjacency| !matches!(adjacency.action, TeAction::Ecmp { .. }))
            && arcs
                .iter()
                .all(|arc| !arc.forward.keeps_bit() && !arc.forward.link().is_none_or(on_lan));
        let mut unused = (0..bsl.bits())
            .rev()
            .map(|offset| Bit::at(si, offset, bsl))
            .filter(|bit| bits.binary_search(bit).is_err());
        let spare = [unused.next(), unused.next()];
        Self {
            si,
            bsl,
            adjacencies,
            arcs,
            routers,
            graph,
            lans,
            shared,
            rewritable,
            spare,
        }
    }

    /// Its identifier.
    pub fn si(&self) -> Si {
        self.si
    }

    /// The 0-based offset of one of its bits in the BitString.
    pub fn offset(&self, bit: Bit) -> usize {
        (bit.0 as usize).saturating_sub(1) % self.bsl.bits()
    }

    /// The routers that have an adjacency in it or are the end of one, ascending.
    pub fn routers(&self) -> &[RouterIx] {
        &self.routers
    }

    /// Whether a router is one of them.
    pub fn contains(&self, router: RouterIx) -> bool {
        self.local(router).is_some()
    }

    /// Every adjacency, by router and then bit.
    pub fn adjacencies(&self) -> &[TeAdjacency] {
        &self.adjacencies
    }

    /// The adjacencies of one router.
    pub fn adjacencies_of(&self, router: RouterIx) -> &[TeAdjacency] {
        let first = self
            .adjacencies
            .partition_point(|adjacency| adjacency.router < router);
        let len = self.adjacencies[first..].partition_point(|adjacency| adjacency.router == router);
        &self.adjacencies[first..first + len]
    }

    /// Every arc, by sender.
    pub fn arcs(&self) -> &[TeArc] {
        &self.arcs
    }

    /// The arcs that leave one router.
    pub fn arcs_from(&self, router: RouterIx) -> &[TeArc] {
        let first = self.arcs.partition_point(|arc| arc.from < router);
        let len = self.arcs[first..].partition_point(|arc| arc.from == router);
        &self.arcs[first..first + len]
    }

    /// The lowest local_decap bit of a router.
    pub fn decap(&self, router: RouterIx) -> Option<Bit> {
        let decap = self
            .adjacencies_of(router)
            .iter()
            .find(|adjacency| adjacency.action == TeAction::Decap);
        decap.map(|adjacency| adjacency.bit)
    }

    /// Whether at most one adjacency uses this bit.
    pub fn is_exclusive(&self, bit: Bit) -> bool {
        self.shared.binary_search(&bit).is_err()
    }

    /// Whether this is a local_decap on a bit that others use too (RFC 9262 section 5.1.3).
    ///
    /// An ingress acts on such a bit only if the packet has none of its other bits. Otherwise it
    /// would clear the bit, and a leaf could not send to the leaves that share it.
    pub fn is_shared_decap(&self, adjacency: &TeAdjacency) -> bool {
        adjacency.action == TeAction::Decap && !self.is_exclusive(adjacency.bit)
    }

    /// The highest bit that has no adjacency. A repair sets it when it adds a last leg, a path to
    /// the unreachable neighbour itself, so that no later router adds another.
    pub fn marker(&self) -> Option<Bit> {
        self.spare[0]
    }

    /// A further bit that has no adjacency. An ingress that sends several packets sets it in one whose
    /// primary egresses all have backups that get a copy anyway, so that no repair sends them another.
    pub fn served_marker(&self) -> Option<Bit> {
        self.spare[usize::from(self.rewritable)]
    }

    /// Whether a repair may rewrite the BitString. Each bit must stand for one adjacency that fails
    /// on its own: the set has no shared bit, DNC, ECMP, LAN or tunnel.
    pub(crate) fn is_rewritable(&self) -> bool {
        self.rewritable
    }

    pub(crate) fn local(&self, router: RouterIx) -> Option<usize> {
        self.routers.binary_search(&router).ok()
    }

    /// Shortest paths over the `usable` arcs from the nearest of `roots`, until `stop_at` is true.
    pub(crate) fn paths(
        &self,
        roots: &[RouterIx],
        usable: impl Fn(&TeArc) -> bool,
        stop_at: impl FnMut(RouterIx) -> bool,
    ) -> Paths<'_> {
        self.search(&self.graph, roots, usable, stop_at)
    }

    /// Paths on which the first router to reach a LAN serves all the others on it.
    pub(crate) fn lan_paths(
        &self,
        root: RouterIx,
        usable: impl Fn(&TeArc) -> bool,
    ) -> Option<Paths<'_>> {
        let SharedLans { graph, clusters } = self.lans.as_ref()?;
        let cluster = |router| self.local(router).map(|at| clusters[at]);
        let mut first = BTreeMap::new();
        self.search(graph, &[root], &usable, |at| {
            if at == root
                || self
                    .local(at)
                    .is_some_and(|at| graph.is_transit(RouterIx::new(at)))
            {
                first.entry(cluster(at)).or_insert(at);
            }
            false
        });
        let enters_once = |arc: &TeArc| {
            cluster(arc.from) == cluster(arc.to())
                || first
                    .get(&cluster(arc.to()))
                    .is_none_or(|&first| first == arc.to())
        };
        Some(self.search(
            graph,
            &[root],
            |arc| usable(arc) && enters_once(arc),
            |_| false,
        ))
    }

    fn search(
        &self,
        graph: &Graph,
        roots: &[RouterIx],
        usable: impl Fn(&TeArc) -> bool,
        mut stop_at: impl FnMut(RouterIx) -> bool,
    ) -> Paths<'_> {
        let roots: Vec<_> = roots
            .iter()
            .filter_map(|&root| self.local(root))
            .map(RouterIx::new)
            .collect();
        let tree = graph.paths(
            &roots,
            |edge| usable(&self.arcs[edge.link.index()]),
            |at| stop_at(self.routers[at.index()]),
        );
        Paths { set: self, tree }
    }
}

/// A tunnel weighs a little more than the path under it, so that trees prefer links.
fn weight(underlay: &Underlay, from: RouterIx, forward: Forward) -> Weight {
    match forward {
        Forward::Connected { neighbor, link, .. } => underlay.graph().weight(Adjacency {
            from,
            to: neighbor,
            link,
        }),
        Forward::Routed { neighbor } => underlay
            .weight(from, neighbor)
            .map_or(FAR, |weight| weight + graph::link_weight(0)),
    }
}

/// Shortest paths in one set.
pub(crate) struct Paths<'a> {
    set: &'a TeSet,
    tree: PathTree,
}

impl Paths<'_> {
    pub fn distance(&self, router: RouterIx) -> Option<Weight> {
        Some(self.tree.distance[self.set.local(router)?]).filter(|&distance| distance < FAR)
    }

    /// The arcs of the path to `router`, last first.
    pub fn back_from(&self, router: RouterIx) -> impl Iterator<Item = TeArc> {
        let edges = self
            .set
            .local(router)
            .into_iter()
            .flat_map(|end| self.tree.back_from(RouterIx::new(end)));
        edges.map(|edge| self.set.arcs[edge.link.index()])
    }

    pub fn path_to(&self, router: RouterIx) -> Option<Vec<TeArc>> {
        self.distance(router)?;
        let mut path: Vec<_> = self.back_from(router).collect();
        path.reverse();
        Some(path)
    }
}
