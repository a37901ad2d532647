//! Many forwarders wired together, with failures between them.

mod failure;
mod flow;
mod promise;
mod trace;

use std::sync::OnceLock;

use bierguard_spf::Domain;
use bierguard_spf::model::{Network, RouterIx};

pub use failure::{Failure, FailureError};
pub use flow::Flow;
pub use promise::Outcome;
pub use trace::{Hop, Trace, Visit};

use crate::forward::{Compiler, Forwarder, Neighbor, NeighborState};

/// One sub-domain with a forwarder at every router. Each is built when a packet first reaches it.
#[derive(Debug)]
pub struct Simulation<'a> {
    compiler: Compiler<'a>,
    forwarders: Vec<OnceLock<Forwarder>>,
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
        self.forwarders[router.index()].get_or_init(|| self.compiler.forwarder(router))
    }

    /// Puts a forwarder in the place of its router's own.
    pub fn install(&mut self, forwarder: Forwarder) {
        let router = forwarder.router();
        self.forwarders[router.index()] = OnceLock::from(forwarder);
    }

    /// The flags that a router's failure detection would set. It cannot tell why a neighbour is gone.
    pub fn neighbor_state(&self, router: RouterIx, failures: &[Failure]) -> NeighborState {
        let forwarder = self.forwarder(router);
        let state = forwarder.neighbor_state();
        let mut reachable = None;
        for ix in forwarder.neighbor_ixs().filter(|_| !failures.is_empty()) {
            let down = match forwarder.neighbor(ix) {
                Neighbor::Direct(adjacency) => {
                    failures.iter().any(|failure| failure.breaks(adjacency))
                }
                Neighbor::Routed(far) => {
                    !reachable.get_or_insert_with(|| self.connected(router, failures))[far.index()]
                }
            };
            state.set_down(ix, down);
        }
        state
    }

    /// By router: whether the underlay still has a path to it.
    fn connected(&self, from: RouterIx, failures: &[Failure]) -> Vec<bool> {
        self.domain().underlay().reachable(from, |adjacency| {
            !failures.iter().any(|failure| failure.breaks(adjacency))
        })
    }
}
