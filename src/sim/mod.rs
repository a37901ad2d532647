//! Many forwarders wired together, with failures between them.

mod drops;
mod failure;
mod flow;
mod footprint;
mod ip;
mod layers;
mod promise;
mod scenario;
mod trace;

use std::sync::OnceLock;

use bierguard_spf::Domain;
use bierguard_spf::model::{Network, RouterIx};

pub use drops::DropCause;
pub use failure::{Failure, FailureError};
pub use flow::Flow;
pub use footprint::Footprint;
pub(crate) use footprint::{hops_at, top_ttl};
pub(crate) use ip::Incoming;
pub use layers::Layer;
pub use promise::Outcome;
pub(crate) use scenario::Scenario;
pub(crate) use trace::Start;
pub use trace::{Hop, Trace, Visit};

use crate::forward::{Compiler, Forwarder, Neighbor, NeighborState, TableMut};
use scenario::Wiring;

/// One sub-domain with a forwarder at every router. Each is built when a packet first reaches it.
#[derive(Debug)]
pub struct Simulation<'a> {
    compiler: Compiler<'a>,
    forwarders: Vec<OnceLock<Forwarder>>,
    wiring: Wiring,
}

impl<'a> Simulation<'a> {
    /// The routers of `domain`, and those that it tunnels over.
    pub fn new(domain: Domain<'a>) -> Self {
        let underlay = domain.underlay();
        let forwarders = underlay
            .network()
            .router_ixs()
            .map(|_| OnceLock::new())
            .collect();
        Self {
            compiler: Compiler::for_domains(underlay, vec![domain]),
            forwarders,
            wiring: Wiring::new(underlay),
        }
    }

    /// The sub-domain.
    pub fn domain(&self) -> &Domain<'a> {
        &self.compiler.domains()[0]
    }

    /// Its network.
    pub fn network(&self) -> &'a Network {
        self.domain().underlay().network()
    }

    /// What builds its forwarders.
    pub fn compiler(&self) -> &Compiler<'a> {
        &self.compiler
    }

    /// The forwarder of a router.
    pub fn forwarder(&self, router: RouterIx) -> &Forwarder {
        self.forwarder_with(router, |_| ())
    }

    /// The forwarder of a router. If it is not built yet, `edit` sees its table first, as in [`Compiler::forwarder_with`].
    pub fn forwarder_with(&self, router: RouterIx, edit: impl FnMut(TableMut)) -> &Forwarder {
        self.forwarders[router.index()].get_or_init(|| self.compiler.forwarder_with(router, edit))
    }

    /// The flags that a router's failure detection would set. It cannot tell why a neighbour is gone.
    pub fn neighbor_state(&self, router: RouterIx, failures: &[Failure]) -> NeighborState {
        self.state_in(router, &self.scenario(failures))
    }

    /// Whether these failures cut a router off from a neighbour.
    pub fn loses(&self, router: RouterIx, neighbor: Neighbor, failures: &[Failure]) -> bool {
        self.scenario(failures).loses(router, neighbor)
    }

    pub(crate) fn wiring(&self) -> &Wiring {
        &self.wiring
    }

    pub(crate) fn scenario(&self, failures: &[Failure]) -> Scenario {
        self.wiring.scenario(failures)
    }

    pub(crate) fn state_in(&self, router: RouterIx, scenario: &Scenario) -> NeighborState {
        if scenario.failures.is_empty() {
            return NeighborState::default();
        }
        let forwarder = self.forwarder(router);
        let is_down = |&ix: &_| scenario.loses(router, forwarder.neighbor(ix));
        let mut state = None;
        for down in forwarder.neighbor_ixs().filter(is_down) {
            state
                .get_or_insert_with(|| forwarder.neighbor_state())
                .set_down(down, true);
        }
        state.unwrap_or_default()
    }
}
