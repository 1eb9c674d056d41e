use std::io::{Cursor, Write};

use zip::write::SimpleFileOptions;

use super::lists::{device, noticed, read, read_as, refused};

/// Styles 1 to 3 are a date, `00000` and a percentage.
const STYLES: &str = r#"<styleSheet><numFmts><numFmt numFmtId="164" formatCode="00000"/></numFmts>
    <cellXfs><xf/><xf numFmtId="16"/><xf numFmtId="164"/><xf numFmtId="9"/></cellXfs></styleSheet>"#;
const HEADINGS: &str =
    r#"<row><c t="s"><v>0</v></c><c t="s"><v>1</v></c><c t="s"><v>2</v></c></row>"#;
const STRINGS: &str = "<si><t>ioa</t></si><si><r><t>ty</t></r><r><t>pe</t></r></si>\
                       <si><t>reference</t><rPh><t>hint</t></rPh></si>";
const ONE: &str = "<c><v>1</v></c>";

fn zipped(parts: &[(String, String)]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let options = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    for (name, content) in parts {
        zip.start_file(name.as_str(), options).unwrap();
        zip.write_all(content.as_bytes()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// The sheets are called S0, S1 and so on, and each starts with the headings.
fn workbook(sheets: &[&str], more_strings: &str) -> Vec<u8> {
    let link =
        |id: &str, kind| format!(r#"<Relationship Id="{id}" Type="/{kind}" Target="{id}"/>"#);
    let mut links = link("strings", "sharedStrings") + &link("styles", "styles");
    let (mut names, mut parts) = (String::new(), Vec::new());
    for (n, rows) in sheets.iter().enumerate() {
        links += &link(&format!("s{n}"), "worksheet");
        names += &format!(r#"<sheet name="S{n}" r:id="s{n}"/>"#);
        parts.push((format!("xl/s{n}"), format!("<worksheet>{HEADINGS}{rows}</worksheet>")));
    }
    parts.extend([
        ("xl/workbook.xml".into(), names),
        ("xl/_rels/workbook.xml.rels".into(), links),
        ("xl/strings".into(), format!("<sst>{STRINGS}{more_strings}</sst>")),
        ("xl/styles".into(), STYLES.into()),
    ]);
    zipped(&parts)
}

fn row(ioa: &str) -> String {
    format!("<row>{ioa}{ONE}<c><v>10001</v></c></row>")
}

#[test]
fn the_sample_workbook_is_found_behind_its_cover_sheet() {
    let columns = "list, columns: {ioa: IEC address, name: Signal, address: Register}";
    let points = read_as(include_bytes!("../../../config/regulator.xlsx"), columns);
    let point = &points[1];
    assert_eq!(points.len(), 5);
    assert_eq!((point.ioa.0, &*point.unit, point.address, point.scale), (101, "°C", 10, 0.1));
}

#[test]
fn a_formula_gives_its_stored_result() {
    let rows = row("<c><f>0.1*30</f><v>3.0000000000000004</v></c>");
    assert_eq!(read(workbook(&[&rows], ""))[0].ioa.0, 3);
}

#[test]
fn cells_without_a_plain_value_are_refused() {
    for (cell, cause) in [
        ("<c><f>A1+1</f><v/></c>", "the formula has no stored result"),
        (r#"<c t="e"><v>#REF!</v></c>"#, "the cell holds an error"),
        (r#"<c s="1"><v>37653</v></c>"#, "the spreadsheet made a date"),
        (r#"<c s="3"><v>1</v></c>"#, "the cell is a percentage"),
    ] {
        let expected = format!("sheet `S0`, row 2, column A `ioa`: {cause}");
        refused(workbook(&[&row(cell)], ""), &expected);
    }
}

#[test]
fn a_reference_has_the_zeros_that_its_format_shows() {
    let list =
        |style| workbook(&[&format!("<row>{ONE}{ONE}<c s='{style}'><v>7</v></c></row>")], "");
    assert_eq!(read(list(2)), read("ioa,type,table,address\n1,1,coil,6"));
    refused(list(0), "may have lost its zeros");
}

#[test]
fn a_merged_cell_holds_downwards_but_not_sideways() {
    let rows = format!("{}<row><c><v>2</v></c><c/><c><v>10002</v></c></row>", row(ONE));
    let merged = workbook(&[&format!("{rows}<mergeCell ref='B2:B3'/>")], "");
    assert_eq!(read(merged), read("ioa,type,reference\n1,1,10001\n2,1,10002"));
    refused(workbook(&[&format!("{}<mergeCell ref='A2:B2'/>", row(ONE))], ""), "unmerge it");
}

#[test]
fn hidden_rows_are_read_and_told() {
    let rows = row(ONE).replace("<row>", "<row hidden='1'>");
    noticed(workbook(&[&rows], ""), "hidden rows, read like the others: 2");
}

#[test]
fn one_of_several_sheets_must_be_chosen() {
    let list = workbook(&[&row(ONE), &row("<c><v>2</v></c>")], "");
    refused(&list, "set `sheet` to S0 or S1");
    assert_eq!(read_as(&list, "list, sheet: s1")[0].ioa.0, 2);
    assert!(device(&list, "{file: list, sheet: S2}").unwrap_err().contains("no sheet `S2`"));
}

#[test]
fn a_stray_far_cell_is_passed_over() {
    let rows = format!("{}<row r='1048576'><c r='XFD1048576'><v>1</v></c></row>", row(ONE));
    assert_eq!(read(workbook(&[&rows], "")).len(), 1);
}

#[test]
fn workbooks_that_unpack_hugely_are_refused() {
    let string = format!("<si><t>{}</t></si>", "x".repeat(2 << 20));
    refused(workbook(&[&row(ONE)], &string), "an oversized text");
    refused(workbook(&[&"<a>".repeat(100)], ""), "an oversized text or element");
    let mut list = workbook(&[&row(ONE)], "");
    let entry = list.windows(4).position(|mark| mark == b"PK\x01\x02").unwrap();
    list[entry + 24..entry + 28].copy_from_slice(&(1_u32 << 30).to_le_bytes());
    refused(list, "256 MiB once unpacked");
}

#[test]
fn another_kind_of_archive_is_refused() {
    refused(zipped(&[("content.xml".into(), String::new())]), "perhaps .ods");
}
