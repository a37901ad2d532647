//! What an ingress sends, and who is owed it.

use std::collections::BTreeSet;

use bierguard_codecs::{Bit, BitString};
use bierguard_spf::model::{RouterIx, Target};
use bierguard_spf::te::{Branch, Constraints, TreeKind, Trees, Walk};

use super::Simulation;

/// One payload from one ingress.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Flow {
    /// The ingress.
    pub from: RouterIx,
    /// The packets that it sends.
    pub branches: Vec<Branch>,
    /// The routers that it is for.
    pub receivers: BTreeSet<RouterIx>,
    /// Those of them that have no route or tree even when nothing has failed.
    pub unserved: BTreeSet<RouterIx>,
    /// Selects among equal-cost paths.
    pub entropy: u32,
    /// The TTL at the ingress.
    pub ttl: u8,
}

impl Flow {
    /// A flow with its receivers, but no packets yet.
    pub(crate) fn owed(from: RouterIx, receivers: BTreeSet<RouterIx>) -> Self {
        Self {
            from,
            branches: Vec::new(),
            receivers,
            unserved: BTreeSet::new(),
            entropy: 0,
            ttl: u8::MAX,
        }
    }

    /// Every bit that the ingress sets.
    pub fn bits(&self) -> BTreeSet<Bit> {
        self.branches
            .iter()
            .flat_map(|branch| branch.bits.bits(branch.si))
            .collect()
    }
}

impl Simulation<'_> {
    /// What `from` sends to reach `receivers`. The constraints shape a BIER-TE tree.
    pub fn flow_to(
        &self,
        from: RouterIx,
        receivers: impl IntoIterator<Item = RouterIx>,
        constraints: &Constraints,
    ) -> Flow {
        let receivers = receivers.into_iter().collect();
        let Trees {
            branches, unserved, ..
        } = self.domain().trees(from, &receivers, constraints);
        Flow {
            from,
            branches,
            receivers,
            unserved,
            entropy: constraints.entropy,
            ttl: u8::MAX,
        }
    }

    /// One packet for each set that holds any of `bits`. It is for each router whose own bit is set,
    /// and where BIER-TE routers share that bit, for those that the packet reaches.
    pub fn flow_with(&self, from: RouterIx, bits: &[Bit], entropy: u32) -> Flow {
        let domain = self.domain();
        let mut flow = Flow {
            entropy,
            ..Flow::owed(from, BTreeSet::new())
        };
        for (si, bits) in BitString::per_set(domain.bsl(), bits.iter().copied()) {
            let mut branch = Branch::new(si, bits);
            let set = domain.te_set(si);
            let own = branch
                .bits
                .bits(si)
                .filter(|&bit| set.is_none_or(|set| set.is_exclusive(bit)));
            flow.receivers
                .extend(own.filter_map(|bit| domain.bfer(bit)));
            branch.entry = set.and_then(|set| domain.nearest_subset_ingress(set, from, &[]));
            flow.branches.push(branch);
        }
        let reached: Vec<_> = self
            .walks(&flow)
            .flat_map(|walk| walk.delivered.into_keys())
            .collect();
        flow.receivers.extend(reached);
        if domain.te_sets().is_empty() {
            flow.unserved = domain
                .trees(from, &flow.receivers, &Constraints::default())
                .unserved;
        }
        flow
    }

    /// The flow for a target: its bits as they are, or the shortest-path tree to its receivers.
    pub fn flow_of(&self, from: RouterIx, target: &Target, entropy: u32) -> Flow {
        self.flow_on(from, target, entropy, TreeKind::Shortest)
    }

    /// [`flow_of`](Self::flow_of), on a tree of any kind.
    pub(crate) fn flow_on(
        &self,
        from: RouterIx,
        target: &Target,
        entropy: u32,
        tree: TreeKind,
    ) -> Flow {
        let mut constraints = Constraints::default();
        (constraints.entropy, constraints.kind) = (entropy, tree);
        match target {
            Target::Receivers(receivers) => {
                self.flow_to(from, receivers.iter().copied(), &constraints)
            }
            Target::Bits(bits) => self.flow_with(from, bits, entropy),
        }
    }

    /// Where each BitString of a BIER-TE flow leads while nothing has failed.
    pub fn walks(&self, flow: &Flow) -> impl Iterator<Item = Walk> {
        flow.branches.iter().filter_map(|branch| {
            let root = branch.entry.map_or(flow.from, |entry| entry.router);
            Some(self.domain().te_set(branch.si)?.walk(
                root,
                branch.entry.is_none(),
                &branch.bits,
                flow.entropy,
            ))
        })
    }
}
