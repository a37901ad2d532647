//! Which neighbours each router sees as down under each failure.
//!
//! Working that out takes a look at every neighbour, which is too slow for each packet at a hub or
//! on a LAN. Few failures concern any one router, so its states are kept.

use std::collections::BTreeSet;
use std::sync::OnceLock;

use bierguard_spf::model::RouterIx;
use rustc_hash::FxHashMap;

use super::{Run, ScenarioIx};
use crate::forward::{Neighbor, NeighborState};
use crate::sim::Failure;

/// By router, the states in which some neighbour is down.
pub(super) struct States {
    down: Vec<OnceLock<FxHashMap<ScenarioIx, NeighborState>>>,
    all_up: NeighborState,
}

impl States {
    pub fn new(routers: usize) -> Self {
        Self {
            down: (0..routers).map(|_| OnceLock::new()).collect(),
            all_up: NeighborState::default(),
        }
    }
}

impl Run<'_> {
    /// The flags of a router that is alive.
    pub(super) fn state(&self, router: RouterIx, scenario: ScenarioIx) -> &NeighborState {
        let down = self.states.down[router.index()].get_or_init(|| self.states_of(router));
        down.get(&scenario).unwrap_or(&self.states.all_up)
    }

    fn states_of(&self, router: RouterIx) -> FxHashMap<ScenarioIx, NeighborState> {
        let forwarder = self.simulation.forwarder(router);
        let (mut noticed, mut has_tunnels) = (BTreeSet::new(), false);
        for neighbor in forwarder.neighbor_ixs() {
            match forwarder.neighbor(neighbor) {
                Neighbor::Direct(adjacency) => noticed.extend(self.breaking(adjacency)),
                Neighbor::Routed(far) => {
                    noticed.extend(self.positions.get(&Failure::Router(far)));
                    has_tunnels = true;
                }
            }
        }
        if has_tunnels {
            // The far end of a tunnel is also down if a failure anywhere cuts it off.
            let all = (0..self.scenarios.len() as u32).map(ScenarioIx);
            noticed.extend(all.filter(|&scenario| self.splits(scenario)));
        }
        let state = |scenario| self.simulation.state_in(router, self.scenario(scenario));
        let states = noticed
            .into_iter()
            .map(|scenario| (scenario, state(scenario)));
        states
            .filter(|(_, state)| state.down().next().is_some())
            .collect()
    }
}
