//! Each text format, as editors, shells and web pages leave it.

use serde_json::Value;

use crate::common::{Run, encode, fixture, frames, run, run_with_stdin};
use crate::keys::key;

fn read(path: &str) -> String {
    std::fs::read_to_string(fixture(path)).unwrap()
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

fn as_saved(text: &str) -> [Vec<u8>; 8] {
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    [
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        windows.into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        format!("\n  \n{}", text.trim_end()).into_bytes(),
        format!("```text\n{text}\n```\n").into_bytes(),
        format!("// exported\n{text}").into_bytes(),
    ]
}

fn lsdb(input: impl AsRef<[u8]>) -> Run {
    run_with_stdin(&["lsdb", "-", "--json"], input)
}

/// The example network with a name that is not ASCII, as `decode --json` lines and as frames.
fn flooded() -> (String, Vec<Vec<u8>>) {
    let capture = encode(
        read("topologies/bier-frr.toml").replace("B1", "Zürich"),
        &[],
    );
    let lines = run_with_stdin(&["decode", "-", "--json"], &capture).ok();
    (
        lines,
        frames(&capture)
            .into_iter()
            .map(|frame| frame.data)
            .collect(),
    )
}

#[test]
fn every_input_is_read_however_it_was_saved() {
    let (lines, frames) = flooded();
    let hex = Vec::from_iter(frames.iter().map(hex::encode)).join("\n\n");
    let topology = read("topologies/bier-frr.toml").replace("B1", "Zürich");
    let graphs = ["json", "gml", "graphml"].map(|kind| read(&format!("graphs/ring.{kind}")));
    for text in [lines, hex, topology].iter().chain(&graphs) {
        let expected = lsdb(text).json();
        assert_eq!(expected["routers"][0]["name"], "Zürich");
        for (at, saved) in as_saved(text).into_iter().enumerate() {
            assert_eq!(lsdb(saved).json(), expected, "form {at} of {text:.80}");
        }
    }
}

#[test]
fn so_are_the_key_file_and_the_configuration() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("file");
    let (path, capture) = (
        path.to_str().unwrap(),
        fixture("frr/ospfv2-two-area-md5/capture.pcap"),
    );
    let keys = ["lsdb", &capture, "--keys", path];
    let mut cases = vec![(key("hmac-md5", "linkkey", ""), &keys[..])];
    let check = ["run", "--check", path];
    if cfg!(all(feature = "daemon", target_os = "linux")) {
        std::fs::copy(
            fixture("../dist/network.toml"),
            directory.path().join("network.toml"),
        )
        .unwrap();
        cases.push((read("../dist/bierguard.toml"), &check));
    }
    for (text, command) in cases {
        let with = |bytes: &[u8]| {
            std::fs::write(path, bytes).unwrap();
            run(command)
        };
        let expected = with(text.as_bytes()).ok();
        for saved in as_saved(&text) {
            assert_eq!(with(&saved).ok(), expected);
        }
        let error = with(&[b"\n# Z\xfcrich\n", text.as_bytes()].concat()).refused();
        assert!(error.contains("line 2: the text is not UTF-8"), "{error}");
        let error = with(format!("\nversion\u{a0}= 1\n{text}").as_bytes()).refused();
        assert!(
            error.contains("line 2: ") && error.contains("no-break"),
            "{error}"
        );
    }
}

#[test]
fn json_objects_may_be_indented_or_in_an_array() {
    let (lines, _) = flooded();
    let objects = Vec::from_iter(lines.lines().map(|line| line.parse::<Value>().unwrap()));
    let indented = String::from_iter(objects.iter().map(|object| format!("{object:#}\n")));
    let array = Value::from(objects);
    for text in [&indented, &array.to_string(), &format!("{array:#}")] {
        assert_eq!(lsdb(text).json(), lsdb(&lines).json());
    }
    let braces = lsdb(lines.replace("Zürich", r#"}\"{\\"#)).json();
    assert_eq!(braces["routers"][0]["name"], r#"}"{\"#);
    let error = lsdb(
        indented
            .replacen("\"time\":", "\"time\"", 1)
            .replace('\n', "\r\n"),
    )
    .refused();
    assert!(
        error.contains("line 4: in the JSON object that starts in line 1"),
        "{error}"
    );
}

#[test]
fn hex_may_come_from_source_code_or_hexdump() {
    let mut frame = flooded().1.remove(0);
    frame.resize(frame.len().next_multiple_of(16) + 64, 0);
    let joined = |form: fn(&u8) -> String, gap| Vec::from_iter(frame.iter().map(form)).join(gap);
    let rows = frame[..frame.len() - 48]
        .chunks(16)
        .zip(0..)
        .map(|(row, at)| {
            let octets = String::from_iter(row.iter().map(|octet| format!(" {octet:02x}")));
            format!("{at:07x}0 {octets}  |................|\n")
        });
    let expected = lsdb(hex::encode(&frame)).json();
    for text in [
        format!("[{}]", joined(|octet| format!("{octet:#x}"), ", ")),
        joined(|octet| format!("{octet:x}"), ":"),
        joined(|octet| format!("{octet:02X}"), "\u{a0}"),
        format!(
            "\"{}\"",
            joined(|octet| format!("\\x{octet:02x}"), "\" \\\n\"")
        ),
        format!(
            "/* Frame (1 bytes) */\nstatic const unsigned char pkt1[1] = {{\n{}\n}};",
            joined(|octet| format!("{octet:#04x}"), ", /* . */\n")
        ),
        format!("{}*\n{:08x}\n", String::from_iter(rows), frame.len()),
    ] {
        assert_eq!(lsdb(&text).json(), expected, "{text}");
    }
}

#[test]
fn a_refusal_names_the_line_or_the_kind_of_file() {
    let row = "83 1b 01 00 14 01 00 00 00 40 04 b0 00 00 00 00";
    for (text, expected) in [
        (
            format!("{row}\n{row}\n0O 01"),
            "line 3: `O` is no hex digit",
        ),
        (format!("{row}\n1 0 14"), "line 2: `1` has an odd number"),
        ("```\n[[router]]\nname = “A”\n```".into(), "line 3: "),
        ("[[router]]\nname = “A”".into(), "curly quotes"),
        (
            "IS-IS link-state database, level = 2".into(),
            "text of another kind",
        ),
        ("BZh91AY&SY\0".into(), "bzip2, so unpack it first"),
        (
            "{\"kind\": \"bier\"\n".into(),
            "line 1: this is no JSON object",
        ),
    ] {
        let error = lsdb(text).refused();
        assert!(error.contains(expected), "{expected}: {error}");
    }
}

#[test]
fn a_name_matches_in_any_case_and_with_accents_stored_either_way() {
    let topology =
        "router = [{ name = 'Zu\u{308}rich', bfr-id = 1 }, { name = 'Gießen', bfr-id = 2 },
            { name = 'Βόλος', bfr-id = 3 }]
        link = [{ between = ['Z\u{fc}rich', 'Gießen'] }, { between = ['Gießen', 'Βόλος'] }]";
    let trace = |to| {
        let args = ["trace", "-", "--json", "--from", "Z\u{dc}RICH", "--to", to];
        run_with_stdin(&args, topology)
    };
    let delivered = trace("GIESSEN,ΒΌΛΟΣ").json()["delivered"].take();
    assert_eq!(delivered, serde_json::json!({"Gießen": 1, "Βόλος": 1}));
    assert!(trace("giesen").refused().contains("nearest: Gießen"));
}
