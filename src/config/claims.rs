//! Names and addresses that only one thing may have.

use std::collections::HashMap;
use std::hash::Hash;

use super::section::{Key, Section};

/// The owner of each value, as a message names it.
pub struct Claims<T>(HashMap<T, String>);

impl<T> Default for Claims<T> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

impl<T: Eq + Hash> Claims<T> {
    /// Gives `value` to `section`, or returns the owner that it already has.
    pub fn take(&mut self, value: T, section: &Section<'_>, line: usize) -> Option<String> {
        let owner = self.0.get(&value).cloned();
        self.0.entry(value).or_insert_with(|| format!("{} at line {line}", section.place()));
        owner
    }

    /// Gives `value` to `section`, or reports at `key` that it is taken.
    pub fn unique(&mut self, value: T, section: &mut Section<'_>, key: Key) {
        if section.trusts(&[key])
            && let Some(owner) = self.take(value, section, section.line_of(key))
        {
            section
                .reject(key, format!("`{key}` is the same as that of {owner}; give each its own"));
        }
    }
}
