//! Each format gives the right links, and says what it read.

use nodewarp_topology::Options;

use crate::{OPTIONS, read, samples, spell};

/// The file, a part of the notes, and the links.
#[rustfmt::skip]
const SAMPLES: [[&str; 3]; 35] = [
    ["bandwidth-first.txt", "delays in ms; bandwidths in Gbit/s", "alder-birch 1000ns 100G, birch-cedar 1000ns 100G"],
    ["bare-bps.txt", "HPCC: 8 nodes (3 hosts), 7 links", "0-3 1000ns 25G, 1-4 1000ns 25G, 2-5 1000ns 25G, 3-6 1000ns 25G, 4-6 1000ns 25G, 5-7 1000ns 25G, 6-7 1000ns 25G"],
    ["brite.brite", "BRITE: 2 nodes, 1 link; delays in ms; bandwidths in Mbit/s", "0-1 104000ns 0.01G"],
    ["caida.txt", "ignored the relationships", "64500-64501, 64500-64502, 64501-64502"],
    ["commented-header-units.txt", "in Mbit/s", "alder-birch 12000000ns 0.1G, birch-cedar 8000000ns 0.1G"],
    ["count-line.txt", "line 1 gives the numbers", "0-1, 1-2, 2-3, 3-4"],
    ["demands.sndlib.txt", "which --traffic reads", "Ash-Elm 658902ns 2.5G"],
    ["dual-homed.txt", "6 nodes (3 hosts)", "0-3 1000ns 100G, 1-4 1000ns 100G, 2-3 1000ns 100G, 2-4 1000ns 100G, 3-5 2000ns 100G, 4-5 2000ns 100G"],
    ["fabric.dot", "6 nodes (2 hosts)", "h1-leaf-1 5000ns, h2-leaf-1 5000ns, l2-s1 2000000ns 40G 4p, l2-s2 2000000ns 40G, s1-leaf-1 2000000ns 40G, s2-leaf-1 2000000ns 40G"],
    ["four-counts.txt", "HPCC: 5 nodes (3 hosts), 4 links", "0-3 1000ns 25G, 1-3 1000ns 25G, 2-4 1000ns 25G, 3-4 1000ns 100G"],
    ["gephi.csv", "ignored the columns `Type`, `Id`, `Label`, `Weight`", "alder-birch, birch-cedar"],
    ["gpu-header.txt", "HPCC: 4 nodes (2 hosts), 4 links", "0-2 30ns 1600G, 0-3 400ns 200G, 1-2 30ns 1600G, 1-3 400ns 200G"],
    ["grid.sndlib.txt", "unless --ignore-coordinates", "0-1 15625033ns, 1-2 14345553ns"],
    ["header-other-separator.txt", "delays in ms", "alder-birch 12000000ns, birch-cedar 8000000ns"],
    ["hpcc.txt", "HPCC: 5 nodes (4 hosts)", "0-4 1000ns 100G, 1-4 1000ns 100G, 2-4 1000ns 100G, 3-4 1000ns 100G"],
    ["inet.txt", "delays from distances", "0-1 3110000ns, 0-2 3985000ns, 2-3 3180000ns"],
    ["lab.dot", "Graphviz: 3 nodes, 2 links; delays from --delay", "alder-birch, birch-cedar"],
    ["networkx-dict.edgelist", "delays in microseconds", "0-1 2500ns, 0-2 1500ns, 1-2 4000ns"],
    ["networkx-empty.edgelist", "networkx", "0-1, 0-2, 1-2"],
    ["parallel-links.txt", "2 parallel links join `0` and `1`", "0-1, 0-1, 0-2, 1-2"],
    // From the pole to the equator is a quarter of 2 pi 6371 km.
    ["places.gml", "a km (1 link), from --delay (2 links)", "Far-Gulf (2), Pole-Gulf (1) 50037717ns 0.155G, Pole-Gulf (2) 3000000ns, Gulf (1)-Gulf (2)"],
    ["plane.gml", "not degrees, as line 2 shows", "ash-elm 2500000ns, elm-yew 1500000ns"],
    ["prism.metis.graph", "METIS: 6 nodes, 9 links", "1-2, 1-3, 1-4, 2-3, 2-5, 3-6, 4-5, 4-6, 5-6"],
    ["reopened.dot", "delays in ms", "a-b 5000000ns, b-c 5000000ns"],
    ["ring.mtx", "Matrix Market: 5 nodes", "1-2, 1-5, 2-3, 3-4, 4-5"],
    ["rocketfuel.cch", "outside the ISP", "1-2, 2-7"],
    ["rocketfuel.intra", "two directions of 2 links", "Alder,+XA11-Birch+Bay,+XB12 4000000ns, Cedar,+XC13-Birch+Bay,+XB12 7000000ns"],
    ["shadow.gml", "`packet_loss`", "1-Köln & [Bonn] 12000000ns"],
    ["shadow.graphml", "Shadow's GraphML: 3 nodes", "a-b 50000000ns, b-c 8000000ns"],
    ["snap-selfloop.txt", "dropped 1 self-loop", "0-1, 0-2, 1-2"],
    ["sndlib.txt", "SNDlib: 2 nodes", "Alder-Birch 1571416ns"],
    ["sndlib.xml", "not degrees", "A-B 2.48G"],
    ["unit-10G.txt", "in Mbit/s and Gbit/s", "alder-birch 1000000ns 10G, birch-cedar 1000000ns 0.1G"],
    ["zoo.gml", "bandwidths in bit/s", "Alder-Birch 10G"],
    ["zoo.graphml", "GraphML: 2 nodes, 1 link", "0-1"],
];

#[test]
fn each_sample_has_the_right_links_and_notes_whatever_its_name() {
    let samples = samples();
    assert_eq!(samples.len(), SAMPLES.len());
    for ((name, text), [expected_name, note, links]) in samples.iter().zip(SAMPLES) {
        assert_eq!(name, expected_name);
        let network = read(name, text).unwrap();
        assert_eq!(spell(&network), links, "{name}");
        assert!(
            network.notes.join("\n").contains(note),
            "{name}: {:?}",
            network.notes
        );
        assert_eq!(read("file", text), Ok(network), "{name}");
    }
}

#[test]
fn letter_case_and_spacing_change_nothing() {
    for (name, text) in samples() {
        let expected = spell(&read(&name, &text).unwrap());
        let mut spellings = vec![
            text.replace('\n', " \t\n  "),
            format!("\n\n{}", text.replace('\n', "\n\n")),
            text.trim_end().to_owned(),
            text.replace('\t', " "),
        ];
        if !text.contains('&') {
            spellings.extend([text.replace(' ', "   "), text.replace(' ', "\t")]);
        }
        // XML has one spelling.
        if !text.contains(['<', '&']) {
            spellings.extend([text.to_uppercase(), text.to_lowercase()]);
        }
        for spelling in spellings {
            let found = spell(
                &read(&name, &spelling).unwrap_or_else(|error| panic!("{spelling}\n{error}")),
            );
            assert_eq!(found.to_lowercase(), expected.to_lowercase(), "{spelling}");
        }
    }
}

#[test]
fn lesser_forms_have_the_right_links() {
    #[rustfmt::skip]
    let forms = [
        ("a b 10Gbps\nb c 2 ms 5 Mbps", "a-b 10G, b-c 2000000ns 0.005G"),
        ("from to delays\na b 2", "a-b 2000ns"),
        ("# Columns: src dst weight\na b 2", "a-b"),
        ("from,to,buffer_packets,buffer\na,b,4,9000", "a-b 4p"),
        ("a b 1\nb a 1\na b 2", "a-b 1000ns, a-b 2000ns"),
        // Neither prose nor a link that happens to be like a count changes the reading.
        ("# the link capacity\na b 2", "a-b 2000ns"),
        ("# source target and so on\na b 2", "a-b 2000ns"),
        ("3 2\n0 1\n1 2\n2 0", "0-1, 0-2, 1-2, 2-3"),
        ("2 1\n0 1 5\n1 3 5", "0-1 5000ns, 1-2, 1-3 5000ns"),
        ("1,2,0\n2,3,-1", "1-2, 2-3"),
        ("1,2,0\n2,3,1", "1-2 0ns, 2-3 1000ns"),
        ("graph a\na nodes", "a-graph, a-nodes"),
        ("<b>,a\na,c", "a-c, a-<b>"),
        ("3 2\n0 1 7\n1 2 8", "0-1 7000ns, 1-2 8000ns"),
        ("A title\n3 2\n0 1\n1 2", "0-1, 1-2"),
        ("% weights\n3 2 011\n9 2 7\n9 1 7 3 8\n9 2 8", "1-2, 2-3"),
        ("(0, 0) (0, 1) {'c': '#f}, ', 'at': [1, 2], 'bw': np.float64(2.5)}", "(0, 0)-(0, 1) 2.5G"),
        ("digraph { a -> b -> a; b -> c [km=2] }", "a-b, b-c 10000ns"),
        ("graph { a -- b; b -- a }", "a-b, a-b"),
        ("%%MatrixMarket matrix coordinate real general\n3 3 4\n1 2 5\n2 1 6\n2 3 1\n1 3 0", "1-2, 2-3"),
        ("Nodes: (2)\n0\n1\nEdges: (1):\n0 0 1 2.0 -1.0 1e-5 0 1 E_AS U", "0-1 10000ns 0.000001G"),
        ("3 1 2\n0\n0 1 1Gbps 2us 0\n0 2 1Gbps 2us 0\n0 3 1Gbps 2us 0\nnotes", "0-1 2000ns 1G, 0-2 2000ns 1G"),
        ("<!DOCTYPE graphml SYSTEM 'graphml.dtd'><graphml><graph><node id='a'/><node id='b'/><edge source='a' target='b'/></graph></graphml>", "a-b"),
        // A later statement replaces what it names, and keeps the rest.
        ("<graphml><graph><node id='a'/><node id='b'/><edge source='a' target='b'><data key='delay'> <!-- x -->1<!-- y -->2<![CDATA[us]]></data></edge></graph></graphml>", "a-b 12000ns"),
        ("graph { delay_unit=ms; { delay_unit=ms; a -- b [delay=2] } b -- c [delay=3] }", "a-b 2000000ns, b-c 3000000ns"),
        ("graph { edge [km=10]; a -- b [km=2]; b -- c }", "a-b 10000ns, b-c 50000ns"),
        ("strict graph { a -- b [km=10]; a -- b [km=2] }", "a-b 10000ns"),
        ("graph { edge [delay=5, LinkSpeed=5]; a -- b [delay=\"\", LinkSpeed=2] }", "a-b 2G"),
        ("graph { node [lon=0]; a [lat=90]; b [lat=0]; a -- b }", "a-b 50037717ns"),
        // A subgraph that is opened again, as Graphviz's `dot` reads it.
        ("graph { edge [delay=1]; subgraph s { a -- b } edge [delay=2]; subgraph s { b -- c } }", "a-b 1000ns, b-c 2000ns"),
        ("graph { subgraph s { edge [delay=5]; a -- b } edge [delay=2]; subgraph s { { b -- c } } c -- d }", "a-b 5000ns, b-c 5000ns, c-d 2000ns"),
        ("graph { subgraph p { subgraph s { edge [delay=5]; a -- b } } subgraph s { b -- c } subgraph p { subgraph s { c -- d } } }", "a-b 5000ns, b-c, c-d 5000ns"),
        ("graph { { subgraph s { edge [delay=5]; a -- b } } { subgraph s { b -- c } } }", "a-b 5000ns, b-c"),
        ("graph { subgraph p { subgraph s { a -- b } } subgraph s { c } a -- subgraph s {} }", "a-b, a-c"),
        ("graph { subgraph s { node [lon=0]; a [lat=90] } subgraph s { b [lat=0] } a -- b }", "a-b 50037717ns"),
        // HPCC's other variants.
        ("3 1 1 2 25000000000 100000000000\n2\n0 2 25000000000 1us 0\n1 2 2.5e10 0.000001 0", "0-2 1000ns 25G, 1-2 1000ns 25G"),
        ("3 1 2\n2\n0 2 25000000000 1us\n1 2 25000000000 1us", "0-2 1000ns 25G, 1-2 1000ns 25G"),
        ("3 8 0 1 2 A100 8\n2\n0 2 1Gbps 1us 0\n1 2 1Gbps 1us 0", "0-2 1000ns 1G, 1-2 1000ns 1G"),
        // A `dist` yields to a delay, to a length in km, and to a great circle that it repeats.
        ("graph { a -- b [dist=2]; b -- c [dist=2, km=3]; c -- d [dist=2, delay=1]; d -- e [dist=far] }", "a-b 10000ns, b-c 15000ns, c-d 1000ns, d-e"),
        ("graph { node [lon=0]; a [lat=90]; b [lat=0]; a -- b [dist=10007.5]; a -- b [dist=90] }", "a-b 450000ns, a-b 50037717ns"),
        ("graph { node [lon=0]; a [lat=91]; b [lat=0]; c [lat=1]; a -- b -- c }", "a-b, b-c"),
        ("delay from to\n1,5 a b\n2,5 b c", "a-b 1500ns, b-c 2500ns"),
        ("YQ== Yg==\nYg== YWI=", "YQ==-Yg==, YWI=-Yg=="),
        // A value ends where its writer meant it to.
        ("a b {'delay': 1} # see {x}", "a-b 1000ns"),
        ("a b {'name': u'', 'town': u'St. Louis (MO)', 'delay': 1}", "a-b 1000ns"),
        ("a b {'km': 4, 'length_km': 4.0}", "a-b 20000ns"),
        ("%%MatrixMarket matrix coordinate real general\n3 3 3\n1 2 1,5\n2 3 1,5\n1 3 0,0", "1-2, 2-3"),
    ];
    for (text, links) in forms {
        assert_eq!(
            read("file", text).map(|network| spell(&network)),
            Ok(links.into()),
            "{text}"
        );
    }
    assert_eq!(
        spell(&read("weights.intra", "A,+B1 A,+B2 2.5").unwrap()),
        "A,+B1-A,+B2"
    );
}

#[test]
fn ignored_coordinates_give_no_delay_and_lengths_still_do() {
    let options = Options {
        ignore_coordinates: true,
        ..OPTIONS
    };
    let links = |text| spell(&nodewarp_topology::read("x".as_ref(), text, options).unwrap());
    assert_eq!(
        links(include_str!("../samples/grid.sndlib.txt")),
        "0-1, 1-2"
    );
    let text = "graph { node [lon=0]; a [lat=90]; b [lat=0]; c [lat=1]; a -- b; b -- c [km=2] }";
    assert_eq!(links(text), "a-b, b-c 10000ns");
}

#[test]
fn a_delay_that_rounding_changes_by_over_a_hundredth_gets_a_note() {
    let notes = |text| read("x", text).unwrap().notes.join("\n");
    let found = notes("a b 1.0004\nb c 0.4ns\nc d 2.5ns");
    assert!(
        found.contains(
            "whole nanoseconds: rounding changed the delay of 2 links by over 1%, as on line 2"
        ),
        "{found}"
    );
    assert!(!notes("a b 1.0004\nb c 0\nc d 3ns").contains("whole nanoseconds"));
}

#[test]
fn the_format_that_was_found_reads_the_same_when_it_is_given() {
    for (name, text) in samples() {
        let found = read(&name, &text).unwrap();
        let options = Options {
            format: Some(found.format.name().parse().unwrap()),
            ..OPTIONS
        };
        assert_eq!(
            nodewarp_topology::read("x".as_ref(), &text, options),
            Ok(found)
        );
    }
}

#[test]
fn a_given_format_overrides_the_contents() {
    let options = Options {
        format: Some("Edge-List".parse().unwrap()),
        ..OPTIONS
    };
    let network = nodewarp_topology::read("x.gml".as_ref(), "3 2\n0 1\n1 2", options);
    assert_eq!(spell(&network.unwrap()), "0-1, 1-2, 2-3");
}

#[test]
fn the_largest_component_keeps_its_own_hosts_whatever_the_order() {
    let options = Options {
        largest_component: true,
        ..OPTIONS
    };
    let keep = |text| nodewarp_topology::read("x".as_ref(), text, options).unwrap();
    let network =
        keep("graph { node [type=host] a; b; y; z; node [type=switch] a -- b; y -- s -- z; t }");
    assert_eq!(
        (spell(&network), network.hosts),
        ("s-y, s-z".into(), Some(vec![1, 2]))
    );
    assert_eq!(
        network.notes[1],
        "dropped 3 nodes and 1 link outside the largest component"
    );
    assert_eq!(keep("c d\na b"), keep("a b\nc d"));
}

#[test]
fn wide_rows_and_names_that_end_in_a_quoted_comma_are_read() {
    let notes = "note,".repeat(300);
    let wide = read("x", &format!("from,to,{notes}delay\na,b,{notes}5")).unwrap();
    assert_eq!(wide.links[0].delay, Some(5000));
    assert_eq!(read("x", "\"a,\",a\na,b").unwrap().links.len(), 2);
}

#[test]
fn any_of_its_attributes_marks_a_host() {
    let text = "graph { a [type=host, role=client]; b [kind=server, role=host]; a -- s -- b }";
    assert_eq!(read("x", text).unwrap().hosts, Some(vec![0, 1]));
}
