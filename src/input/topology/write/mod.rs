//! A network as a topology file.

mod fit;
mod te;
mod text;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::net::{IpAddr, Ipv4Addr};

use bierguard_codecs::isis::SystemId;
use bierguard_codecs::{Bit, Bsl, Si};
use bierguard_spf::model::{
    Bfr, Encapsulation, EncapsulationKind, Link, LinkIx, Mode, Network, Repairing, Router,
    RouterIx, SubDomain,
};

use bierguard_spf::plan::Plan;

use self::fit::{Fitted, fit};
use self::te::Names;
use self::text::{Table, compact, list, quoted};
use super::sub_domains::TO_DERIVE;
use super::{LinkBits, parse};

/// Why no topology file describes a network.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the network cannot be written as a topology file: {message}")]
#[non_exhaustive]
pub struct WriteError {
    /// The rule of the format that it breaks. It may quote untrusted text.
    pub message: String,
}

/// `network` with `plan` as its only sub-domain, to be written. [`write()`] leaves its labels out
/// and [`parse`] derives them, so it has no usable ones until then.
pub fn with_plan(network: &Network, plan: &Plan, bsl: Bsl) -> Network {
    let derived = Encapsulation {
        kind: EncapsulationKind::Mpls,
        bsl,
        first: TO_DERIVE,
        max_si: Si(0),
    };
    let mut sub_domain = plan.sub_domain.clone();
    sub_domain
        .bfrs
        .iter_mut()
        .for_each(|bfr| bfr.encapsulations = vec![derived]);
    let mut network = network.clone();
    network.sub_domains = vec![sub_domain];
    network
}

/// What [`write()`] has to change in this network, such as merging its areas: one sentence for each
/// kind of change. If there is none, the file gives the same tables as the network.
pub fn losses(network: &Network) -> Vec<&'static str> {
    fit(network).losses.into_iter().collect()
}

/// A topology file that [`parse`] accepts, without the keys that have their default.
pub fn write(network: &Network) -> Result<String, WriteError> {
    let read = |text: &str| {
        parse(text).map_err(|error| WriteError {
            message: error.message,
        })
    };
    let fitted = fit(network);
    let bare = Writer::new(&fitted, HashSet::new()).text();
    let derived = read(&bare)?;
    let mut labelled = HashSet::new();
    for sub_domain in &fitted.network.sub_domains {
        let same = derived
            .sub_domains
            .iter()
            .filter(|sd| sd.id == sub_domain.id);
        let derived: HashMap<_, _> = same
            .flat_map(|sd| &sd.bfrs)
            .map(|b| (b.router, b))
            .collect();
        for bfr in &sub_domain.bfrs {
            let derived = derived
                .get(&bfr.router)
                .into_iter()
                .flat_map(|b| &b.encapsulations);
            let mut pairs = bfr.encapsulations.iter().zip(derived);
            if pairs.any(|(own, derived)| ![TO_DERIVE, derived.first].contains(&own.first)) {
                labelled.insert(bfr.router);
            }
        }
    }
    if labelled.is_empty() {
        return Ok(bare);
    }
    let text = Writer::new(&fitted, labelled).text();
    read(&text).map(|_| text)
}

struct Writer<'a> {
    fitted: &'a Fitted,
    network: &'a Network,
    /// The routers whose labels are written.
    labelled: HashSet<RouterIx>,
    /// The keys that all routers have with one value, and that so stand at the top level.
    common: Vec<(&'static str, String)>,
    /// Whether a prefix that is left out is derived as IPv4.
    ipv4: bool,
}

/// What the keys of one sub-domain's routers depend on.
struct Defaults {
    bsl: String,
    encapsulation: String,
    holders: HashMap<Bit, RouterIx>,
}

impl<'a> Writer<'a> {
    fn new(fitted: &'a Fitted, labelled: HashSet<RouterIx>) -> Self {
        let routers = &fitted.network.routers;
        let mut common = routers.first().map(inheritable).unwrap_or_default();
        for own in routers.iter().map(inheritable) {
            common.retain(|entry| own.contains(entry));
        }
        Self {
            fitted,
            network: &fitted.network,
            labelled,
            common,
            ipv4: routers
                .iter()
                .filter_map(|r| r.prefix)
                .all(|p| p.addr().is_ipv4()),
        }
    }

    fn text(&self) -> String {
        let (all, none) = (&self.network.sub_domains, SubDomain::default());
        // Only the first sub-domain has the short form of link bits.
        let first = all
            .iter()
            .rev()
            .max_by_key(|sd| (sd.mode == Mode::Te, sd.bfrs.len()));
        let first = first.unwrap_or(&none);
        let bits = LinkBits::new(first, &self.network.links, Bit(u32::MAX));
        let mut names = Names::new(self.network);
        let mut rest = names.tables("", first, &bits.rest);
        for extra in all.iter().filter(|sd| sd.id != first.id) {
            rest += &self.extra(extra);
            rest += &names.tables(
                "extra-sub-domain.",
                extra,
                &Vec::from_iter(&extra.adjacencies),
            );
        }

        let mut top = Table::default();
        top.set_unless("sub-domain", first.id.0, 0);
        let usual = usual(&mut top, first);
        for (key, value) in &self.common {
            top.set(key, value);
        }
        let text = top.to_string() + &self.routers(first, &usual) + &self.links(&bits, &names);
        (text + &rest).trim_start().to_owned()
    }

    fn routers(&self, first: &SubDomain, usual: &Defaults) -> String {
        let bfrs: HashMap<_, _> = first.bfrs.iter().map(|bfr| (bfr.router, bfr)).collect();
        let anywhere = self.network.sub_domains.iter().flat_map(|sd| &sd.bfrs);
        let anywhere: HashSet<_> = anywhere.map(|bfr| bfr.router).collect();
        let mut router_ids = HashSet::new();
        let mut text = String::new();
        for (ix, router) in self.network.router_ixs().zip(&self.network.routers) {
            let mut table = Table::default();
            table.set("name", quoted(&router.name));
            match bfrs.get(&ix) {
                Some(bfr) => self.bfr(&mut table, bfr, usual),
                None if anywhere.contains(&ix) => table.set("bier", quoted("extra")),
                None => table.set("bier", false),
            }
            let router_id = router_id(router).filter(|&id| router_ids.insert(id));
            self.underlay(&mut table, ix, router, router_id);
            let position = router.position.map(|[x, y]| format!("[{x:?}, {y:?}]"));
            table.set_some("position", position);
            text += &table.section("router");
        }
        text
    }

    fn underlay(&self, table: &mut Table, ix: RouterIx, router: &Router, id: Option<Ipv4Addr>) {
        let n = ix.index() as u32 + 1;
        let derived = IpAddr::from(Ipv4Addr::from_bits(0x0a00_0000 + n));
        let prefix = router.prefix.filter(|p| !self.ipv4 || p.addr() != derived);
        table.set_some("prefix", prefix.map(quoted));
        table.set_unless(
            "prefix-cost",
            *self.fitted.prefix_costs.get(&ix).unwrap_or(&0),
            0,
        );
        let [a, b, c, d] = n.to_be_bytes();
        let system_id = router.id.parse::<SystemId>().ok();
        table.set_some(
            "system-id",
            system_id
                .filter(|id| id.0 != [0, 0, a, b, c, d])
                .map(quoted),
        );
        let id = id.filter(|&id| router.prefix.is_none_or(|prefix| prefix.addr() != id));
        table.set_some("router-id", id.map(quoted));
        table.set_unless("overload", self.fitted.overloaded.contains(&ix), false);
        table.set_unless("companion", router.has_companion, false);
        table.set_unless("companion-labels", router.has_companion_labels, false);
        for entry in inheritable(router) {
            if !self.common.contains(&entry) {
                table.set(entry.0, entry.1);
            }
        }
        if let Some(sid) = router.prefix_sid {
            table.set_unless("sid", sid.index, n);
            table.set_unless("penultimate-pop", sid.penultimate_pop, true);
            table.set_unless("explicit-null", router.explicit_null.is_some(), false);
        }
    }

    fn bfr(&self, table: &mut Table, bfr: &Bfr, usual: &Defaults) {
        table.set_some("bfr-id", bfr.bfr_id);
        let backup = bfr.backup_egress.and_then(|bit| usual.holders.get(&bit));
        table.set_some(
            "backup-egress",
            backup.map(|&r| quoted(self.network.name(r))),
        );
        table.set_unless("bsl", &bsl(bfr), &usual.bsl);
        table.set_unless("encapsulation", &encapsulation(bfr), &usual.encapsulation);
        let labels: Vec<_> = bfr.encapsulations.iter().map(|e| e.first).collect();
        if self.labelled.contains(&bfr.router) && !labels.contains(&TO_DERIVE) {
            table.set("label", compact(&labels));
        }
    }

    fn extra(&self, sub_domain: &SubDomain) -> String {
        let mut table = Table::default();
        table.set("id", sub_domain.id);
        let usual = usual(&mut table, sub_domain);
        let routers = sub_domain.bfrs.iter().map(|bfr| {
            let mut table = Table::default();
            table.set("name", quoted(self.network.name(bfr.router)));
            self.bfr(&mut table, bfr, &usual);
            format!("    {},\n", table.inline())
        });
        table.set(
            "router",
            format_args!("[\n{}]", routers.collect::<String>()),
        );
        table.section("extra-sub-domain")
    }

    fn links(&self, bits: &LinkBits<'_>, names: &Names<'_>) -> String {
        let (mut links, mut lans, mut lan_count) = (String::new(), String::new(), 0);
        for (index, link) in self.network.links.iter().enumerate() {
            let (ix, mut table) = (LinkIx::new(index), Table::default());
            let routers = list(link.routers.iter().map(|&r| quoted(self.network.name(r))));
            if let Some(name) = &link.lan {
                lan_count += 1;
                table.set_unless("name", quoted(name), quoted(format!("lan{lan_count}")));
                table.set("routers", routers);
            } else {
                table.set_some("name", names.links.get(&ix).map(quoted));
                table.set("between", routers);
            }
            table.set_unless("cost", compact(&self.fitted.costs[index]).as_str(), "1");
            let bit = |&router: &RouterIx| bits.ports.get(&(ix, router)).map_or(0, |bit| bit.0);
            let bits: Vec<_> = link.routers.iter().map(bit).collect();
            table.set_unless("bits", compact(&bits).as_str(), "0");
            table.set_some("adjacency-labels", adjacency_labels(link));
            match link.lan {
                Some(_) => lans += &table.section("lan"),
                None => links += &table.section("link"),
            }
        }
        links + &lans
    }
}

/// Sets the keys that hold for a whole sub-domain to what most of its routers have.
fn usual(table: &mut Table, sub_domain: &SubDomain) -> Defaults {
    if sub_domain.mode == Mode::Te {
        table.set("mode", quoted("te"));
        table.set_some(
            "max-stretch",
            sub_domain.max_stretch.map(|bound| format!("{bound:?}")),
        );
    }
    let mut commonest = |key, value: fn(&Bfr) -> String, default: String| {
        let mut counts = BTreeMap::<_, usize>::new();
        for bfr in &sub_domain.bfrs {
            *counts.entry(value(bfr)).or_default() += 1;
        }
        let most = counts.into_iter().max_by_key(|&(_, count)| count);
        let most = most.map_or_else(|| default.clone(), |(value, _)| value);
        table.set_unless(key, &most, &default);
        most
    };
    let holders = sub_domain
        .bfrs
        .iter()
        .filter_map(|b| Some((b.bfr_id?, b.router)));
    Defaults {
        bsl: commonest("bsl", bsl, Bsl::default().to_string()),
        encapsulation: commonest("encapsulation", encapsulation, quoted("mpls")),
        holders: holders.collect(),
    }
}

fn bsl(bfr: &Bfr) -> String {
    compact(&Vec::from_iter(bfr.encapsulations.iter().map(|e| e.bsl)))
}

fn encapsulation(bfr: &Bfr) -> String {
    match bfr.encapsulations.first().map(|e| e.kind) {
        Some(EncapsulationKind::NonMpls) => quoted("non-mpls"),
        _ => quoted("mpls"),
    }
}

/// A router's keys that the top level can give too, without those that have their default.
fn inheritable(router: &Router) -> Vec<(&'static str, String)> {
    let repairs = match router.repairing {
        Repairing::Yes => None,
        Repairing::No => Some(false.to_string()),
        _ => Some(quoted("assumed")),
    };
    let entries = [
        ("srgb", srgb(router)),
        ("repairs", repairs),
        (
            "derive-labels",
            router.advertised_labels_only.then(|| false.to_string()),
        ),
        ("max-labels", router.max_labels.map(|max| max.to_string())),
        ("udp-tunnels", router.udp_tunnels.then(|| true.to_string())),
    ];
    let given = |(key, value): (_, Option<_>)| Some((key, value?));
    entries.into_iter().filter_map(given).collect()
}

fn srgb(router: &Router) -> Option<String> {
    let range = router.srgb.first()?;
    Some(list([range.first.0, range.first.0 + range.len - 1]))
}

fn router_id(router: &Router) -> Option<Ipv4Addr> {
    let ids = std::iter::once(&router.id).chain(&router.aliases);
    ids.filter_map(|id| id.parse::<Ipv4Addr>().ok())
        .find(|id| !id.is_unspecified())
}

fn adjacency_labels(link: &Link) -> Option<String> {
    let label = |&from: &RouterIx| {
        let sid = link.adjacency_sids.iter().find(|sid| sid.from == from)?;
        Some(sid.label)
    };
    link.routers
        .iter()
        .map(label)
        .collect::<Option<Vec<_>>>()
        .map(list)
}
