//! The tools of a point test, beside the running gateway.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::support::{BINARY, Config, Gateway, Line, Point, Profile, Site, wait_until};

fn config(site: &Site) -> Config {
    Config::new().line(&site.line).outstation(513, &site.rtu)
}

#[test]
fn an_export_has_what_was_learned_and_loads_back_with_its_names() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    site.exchange_event_and_command();
    site.gateway.reload(&config(&site).with("link_status_ioa: 5000").yaml());
    let export = || site.gateway.run_beside("points --station station-513").output;
    let learned = "\u{FEFF}station,common_address,ioa,name,unit,iec_type,origin,source_ioa
station-513,513,1,,,single (1),learned,1
station-513,513,999,,,double (3),learned,999
station-513,513,1000,,,single-command (45),learned,1000
station-513,513,5000,link_status_ioa,,single (1),made by gw104,
";
    assert_eq!(export(), learned);

    let named = learned.replace(",1,,", ",1,'=Door,");
    let list = site.gateway.state_dir().with_file_name("list.csv");
    fs::write(&list, &named).unwrap();
    site.gateway.reload(&config(&site).with("link_status_ioa: 5000, points: list.csv").yaml());
    assert_eq!(export(), named.replace("learned", "listed"));

    let compare = || site.gateway.run_beside("points --station station-513 --compare list.csv");
    assert!(compare().succeeded);
    fs::write(&list, "source_ioa,source_type,name\n1,double,Door\n2,,Fan\n1000,,Valve\n").unwrap();
    let expected = "source IOA 1 `Door`: listed as double (3), but sent as single (1)
source IOA 2 `Fan`: listed, but not heard
source IOA 999: sent as double (3), but not listed
";
    assert_eq!((compare().succeeded, compare().output.as_str()), (false, expected));
}

#[test]
fn a_test_value_is_audited_and_does_not_outlive_a_crash() {
    let mut site = Site::on(Line::serial(Profile::UNBALANCED));
    let force = |group| {
        site.gateway
            .run_beside(&format!("force --station station-513 --ioa 1 --value off --group {group}"))
    };
    assert!(force("other").errors.contains("there is no group `other`"));
    assert!(force("centre").succeeded);
    site.master.expect("1E 01 03 00 01 02 01 00 00 20 ..");
    assert_eq!(site.master.interrogate(513), [Point::new(1, 1, "20")]);
    site.gateway.expect_log(&["audit", "IOA 1: forced to off SB for 10m, by user"]);
    assert!(site.gateway.run_beside("status").output.contains("it is shown 1 test value"));

    site.gateway.restart();
    site.gateway.master().expect("01 01 03 00 01 02 01 00 00 01");
}

#[test]
fn a_bundle_has_no_argument_or_output_of_a_bearer_command() {
    let bearer = "bearer: {up: [sh, -c, 'echo hunter2; exit 1'], down: [\"true\", hunter2]}";
    let group = format!("name: centre, dial: {{addresses: ['127.0.0.1:9'], {bearer}}}");
    let line = Line::serial(Profile::UNBALANCED);
    let config = Config::new().group(&group).line(&line).outstation(1, &line.outstation(1));
    let yaml = config.yaml() + "# PIN hunter2\n";
    let gateway = Gateway::start(&yaml);
    gateway.expect_log(&["hunter2"]);
    wait_until("the status has it", || {
        gateway.run_beside("status --json").output.contains("hunter2")
    });
    gateway.reload(&(yaml.clone() + "hunter2: 1\nhunter2x: 2\n"));
    gateway.reconfigure(&yaml);
    assert!(gateway.run_beside("bundle --seconds 1 -o b.zip").succeeded);
    assert!(gateway.run_beside("bundle -o b.zip").errors.contains("cannot write b.zip"));

    let file = fs::File::open(gateway.state_dir().with_file_name("b.zip")).unwrap();
    let mut archive = zip::ZipArchive::new(file).unwrap();
    let parts = [
        ("about.txt", "gw104 "),
        ("config.yaml", "- sh"),
        ("status.json", "failed: (removed)"),
        ("log.txt", "failed: (removed)"),
        ("points.csv", "iec_type"),
        ("capture.pcapng", ""),
    ];
    assert_eq!(archive.len(), parts.len());
    for (name, words) in parts {
        let mut content = Vec::new();
        archive.by_name(name).unwrap().read_to_end(&mut content).unwrap();
        let text = String::from_utf8_lossy(&content);
        assert!(text.contains(words) && !text.contains("hunter2"), "{name}: {text}");
    }
}

/// At the terminal of `gw104 point-test`.
struct Engineer {
    tool: Child,
    screen: BufReader<ChildStdout>,
}

impl Engineer {
    fn new(site: &Site, flags: &str) -> Self {
        let arguments =
            "point-test --config gateway.yaml --station station-513 --group centre -o r";
        let mut command = Command::new(BINARY);
        command.args(arguments.split(' ')).args(flags.split_whitespace());
        command.current_dir(site.gateway.state_dir().parent().unwrap());
        let mut tool = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        Self { screen: BufReader::new(tool.stdout.take().unwrap()), tool }
    }

    /// Up to the next question, or the end.
    fn read(&mut self) -> String {
        let mut text = Vec::new();
        self.screen.read_until(b'?', &mut text).unwrap();
        String::from_utf8(text).unwrap()
    }

    fn answer(&mut self, word: &str) -> String {
        writeln!(self.tool.stdin.as_mut().unwrap(), "{word}").unwrap();
        self.read()
    }

    fn skip_to(&mut self, words: &str) {
        let mut text = self.read();
        while !text.contains(words) {
            assert!(text.ends_with('?'), "{text}");
            text = self.answer("s");
        }
    }

    fn interrupt(mut self) {
        kill(Pid::from_raw(self.tool.id() as i32), Signal::SIGINT).unwrap();
        let _keyboard = self.tool.stdin.take();
        assert_eq!(self.tool.wait().unwrap().code(), Some(130));
    }
}

fn record(site: &Site) -> String {
    fs::read_to_string(site.gateway.state_dir().with_file_name("r.csv")).unwrap()
}

#[test]
fn an_interrupted_point_test_leaves_no_test_value() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    let engineer = Engineer::new(&site, "");
    site.master.expect("1E 01 03 00 01 02 01 00 00 ..");
    engineer.interrupt();
    assert_eq!(site.master.interrogate(513), [Point::new(1, 1, "01")]);
}

#[test]
fn a_point_that_comes_during_the_test_is_open_in_its_record() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    let mut engineer = Engineer::new(&site, "");
    engineer.read();
    site.exchange_event_and_command();
    engineer.answer("y");
    assert!(engineer.answer("y").contains("2 passed, 0 failed, 3 open"));
    assert_eq!(engineer.tool.wait().unwrap().code(), Some(3));
}

#[test]
fn a_command_passes_only_in_its_own_type_and_a_live_run_asks_for_it_again() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    site.exchange_event_and_command();
    let mut engineer = Engineer::new(&site, "");
    engineer.skip_to("Dry run.");
    site.master.send("2E 01 06 00 01 02 E8 03 00 02");
    assert!(engineer.answer("y").contains("Not passed: this step is for single-command (45)"));
    site.master.send("2D 01 06 00 01 02 E8 03 00 01");
    assert!(engineer.answer("y").contains("1 passed"));

    assert!(site.gateway.run_beside("dry-run --station station-513 --release").succeeded);
    let mut engineer = Engineer::new(&site, "--live");
    engineer.skip_to("THIS OPERATES");
    assert!(record(&site).contains(",command,open,"));
    site.rtu.answer("2D 01 06 ..", &["2D 01 07 01 E8 03 01"]);
    site.master.send("2D 01 06 00 01 02 E8 03 00 01");
    writeln!(engineer.tool.stdin.as_mut().unwrap(), "y").unwrap();
    let mut lines = engineer.screen.by_ref().lines();
    lines.find(|line| line.as_ref().unwrap().starts_with("Waiting for the last")).unwrap().unwrap();
    // It may yet be terminated negatively.
    engineer.interrupt();
    assert!(record(&site).contains(",command,unacknowledged,"));
}

#[test]
fn a_derived_point_is_asked_for_again_when_its_contacts_are_swapped() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    site.rtu.send("01 01 03 01 02 00 00");
    site.master.expect("01 01 03 00 01 02 02 00 00 00");
    for (off, on) in [(1, 2), (2, 1)] {
        let derived = format!("derived: [{{ioa: 9, off_ioa: {off}, on_ioa: {on}}}]");
        site.gateway.reload(&config(&site).with(&derived).yaml());
        let mut engineer = Engineer::new(&site, "");
        engineer.skip_to("IOA 9");
        engineer.answer("y");
        assert!(engineer.answer("y").contains("2 passed"));
    }
}

#[test]
fn the_record_of_a_station_that_has_never_given_all_its_points_is_not_clean() {
    let line = Line::serial(Profile::UNBALANCED);
    let rtu = line.outstation(1);
    rtu.answer("64 01 06 ..", &["64 01 07 01 00 00 14", "01 01 14 01 01 00 01"]);
    let gateway = Gateway::start(&Config::new().line(&line).outstation(513, &rtu).yaml());
    wait_until("a point has come", || gateway.run_beside("points").output.contains("learned"));
    rtu.set_silent(true);
    gateway.expect_log(&["offline"]);
    assert!(gateway.run_beside("points").errors.contains("has not given all its points"));
    let test = gateway.run_beside("point-test --station station-513 --group centre -o r");
    assert!(test.output.contains("0 passed, 0 failed, 3 open"), "{}", test.output);
}

#[test]
fn a_listed_object_that_shows_its_type_in_its_step_gets_no_second_one() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    site.gateway.reload(&config(&site).with("points: [{ioa: 700, name: Meter}]").yaml());
    let mut engineer = Engineer::new(&site, "");
    engineer.skip_to("IOA 700");
    engineer.answer("w");
    site.rtu.send("0F 01 03 01 BC 02 05 00 00 00 01");
    assert!(engineer.answer("y").contains("1 passed, 0 failed, 2 open"));
}

#[test]
fn a_dry_run_passes_to_the_stations_that_get_its_addresses_and_to_no_other() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    let [second, third] = [2, 3].map(|link| site.line.outstation(link));
    let rehearsing = || {
        let status = site.gateway.run_beside("status").output;
        status.matches("it is in a dry run").count()
    };
    site.gateway.reload(&config(&site).outstation(514, &second).outstation(515, &third).yaml());
    assert!(site.gateway.run_beside("dry-run --station station-513").succeeded);
    // The second station moves in beside it, and the third to the second's address.
    let yaml = config(&site).with("ioa_range: 1-999").outstation(514, &second);
    let yaml = yaml.with("ioa_range: 1000-1999").outstation(515, &third).yaml();
    let yaml = yaml.replace("common_address: 514", "common_address: 513");
    site.gateway.reload(&yaml.replace("common_address: 515", "common_address: 514"));
    site.gateway.expect_log(&["station-514: it takes over the dry run of station-513"]);
    assert_eq!(rehearsing(), 2);
}

#[test]
fn a_listed_object_that_turns_out_to_be_a_single_point_has_both_its_steps_open() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    site.gateway.reload(&config(&site).with("points: [{ioa: 700, name: Alarm}]").yaml());
    let mut engineer = Engineer::new(&site, "");
    engineer.skip_to("IOA 700");
    engineer.answer("w");
    site.rtu.send("01 01 03 01 BC 02 01");
    assert!(engineer.answer("y").contains("1 passed, 0 failed, 4 open"));
}

#[test]
fn what_a_reload_changes_during_the_test_is_open_in_its_record() {
    for is_moved in [false, true] {
        let site = Site::on(Line::serial(Profile::UNBALANCED));
        let mut engineer = Engineer::new(&site, "");
        engineer.read();
        engineer.answer("y");
        site.gateway.reload(&match is_moved {
            true => config(&site).yaml().replace("common_address: 513", "common_address: 20"),
            false => {
                config(&site).with("points: [{ioa: 1, source_type: single, invert: true}]").yaml()
            }
        });
        assert!(engineer.answer("q").contains("0 passed, 0 failed"));
    }
}

#[test]
fn a_dry_run_does_not_pass_a_command_that_has_failed_live() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    site.exchange_event_and_command();
    let mut engineer = Engineer::new(&site, "--live");
    engineer.skip_to("THIS OPERATES");
    engineer.answer("n it did not move");
    engineer.tool.wait().unwrap();
    let mut engineer = Engineer::new(&site, "--live");
    engineer.skip_to("THIS OPERATES");
    engineer.answer("s a fitter comes");
    engineer.tool.wait().unwrap();
    let mut engineer = Engineer::new(&site, "");
    engineer.skip_to("only a run with --live");
    assert!(record(&site).contains("failed live. a fitter comes"));
}

#[test]
fn a_live_failure_stays_with_a_command_whose_type_is_learned_since() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    site.gateway.reload(&config(&site).with("points: [{ioa: 1000, name: Breaker}]").yaml());
    let mut engineer = Engineer::new(&site, "--live");
    engineer.skip_to("THIS OPERATES");
    site.exchange_event_and_command();
    engineer.answer("n another one moved");
    engineer.tool.wait().unwrap();
    Engineer::new(&site, "").skip_to("only a run with --live");
    assert!(record(&site).contains("single-command (45),command,failed"));
}

#[test]
fn a_test_value_ends_though_a_reload_has_renamed_its_group() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    let mut engineer = Engineer::new(&site, "");
    engineer.read();
    site.gateway.reload(&config(&site).yaml().replace("name: centre", "name: renamed"));
    engineer.answer("q");
    assert_eq!(site.master.interrogate(513), [Point::new(1, 1, "01")]);
}

#[test]
fn a_dry_run_stays_with_its_address_through_a_restart_and_a_vacancy() {
    let mut site = Site::on(Line::serial(Profile::UNBALANCED));
    let [second, third] = [2, 3].map(|link| site.line.outstation(link));
    let both = config(&site).outstation(514, &second).yaml();
    site.gateway.reload(&both);
    assert!(site.gateway.run_beside("dry-run --station station-513").succeeded);
    site.gateway.terminate();
    let swapped =
        both.replace("address: 513", "address: first").replace("address: 514", "address: 513");
    site.gateway.reconfigure(&swapped.replace("address: first", "address: 514"));
    site.gateway.restart();
    site.gateway.expect_log(&["station-514: it takes over the dry run of station-513"]);

    let only_third = Config::new().line(&site.line).outstation(515, &third).yaml();
    site.gateway.reload(&only_third);
    site.gateway.reload(&only_third.replace("common_address: 515", "common_address: 513"));
    site.gateway.expect_log(&["station-515: it takes over the dry run of station-514"]);
    assert!(site.gateway.run_beside("dry-run --station station-515 --release").succeeded);
    site.gateway.reload(&only_third.replace("common_address: 515", "common_address: 513"));
    assert!(!site.gateway.run_beside("status").output.contains("dry run"));
}
