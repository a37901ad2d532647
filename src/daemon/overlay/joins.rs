//! Wires the state machines of [`crate::joins`] to the interfaces, the network and the packet path.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bierguard_codecs::bier::Proto;
use bierguard_codecs::join::{Filter, Message};
use bierguard_codecs::membership;
use bierguard_spf::model::RouterIx;

use super::interfaces::Interface;
use super::routing::Routing;
use crate::daemon::config::Target;
use crate::daemon::counters::GroupCounters;
use crate::daemon::data_plane::DataPlane;
use crate::daemon::path::{GroupEntry, LocalListeners, Outbound, Outlet, PathHandle, Update};
use crate::daemon::status::{JoinedGroup, JoinsStatus, Listeners};
use crate::joins::{self, Registry, Reporter, Transmit};

/// The most entries that an ingress keeps for all egresses together.
const MAX_REMOTE_ENTRIES: usize = 500_000;
/// How much longer a silent egress keeps its groups if it has a backup egress, which gets them
/// meanwhile. With the timers of RFC 3376, the backup takes 255 s to become the LAN's querier.
const BACKUP_GRACE: Duration = Duration::from_secs(260);
/// How long a group may still arrive after this router has stopped asking for it.
const IN_FLIGHT: Duration = Duration::from_secs(2);
/// The most groups that the packet thread updates between two batches of packets.
const MAX_UPDATES: usize = 256;
/// Network control (CS6).
const DSCP: u8 = 48;

pub struct Joins {
    path: PathHandle,
    interfaces: Vec<Interface>,
    /// The groups with `deliver`, which always have a listener.
    delivered: BTreeSet<IpAddr>,
    reporter: Reporter,
    /// Only at an ingress with `to = "joined"`.
    registry: Option<Registry>,
    /// The backup egress that each egress had when it was last heard.
    backups: BTreeMap<IpAddr, IpAddr>,
    is_backup: bool,
    /// At a backup egress: the groups that it asked for until a moment ago.
    in_flight: BTreeMap<IpAddr, Instant>,
    next_sweep: Instant,
    /// The groups that the packet thread has an entry for.
    installed: BTreeMap<IpAddr, Arc<GroupCounters>>,
    /// The groups whose entry is out of date.
    changed: BTreeSet<IpAddr>,
    logged_refusals: u64,
}

impl Joins {
    pub fn new(path: PathHandle, now: Instant) -> Self {
        Self {
            path,
            interfaces: Vec::new(),
            delivered: BTreeSet::new(),
            reporter: Reporter::new(now),
            registry: None,
            backups: BTreeMap::new(),
            is_backup: false,
            in_flight: BTreeMap::new(),
            next_sweep: now,
            installed: BTreeMap::new(),
            changed: BTreeSet::new(),
            logged_refusals: 0,
        }
    }

    /// Changes over to a new data plane. The listeners stay, and their trees are computed again.
    pub fn follow(&mut self, data_plane: &DataPlane, routing: &Routing, now: Instant) {
        self.interfaces = Interface::all(data_plane, &mut self.interfaces, now);
        self.publish_forwarders();
        let groups = &data_plane.config().groups;
        let delivered = groups.iter().filter(|group| {
            group.deliver.is_some() && group.address.prefix_len() == group.address.max_prefix_len()
        });
        let delivered = delivered.map(|group| group.address.addr());
        self.delivered = delivered.filter(|&g| joins::is_routable(g)).collect();
        if groups.iter().any(|g| g.target == Some(Target::Joined)) {
            let new = || Registry::new(MAX_REMOTE_ENTRIES, now);
            self.registry.get_or_insert_with(new);
        } else {
            self.registry = None;
        }
        let is_known = |egress| self.registry.iter().any(|known| known.knows(egress));
        self.backups.retain(|&egress, _| is_known(egress));
        self.is_backup = routing.is_backup_egress();
        self.changed.extend(self.installed.keys());
        self.changed.extend(&self.delivered);
    }

    pub fn handle_membership(&mut self, outlet: Outlet, packet: &[u8], now: Instant) {
        let interfaces = self.interfaces.iter_mut();
        let interfaces = interfaces.filter(|interface| interface.outlet == outlet);
        match membership::Packet::decode(packet) {
            Ok(Some(packet)) => interfaces.for_each(|each| each.handle_packet(&packet, now)),
            Ok(None) => {}
            Err(error) => {
                let interface = interfaces.map(|interface| &interface.name).next();
                tracing::warn!(interface, "a malformed IGMP or MLD packet: {error}");
            }
        }
    }

    pub fn handle_message(&mut self, packet: &[u8], routing: &Routing, now: Instant) {
        let message = match Message::decode(packet) {
            Ok(message) => message,
            Err(error) => return tracing::warn!("a malformed join message: {error}"),
        };
        // Only routers of the network take up memory.
        let sender = routing.router(message.sender);
        let Some(sender) = sender.filter(|&sender| sender != routing.own) else {
            return;
        };
        if !self.interfaces.is_empty() || !self.delivered.is_empty() {
            self.reporter.handle_message(now, &message);
        }
        if let Some(registry) = &mut self.registry {
            let backup = routing.backup_egress(sender);
            let grace = match backup.and_then(|backup| routing.prefix(backup)) {
                Some(backup) => {
                    self.backups.insert(message.sender, backup);
                    BACKUP_GRACE
                }
                None => {
                    self.backups.remove(&message.sender);
                    Duration::ZERO
                }
            };
            registry.handle_message(now, &message, grace);
        }
    }

    /// Runs the timers, updates the packet path and sends what is due. Returns when to call again.
    pub fn advance(
        &mut self,
        data_plane: &DataPlane,
        routing: &Routing,
        now: Instant,
    ) -> Option<Instant> {
        let mut has_new_role = false;
        for interface in &mut self.interfaces {
            has_new_role |= interface.advance(data_plane, now, &mut self.changed);
        }
        if has_new_role {
            self.publish_forwarders();
        }
        if now >= self.next_sweep {
            self.next_sweep = now + IN_FLIGHT / 2;
            let landed = self.in_flight.extract_if(.., |_, until| *until <= now);
            self.changed.extend(landed.map(|(group, _)| group));
            self.log_refusals();
        }

        let interval = joins::interval(routing.egresses.len());
        let mut transmits = Vec::new();
        if let Some(registry) = &mut self.registry {
            transmits.extend(std::iter::from_fn(|| registry.poll_transmit(now, interval)));
            let changes = std::iter::from_fn(|| registry.poll_change());
            self.changed.extend(changes);
        }
        // Before any report, so that the packet path is ready for what that asks for.
        self.update_path(routing, now);
        let reports = std::iter::from_fn(|| self.reporter.poll_transmit(now, interval));
        transmits.extend(reports);
        for transmit in transmits {
            self.send(transmit, joins::hold_s(interval), routing);
        }

        let queriers = self.interfaces.iter().map(|i| i.querier.poll_timeout());
        let has_sweep = !self.in_flight.is_empty() || self.refused() > self.logged_refusals;
        let others = [
            self.reporter.poll_timeout(),
            self.registry.as_ref().map(Registry::poll_timeout),
            has_sweep.then_some(self.next_sweep),
            (!self.changed.is_empty()).then_some(now),
        ];
        queriers.chain(others.into_iter().flatten()).min()
    }

    fn send(&self, Transmit { to, body }: Transmit, hold_s: u16, routing: &Routing) {
        let Some(sender) = routing.prefix(routing.own) else {
            return;
        };
        let routers = match to {
            Some(to) => to.iter().filter_map(|&to| routing.router(to)).collect(),
            None => routing.egresses.clone(),
        };
        let message = Message {
            sender,
            hold_s,
            body,
        };
        if let Ok(packet) = message.encode() {
            let mut outbound = Outbound::new(routing.message_flows(routers), Proto::IPV4, packet);
            outbound.dscp = DSCP;
            self.path.send(outbound);
        }
    }

    fn publish_forwarders(&self) {
        let forwarding = self.interfaces.iter().filter(|i| i.is_forwarder());
        let forwarding = forwarding.map(|i| (i.outlet, i.querier.address().is_ipv6()));
        self.path.update(Update::Forwarding(forwarding.collect()));
    }

    fn update_path(&mut self, routing: &Routing, now: Instant) {
        let changed = std::iter::from_fn(|| self.changed.pop_first());
        let changed = Vec::from_iter(changed.take(MAX_UPDATES));
        if !changed.is_empty() {
            let entries = changed.into_iter();
            let entries = entries.map(|group| (group, self.entry(group, routing, now)));
            let update = Update::Groups(entries.collect());
            self.path.update(update);
        }
    }

    /// Reports what is wanted of a group here, and returns its entry for the packet path.
    fn entry(&mut self, group: IpAddr, routing: &Routing, now: Instant) -> Option<GroupEntry> {
        let mut local = Vec::new();
        let mut wanted = match self.delivered.contains(&group) {
            true => Filter::ANY,
            false => Filter::default(),
        };
        for interface in &self.interfaces {
            let (filter, is_standby) = (interface.querier.filter(group), !interface.is_forwarder());
            if !is_standby {
                wanted = wanted.union(&filter);
            }
            if !filter.is_empty() {
                local.push(LocalListeners {
                    outlet: interface.outlet,
                    filter,
                    is_standby,
                });
            }
        }
        if self.is_backup && wanted.is_empty() && self.reporter.wants(group) {
            self.in_flight.insert(group, now + IN_FLIGHT);
        }
        let is_heard = !local.is_empty() || !wanted.is_empty();
        // A joined group that this router has not asked for comes only in place of a primary egress.
        let configured = routing.joined_group(group);
        let stands_in = self.is_backup
            && configured.is_some()
            && wanted.is_empty()
            && !self.in_flight.contains_key(&group);
        local.retain(|listeners| !listeners.is_standby || stands_in);
        self.reporter.set(group, wanted);

        let remote = self.registry.iter().flat_map(|all| all.listeners(group));
        let remote = Vec::from_iter(remote);
        if remote.is_empty() && !is_heard {
            self.installed.remove(&group);
            return None;
        }
        let receivers = remote.into_iter();
        let receivers =
            receivers.filter_map(|(at, wanted)| Some((self.receiver(at, routing)?, wanted)));
        let receivers = Vec::from_iter(receivers);
        let flows = |wants: &dyn Fn(&Filter) -> bool| {
            let wanting = receivers.iter().filter(|(_, filter)| wants(filter));
            let routers = wanting.map(|&(router, _)| router).collect();
            configured.map_or_else(Arc::default, |at| routing.group_flows(at, routers))
        };
        let named = BTreeSet::from_iter(receivers.iter().flat_map(|(_, f)| &f.sources));
        let by_source = named.into_iter();
        let by_source = by_source.map(|&source| (source, flows(&|filter| filter.wants(source))));
        Some(GroupEntry {
            by_source: by_source.collect(),
            other_sources: flows(&|filter| filter.exclude),
            local,
            counters: Arc::clone(self.installed.entry(group).or_default()),
        })
    }

    /// The router that gets an egress's groups. Once the IGP has dropped the egress, no router
    /// repairs its bit, so they go straight to its backup.
    fn receiver(&self, egress: IpAddr, routing: &Routing) -> Option<RouterIx> {
        let candidates = [Some(&egress), self.backups.get(&egress)].into_iter();
        let mut routers = candidates.filter_map(|prefix| routing.router(*prefix?));
        routers.find(|&router| router == routing.own || routing.is_reachable(router))
    }

    fn refused(&self) -> u64 {
        let local = self.interfaces.iter().map(|i| i.querier.refused());
        local
            .chain(self.registry.iter().map(Registry::refused))
            .sum()
    }

    fn log_refusals(&mut self) {
        let refused = self.refused();
        if let Some(joins @ 1..) = refused.checked_sub(self.logged_refusals) {
            tracing::warn!(
                joins,
                "refused, since the limit on groups or sources is reached"
            );
        }
        self.logged_refusals = refused;
    }

    pub fn status(&self, routing: &Routing) -> JoinsStatus {
        let remote = self.registry.iter().map(|all| all.groups().len() as u64);
        let ingresses = self.reporter.ingresses();
        JoinsStatus {
            local_groups: self.reporter.group_count() as u64,
            remote_joins: remote.sum(),
            refused: self.refused(),
            ingresses: ingresses.map(|prefix| routing.name(prefix)).collect(),
            queriers: self.interfaces.iter().map(Interface::status).collect(),
        }
    }

    pub fn list(&self, routing: &Routing) -> Vec<JoinedGroup> {
        let listeners = |at: String, filter: &Filter| Listeners {
            at,
            exclude: filter.exclude,
            sources: filter.sources.iter().copied().collect(),
        };
        let joined = |(&group, counters): (&IpAddr, &Arc<GroupCounters>)| {
            let local = self.interfaces.iter();
            let local = local.map(|i| (i.name.as_str(), i.querier.filter(group)));
            let delivered = self.delivered.get(&group).map(|_| ("deliver", Filter::ANY));
            let local = local.chain(delivered).filter(|(_, f)| !f.is_empty());
            let remote = self.registry.iter().flat_map(|all| all.listeners(group));
            JoinedGroup {
                group,
                interfaces: local.map(|(at, f)| listeners(at.into(), &f)).collect(),
                routers: remote
                    .map(|(at, f)| listeners(routing.name(at), f))
                    .collect(),
                sent: counters.sent.volume(),
                delivered: counters.delivered.volume(),
            }
        };
        self.installed.iter().map(joined).collect()
    }
}
