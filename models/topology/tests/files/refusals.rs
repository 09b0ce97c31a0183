//! What is wrong, ambiguous or foreign is refused with its line and its true cause.

use crate::read;

#[track_caller]
fn assert_refused(name: &str, text: &str, line: usize, cause: &str) {
    let error = read(name, text).expect_err(text);
    assert!(
        error.starts_with(&format!("{name}:{line}: ")) && error.contains(cause),
        "{text}\n{error}"
    );
}

#[test]
fn faults_are_refused_with_their_cause() {
    #[rustfmt::skip]
    let faults = [
        ("x", "from,delay,bandwidth\na,0.5,100\nb,3,10", 1, "no `to` column"),
        ("x", "dst,delay\na,0.5\nb,3", 1, "no `from` column"),
        ("x", "from,to,rtt_ms\na,b,1", 1, "`rtt_ms` is not known"),
        ("x", "from,to,time\na,b,1ms", 1, "`time` is not known"),
        ("x", "a b 1Gbps 2\nb c 1 2", 2, "a bandwidth as on line 1"),
        ("x", "0 1\n1 2\n2 0\n7 8", 4, "--largest-component"),
        ("x", "a a", 1, "to itself"),
        ("x", "9 8\n0 1\n1 2\n2 3", 1, "count 9 nodes and 8 links"),
        ("x", "4 3\n0 1 1\n1 2 2\n2 3 3\n3 4 4\n0 1 5", 1, "counts 3 links, but the file has 1"),
        ("x", "3 1 2\n0\n0 1 1Gbps 1us 0", 1, "counts 2 links"),
        ("x", "3 2 2\n0\n0 1 1Gbps 1us 0\n0 2 1Gbps 1us 0", 1, "counts 2 switches"),
        ("x", "3 1 2\n0\n0 1 1Gbps 1us 0\n0 3 1Gbps 1us 0", 4, "`3` is not among"),
        ("x.graph", "6 9\n2 3 4\n1 3 5", 1, "counts 6 METIS nodes"),
        ("x", "3 2\n2\n1 3\n1", 3, "but not the reverse"),
        ("x", "3 1\n2\n1\n\n", 4, "`3` is unreachable"),
        ("x", "NaN|2|-1\n2|3|0", 1, "a relationship"),
        ("x", "1|2|-1\n2|3", 2, "a relationship"),
        ("x", "A,+B1 A,+B2 1\nA,+B2 A,+B1 2", 2, "other values on line 1"),
        ("x", "%%MatrixMarket matrix coordinate pattern general\n2 3 1\n1 2", 2, "square"),
        ("x", "%%MatrixMarket matrix coordinate pattern general\n2 2 2\n1 2", 2, "cut short"),
        ("x", "%%MatrixMarket matrix array real general\n1 1\n1", 1, "`array`"),
        ("x", "Nodes: ( 2 )\n0\n1", 3, "`Edges: ( N )` is missing"),
        ("x", "?SNDlib native format; type: network\nNODES (\na", 3, "not closed"),
        ("x", "New York Rome {}", 1, "names have spaces"),
        ("x", "a b {'bw': 1, 'capacity': 2}", 1, "two bandwidths"),
        ("x", "graph [\nnode [ id 1 ]\nnode [ id 1 ] ]", 3, "already on line 2"),
        ("x", "graph [ node [ id 1 ]\nedge [ source 1 target 2 ] ]", 2, "`2` is not among"),
        ("x", "graph [\nnode [ id 1 lat north ] ]", 2, "`north` is not a number"),
        ("x", "graph [\nnode [ id 1", 2, "cut short"),
        ("x", "graph [ ]\ngraph [ ]", 2, "second graph"),
        ("x.gml", "just some words in a file", 1, "no GML"),
        ("x", "<graphml>\n<graph>\n</graphml>", 3, "well-formed"),
        ("x", "<graphml><graph>\n<hyperedge/></graph></graphml>", 2, "hyperedge"),
        ("x", "graph {\nleaf-a -- b }", 2, "hyphen"),
        ("x", "graph {\nb -- leaf-1 }", 2, "hyphen"),
        ("x", "graph {\na -> b }", 2, "expected `--`"),
        ("x", "graph { a -- b\ndelay_unit=ms }", 2, "`delay_unit` comes after links"),
        ("x", "graph { {\ndelay_unit=ms; a -- b } b -- c }", 2, "only a part"),
        ("x", "graph { subgraph s {\ngraph [capacity_unit=kbps] } a -- b }", 2, "only a part"),
        ("x", "<graphml><graph><node id='a'>\n<graph><data key='delay_unit'>ms</data></graph></node></graph></graphml>", 2, "only a part"),
        ("x", "graph { a -- b\n", 2, "expected `}`"),
        ("x", "<!DOCTYPE graphml [\n<!ENTITY e 'x'>]>\n<graphml/>", 2, "entities"),
        ("x", "a b {'buffer_packets': 4, 'max_queue_size': 9}", 1, "two buffers"),
        ("x", "a b {'km': 4, 'length_km': 9}", 1, "two lengths"),
        ("x", "from,to,buffer_packets,max_queue_size\na,b,4,9", 1, "two columns give the buffer"),
        ("x", "graph {\na -- b [delay=2 ms] }", 2, "`ms` looks like the end of a value"),
        ("x", "graph {\na -- b [delay=2,5] }", 2, "`5` looks like the end of a value"),
        ("x", "a b {'w': 1}b c {'delay': 5}", 1, "two nodes and a dictionary"),
        ("x", "a b {'c': [1, 'delay': 5}", 1, "not closed"),
        ("x", "AS1|AS2|-1\n2|3|0", 1, "a relationship"),
        ("x", "a b\nb c\nc, a", 3, "another spelling"),
        ("x", "a b\nb c\nc; a", 3, "another spelling"),
    ];
    for (name, text, line, cause) in faults {
        assert_refused(name, text, line, cause);
    }
}

#[test]
fn a_long_file_is_held_to_its_counts_even_if_they_name_its_nodes() {
    let ring = String::from_iter((1..=30).map(|node| format!("{node} {}\n", node % 30 + 1)));
    assert_refused(
        "x",
        &format!("30 45\n{ring}"),
        1,
        "count 30 nodes and 45 links",
    );
    let sparse = read("x", &format!("40 30\n{ring}")).unwrap();
    assert_eq!(sparse.links.len(), 30);
    assert_eq!(sparse.notes[2], "ignored 10 nodes that no link names");
}

#[test]
fn other_formats_are_refused_by_name() {
    #[rustfmt::skip]
    let others = [
        ("x", "*Vertices 2\n*Edges\n1 2", "Pajek"),
        ("x", "c a graph\np edge 3 2\ne 1 2\ne 2 3", "DIMACS"),
        ("x", "{\n \"nodes\": [] }", "JSON"),
        ("x", "<?xml version=\"1.0\"?>\n<gexf/>", "GEXF"),
        ("x", "<!DOCTYPE html>\n<html lang=en>", "HTML"),
        ("x", "<shadow><topology/></shadow>", "a Shadow configuration"),
        ("x", "version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 1", "a Git LFS pointer"),
        ("x", "0 1 1\n1 0 1\n1 1 0", "an adjacency matrix"),
        ("x", ",a,b,c\na,0,1,1\nb,1,0,1\nc,1,1,0", "an adjacency matrix"),
        ("x", "% sym positive\n1 2 5", "KONECT"),
        ("x", "Id,Label\n0,a", "Gephi's table of nodes"),
        ("x.conf", "SwitchName=sw1 Nodes=wren[01-16]", "Slurm's"),
        ("x", "SwitchName=sw1 Nodes=wren[01-16]\nSwitchName=sw2 Nodes=wren[17-32]\nSwitchName=top Switches=sw[1-2]", "Slurm's"),
        ("x", "# blocks\nblockname=b1 nodes=wren[1-2]\nBlockSizes=2", "Slurm's"),
        ("x", "from=a to=b\nfrom=b to=c", "a file of key=value settings"),
        ("x", "[general]\nsize = 4", "a file of key=value settings"),
        ("x.toml", "[general]\nsize = 4", "TOML"),
        ("x", "Switch\t4 \"hub\"\n[1]\t\"wren1\"[1]\n\nHca\t1 \"wren1\"\n[1]\t\"hub\"[1]", "ibnetdiscover's"),
        ("x", "Non-Chassis Nodes\nswitchguid=0x1\nCa 1 \"H-2\" # wren\n[1](3) \"S-1\"[1]", "ibnetdiscover's"),
        ("x", "CA 4 1 0x0000000000000003 4x QDR - SW 2 1 0x0000000000000001", "ibnetdiscover's"),
        ("x", "[nodes]\nash: _\nelm: _\n[links]\nash:elm delay=4ms", "a Mini-NDN"),
        ("x", "router\n\n# name town y x\nash NA 1 1\nelm NA 1 2\n\nlink\nash elm 5Mbps 1 4ms 20", "ndnSIM's"),
        ("x", &format!("router\n{}link\n", "ash\n".repeat(300)), "ndnSIM's"),
        ("x", "1\n0 1 3 100 5000000 2.0", "HPCC's list of flows"),
        ("x.adjlist", "0 1 2\n1 2", "a networkx adjacency list"),
        ("x.yaml", "network:\n  graph:\n    type: gml", "YAML"),
    ];
    for (name, text, format) in others {
        assert_refused(name, text, 1, &format!("this is {format}"));
    }
}

#[test]
fn files_past_a_limit_are_refused() {
    let banner = "%%MatrixMarket matrix coordinate pattern general";
    assert_refused(
        "x",
        &format!("{banner}\n2000001 2000001 1\n1 2"),
        2,
        "limit of 2000000 nodes",
    );
    let group = String::from_iter((0..2237).map(|node| format!("{node} ")));
    assert_refused(
        "x",
        &format!("graph {{ {{ {group} }} -- {{ {group} }} }}"),
        1,
        "limit of 5000000 links",
    );
    assert_refused(
        "x",
        &format!("graph {}", "{".repeat(100_000)),
        1,
        "subgraphs",
    );
    assert_refused(
        "x",
        &format!("<graphml>{}", "<a b='/>'>".repeat(100_000)),
        1,
        "elements are open",
    );
}

#[test]
fn a_line_of_too_many_columns_is_refused_and_not_cut_short() {
    let (gap, notes) = (",".repeat(20_000), "note,".repeat(20_000));
    for (text, line) in [
        (format!("{gap}a,b"), 1),
        (format!("a,b\n{gap}x"), 2),
        (format!("a,b{gap}5"), 1),
        (format!("from,to,{notes}delay\na,b,{notes}5"), 2),
    ] {
        assert_refused("x", &text, line, "limit of 16384 columns");
    }
}
