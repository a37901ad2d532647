//! A short hash of a network, by which two routers' inputs can be compared.
//!
//! It covers what tables are computed from, whatever the order in which the input lists it. Who is
//! taken to repair is left out, since each daemon knows that of itself.

use std::collections::BTreeSet;

use bierguard_spf::model::{Forward, LinkIx, Network, RouterIx, TeAction};
use sha2::{Digest, Sha256};

pub fn of(network: &Network) -> String {
    let mut facts = Vec::new();
    add_underlay(network, &mut facts);
    add_sub_domains(network, &mut facts);
    facts.sort_unstable();
    hex::encode(&Sha256::digest(facts.join("\n"))[..8])
}

fn id(network: &Network, router: RouterIx) -> &str {
    &network.routers[router.index()].id
}

fn ends(network: &Network, link: LinkIx) -> BTreeSet<&str> {
    let routers = network.links[link.index()].routers.iter();
    routers.map(|&router| id(network, router)).collect()
}

fn add_underlay(network: &Network, facts: &mut Vec<String>) {
    let id = |router| id(network, router);
    for router in &network.routers {
        let labels = (&router.srgb, router.prefix_sid);
        facts.push(format!("router {:?}", (&router.id, router.prefix, labels)));
    }
    for sid in network.links.iter().flat_map(|link| &link.adjacency_sids) {
        facts.push(format!("SID {:?}", (id(sid.from), id(sid.to), sid.label)));
    }
    for area in &network.areas {
        for member in &area.members {
            facts.push(format!("member {:?}", (id(member.router), member.transit)));
        }
        for at in &area.attachments {
            let link = ends(network, at.link);
            facts.push(format!("cost {:?}", (id(at.router), link, at.cost)));
        }
        for at in &area.circuits {
            facts.push(format!("circuit {:?}", (id(at.from), id(at.to), at.cost)));
        }
        for at in &area.virtual_links {
            facts.push(format!("virtual {:?}", (id(at.from), id(at.to), at.cost)));
        }
        for at in &area.adverts {
            let route = (id(at.owner), id(at.advertiser), at.cost, at.rank);
            facts.push(format!("route {route:?}"));
        }
    }
}

fn add_sub_domains(network: &Network, facts: &mut Vec<String>) {
    let id = |router| id(network, router);
    for sub_domain in &network.sub_domains {
        let mut add = |fact: String| {
            facts.push(format!("{} {:?} {fact}", sub_domain.id, sub_domain.mode));
        };
        for bfr in &sub_domain.bfrs {
            let bits = (bfr.bfr_id, bfr.backup_egress);
            add(format!(
                "BFR {:?}",
                (id(bfr.router), bits, &bfr.encapsulations)
            ));
        }
        for adjacency in &sub_domain.adjacencies {
            let hop = |forward: &Forward| {
                let link = forward.link().map(|link| ends(network, link));
                (id(forward.neighbor()), link, forward.keeps_bit())
            };
            let hops = Vec::from_iter(adjacency.action.forwards().iter().map(hop));
            let seed = match adjacency.action {
                TeAction::Ecmp { seed, .. } => Some(seed),
                _ => None,
            };
            add(format!(
                "bit {:?}",
                (id(adjacency.router), adjacency.bit, hops, seed)
            ));
        }
        for subset in &sub_domain.subsets {
            for ingress in &subset.ingresses {
                let routers = (id(ingress.router), ingress.backup.map(id));
                add(format!("subset {:?}", (subset.si, routers)));
            }
        }
    }
}
