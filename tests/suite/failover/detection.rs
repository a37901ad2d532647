//! BFD between daemons on loopback: start, hold-down, reload, stop and bad packets.

use bierguard::bfd::{Diagnostic, Packet, State};
use bierguard::daemon::{BfdStatus, Cause, NeighborStatus};
use nix::sys::signal::Signal;

use crate::daemon::harness::{Daemon, Loopback, receive, socket, wait_for};
use crate::netns::Netns;

const TRIANGLE: &str = "bsl = 64
    router = [{ name = 'A', bfr-id = 1 }, { name = 'B', bfr-id = 2 }, { name = 'C', bfr-id = 3 }]
    link = [{ between = ['A', 'B'] }, { between = ['A', 'C'] }, { between = ['B', 'C'] }]";
const TIMERS: &str = "interval-ms = 200, multiplier = 10";

/// Router A (0) or B (1), with BFD to the other if there are `timers`. C never runs, and is never missed.
fn config(hosts: Loopback, own: usize, timers: Option<&str>) -> String {
    let config = hosts.config(TRIANGLE, ["A", "B"][own], None);
    let Some(timers) = timers else { return config };
    let address = format!("address = '{}'\n", hosts.host(1 - own));
    let with_bfd = format!("{address}bfd.local = '{}'\n", hosts.host(own));
    format!(
        "detection = {{ {timers} }}\n{}",
        config.replace(&address, &with_bfd)
    )
}

fn start(hosts: Loopback, own: usize, timers: &str) -> Daemon {
    Daemon::start(TRIANGLE, &config(hosts, own, Some(timers)))
}

fn other(daemon: &Daemon) -> NeighborStatus {
    daemon.status().neighbors.remove(0)
}

fn session(daemon: &Daemon) -> BfdStatus {
    other(daemon).bfd.unwrap()
}

#[track_caller]
fn wait_for_causes(daemon: &Daemon, causes: &[Cause]) {
    wait_for(&format!("{causes:?}"), || {
        other(daemon).causes.iter().eq(causes)
    });
}

#[test]
fn a_new_neighbor_is_used_at_once_and_one_that_returns_is_held_down() {
    let (hosts, timers) = (Loopback::new(), format!("{TIMERS}, hold-down-ms = 3600000"));
    let a = start(hosts, 0, &timers);
    assert!(other(&a).causes.iter().eq(&[Cause::Bfd]));
    let b = start(hosts, 1, &timers);
    wait_for_causes(&a, &[]);

    b.ask("neighbor silence A").ok();
    wait_for_causes(&a, &[Cause::Bfd]);
    let shown = a.ask("show bfd").ok();
    assert!(
        shown.contains("down: control detection time expired"),
        "{shown}"
    );
    b.ask("neighbor unsilence A").ok();
    wait_for_causes(&a, &[Cause::HoldDown]);
    let shown = &a.ask("show bfd --json").json()["B"];
    assert!(shown["state"] == "up" && shown["downs"] == 1, "{shown}");

    a.configure(&config(
        hosts,
        0,
        Some(&format!("{TIMERS}, hold-down-ms = 1")),
    ));
    a.ask("reload").ok();
    wait_for_causes(&a, &[]);
}

#[test]
fn a_router_that_was_cut_off_does_not_hold_its_neighbors_down() {
    let hosts = Loopback::new();
    let timers = format!("{TIMERS}, hold-down-ms = 3600000");
    let to_c = format!(
        "[[neighbor]]\nrouter = 'C'\nport = 'udp'\naddress = '{}'\n",
        hosts.host(2)
    );
    let a = Daemon::start(
        TRIANGLE,
        &config(hosts, 0, Some(&timers)).replace(&to_c, ""),
    );
    let b = start(hosts, 1, &timers);
    wait_for_causes(&b, &[]);
    wait_for_causes(&a, &[]);
    let _b = b.restart();
    wait_for("the return", || session(&a).downs == 1 && other(&a).up);
}

#[test]
fn a_reload_adds_and_retimes_a_session_without_a_failure() {
    let hosts = Loopback::new();
    let [a, b] = [0, 1].map(|own| Daemon::start(TRIANGLE, &config(hosts, own, None)));
    for (timers, detection_ms) in [
        (TIMERS, 2000.0),
        ("interval-ms = 3000", 9000.0),
        ("interval-ms = 50, multiplier = 50", 2500.0),
    ] {
        for (own, daemon) in [&a, &b].into_iter().enumerate() {
            daemon.configure(&config(hosts, own, Some(timers)));
            daemon.ask("reload").ok();
            assert!(other(daemon).up);
        }
        for daemon in [&a, &b] {
            wait_for("the new timers", || {
                session(daemon).detection_time_ms == Some(detection_ms)
            });
        }
    }
    // An address that this host does not have.
    let local = format!("bfd.local = '{}'", hosts.host(0));
    a.configure(&config(hosts, 0, Some(TIMERS)).replace(&local, "bfd.local = '203.0.113.254'"));
    assert!(a.ask("reload").refused().contains("for BFD with B"));
    for daemon in [&a, &b] {
        assert_eq!(
            (session(daemon).state, session(daemon).downs),
            (State::Up, 0)
        );
    }
}

#[test]
fn the_other_end_is_told_of_an_order_and_of_a_stop() {
    // So slow that nothing here is found by a timeout.
    let (hosts, timers) = (
        Loopback::new(),
        "interval-ms = 1000, multiplier = 255, hold-down-ms = 0",
    );
    let [a, mut b] = [0, 1].map(|own| start(hosts, own, timers));
    wait_for_causes(&a, &[]);
    b.ask("neighbor down A").ok();
    wait_for_causes(&a, &[Cause::Bfd]);
    wait_for("the reason", || {
        session(&a).remote_diagnostic == Some(Diagnostic::ADMIN_DOWN)
    });
    b.ask("neighbor up A").ok();
    wait_for_causes(&a, &[]);
    b.signal(Signal::SIGTERM);
    assert_eq!(b.exit_code(), Some(0));
    wait_for_causes(&a, &[Cause::Bfd]);
}

#[test]
fn a_neighbor_that_removes_bfd_stays_in_use_until_its_next_session_fails() {
    let (hosts, timers) = (Loopback::new(), format!("{TIMERS}, hold-down-ms = 3600000"));
    let [a, b] = [0, 1].map(|own| start(hosts, own, &timers));
    let wait_for_session = |state| wait_for("the session", || session(&a).state == state);
    wait_for_session(State::Up);
    for (timers, state) in [(None, State::Down), (Some(&*timers), State::Up)] {
        b.configure(&config(hosts, 1, timers));
        b.ask("reload").ok();
        wait_for_session(state);
        assert!(other(&a).up && other(&a).flaps == 0);
    }
    b.signal(Signal::SIGTERM);
    wait_for_causes(&a, &[Cause::Bfd]);
}

#[test]
fn packets_that_queued_up_during_a_stall_count_before_the_timers() {
    let hosts = Loopback::new();
    // B may be silent for 2 s and A for 51 s, so only A could be misled by its own stall.
    let (a, b) = (
        start(hosts, 0, "interval-ms = 200, multiplier = 255"),
        start(hosts, 1, TIMERS),
    );
    wait_for("full speed", || {
        session(&a).detection_time_ms == Some(2000.0)
    });
    a.signal(Signal::SIGSTOP);
    std::thread::sleep(std::time::Duration::from_secs(3));
    a.signal(Signal::SIGCONT);
    // A reload is answered only after the detection thread has run.
    a.ask("reload").ok();
    assert_eq!([&a, &b].map(|daemon| session(daemon).downs), [0, 0]);
}

#[test]
fn one_hop_packets_need_a_ttl_of_255_and_bad_ones_are_counted() {
    let hosts = Loopback::new();
    let peer = socket(hosts.at(1, 3784));
    let a = start(hosts, 0, TIMERS);
    let first = Packet::decode(&receive(&peer)).unwrap();
    assert!(peer.peek_from(&mut [0]).unwrap().1.port() >= 49152);
    let answer = Packet {
        state: State::Init,
        my_discriminator: 7,
        your_discriminator: first.my_discriminator,
        detect_mult: 255,
        ..first
    };
    let answer = answer.encode().unwrap();
    let send = |ttl, bytes: &[u8]| {
        peer.set_ttl(ttl).unwrap();
        peer.send_to(bytes, hosts.at(0, 3784)).unwrap();
    };
    send(254, &answer);
    for len in [0, 3, 23] {
        send(255, &answer[..len]);
    }
    send(255, &[0xFF; 2000]);
    wait_for("the count", || session(&a).discarded == 5);
    assert_eq!(session(&a).state, State::Down);
    send(255, &answer);
    wait_for_causes(&a, &[]);
}

#[test]
fn bfd_comes_up_on_a_udp_port_that_crosses_a_router() {
    let Some(spaces) = (0..3).map(|_| Netns::new()).collect::<Option<Vec<_>>>() else {
        return;
    };
    let router = &spaces[2];
    router.sysctl("ipv4/ip_forward", "1");
    for (n, host) in spaces[..2].iter().enumerate() {
        router.link(&format!("e{n}"), host, "e");
        router.ip(&format!("address add 10.0.{n}.1/24 dev e{n}"));
        host.ip(&format!("address add 10.0.{n}.2/24 dev e"));
        host.ip(&format!("route add default via 10.0.{n}.1"));
    }
    let config = |own: usize, keys: &str| {
        let (far, names) = (1 - own, ["A", "B"]);
        format!(
            "router = '{}'\ndetection = {{ {TIMERS} }}
            port = [{{ name = 'u', kind = 'udp', listen = '10.0.{own}.2' }}]
            [[neighbor]]\nrouter = '{}'\nport = 'u'\naddress = '10.0.{far}.2'
            bfd = {{ local = '10.0.{own}.2', {keys} }}",
            names[own], names[far]
        )
    };
    let a = Daemon::start_in(&spaces[0], TRIANGLE, &config(0, "multihop = false"));
    let _b = Daemon::start_in(&spaces[1], TRIANGLE, &config(1, "multiplier = 10"));
    wait_for("the warning", || a.log().contains("TTL below 255"));
    assert_ne!(session(&a).state, State::Up);
    a.configure(&config(0, "multiplier = 10"));
    a.ask("reload").ok();
    wait_for("BFD", || session(&a).state == State::Up);
}
