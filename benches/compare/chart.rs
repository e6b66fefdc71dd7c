//! Memory and latency over the course of a save, as an SVG.

use std::collections::BTreeMap;

use crate::load::{MARGIN, Sample, Trace};

const COLOURS: [&str; 5] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#555555"];
const LEFT: f32 = 56.0;
const WIDTH: f32 = 720.0;
const PANEL_HEIGHT: f32 = 150.0;
/// Each point of the latency line is the worst of this many seconds.
const BUCKET_SECONDS: f32 = 0.1;

type Points = Vec<Sample>;

/// One server's lines.
pub struct Series {
    pub name: String,
    pub trace: Trace,
}

pub fn draw(title: &str, traces: &[Series]) -> String {
    let mut svg = format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 800 480" font-family="sans-serif" font-size="12">
<rect width="800" height="480" fill="white"/>
<text x="{LEFT}" y="24" font-size="15" font-weight="bold">{}</text>
<text x="{}" y="470" text-anchor="middle">Seconds since the save began</text>
"#,
        escape(title),
        LEFT + WIDTH / 2.0
    );
    for (index, (Series { name, trace }, colour)) in
        traces.iter().zip(COLOURS.iter().cycle()).enumerate()
    {
        let (x, name, seconds) = (LEFT + 220.0 * index as f32, escape(name), trace.seconds);
        svg += &format!(
            r#"<text x="{x}" y="46" fill="{colour}">■ {name}: done in {seconds:.1} s</text>"#
        );
    }
    let lines =
        |points: fn(&Trace) -> Points| Vec::from_iter(traces.iter().map(|it| points(&it.trace)));
    let end = traces.iter().map(|it| it.trace.seconds as f32).fold(0.0, f32::max);
    let end = end + MARGIN.as_secs_f32();
    svg += &panel("Extra memory, MB", 84.0, end, &lines(|trace| trace.extra_memory.clone()));
    svg += &panel("Worst latency in each 100 ms, ms", 286.0, end, &lines(worst_latencies));
    svg + "</svg>\n"
}

fn worst_latencies(trace: &Trace) -> Points {
    let mut buckets = BTreeMap::new();
    for &Sample { seconds: due, value: latency } in
        trace.latencies.iter().filter(|it| it.seconds >= -0.5)
    {
        let worst = buckets.entry((due / BUCKET_SECONDS).floor() as i32).or_insert(latency);
        *worst = latency.max(*worst);
    }
    buckets
        .into_iter()
        .map(|(bucket, value)| Sample { seconds: bucket as f32 * BUCKET_SECONDS, value })
        .collect()
}

fn panel(title: &str, top: f32, end_seconds: f32, lines: &[Points]) -> String {
    let highest = lines.iter().flatten().map(|sample| sample.value).fold(1.0, f32::max);
    let (step, bottom) = (round_step(highest / 5.0), top + PANEL_HEIGHT);
    let steps = (highest / step).ceil();
    let x = |seconds: f32| LEFT + WIDTH * (seconds + 0.5) / (end_seconds + 0.5);
    let y = |value: f32| bottom - PANEL_HEIGHT * value.max(0.0) / (steps * step);

    let mut svg =
        format!("\n<text x=\"{LEFT}\" y=\"{}\" font-weight=\"bold\">{title}</text>\n", top - 10.0);
    for value in (0..=steps as u32).map(|index| index as f32 * step) {
        let (y, label_x) = (y(value), LEFT - 6.0);
        svg += &format!(r##"<path d="M{LEFT} {y:.1}h{WIDTH}" stroke="#dddddd"/>"##);
        svg += &format!(
            "<text x=\"{label_x}\" y=\"{:.1}\" text-anchor=\"end\">{value}</text>\n",
            y + 4.0
        );
    }
    for seconds in (0..=end_seconds as usize).step_by(round_step(end_seconds / 10.0) as usize) {
        let (x, y) = (x(seconds as f32), bottom + 16.0);
        svg += &format!("<text x=\"{x:.1}\" y=\"{y}\" text-anchor=\"middle\">{seconds}</text>\n");
    }
    let coloured = Vec::from_iter(lines.iter().zip(COLOURS.iter().cycle()));
    for (line, colour) in coloured.into_iter().rev() {
        let shown = line.iter().filter(|sample| sample.seconds <= end_seconds);
        let mut points =
            Vec::from_iter(shown.map(|it| format!("{:.0},{:.0}", x(it.seconds), y(it.value))));
        points.dedup();
        let points = points.join(" ");
        svg += &format!(
            "<polyline fill=\"none\" stroke=\"{colour}\" stroke-width=\"2\" points=\"{points}\"/>\n"
        );
    }
    svg
}

/// The least of 1, 2, 5, 10, 20 and so on that is at least `least`.
fn round_step(least: f32) -> f32 {
    let steps = (0..9).flat_map(|power| [1.0, 2.0, 5.0].map(|digit| digit * 10_f32.powi(power)));
    steps.filter(|&step| step >= least).fold(f32::MAX, f32::min)
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;")
}
