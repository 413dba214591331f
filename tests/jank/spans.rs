//! Which span is blamed, and how spans are ranked.

use frameloop::record::{FrameRecord, SpanRecord};

use crate::frames::*;

/// Draws a frame that consists of spans, each with its line and its length in ms.
fn draw(animation: &mut Animation, spans: &[(u32, f64)]) {
    let frame: &mut FrameRecord = animation.frame(spans.iter().map(|span| span.1).sum());
    let mut start = frame.woke;
    for &(line, millis) in spans {
        frame
            .spans
            .push(SpanRecord::new(site(line), start, start + ms(millis)));
        start += ms(millis);
    }
}

#[test]
fn a_span_is_weighed_against_its_usual_time() {
    for late in [[(10, 12.0), (20, 9.0)], [(20, 9.0), (10, 12.0)]] {
        let mut animation = Animation::new(16.7);
        (0..30).for_each(|_| draw(&mut animation, &[(10, 12.0)]));
        draw(&mut animation, &late);
        let blame = animation.only_late().blame.unwrap();
        assert_eq!((blame.span, blame.span_duration), (Some(site(20)), ms(9.0)));
    }
}

#[test]
fn three_bugs_in_one_callback_are_three_rows() {
    let mut animation = steady();
    for (line, millis) in [(10, 20.0), (20, 60.0), (30, 40.0)] {
        draw(&mut animation, &[(line, millis)]);
        animation.frames(5, 2.0);
    }
    let report = animation.report();
    for rows in [report.sites, report.spans] {
        let lines = rows.iter().map(|row| row.span.as_ref().unwrap().line());
        assert_eq!(Vec::from_iter(lines), [20, 30, 10]);
    }
}
