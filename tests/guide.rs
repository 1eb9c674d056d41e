//! Runs the commands of the commissioning guide, and answers as the engineer.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

const BINARY: &str = env!("CARGO_BIN_EXE_gw104");
/// A busy machine needs longer than the guide's pauses, so each waits for what it stands for.
const PRELUDE: &str = r#"set -e
await() { for _ in $(seq 300); do eval "$1" && return; command sleep 0.1; done; echo "never: $1" >&2; false; }
sleep() {
    case $((++pauses)) in
    1) await 'grep -q Ctrl-C site.log' ;;
    2) await '[ "$(gw104 points --config gw.yaml | grep -c -e single -e double -e float)" -ge 24 ]' ;;
    3) await 'gw104 status --config gw.yaml | grep -q "All is well"' ;;
    4) await 'grep -q reloaded: gateway.log' ;;
    esac
}
"#;
/// After the guide's first test, which this engineer breaks off.
const RESUME: &str = "[ $? = 3 ]; cp test-1.html unfinished.html";

/// It leads a process group, which ends with it.
struct Shell(Child);

impl Drop for Shell {
    fn drop(&mut self) {
        _ = killpg(Pid::from_raw(self.0.id() as i32), Signal::SIGKILL);
        _ = self.0.wait();
    }
}

fn bash(script: &str, folder: &Path) -> Command {
    let path = format!(
        "{}:{}",
        Path::new(BINARY).parent().unwrap().display(),
        std::env::var("PATH").unwrap()
    );
    let mut command = Command::new("bash");
    command.args(["-c", script]).env("PATH", path).current_dir(folder);
    command
}

/// The blocks of the first terminal as one script, and the commands of the second.
fn commands() -> (String, Vec<String>) {
    let free = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let guide = include_str!("../docs/guides/commissioning.md")
        .replace("127.0.0.1:2404", &free.to_string())
        .replace("127.0.0.1:8104", "127.0.0.1:0")
        .replace("--practice . &", "--practice . > site.log &")
        .replace("<<'END'", "<<END")
        .replace("127.0.0.1:5020", "$(grep -o '127[0-9.:]*' site.log)");
    let blocks = guide.split("```sh\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    let (second, first): (Vec<_>, Vec<_>) =
        blocks.partition(|block| block.contains(" command double "));

    let twice = |block: &&str| match block.contains("--output test-1 ") {
        true => format!("{} || {{ {RESUME}; }}\n{block}", block.trim()),
        false => block.to_string(),
    };
    (first.iter().map(twice).collect(), second[0].lines().map(String::from).collect())
}

#[test]
fn the_guide_leads_from_nothing_to_finished_reports() {
    let (folder, (script, commands)) = (tempfile::tempdir().unwrap(), commands());
    let practice = folder.path().join("practice");
    let mut shell = bash(&format!("{PRELUDE}{script}echo 'The end?'"), folder.path());
    let mut shell =
        Shell(shell.stdin(Stdio::piped()).stdout(Stdio::piped()).process_group(0).spawn().unwrap());
    let (mut keyboard, screen) = (shell.0.stdin.take().unwrap(), shell.0.stdout.take().unwrap());

    let (mut first_answers, mut commands) = (["y", "n <b>=dark", "q"].into_iter(), commands.iter());
    let mut has_ended = false;
    for question in BufReader::new(screen).split(b'?') {
        let question = String::from_utf8(question.unwrap()).unwrap();
        println!("{question}?");
        assert!(!question.contains("Not passed"));
        has_ended = question.ends_with("The end");
        if has_ended {
            break;
        } else if question.contains("Dry run.") {
            assert!(bash(commands.next().unwrap(), &practice).status().unwrap().success());
        }
        _ = writeln!(keyboard, "{}", first_answers.next().unwrap_or("y"));
    }
    assert!(has_ended && commands.next().is_none());

    let read = |name: &str| fs::read_to_string(practice.join(name)).unwrap();
    let unfinished = read("unfinished.html");
    assert!(
        unfinished.contains("1 passed, 1 failed, 11 open") && unfinished.contains("&lt;b&gt;=dark")
    );
    for (name, steps) in [("1", 13), ("2", 12), ("3", 12), ("meter", 4)] {
        assert!(
            read(&format!("test-{name}.html"))
                .contains(&format!("{steps} passed, 0 failed, 0 open"))
        );
        assert_eq!(read(&format!("test-{name}.csv")).matches(",passed,").count(), steps);
    }
    assert!(read("signal-list.csv").contains("station-1,1,1,Breaker,"));
    assert!(read("centre.log").contains("12.5 SB") && !read("gateway.log").contains("sending"));
    assert!(read("test-1.csv").contains("double-command (46)"));
    assert!(practice.join("handover.zip").exists());
}
