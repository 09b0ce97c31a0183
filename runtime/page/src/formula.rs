//! Text that is not safe in a cell of a CSV file.

/// Whether a spreadsheet might run `text` as a formula, so that it needs a `'` in front.
///
/// A number or a lone sign is no formula. A `'` that is there already is looked past, so that two
/// texts never end up as the same cell.
///
/// ```
/// use nodewarp_page::is_formula;
///
/// assert!(["=1+1", "-2+3", "+a", "@SUM(1)", "\t=A1", "'=A1", "＝1", "-inf"].into_iter().all(is_formula));
/// assert!(!["-2", "+1.5e3", "-", "a=1", "'a", ""].into_iter().any(is_formula));
/// ```
#[inline]
pub fn is_formula(text: &str) -> bool {
    let text = text.trim_start_matches(|c: char| c.is_whitespace() || c == '\'');
    let rest = text.strip_prefix(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    rest.is_some_and(|rest| !rest.is_empty()) && !text.parse().is_ok_and(f64::is_finite)
}
