//! Any capture is read as `decode --json` reads it, and `encode` gives each PDU back from its line.
#![no_main]

use bierguard::codecs::CodePoints;
use bierguard::input::capture::{Frame, Reader, Reassembled};
use bierguard::input::{Content, FrameCounts, Pdu};
use bierguard_fuzz::reached;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let (points, mut census) = (CodePoints::default(), FrameCounts::default());
    let mut read = 0;
    let frames = Reader::new(file).inspect(|frame| {
        read += frame.as_ref().map_or(0, |frame| 1 + frame.data.len());
        assert!(read <= file.len(), "the frames are larger than the file");
    });
    for frame in Reassembled::new(frames).flatten() {
        census.count(&frame);
        if let Some(pdu) = Pdu::decode(frame.payload(), &points) {
            through_json(&pdu, &frame, &points);
        }
    }
    _ = (census.to_string(), census.warnings().count());
});

fn through_json(pdu: &Pdu, frame: &Frame, points: &CodePoints) {
    let line = serde_json::to_vec(&pdu.to_json(frame).unwrap()).unwrap();
    let Ok(Content::Lines(mut frames)) = Content::open(&line[..], points) else {
        panic!("not taken for a line: {}", line.escape_ascii());
    };
    let again = frames.next().unwrap().unwrap();
    assert_eq!(Pdu::decode(again.payload(), points).as_ref(), Some(pdu));
    reached("round trip");
}
