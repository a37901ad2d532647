//! Which BIER-TE flows are tried.

use bierguard_spf::model::{RouterIx, Target};
use bierguard_spf::te::TreeKind;
use fastrand::Rng;

use super::{Options, Run, Scope};

const OTHER_KINDS: [TreeKind; 3] = [
    TreeKind::Steiner,
    TreeKind::FirstDisjoint,
    TreeKind::SecondDisjoint,
];

/// Trees of the other kinds to all receivers are tried from this many ingresses at most.
const MAX_OTHER_INGRESSES: usize = 32;

/// One flow to try.
pub(super) struct Trial {
    pub from: RouterIx,
    /// `None` stands for all other receivers.
    pub target: Option<Target>,
    pub entropy: u32,
    pub tree: TreeKind,
}

impl Trial {
    fn shortest(from: RouterIx, target: Option<Target>, entropy: u32) -> Self {
        let tree = TreeKind::Shortest;
        Self {
            from,
            target,
            entropy,
            tree,
        }
    }

    fn on(&self, tree: TreeKind) -> Self {
        let target = self.target.clone();
        Self {
            target,
            tree,
            ..*self
        }
    }
}

/// The flows to try.
pub(super) struct Flows {
    pub list: Vec<Trial>,
    pub scope: Scope,
}

impl Flows {
    pub fn new(run: &Run, options: &Options) -> Self {
        let demands = &run.simulation.domain().sub_domain().demands;
        if !demands.is_empty() {
            let list = demands
                .iter()
                .map(|demand| Trial::shortest(demand.from, Some(demand.target.clone()), 0))
                .collect();
            return Self {
                list,
                scope: Scope {
                    given_flows: demands.len(),
                    ..Scope::default()
                },
            };
        }
        let mut list: Vec<_> = run
            .ingresses
            .iter()
            .map(|&from| Trial::shortest(from, None, 0))
            .collect();
        let full_trees = list.len();
        let mut rng = Rng::with_seed(options.seed);
        for _ in 0..options.samples {
            let Some(&from) = rng.choice(&run.ingresses) else {
                break;
            };
            let (others, share) = (
                Vec::from_iter(run.receivers.iter().copied().filter(|&to| to != from)),
                rng.f64(),
            );
            // Squared, because small groups leave the most room for a repair to stray.
            let mut receivers = rng.choose_multiple(
                others.iter().copied(),
                1 + (share * share * others.len() as f64) as usize,
            );
            receivers.sort_unstable();
            list.extend((!receivers.is_empty()).then(|| {
                Trial::shortest(from, Some(Target::Receivers(receivers)), rng.u32(..1 << 20))
            }));
        }
        let (full, random) = list.split_at(full_trees);
        let random_trees = random.len();
        let full = rng
            .choose_multiple(full.iter(), MAX_OTHER_INGRESSES)
            .into_iter();
        let full = full.flat_map(|trial| OTHER_KINDS.map(|tree| trial.on(tree)));
        let random = random.iter().zip(OTHER_KINDS.into_iter().cycle());
        let others = Vec::from_iter(full.chain(random.map(|(trial, tree)| trial.on(tree))));
        let other_trees = others.len();
        list.extend(others);
        Self {
            scope: Scope {
                full_trees,
                random_trees,
                other_trees,
                ..Scope::default()
            },
            list,
        }
    }

    pub fn len(&self) -> usize {
        self.list.len()
    }
}
