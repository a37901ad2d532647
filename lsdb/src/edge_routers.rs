//! Edge routers: bierguard hosts that are routers of their own, and carry no transit traffic.

use bierguard_codecs::RepairFlags;

use super::advertisements::Advertisements;

/// OSPF can only make an edge router's links expensive (RFC 6987). Its Repair TLV says the rest: no
/// path may cross it, and that metric does not drain its links.
pub(super) fn mark(advertisements: &mut Advertisements) {
    let Advertisements {
        routers, scopes, ..
    } = advertisements;
    for (origin, node) in scopes.iter_mut().flat_map(|scope| &mut scope.nodes) {
        let flags = routers.get(origin).and_then(|router| router.repair);
        if flags.is_some_and(|flags| flags.contains(RepairFlags::EDGE)) {
            node.overloaded.push(0);
            for port in &mut node.ports {
                port.is_drained = port.cost.is_none();
            }
        }
    }
}
