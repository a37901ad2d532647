//! Dialects and single settings.

use bierguard_codecs::isis::{Lsp, Tlv};
use bierguard_codecs::{CodePoints, Dialect};

use crate::isis::lsp_with;

#[test]
fn dialects_differ_in_ospfv3_only() {
    let changed = |name: &str| {
        let points = CodePoints::new(name.parse().unwrap());
        let pairs = points.iter().zip(CodePoints::default().iter());
        pairs
            .filter(|(a, b)| a != b)
            .map(|(a, _)| a)
            .collect::<Vec<_>>()
    };
    let holo = [
        ("ospfv3.bier", 42),
        ("ospfv3.mpls", 41),
        ("ospfv3.non-mpls", 42),
    ];
    assert_eq!(changed("holo"), holo);
    assert_eq!(
        changed("freertr"),
        [("ospfv3.bier", 9), ("ospfv3.mpls", 10)]
    );
}

#[test]
fn each_name_sets_its_own_point_in_each_dialect() {
    for &dialect in Dialect::ALL {
        let before = CodePoints::new(dialect);
        for (name, _) in before.iter() {
            let after = before.with([format!("{name}=0xd2")]).unwrap();
            let expected = before
                .iter()
                .map(|(n, v)| (n, if n == name { 210 } else { v }));
            assert!(after.iter().eq(expected), "{name}");
        }
    }
}

#[test]
fn two_points_can_be_swapped_and_the_codec_follows() {
    let swap = ["isis.backup-egress-bp=201", "isis.backup-egress=200"];
    let points = CodePoints::default().with(swap).unwrap();
    let wire = lsp_with("c9 02 0004");
    let lsp = Lsp::decode(&wire, &points).unwrap();
    assert!(matches!(&lsp.tlvs[0], Tlv::BackupEgressBp(tlv) if tlv.bp == 4));
    assert_eq!(lsp.encode(&points).unwrap(), wire);
    assert_eq!(lsp.encode(&CodePoints::default()).unwrap()[27], 200);
}

#[test]
fn bad_settings_are_refused() {
    let cases = [
        ("isis.te-link", "write NAME=NUMBER"),
        ("isis.te=1", "use one of isis.backup-egress-bp, "),
        ("isis.te-link=256", "from 0 to 255"),
        ("ospfv3.bier=x", "from 0 to 65535"),
        ("isis.backup-egress=137", "another TLV"),
        ("isis.backup-egress=200", "another TLV"),
        ("ospfv2.non-mpls=10", "another TLV"),
    ];
    for (setting, expected) in cases {
        let error = CodePoints::default()
            .with([setting])
            .unwrap_err()
            .to_string();
        assert!(error.contains(expected), "{error}");
    }
}
