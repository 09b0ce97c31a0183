//! An edge list means the same however it is saved, or is refused with file, line and cause.

use nodewarp_testbed::{Finished, Launch, assert_agrees};

use crate::NODEWARP;
use crate::saved_as::{Folder, encodings};

const PLAIN: &str = "a b 1.5 10\nb c 2 2.5\nc d 0.25 40\n";

fn run(contents: impl AsRef<[u8]>) -> Finished {
    let folder = Folder::new();
    let file = folder.save("links.txt", contents);
    Launch::Threads(1).run(
        NODEWARP,
        &format!("network --topology={file} --packets=20 --json"),
    )
}

#[track_caller]
fn assert_all_mean(plain: &str, spellings: &[impl AsRef<[u8]>]) {
    let expected = run(plain).expect(0).json();
    for contents in spellings {
        println!("{:?}", String::from_utf8_lossy(contents.as_ref()));
        assert_agrees(&run(contents).expect(0).json(), &expected);
    }
}

#[test]
fn encodings_and_line_ends_change_nothing() {
    assert_all_mean(PLAIN, &encodings(PLAIN));
}

#[test]
fn compressed_files_are_read_and_archives_are_refused_by_name() {
    let packed = |name| {
        format!(
            "{}/topology/tests/packed/{name}",
            env!("CARGO_MANIFEST_DIR")
        )
    };
    let bytes = |name| std::fs::read(packed(name)).unwrap();
    assert_all_mean(
        PLAIN,
        &["links.txt.gz", "links.txt.bz2", "links.txt.xz"].map(bytes),
    );
    assert_eq!(
        run(bytes("nul.brite")).expect(0).json()["results"]["links"],
        2
    );

    let [links, traffic, hosts] = ["links.txt.gz", "traffic.txt.xz", "hosts.txt.bz2"].map(packed);
    let args =
        format!("network --topology={links} --traffic={traffic} --hosts={hosts} --packets=5");
    let found = Launch::Threads(2).summary(NODEWARP, &args)["results"].take();
    assert_eq!([&found["hosts"], &found["delivered"]], [2, 5]);

    for (contents, kind) in [
        (&bytes("links.tar.gz")[..], "a tar archive"),
        (b"PK\x03\x04", "a zip archive"),
        (b"\x28\xb5\x2f\xfd", "compressed with zstd"),
        (b"7z\xbc\xaf", "a 7z archive"),
    ] {
        run(contents).expect_error(2, &["links.txt: this is ", kind]);
    }
}

#[test]
fn a_restart_needs_the_same_text_in_the_same_format_under_any_name() {
    let folder = Folder::new();
    let run = |name, more: &str| {
        let file = folder.save(
            name,
            "Oslo,+Norway1 Rome,+Italy2 3\nRome,+Italy2 Oslo,+Norway1 3\n",
        );
        Launch::Threads(1).run(
            NODEWARP,
            &format!("network --topology={file} --json {more}"),
        )
    };
    let saved = folder.path("saved");
    run(
        "weights.intra",
        &format!("--end=100us --checkpoint={saved}"),
    )
    .expect(0);
    let restart = format!("--end=200us --restart={saved}");
    let formats = "--format=rocketfuel-weights, and this run has --format=rocketfuel";
    run("as1.intra", &restart).expect_error(2, &[formats]);
    let straight = run("weights.intra", "--end=200us").expect(0).json();
    for (name, format) in [
        ("old-weights", ""),
        ("as1.intra", "--format=rocketfuel-weights"),
    ] {
        assert_agrees(
            &run(name, &format!("{restart} {format}")).expect(0).json(),
            &straight,
        );
    }
}

#[test]
fn separators_decimal_commas_titles_and_headers_change_nothing() {
    let mut spellings = Vec::new();
    for separator in [" ", "   ", "\t", "\t\t", ",", ", ", ";"] {
        for above in ["", "Test network\n\n", "Links from Oslo to Rome, 2024\n"] {
            for header in ["", "Source TARGET Delay bandwidth\n"] {
                let table = format!("{header}{PLAIN}").replace(' ', separator);
                spellings.push(format!("{above}{table}"));
                if !separator.contains(',') {
                    spellings.push(format!("{above}{}", table.replace('.', ",")));
                }
            }
        }
    }
    assert_all_mean(PLAIN, &spellings);
}

#[test]
fn quotes_comments_units_and_order_change_nothing() {
    let spellings = [
        "# links\n\na b 1.5 10 # fast, new\n  b\tc\t2\t2.5\n\nc d 0.25 40",
        "sep=,\nLinks,,,\n\"a\",\"b\",\"1,5\",10,\n,,,\nb,c,2,\"2,5\"\nc,d,\"0,25\",40\n",
        "d c 250ns 40Gbps\nb a 1.5us 10\nc b 0.002ms 2500Mbit/s\na b 1.5 10\n",
        "Bandwidth (Mbps);to;from;delay_ns;notes\n10000;b;a;1500;x\n2500;c;b;2000\n40000;d;c;250\n",
        "left right delay [ns] bw\na b 1500 10\nb c 2000 2.5\nc d 250 40\n",
        "from,to,cost,delay,speed\na,b,7,1.5,10\nb,c,8,2,2.5\nc,d,9,0.25,40\n",
        "a;b;1,500;10\nb;c;2;2,5\nc;d;0,25;40\n",
    ];
    assert_all_mean(PLAIN, &spellings);
}

#[test]
fn missing_numbers_are_those_of_the_options() {
    let spellings = [
        "a b\nb c 3\nc d 1 5",
        "a,b,,\nb,c,3,\nc,d,,5",
        "a\tb\t1\t10\nb\tc\t3\nc\td\t\t5",
    ];
    assert_all_mean("a b 1 10\nb c 3 10\nc d 1 5", &spellings);
}

#[test]
fn names_may_hold_spaces_and_accents() {
    let spellings = [
        "New York,São Paulo,2",
        "New York\tSão Paulo\t2",
        "\"New York\" \"São Paulo\" 2",
    ];
    assert_all_mean("New York;São Paulo;2", &spellings);
}

#[test]
fn what_is_wrong_or_ambiguous_is_refused_with_its_line() {
    for (contents, line, cause) in [
        ("a b\nb c\n\nx y\n", 4, "`x` is unreachable"),
        ("x y 1\na b 1\nb c 1\n", 1, "`x` is unreachable"),
        ("a b 1\nb c -2\n", 2, "negative"),
        ("a b 1 0\n", 1, "bandwidth `0`"),
        ("a b 1e999\n", 1, "is not from"),
        ("a b 1\nb c NaN\n", 2, "not a number"),
        ("a b fast\nb c 1\n", 1, "not a number"),
        ("a b 1,000\n", 1, "ambiguous"),
        ("a;b;2,5\nb;c;1.000\n", 2, "ambiguous"),
        ("a,b,1,000\n", 1, "comma in it"),
        ("a,b,1,5,10\n", 1, "more than 4 columns"),
        ("a b 1 10MB/s\n", 1, "unknown unit"),
        ("a\tb\t\t10\n", 1, "delay or a bandwidth"),
        ("a b 1\nb,c,1\nc,d,1\n", 1, "two node names"),
        ("a b\t5\nb c\t5\n", 1, "one kind of separator"),
        ("a b\nc\n", 2, "two node names"),
        ("a b\nB c\n", 2, "another spelling"),
        ("a b\na b.\n", 2, "another spelling"),
        ("a \u{e9}\na e\u{301}\n", 2, "another spelling"),
        ("a\tb\t#DIV/0!\t5\n", 1, "not a number"),
        ("a,b\n#REF!,b\n", 2, "not a node name"),
        ("a b 1\nb a 2\n", 2, "other values on line 1"),
        ("a b\nb \"c\n", 2, "quote"),
        ("from,to,dealy\na,b,1\n", 1, "`dealy` is not known"),
        ("von;nach;Bandbreite\na;b;1\n", 1, "not a number"),
        ("a,b,1\nfrom,to,delay\nb,c,1\n", 1, "header is on line 2"),
        ("source target\ntarget x\n", 1, "a header or a link"),
        ("Figure 2\n1 2\n2 3\n", 1, "a title or a link"),
        ("Network A\nA B 1\nB C 1\n", 1, "a title or a link"),
        ("from,to\n", 1, "no links"),
        ("", 1, "no links"),
    ] {
        run(contents).expect_error(2, &[&format!("links.txt:{line}: "), cause]);
    }
    run(b"a b\nb K\xf6ln\n").expect_error(2, &["links.txt:2: ", "UTF-8"]);
    run(b"\x1f\x8b\x08\0").expect_error(2, &["links.txt: ", "compressed with gzip"]);
}

#[test]
fn a_file_past_the_limit_is_refused() {
    let folder = Folder::new();
    let path = folder.path("links.txt");
    let file = std::fs::File::create(&path).unwrap();
    file.set_len((256 << 20) + 1).unwrap();
    let run = Launch::Threads(1).run(NODEWARP, &format!("network --topology={path}"));
    run.expect_error(2, &["links.txt", "256.00 MiB"]);
}

#[test]
fn the_limit_counts_unpacked_bytes() {
    let file = include_bytes!("../../topology/tests/packed/16MiB.bz2").repeat(1000);
    run(file).expect_error(2, &["the unpacked file is over the limit of 256.00 MiB"]);
}

#[test]
fn another_format_gives_the_run_of_its_edge_list_in_any_encoding() {
    let graphviz =
        "graph {\na -- b [delay=1.5]\nb -- c [delay=2, bw=2.5]\nc -- d [delay=0.25, bw=40]\n}\n";
    assert_all_mean(PLAIN, &encodings(graphviz));
}

#[test]
fn the_options_choose_the_reading_and_the_run_tells_it_once() {
    let folder = Folder::new();
    let file = folder.save("links.txt", "5 3\n0 1\n1 2\n3 4\n");
    let run = |options| {
        let command = format!("network --topology={file} --packets=5 --json {options}");
        Launch::Threads(2).run(NODEWARP, &command)
    };
    run("").expect_error(2, &["links.txt:4: ", "--largest-component"]);
    run("--format=metis").expect_error(2, &["links.txt:1: ", "METIS"]);
    run("--format=pajek").expect_error(2, &["pajek", "graphml"]);
    let kept = run("--largest-component").expect(0);
    assert_eq!(kept.json()["results"]["nodes"], 3);
    for note in [
        "as an edge list: 3 nodes, 2 links",
        "dropped 2 nodes and 1 link",
    ] {
        assert_eq!(kept.stderr.matches(note).count(), 1, "{}", kept.stderr);
    }
    let as_link = run("--largest-component --format=CSV").expect(0);
    assert!(as_link.stderr.contains("dropped 3 nodes and 2 links"));
}
