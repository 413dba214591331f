//! Spans from the `tracing` crate.

use frameloop::jank::ClockKind;
use frameloop::record::TracingLayer;
use frameloop::time::Clock;
use tracing_subscriber::layer::SubscriberExt;

use crate::ms;
use crate::stalls::bench;
use crate::views::Drawing;

#[test]
fn a_span_keeps_its_own_name_file_and_line() {
    let line = line!() + 4;
    let draw = |frame| {
        tracing::info_span!("layout").in_scope(|| Clock::current().work(ms(12)));
        if frame == 20 {
            tracing::info_span!("decode", frame).in_scope(|| Clock::current().work(ms(9)));
        }
    };
    let report = bench(ClockKind::Simulated).stacks(None).run(move |app| {
        let subscriber = tracing_subscriber::registry().with(TracingLayer::new());
        app.keep(tracing::subscriber::set_default(subscriber));
        app.show(Drawing(0, draw))
    });
    let report = report.unwrap();
    let span = report.spans[0].span.as_ref().unwrap();
    assert_eq!(
        (span.label(), span.file(), span.line()),
        (Some("decode"), file!(), line)
    );
    assert_eq!(report.janky, 1);
}
