//! Medians, spread and ratios.

use std::fmt;
use std::time::{Duration, Instant};

use crate::subject::Kind;

pub const RUNS: usize = 3;

pub struct Samples(Vec<f64>);

impl FromIterator<f64> for Samples {
    fn from_iter<I: IntoIterator<Item = f64>>(samples: I) -> Self {
        let mut samples = Vec::from_iter(samples);
        samples.sort_by(f64::total_cmp);
        Self(samples)
    }
}

impl Samples {
    pub fn of_runs(mut run: impl FnMut() -> f64) -> Self {
        (0..RUNS).map(|_| run()).collect()
    }

    pub fn quantile(&self, share: f64) -> f64 {
        self.0[((self.0.len() - 1) as f64 * share).round() as usize]
    }

    pub fn median(&self) -> f64 {
        self.quantile(0.5)
    }
}

/// The median, and the least and greatest in brackets.
impl fmt::Display for Samples {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = f.precision().unwrap_or(1);
        let [median, least, most] = [0.5, 0.0, 1.0].map(|share| self.quantile(share));
        write!(f, "{median:.digits$} [{least:.digits$} to {most:.digits$}]")
    }
}

pub fn compare(what: &str, digits: usize, mut measure: impl FnMut(Kind) -> Samples) {
    let (ours, theirs) = (measure(Kind::Gateway), measure(Kind::Bridge));
    show(what, digits, &ours, &theirs);
}

pub fn show(what: &str, digits: usize, ours: &Samples, theirs: &Samples) {
    let ratio = ours.median() / theirs.median();
    println!("{what}: gw104 {ours:.digits$}, baseline {theirs:.digits$}, ratio {ratio:.2}");
}

pub fn pause(seconds: f64) {
    std::thread::sleep(Duration::from_secs_f64(seconds));
}

/// How fast `count` grows, in a second.
pub fn rate(seconds: f64, count: impl Fn() -> u64) -> f64 {
    let (before, began) = (count(), Instant::now());
    pause(seconds);
    (count() - before) as f64 / began.elapsed().as_secs_f64()
}

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed().as_secs() < 120, "gave up waiting until {what}");
        pause(0.001);
    }
}
