//! The record as a page to print and sign.

use quick_xml::escape::escape;

use super::record::{Entry, Verdict, caveat, summary};
use crate::engine::Overview;

const STYLE: &str = "
@page { size: A4 landscape; margin: 14mm; }
body { font: 10pt/1.35 system-ui, sans-serif; }
table { width: 100%; border-collapse: collapse; }
th, td { padding: 2pt 6pt 2pt 0; border-bottom: 1px solid #bbb; text-align: left; vertical-align: baseline; }
td { overflow-wrap: break-word; max-width: 22em; }
tr { break-inside: avoid; }
tr.unfinished { font-weight: bold; }
.signatures { display: flex; gap: 20mm; margin-top: 22mm; break-inside: avoid; }
.signatures p { flex: 1; border-top: 1px solid; }
";

fn row(entry: &Entry) -> String {
    let time = |time: &str| time.replace('T', " ").replace('Z', "");
    let cells = [
        entry.ioa.to_string(),
        entry.name.clone(),
        entry.iec_type.clone(),
        entry.step.clone(),
        entry.result.word(),
        entry.sent.clone(),
        time(&entry.sent_at),
        time(&entry.acknowledged_at),
        entry.tester.clone(),
        entry.remark.clone(),
    ];
    let class = if entry.result.is_settled() { "passed" } else { "unfinished" };
    let cells: String = cells.iter().map(|cell| format!("<td>{}</td>", escape(cell))).collect();
    format!("<tr class=\"{class}\">{cells}</tr>\n")
}

fn table<'a>(title: &str, entries: impl Iterator<Item = &'a Entry>) -> String {
    let headings = [
        "IOA",
        "Name",
        "Type",
        "Step",
        "Result",
        "Sent",
        "Sent at",
        "Acknowledged at",
        "Tester",
        "Remark",
    ];
    let headings = headings.map(|heading| format!("<th>{heading}</th>")).concat();
    match String::from_iter(entries.map(row)) {
        rows if rows.is_empty() => format!("<h2>{title}</h2>\n<p>None.</p>\n"),
        rows => format!(
            "<h2>{title}</h2>\n<table><thead><tr>{headings}</tr></thead><tbody>\n{rows}</tbody></table>\n"
        ),
    }
}

pub fn to_html(entries: &[Entry], gateway: &Overview, (station, group): (&str, &str)) -> String {
    let place = if gateway.site.is_empty() {
        station.into()
    } else {
        format!("{}, {station}", gateway.site)
    };
    let (place, group, version) = (escape(&place), escape(group), escape(&gateway.version));
    let address = entries
        .iter()
        .find(|it| it.result != Verdict::Obsolete)
        .map_or(0, |entry| entry.common_address);
    let (summary, caveat) = (summary(entries), caveat(entries));
    let open = table("Failed or still open", entries.iter().filter(|it| !it.result.is_settled()));
    let mut obsolete = entries.iter().filter(|it| it.result == Verdict::Obsolete).peekable();
    let obsolete = obsolete.peek().is_some().then(|| table("Points that are gone", obsolete));
    let obsolete = obsolete.unwrap_or_default();
    let passed = table("Passed", entries.iter().filter(|it| it.result == Verdict::Passed));
    format!(
        r#"<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>Point test: {place}</title><style>{STYLE}</style></head><body>
<h1>Point test: {place}</h1>
<p>Common address {address}, to the group {group}, through gw104 {version}. <strong>{summary}.</strong>{caveat}</p>
<p>Times are in UTC. A value with SB was forced in the gateway, and a command with "test" was answered in
a dry run: those steps do not test the wiring in the field.</p>
{open}{passed}{obsolete}<div class="signatures"><p>On site: name, date, signature</p><p>Control centre: name, date, signature</p></div>
</body></html>
"#
    )
}
