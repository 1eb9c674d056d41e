//! The settings that a reload cannot change.

use super::Config;

impl Config {
    /// Puts back what only a restart can change, and returns the keys that differed.
    pub fn keep_fixed_settings(&mut self, running: &Self) -> Vec<&'static str> {
        let mut differing = Vec::new();
        let mut note = |key, differed: bool| differing.extend(differed.then_some(key));
        note("state_dir", keep(&mut self.state_dir, &running.state_dir));
        note("iec104.listen", keep(&mut self.listen, &running.listen));
        note("iec104.tls.listen", keep(&mut self.tls_listen, &running.tls_listen));
        if self.tls.is_none() && !self.tls_listen.is_empty() {
            self.tls.clone_from(&running.tls);
        }
        note("web.listen", keep(&mut self.web.listen, &running.web.listen));
        // What waits for a master has been cut to this size.
        note("iec104.max_apdu", keep(&mut self.connection.max_apdu, &running.connection.max_apdu));
        self.gateway.max_asdu = running.gateway.max_asdu;
        differing
    }
}

/// Tells whether they differed.
fn keep<T: Clone + PartialEq>(new: &mut T, running: &T) -> bool {
    std::mem::replace(new, running.clone()) != *running
}
