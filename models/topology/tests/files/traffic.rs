//! A traffic file means the same however it is saved, or is refused with its line and cause.

use nodewarp_topology::{Rate, Traffic, read_traffic};

fn read(text: &str) -> Result<Traffic, String> {
    let is_node = |name: &str| ["a", "b", "c", "0", "1", "2"].contains(&name);
    read_traffic("x".as_ref(), text, &is_node)
}

/// As in `a-b 0.5, b-c 2G`.
fn spell(text: &str) -> String {
    let traffic = read(text).unwrap_or_else(|error| panic!("{text}\n{error}"));
    let demands = traffic.demands.iter().map(|demand| match demand.rate {
        Rate::Packets(packets) => format!("{} {packets}", demand.ends.join("-")),
        Rate::Gbps(gbps) => format!("{} {gbps}G", demand.ends.join("-")),
    });
    Vec::from_iter(demands).join(", ")
}

#[test]
fn order_further_columns_titles_and_decimal_commas_change_nothing() {
    let tables = [
        "a b 0.5\nb c 2.5Gbps",
        "Source Destination Rate\na b 0.5\nb c 2.5Gbps",
        "dst src rate\nb a 0.5\nc b 2.5Gbps",
        "rate to from\n0.5 b a\n2.5Gbps c b",
        "# to from rate\nb a 0.5\nc b 2.5Gbps",
        "# source destination packets\na b 0.5\nb c 2.5Gbps",
        "id src_node dst_node class rate note\n7 a b 3 0.5 x\n8 b c 4 2.5Gbps y",
        "src dst rate\na b 0.5\nsrc dst rate\nb c 2.5Gbps",
    ];
    for table in tables {
        for separator in [" ", "  ", "\t", "\t\t", ",", ", ", ";"] {
            for title in ["", "Plan\n\n", "Traffic from Oslo to Rome, 2024\n"] {
                let table = table
                    .replace(' ', separator)
                    .replace(&format!("#{separator}"), "# ");
                let commas = match separator.contains(',') {
                    true => table
                        .replace("0.5", "\"0,5\"")
                        .replace("2.5Gbps", "\"2,5Gbps\""),
                    false => table.replace('.', ","),
                };
                for text in [table, commas].map(|table| format!("{title}{table}")) {
                    assert_eq!(spell(&text), "a-b 0.5, b-c 2.5G", "{text}");
                }
            }
        }
    }
    let notes = read("Plan\nsrc,dst,rate,class\na,b,1,2").unwrap().notes;
    assert!(
        notes[0].ends_with("the title on line 1, the column `class`"),
        "{notes:?}"
    );
}

#[test]
fn a_header_may_give_the_unit() {
    for (text, demands) in [
        ("src,dst,Rate (Mbps)\na,b,500\nb,c,0", "a-b 0.5G, b-c 0G"),
        ("src,dst,bandwidth\na,b,2", "a-b 2G"),
        ("src,dst,Mbps\na,b,2", "a-b 0.002G"),
        (
            "src dst demand_kbps\na b 2\nb c 3 Gbps",
            "a-b 0.000002G, b-c 3G",
        ),
        ("left,right,rate\na,b,2", "a-b 2"),
        ("a;b;1.250", "a-b 1.25"),
    ] {
        assert_eq!(spell(text), demands, "{text}");
    }
}

#[test]
fn sndlibs_demands_are_read_in_both_forms() {
    let native = include_str!("../samples/demands.sndlib.txt");
    assert_eq!(spell(native), "Ash-Elm 0.9G");
    assert_eq!(spell(&native.replace(") 1 900", ") 2 900")), "Ash-Elm 1.8G");
    assert_eq!(spell(&native.replace("MBIT", "GBIT")), "Ash-Elm 900G");
    assert!(read(native).unwrap().notes.is_empty());
    let unitless = native.replace("unit = MBITPERSEC", "");
    assert_eq!(spell(&unitless), "Ash-Elm 0.9G");
    assert!(read(&unitless).unwrap().notes[0].contains("as Mbit/s"));

    let demands = "<demands>\
        <demand id='x'><source>A</source><target>B</target><demandValue> 900.0 </demandValue></demand>\
        <demand id='y'><source>B</source><target>A</target><routingUnit>4</routingUnit>\
        <demandValue>0.5</demandValue></demand></demands></network>";
    let xml = include_str!("../samples/sndlib.xml").replace("</network>", demands);
    assert_eq!(spell(&xml), "A-B 0.9G, B-A 0.002G");
}

#[test]
fn what_is_wrong_ambiguous_or_foreign_is_refused() {
    #[rustfmt::skip]
    let faults = [
        ("2\n0 1 3 100 5000000 2.0\n1 0 3 100 5000000 2.0", 1, "this is HPCC's list of flows"),
        ("1\n7 8 3 5000000 2.0", 1, "this is HPCC's list of flows"),
        ("Nodes 4\nConnections 2\n0->3 start 0 size 90000\n1->3 start 0 size 90000", 1, "this is htsim's"),
        ("0->3 id 1 trigger 1 size 90000", 1, "this is htsim's"),
        ("{\"flows\": []}", 1, "this is JSON"),
        ("<?xml version='1.0'?><graphml/>", 1, "this is GraphML"),
        ("a b 1,250", 1, "ambiguous"),
        ("src;dst;rate_mbps\na;b;1.250", 2, "ambiguous"),
        ("a b\nb c 1", 1, "a source, a destination and a rate"),
        ("a b fast\nb c 1", 1, "not a number"),
        ("a b 1e999", 1, "not a number"),
        ("a b 1MB/s", 1, "unknown unit"),
        ("a b 1 2", 1, "the line has more"),
        ("src,dst,rate,note\na,b,1,000", 2, "the line has more"),
        ("src,dst,rate\na,b,", 2, "a source, a destination and a rate"),
        ("src,dst,demand\na,b,1", 2, "has no unit"),
        ("src,dst,rate_pps\na,b,1", 2, "has no unit"),
        ("src,dst,size,start\na,b,1,2", 1, "no column for the rate"),
        ("dst,other,rate\na,b,1", 1, "no column for the source"),
        ("src,dst,rate,bw\na,b,1,2", 1, "two columns give the rate"),
        ("nach;von;Menge\na;b;1", 1, "not a number"),
        ("a,b,1\nsrc,dst,rate\nb,c,1", 2, "not a number"),
        ("NODES (\na\n)", 1, "has no demands"),
        ("NODES (\n)\nDEMANDS (\nD ( a b ) 1 -2 UNLIMITED\n)", 4, "zero or more"),
        ("NODES (\n)\nDEMANDS (\nD ( a b ) 1 2 UNLIMITED", 4, "cut short"),
        ("META (\nunit = ERLANG\n)\nDEMANDS (\nD ( a b ) 1 2 UNLIMITED\n)", 5, "`ERLANG`"),
    ];
    for (text, line, cause) in faults {
        let error = read(text).expect_err(text);
        let is_right = error.starts_with(&format!("x:{line}: ")) && error.contains(cause);
        assert!(is_right, "{text}\n{error}");
    }
}
