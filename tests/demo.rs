//! `gw104 demo`, run as a new user runs it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use tempfile::TempDir;

/// A running demo whose temporary files go to a folder of its own.
struct Demo {
    child: Child,
    temporary: TempDir,
}

impl Demo {
    fn start(args: &[&str]) -> Self {
        let temporary = TempDir::new().unwrap();
        let child = Command::new(env!("CARGO_BIN_EXE_gw104"))
            .arg("demo")
            .args(args)
            .env("TMPDIR", temporary.path())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        Self { child, temporary }
    }

    /// The address that follows `words` in the output.
    fn address_after(&mut self, words: &str) -> String {
        // It reads no further, so that the next call misses nothing.
        let mut lines = BufReader::with_capacity(1, self.child.stdout.as_mut().unwrap()).lines();
        let rest = lines.find_map(|line| Some(line.ok()?.strip_prefix(words)?.to_owned()));
        let rest = rest.unwrap_or_else(|| panic!("no {words:?} in {:?}", self.finish()));
        rest.split(". ").next().unwrap().to_owned()
    }

    fn signal(&self, name: &str) {
        let kill = format!("kill -s {name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    /// The exit status and the rest of the output, once no file is left.
    fn finish(&mut self) -> (Option<i32>, String) {
        let mut output = String::new();
        if let Some(stdout) = &mut self.child.stdout {
            stdout.read_to_string(&mut output).unwrap();
        }
        self.child.stderr.as_mut().unwrap().read_to_string(&mut output).unwrap();
        let status = self.child.wait().unwrap();
        assert_eq!(self.temporary.path().read_dir().unwrap().count(), 0, "{output}");
        (status.code(), output)
    }

    #[track_caller]
    fn expect_end(&mut self, status: i32, words: &str) -> String {
        let (found, output) = self.finish();
        assert_eq!(found, Some(status), "{output}");
        assert!(output.contains(words), "{output}");
        output
    }
}

impl Drop for Demo {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[test]
fn the_demo_shows_an_interrogation_events_and_commands() {
    let output = Demo::start(&[]).expect_end(0, "all went through the gateway");
    let section = |title| output.split("\n\n").find(|text| text.starts_with(title)).unwrap();
    for station in ["feeder-1", "feeder-2", "feeder-3", "gas-meter"] {
        for title in ["Interrogation", "Events", "Commands"] {
            assert!(section(title).contains(station), "{output}");
        }
    }
    assert_eq!(section("Interrogation").matches("breaker closed").count(), 3, "{output}");
    assert_eq!(section("Commands").matches("breaker open").count(), 2, "{output}");
    assert!(section("Commands").contains("valve closed"), "{output}");
}

#[test]
fn with_stay_an_outside_master_reads_the_breaker_that_the_tour_opened() {
    let mut demo = Demo::start(&["--stay", "--listen", "127.0.0.1:0"]);
    let mut master = TcpStream::connect(demo.address_after("Connect your master to ")).unwrap();
    master.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    master.write_all(&[0x68, 4, 0x07, 0, 0, 0]).unwrap();
    master.write_all(&[0x68, 13, 0, 0, 0, 0, 102, 1, 5, 0, 1, 0, 1, 0, 0]).unwrap();
    let answer = loop {
        let mut apci = [0; 6];
        master.read_exact(&mut apci).unwrap();
        let mut asdu = vec![0; usize::from(apci[1]) - 4];
        master.read_exact(&mut asdu).unwrap();
        if asdu.get(2) == Some(&5) {
            break asdu;
        }
    };
    assert_eq!(answer, [3, 1, 5, 0, 1, 0, 1, 0, 0, 1]);
    demo.signal("TERM");
    assert_eq!(demo.finish().0, Some(0));
}

#[test]
fn a_master_that_comes_during_the_tour_ends_only_the_tour() {
    let mut demo = Demo::start(&["--stay", "--listen", "127.0.0.1:0"]);
    let address = demo.address_after("The gateway listens on ");
    demo.address_after("Events, ");
    let mut master = TcpStream::connect(&address).unwrap();
    master.write_all(&[0x68, 4, 0x07, 0, 0, 0]).unwrap();
    demo.address_after("The tour ends here");
    assert_eq!(demo.address_after("Connect your master to "), address);
    demo.signal("TERM");
    assert_eq!(demo.finish().0, Some(0));
}

#[test]
fn sigint_ends_a_staying_demo_with_success() {
    let mut demo = Demo::start(&["--stay", "--listen", "127.0.0.1:0"]);
    demo.address_after("The gateway listens on ");
    demo.signal("INT");
    assert_eq!(demo.finish().0, Some(0));
}

#[test]
fn a_tour_cut_short_is_no_success() {
    let mut demo = Demo::start(&[]);
    demo.address_after("The gateway listens on ");
    demo.signal("TERM");
    demo.expect_end(1, "interrupted");
}

#[test]
fn a_reader_that_leaves_ends_the_demo_with_no_panic() {
    let mut demo = Demo::start(&[]);
    demo.child.stdout = None;
    demo.expect_end(1, "cannot print");
}

#[test]
fn a_chosen_port_that_is_taken_is_named() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    Demo::start(&["--listen", &address]).expect_end(1, &address);
}
