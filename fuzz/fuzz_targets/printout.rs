//! Any text, as the databases that routers print. `STEP` separates one file from the next.
#![no_main]

use bierguard::codecs::CodePoints;
use bierguard::input::{Content, LoadOptions, Loader, Pdu};
use bierguard_fuzz::{build_tables, protection, reached, steps};

libfuzzer_sys::fuzz_target!(|files: &[u8]| {
    let points = CodePoints::default();
    let open = |file| {
        let content = Content::open(file, &points).ok();
        content.filter(|content| matches!(content, Content::Printout(_)))
    };
    let mut loader = Loader::new(LoadOptions::default(), &|_| ());
    for (content, name) in steps(files).filter_map(open).zip('a'..='d') {
        loader.add(&name.to_string(), content, false).unwrap();
    }
    if let Ok(mut topologies) = loader.finish() {
        if !topologies.unread.is_empty() {
            reached("unread lines");
        }
        topologies.assume_bier(None);
        build_tables(&topologies.networks[0], protection(files.len() as u8));
    }
    let frames = open(files).map(|content| LoadOptions::default().frames("", content, &|_| ()));
    for frame in frames.into_iter().flatten().flatten() {
        assert!(Pdu::decode(frame.unwrap().0.payload(), &points).is_some());
    }
});
