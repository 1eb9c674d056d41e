//! The tools of a point test, beside the running gateway.

use std::fs;
use std::io::Read;
use std::process::{Command, Stdio};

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

#[test]
fn an_interrupted_point_test_leaves_no_test_value() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    let arguments = "point-test --config gateway.yaml --station station-513 --group centre -o r";
    let mut command = Command::new(BINARY);
    command.args(arguments.split(' ')).current_dir(site.gateway.state_dir().parent().unwrap());
    let mut tool = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    let _keyboard = tool.stdin.take();
    site.master.expect("1E 01 03 00 01 02 01 00 00 ..");
    kill(Pid::from_raw(tool.id() as i32), Signal::SIGINT).unwrap();
    assert_eq!(tool.wait().unwrap().code(), Some(130));
    assert_eq!(site.master.interrogate(513), [Point::new(1, 1, "01")]);
}
