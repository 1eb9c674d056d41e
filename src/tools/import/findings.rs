//! What an import has assumed, skipped and changed, and what it must ask. Each is told once, with
//! all its rows.

use std::collections::BTreeMap;

use crate::util::text::{is_hidden, runs};

/// Of each kind. A list may have another unknown word in every row.
const MAX_TOLD: usize = 60;

#[derive(Default)]
struct Remarks {
    /// In the order in which they came, each with its rows.
    told: Vec<(String, Vec<usize>)>,
    places: BTreeMap<String, usize>,
    untold: usize,
}

#[derive(Default)]
pub struct Findings {
    assumed: Remarks,
    skipped: Remarks,
    changed: Remarks,
    questions: Remarks,
}

impl Remarks {
    fn add(&mut self, text: &str, row: Option<usize>) {
        if let Some(&place) = self.places.get(text) {
            self.told[place].1.extend(row);
        } else if self.told.len() < MAX_TOLD {
            self.places.insert(text.into(), self.told.len());
            self.told.push((text.into(), Vec::from_iter(row)));
        } else {
            self.untold += 1;
        }
    }

    fn lines(&self, lead: &str, noun: &str) -> Vec<String> {
        let line = |(text, numbers): &(String, Vec<usize>)| {
            let mut numbers = numbers.clone();
            numbers.sort_unstable();
            numbers.dedup();
            let text = text.replace(is_hidden, " ");
            match numbers.len() {
                0 => format!("{lead}{text}"),
                1 => format!("{lead}{noun} {}: {text}", numbers[0]),
                _ => format!("{lead}{noun}s {}: {text}", runs(&numbers)),
            }
        };
        let more = (self.untold > 0).then(|| format!("{lead}and {} more", self.untold));
        self.told.iter().map(line).chain(more).collect()
    }
}

impl Findings {
    pub fn assume(&mut self, row: Option<usize>, what: &str) {
        self.assumed.add(what, row);
    }

    pub fn skip(&mut self, row: usize, why: &str) {
        self.skipped.add(why, Some(row));
    }

    /// Against the output of an earlier run.
    pub fn change(&mut self, ioa: u32, what: &str) {
        self.changed.add(what, Some(ioa as usize));
    }

    /// The question ends with the flags that answer it.
    pub fn ask(&mut self, row: Option<usize>, question: &str) {
        self.questions.add(question, row);
    }

    pub fn settled(&self) -> Result<(), String> {
        let questions = self.questions.lines("  ", "row");
        match questions.is_empty() {
            true => Ok(()),
            false => Err(format!(
                "nothing is written, because a guess could give wrong values\n{}",
                questions.join("\n")
            )),
        }
    }

    pub fn report(&self) -> Vec<String> {
        [
            self.assumed.lines("assumed: ", "row"),
            self.skipped.lines("skipped: ", "row"),
            self.changed.lines("changed: ", "IOA"),
        ]
        .concat()
    }
}
