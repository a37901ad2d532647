//! Readers that stall, idle clients, loops, and what the daemon tells of its drops.

use std::io::{Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::time::{Duration, Instant};

use bierguard::daemon::{self, Request};
use nix::fcntl::{FcntlArg, fcntl};
use nix::sys::signal::Signal;

use super::harness::{BINARY, Daemon, Loopback, PAIR, Pair, directory_with, socket, wait_for};
use crate::common::{Run, encode, fixture, run};

fn scrape(address: std::net::SocketAddr) -> String {
    let (mut client, mut answer) = (TcpStream::connect(address).unwrap(), String::new());
    client.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
    client.read_to_string(&mut answer).unwrap();
    answer
}

fn check(network: &str, config: &str) -> Run {
    let directory = directory_with(network, config);
    run(&[
        "run",
        "--check",
        directory.path().join("config.toml").to_str().unwrap(),
    ])
}

#[test]
fn a_log_that_nobody_reads_holds_up_nothing() {
    let (_unread, mut log) = std::io::pipe().unwrap();
    let size = fcntl(&log, FcntlArg::F_GETPIPE_SZ).unwrap();
    log.write_all(&vec![0; size as usize]).unwrap();
    // The harness sets standard error, so the shell moves the full pipe there.
    let mut command = Command::new("sh");
    command
        .args(["-c", r#"exec "$0" "$@" 2>&1"#, BINARY])
        .stdout(log);
    let metrics = Loopback::new().at(0, 9465);
    let mut daemon = Daemon::spawn(
        command,
        PAIR,
        &format!("router = 'A'\nmetrics.listen = '{metrics}'"),
    );
    wait_for("the daemon", || daemon.ask("show").code == 0);
    daemon.ask("reload").ok();
    assert!(scrape(metrics).contains("bierguard_tables_generation 2"));
    daemon.signal(Signal::SIGTERM);
    assert_eq!(daemon.exit_code(), Some(0));
}

#[test]
fn idle_clients_block_nobody() {
    let metrics = Loopback::new().at(0, 9465);
    let daemon = Daemon::start(PAIR, &format!("router = 'A'\nmetrics.listen = '{metrics}'"));
    let control =
        Vec::from_iter((0..150).map(|_| UnixStream::connect(daemon.file("sock")).unwrap()));
    let _scrapers = Vec::from_iter((0..150).map(|_| TcpStream::connect(metrics).unwrap()));
    let start = Instant::now();
    assert!(scrape(metrics).starts_with("HTTP/1.1 200"));
    // Scrapers time out after 5 s, so serving these in turn would take twice that.
    assert!(start.elapsed() < Duration::from_secs(9));
    daemon.ask("reload").ok();
    assert_eq!(
        (&control[0]).read(&mut [0]).unwrap(),
        0,
        "the oldest has made room"
    );
}

#[test]
fn a_stopped_daemon_is_given_up_on_and_the_kernels_drops_are_counted() {
    let pair = Pair::new();
    pair.a.signal(Signal::SIGSTOP);
    let refusal = pair.a.ask("neighbor down B").refused();
    assert!(refusal.contains("no answer in 5 s"), "{refusal}");
    // More than the largest socket buffer holds.
    (0..300).for_each(|_| pair.send(&[0; 60_000]));
    pair.a.signal(Signal::SIGCONT);
    wait_for("all to be accounted for", || {
        let counters = pair.a.status().counters;
        counters.dropped["kernel"] > 0 && counters.dropped["kernel"] + counters.originated == 300
    });
    assert!(
        pair.a.status().neighbors[0].up,
        "the order was not left waiting"
    );
}

#[test]
fn no_way_from_deliver_back_to_listen_is_accepted() {
    let one = |listen: &str, deliver: &str| {
        format!("{{ address = '232.1.1.1', to = 'all', listen = {listen}, deliver = {deliver} }}")
    };
    let other = "{ address = '232.1.1.2', to = 'all', listen = 5001, deliver = 5000 }";
    let wide = "{ address = '232.1.1.1', to = 'all', listen = 5000 }, { address = '232.0.0.0/8', deliver = 5000 }";
    let mut cases = vec![
        (one("'0.0.0.0:5000'", "5000"), true),
        (one("'0.0.0.0:5000'", "'127.9.9.9:5000'"), true),
        (one("'0.0.0.0:5000'", "'224.0.0.1:5000'"), true),
        (one("'[::]:5000'", "'[::1]:5000'"), true),
        (one("5000", "'0.0.0.0:5000'"), true),
        (one("5000", "'[::ffff:127.0.0.1]:5000'"), true),
        (format!("{}, {other}", one("5000", "5001")), true),
        (wide.to_owned(), true),
        (one("'0.0.0.0:5000'", "'203.0.113.254:5000'"), false),
        (one("'[::]:5000'", "5000"), false),
        (format!("{}, {other}", one("5000", "6000")), false),
    ];
    let interfaces = nix::ifaddrs::getifaddrs().unwrap();
    let own = interfaces.filter_map(|one| Some(one.address?.as_sockaddr_in()?.ip()));
    cases.extend(own.map(|ip| (one("'0.0.0.0:5000'", &format!("'{ip}:5000'")), true)));
    for (groups, loops) in cases {
        let run = check(PAIR, &format!("router = 'A'\ngroup = [{groups}]"));
        assert_eq!(run.stderr.contains("back to `listen`"), loops, "{groups}");
        assert_eq!(run.code, if loops { 2 } else { 0 }, "{groups}");
    }
}

#[test]
fn a_router_with_no_bfr_id_is_no_ingress() {
    let network = PAIR.replace(", bfr-id = 1", "");
    for target in ["to = 'B'", "to = 'all'", "to = 'joined'", "bits = 2"] {
        let group =
            format!("router = 'A'\ngroup = [{{ address = '232.1.1.1', listen = 1, {target} }}]");
        assert!(
            check(&network, &group)
                .refused()
                .contains("line 5: this router has no BFR-id")
        );
    }
}

#[test]
fn a_drop_is_logged_and_counted_with_its_neighbor_and_label() {
    let pair = Pair::new();
    let metrics = pair.hosts.at(1, 9465);
    let config = pair.hosts.config(PAIR, "B", None);
    pair.b
        .configure(&format!("metrics.listen = '{metrics}'\n{config}"));
    pair.b.ask("reload").ok();
    let send =
        |from: UdpSocket| from.send_to(&[0x12, 0x34, 0x51, 0x40, 0x50], pair.hosts.at(1, 6635));
    send(socket(pair.hosts.at(0, 0))).unwrap();
    send(socket(pair.hosts.at(7, 0))).unwrap();
    let stranger = format!(
        "reason=\"stranger\" packets=1 sender=\"{}\"",
        pair.hosts.host(7)
    );
    for line in [
        r#"reason="unknown-label" packets=1 neighbor="A" label=74565"#,
        &stranger,
    ] {
        wait_for(line, || pair.b.log().contains(line));
    }

    pair.stream(1);
    for verb in ["down", "up", "down"] {
        pair.b.ask(&format!("neighbor {verb} A")).ok();
    }
    assert_eq!(pair.b.status().neighbors[0].uptime_s, None);
    pair.b.ask("neighbor up A").ok();
    pair.b.ask("reload").ok();
    assert!(pair.b.status().neighbors[0].uptime_s.is_some());
    let sent = pair.a.status().groups[0].sent;
    assert_eq!(sent.packets, 20);
    let shown = scrape(metrics);
    for line in [
        r#"neighbor_dropped_packets_total{neighbor="A",reason="unknown-label"} 1"#,
        r#"neighbor_flaps_total{neighbor="A"} 2"#,
        r#"group_delivered_packets_total{group="232.1.1.1/32"} 20"#,
        &format!(
            "group_delivered_bytes_total{{group=\"232.1.1.1/32\"}} {}",
            sent.bytes
        ),
    ] {
        assert!(
            shown.contains(&format!("\nbierguard_{line}\n")),
            "{line}\n{shown}"
        );
    }
}

#[test]
fn the_fingerprint_is_that_of_the_network_whatever_its_order_and_whoever_reads_it() {
    let daemon = Daemon::start(PAIR, "router = 'A'");
    let fingerprint = |input: &[u8], router: &str| {
        std::fs::write(daemon.file("input"), input).unwrap();
        daemon.configure(&format!("router = '{router}'"));
        daemon::ask::<()>(&daemon.file("sock"), &Request::Reload).unwrap();
        daemon.status().tables.fingerprint
    };
    let text = std::fs::read_to_string(fixture("topologies/bier-frr.toml")).unwrap();
    let first = fingerprint(text.as_bytes(), "B1");
    assert!(first.len() == 16 && daemon.ask("show").ok().contains(&first));
    let (head, links) = text.split_once("[[link]]").unwrap();
    let reversed = Vec::from_iter(links.rsplit("[[link]]")).join("[[link]]");
    assert_eq!(
        fingerprint(format!("{head}[[link]]{reversed}").as_bytes(), "B4"),
        first
    );
    for (old, new) in [
        ("cost = 4", "cost = 5"),
        ("bfr-id = 7", "bfr-id = 8"),
        ("bfr-id = 7", "bfr-id = 7\nlabel = 77"),
        ("bfr-id = 7", "bfr-id = 7\nbackup-egress = 'B2'"),
    ] {
        assert_ne!(
            fingerprint(text.replace(old, new).as_bytes(), "B1"),
            first,
            "{new}"
        );
    }
    let capture = encode(&text, &[]);
    assert_eq!(fingerprint(&capture, "B1"), fingerprint(&capture, "B2"));
}

#[test]
fn an_mtu_that_a_repair_would_exceed_is_warned_of() {
    let path = fixture("topologies/bier-frr.toml");
    let verified = run(&["verify", &path, "--mtu=1472", "--json"]).json();
    let safe = verified["max_payload"].as_u64().unwrap();
    assert!(safe < 1472 - 20, "no repair adds anything");
    let network = std::fs::read_to_string(path).unwrap();
    let config = Loopback::new().config(&network, "B1", Some("to = 'all'"));
    let warnings = |mtu| {
        check(
            &network,
            &format!("tun = {{ name = 't', mtu = {mtu} }}\n{config}"),
        )
        .stderr
    };
    assert_eq!(warnings(safe), "");
    assert!(warnings(safe + 1).contains(&format!("up to {safe} octets")));

    // Datagrams have no MTU to keep them short, so those that are too long are counted.
    let hosts = Loopback::new();
    let daemon = Daemon::start(&network, &hosts.config(&network, "B1", Some("to = 'all'")));
    wait_for("the safe MTU", || {
        daemon.status().tables.safe_mtu == Some(safe as u16)
    });
    for len in [safe - 28, safe - 27] {
        socket(hosts.at(0, 0))
            .send_to(&vec![0; len as usize], hosts.at(0, 5000))
            .unwrap();
    }
    wait_for("the warning", || {
        daemon.log().contains("too long to survive every repair")
    });
    assert_eq!(daemon.status().counters.over_safe_mtu, 1);
}
