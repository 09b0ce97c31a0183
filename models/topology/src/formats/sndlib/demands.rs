//! The demands of an SNDlib network, or of one of its traffic matrices.

use nodewarp_input::text::Fault;

use super::syntax::{below, is_xml, number, walk_native};
use crate::demand::{Demand, Rate, Traffic};
use crate::lines::{OnLine, fault};
use crate::quantity::{self, MEGABITS, Quantity};
use crate::xml::{self, Xml};

pub(crate) fn demands(text: &str) -> Result<Traffic, Fault> {
    let mut traffic = Traffic::default();
    match is_xml(text) {
        true => read_xml(text, &mut traffic)?,
        false => walk_native(text, |section, words, unit, line| match (section, words) {
            ("DEMANDS", [_, "(", a, b, ")", routing_unit, value, ..]) => {
                add(&mut traffic, [a, b], [routing_unit, value], unit, line)
            }
            ("DEMANDS", _) => Err(
                "expected an SNDlib demand: `id ( source target ) routing_unit value ...`".into(),
            ),
            _ => Ok(()),
        })?,
    }
    match traffic.demands.is_empty() {
        true => Err(fault(1, "the file is SNDlib's, and has no demands")),
        false => Ok(traffic),
    }
}

fn read_xml(text: &str, traffic: &mut Traffic) -> Result<(), Fault> {
    let document = Xml::parse(text)?;
    let unit = below(document.root(), &["meta", "unit"]).unwrap_or_default();
    let lists = xml::children(document.root(), "demands");
    for demand in lists.flat_map(|list| xml::children(list, "demand")) {
        let line = document.line(demand);
        let [a, b, value] = ["source", "target", "demandValue"].map(|name| {
            below(demand, &[name]).ok_or_else(|| fault(line, format!("the demand has no `{name}`")))
        });
        let routing_unit = below(demand, &["routingUnit"]).unwrap_or("1".into());
        add(traffic, [&a?, &b?], [&routing_unit, &value?], &unit, line).on(line)?;
    }
    Ok(())
}

/// A demand's rate is its routing unit times its value.
fn add(
    traffic: &mut Traffic,
    ends: [&str; 2],
    factors: [&str; 2],
    unit: &str,
    line: usize,
) -> Result<(), String> {
    let factors = [number(factors[0])?, number(factors[1])?];
    let amount = factors[0] * factors[1];
    if !amount.is_finite() || factors.iter().any(|&factor| factor < 0.0) {
        return Err("a demand's routing unit and value must be numbers, zero or more".into());
    }
    if unit.is_empty() && traffic.notes.is_empty() {
        let note = "took the demands as Mbit/s, as the file's `META` gives no unit";
        traffic.notes.push(note.into());
    }
    let unit = match unit {
        "" => MEGABITS,
        _ => Quantity::Bandwidth.unit(unit).ok_or_else(|| {
            format!("the demands have the unknown unit `{unit}`\n  use MBITPERSEC or the like")
        })?,
    };
    traffic.demands.push(Demand {
        line,
        ends: ends.map(String::from),
        rate: Rate::Gbps(quantity::scaled(amount, unit)),
    });
    Ok(())
}
