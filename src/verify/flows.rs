//! Which BIER-TE flows are tried.

use bierguard_spf::model::{RouterIx, Target};
use fastrand::Rng;

use super::{Options, Run, Scope};

/// The flows to try: ingress, target and entropy. No target stands for all other receivers.
pub(super) struct Flows {
    pub list: Vec<(RouterIx, Option<Target>, u32)>,
    pub scope: Scope,
}

impl Flows {
    pub fn new(run: &Run, options: &Options) -> Self {
        let demands = &run.simulation.domain().sub_domain().demands;
        if !demands.is_empty() {
            let list = demands
                .iter()
                .map(|demand| (demand.from, Some(demand.target.clone()), 0))
                .collect();
            return Self {
                list,
                scope: Scope {
                    given_flows: demands.len(),
                    ..Scope::default()
                },
            };
        }
        let mut list: Vec<_> = run.ingresses.iter().map(|&from| (from, None, 0)).collect();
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
            list.extend(
                (!receivers.is_empty())
                    .then(|| (from, Some(Target::Receivers(receivers)), rng.u32(..1 << 20))),
            );
        }
        Self {
            scope: Scope {
                full_trees,
                random_trees: list.len() - full_trees,
                ..Scope::default()
            },
            list,
        }
    }

    pub fn len(&self) -> usize {
        self.list.len()
    }
}
