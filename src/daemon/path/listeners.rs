//! The packet thread's own copy of who listens to what. The overlay thread sends it each change.

use std::net::IpAddr;
use std::sync::Arc;

use bierguard_codecs::join::Filter;
use foldhash::HashMap;

use crate::daemon::counters::GroupCounters;
use crate::daemon::tables::Flow;

/// An interface with hosts or applications.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outlet {
    Tun,
    /// By the kernel's index.
    Lan(u32),
}

/// One group address that has listeners.
pub struct GroupEntry {
    /// What to send for the sources that some listener names, sorted.
    pub by_source: Vec<(IpAddr, Arc<[Flow]>)>,
    pub other_sources: Arc<[Flow]>,
    pub local: Vec<LocalListeners>,
    pub counters: Arc<GroupCounters>,
}

pub struct LocalListeners {
    pub outlet: Outlet,
    pub filter: Filter,
    /// Another router serves them. This one passes on only what it gets as a backup egress.
    pub is_standby: bool,
}

impl GroupEntry {
    #[inline]
    pub fn flows(&self, source: IpAddr) -> &[Flow] {
        match self
            .by_source
            .binary_search_by_key(&source, |&(key, _)| key)
        {
            Ok(at) => &self.by_source[at].1,
            Err(_) => &self.other_sources,
        }
    }
}

pub enum Update {
    /// `None` for a group that has lost its last listener.
    Groups(Vec<(IpAddr, Option<GroupEntry>)>),
    /// The interfaces that this router forwards for, each with whether that is for IPv6.
    Forwarding(Vec<(Outlet, bool)>),
}

#[derive(Default)]
pub struct Listeners {
    groups: HashMap<IpAddr, GroupEntry>,
    forwarding: Vec<(Outlet, bool)>,
}

impl Listeners {
    pub fn apply(&mut self, update: Update) {
        match update {
            Update::Forwarding(forwarding) => self.forwarding = forwarding,
            Update::Groups(entries) => {
                for (group, entry) in entries {
                    match entry {
                        Some(entry) => self.groups.insert(group, entry),
                        None => self.groups.remove(&group),
                    };
                }
            }
        }
    }

    #[inline]
    pub fn group(&self, group: IpAddr) -> Option<&GroupEntry> {
        self.groups.get(&group)
    }

    #[inline]
    pub fn forwards_for(&self, outlet: Outlet, group: IpAddr) -> bool {
        self.forwarding.contains(&(outlet, group.is_ipv6()))
    }
}
