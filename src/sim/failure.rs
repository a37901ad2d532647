//! What can fail, and how users name it.

use bierguard_spf::model::{LinkIx, Network, RouterIx};
use bierguard_spf::{Adjacency, Underlay};

use crate::names::{RouterError, find_router};

/// One thing that stops working, in both directions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Failure {
    /// A router.
    Router(RouterIx),
    /// A point-to-point link, or a whole LAN.
    Link(LinkIx),
    /// One router's port on a LAN.
    Port(LinkIx, RouterIx),
}

/// Why a text names no failure.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FailureError {
    /// It has none of the known forms.
    #[error(
        "write node:A, link:A,B, link:A,B#2 (the second of parallel links), lan:NAME or port:A,NAME"
    )]
    Syntax,
    /// It names no router.
    #[error(transparent)]
    Router(#[from] RouterError),
    /// It names no link.
    #[error("{0}")]
    NoSuchLink(String),
}

impl Failure {
    /// Reads `node:A`, `link:A,B`, `link:A,B#2`, `lan:NAME` or `port:A,NAME`.
    ///
    /// The links between two routers are numbered from the cheapest, point-to-point ones before LANs.
    pub fn parse(underlay: &Underlay, text: &str) -> Result<Self, FailureError> {
        let network = underlay.network();
        match text.split_once(':').ok_or(FailureError::Syntax)? {
            ("node" | "router", name) => Ok(Self::Router(find_router(network, name)?)),
            ("lan", name) => Ok(Self::Link(find_lan(network, name)?)),
            ("link", pair) => split_pair(pair, |a, b| {
                parse_link(underlay, find_router(network, a)?, b)
            }),
            ("port", pair) => split_pair(pair, |name, lan| {
                let (router, link) = (find_router(network, name)?, find_lan(network, lan)?);
                let attached = network.links[link.index()].routers.contains(&router);
                attached
                    .then_some(Self::Port(link, router))
                    .ok_or_else(|| FailureError::NoSuchLink(format!("{name} is not on {lan}")))
            }),
            _ => Err(FailureError::Syntax),
        }
    }

    /// The text that [`parse`](Self::parse) reads as this failure. It holds untrusted names.
    pub fn name(self, underlay: &Underlay) -> String {
        self.name_with(underlay, |router| underlay.network().name(router))
    }

    /// The same, with other names for the routers, such as their IDs.
    pub fn name_with<'n>(self, underlay: &Underlay, name: impl Fn(RouterIx) -> &'n str) -> String {
        let network = underlay.network();
        let lan = |link: LinkIx| network.links[link.index()].lan.as_deref();
        match self {
            Self::Router(router) => format!("node:{}", name(router)),
            Self::Port(link, router) => {
                format!("port:{},{}", name(router), lan(link).unwrap_or_default())
            }
            Self::Link(link) => match (lan(link), network.links[link.index()].routers.as_slice()) {
                (None, &[a, b]) => {
                    let parallel = links_between(underlay, a, b);
                    let nth = parallel
                        .iter()
                        .position(|&other| other == link)
                        .filter(|_| parallel.len() > 1);
                    let suffix = nth.map(|at| format!("#{}", at + 1)).unwrap_or_default();
                    format!("link:{},{}{suffix}", name(a), name(b))
                }
                (lan, _) => format!("lan:{}", lan.unwrap_or_default()),
            },
        }
    }

    /// The name of a link between two routers, if they share more than one.
    pub fn name_if_parallel(
        underlay: &Underlay,
        a: RouterIx,
        b: RouterIx,
        link: LinkIx,
    ) -> Option<String> {
        (links_between(underlay, a, b).len() > 1).then(|| Self::Link(link).name(underlay))
    }

    /// Whether nothing can be sent on an adjacency.
    pub fn breaks(self, adjacency: Adjacency) -> bool {
        let touches = |router| adjacency.from == router || adjacency.to == router;
        match self {
            Self::Router(router) => touches(router),
            Self::Link(link) => adjacency.link == link,
            Self::Port(link, router) => adjacency.link == link && touches(router),
        }
    }
}

/// Tries each comma, since names may hold commas too.
fn split_pair(
    text: &str,
    parse: impl Fn(&str, &str) -> Result<Failure, FailureError>,
) -> Result<Failure, FailureError> {
    let attempts = text
        .match_indices(',')
        .map(|(at, _)| parse(&text[..at], &text[at + 1..]));
    attempts
        .reduce(|first, next| first.or_else(|error| next.map_err(|_| error)))
        .unwrap_or(Err(FailureError::Syntax))
}

fn parse_link(underlay: &Underlay, a: RouterIx, rest: &str) -> Result<Failure, FailureError> {
    let network = underlay.network();
    let numbered = rest
        .rsplit_once('#')
        .and_then(|(name, nth)| Some((name, nth.parse::<usize>().ok()?)));
    let (b, nth) = match (find_router(network, rest), numbered) {
        (Err(_), Some((name, nth))) => (find_router(network, name)?, nth),
        (found, _) => (found?, 1),
    };
    let links = links_between(underlay, a, b);
    let link = nth.checked_sub(1).and_then(|at| links.get(at));
    link.copied().map(Failure::Link).ok_or_else(|| {
        let count = match links.len() {
            0 => "no link".to_owned(),
            1 => "only one link".to_owned(),
            count => format!("only {count} links"),
        };
        FailureError::NoSuchLink(format!(
            "{} and {} share {count}",
            network.name(a),
            network.name(b)
        ))
    })
}

fn links_between(underlay: &Underlay, a: RouterIx, b: RouterIx) -> Vec<LinkIx> {
    let links = &underlay.network().links;
    let from = |from, to| {
        underlay
            .adjacencies(from)
            .filter(move |adjacency| adjacency.to == to)
    };
    let mut shared: Vec<_> = from(a, b).chain(from(b, a)).collect();
    shared.sort_by_key(|&adjacency| {
        (
            links[adjacency.link.index()].lan.is_some(),
            underlay.link_cost(adjacency),
            adjacency.link,
        )
    });
    let mut seen = std::collections::HashSet::new();
    shared
        .into_iter()
        .map(|adjacency| adjacency.link)
        .filter(|&link| seen.insert(link))
        .collect()
}

fn find_lan(network: &Network, name: &str) -> Result<LinkIx, FailureError> {
    let lans = || {
        network
            .links
            .iter()
            .enumerate()
            .filter_map(|(at, link)| Some((LinkIx::new(at), link.lan.as_deref()?)))
    };
    let exact = lans().find(|&(_, lan)| lan == name);
    let found =
        exact.or_else(|| lans().find(|(_, lan)| lan.to_lowercase() == name.trim().to_lowercase()));
    found.map(|(link, _)| link).ok_or_else(|| {
        let known: Vec<_> = lans().map(|(_, lan)| lan).take(10).collect();
        let known = if known.is_empty() {
            "none".to_owned()
        } else {
            known.join(", ")
        };
        FailureError::NoSuchLink(format!("no LAN is named {name}; the network has {known}"))
    })
}
