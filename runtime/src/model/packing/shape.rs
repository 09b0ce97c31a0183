//! The shape of stored values: the names and types that serde reports while it reads them.
//!
//! Packed bytes have no names, so a changed type would read them as something else. A checkpoint
//! therefore stores the shape that reading its values back has shown, and a restart compares each
//! step of its own reading with that. Only what is stored gets a shape, so the item type of a list
//! that is empty everywhere may change.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

/// A longer tuple is an array, whose items share one path.
const LONGEST_TUPLE: usize = 32;

/// For each path, such as `state.queue[].wait`, the forms that values have there.
///
/// Checkpoints hold one, so a change of its texts needs a new version of their format.
pub(crate) type Shape = BTreeMap<String, BTreeSet<String>>;

/// What a type asks serde for.
#[derive(Clone, Copy)]
pub(super) enum Form {
    Scalar(&'static str),
    Option,
    List,
    Map,
    /// The name is empty for a plain tuple, an array, and the fields of a variant.
    Tuple(&'static str, usize),
    Struct(&'static str, &'static [&'static str]),
    Enum(&'static str, &'static [&'static str]),
}

impl Form {
    /// Tells apart the forms that one Rust type may ask for, without reading any text.
    #[inline(always)]
    fn code(self) -> usize {
        match self {
            Self::Scalar(name) => name.as_ptr().addr(),
            Self::Option => 0,
            Self::List => 1,
            Self::Map => 2,
            Self::Struct(..) => 3,
            Self::Enum(..) => 4,
            Self::Tuple(_, len) => 5 + len,
        }
    }

    /// What each part adds to the path.
    fn steps(self) -> Vec<String> {
        match self {
            Self::Scalar(_) => Vec::new(),
            Self::Option => vec!["?".into()],
            Self::Map => vec!["[key]".into(), "[]".into()],
            Self::Tuple(_, len @ ..=LONGEST_TUPLE) => (0..len).map(|at| format!(".{at}")).collect(),
            Self::List | Self::Tuple(..) => vec!["[]".into()],
            Self::Struct(_, fields) => fields.iter().map(|name| format!(".{name}")).collect(),
            Self::Enum(_, variants) => variants.iter().map(|name| format!("::{name}")).collect(),
        }
    }
}

impl fmt::Display for Form {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Scalar(name) => f.write_str(name),
            Self::Option => f.write_str("an option"),
            Self::List => f.write_str("a list"),
            Self::Map => f.write_str("a map"),
            Self::Tuple("", len) => write!(f, "a tuple of {len}"),
            Self::Tuple(name, len) => write!(f, "{name}({})", vec!["_"; len].join(", ")),
            Self::Struct("", fields) => write!(f, "{{ {} }}", fields.join(", ")),
            Self::Struct(name, fields) => write!(f, "{name} {{ {} }}", fields.join(", ")),
            Self::Enum(name, variants) => write!(f, "enum {name} {{ {} }}", variants.join(", ")),
        }
    }
}

/// The places of a value's fields, items or variants.
#[derive(Clone, Copy)]
pub(super) struct Parts {
    first: usize,
    last: usize,
}

impl Parts {
    /// All items of a list have the place of its first.
    #[inline(always)]
    pub(super) fn at(self, index: usize) -> usize {
        self.first.saturating_add(index).min(self.last)
    }
}

/// A form that was met at a place.
#[derive(Clone, Copy)]
struct Met {
    code: usize,
    rust_type: &'static str,
    parts: Parts,
}

struct Place {
    path: String,
    /// The place of the value that it is a part of, and the index of that value's form there.
    parent: Option<(usize, usize)>,
    /// Usually one, but hand-written serde code may choose by what it has read.
    forms: Vec<Met>,
}

/// Follows the reading of many values of one type. It does real work only the first time that it
/// meets a form at a place.
pub(crate) struct Tracer<'s> {
    places: Vec<Place>,
    /// `None` if any shape will do.
    expected: Option<&'s Shape>,
    pub(crate) found: Shape,
    /// The first difference from `expected`.
    pub(super) mismatch: Option<String>,
    /// The path of a hash table whose order is the same in every run, and is lost by packing.
    pub(crate) ordered_table: Option<String>,
}

impl<'s> Tracer<'s> {
    /// The place of a whole value.
    pub(super) const ROOT: usize = 0;

    /// All paths start with `root`.
    pub(crate) fn new(root: &str, expected: Option<&'s Shape>) -> Self {
        let root = Place {
            path: root.to_owned(),
            parent: None,
            forms: Vec::new(),
        };
        Self {
            places: vec![root],
            expected,
            found: Shape::new(),
            mismatch: None,
            ordered_table: None,
        }
    }

    /// Notes that `rust_type` asks for `form` at `place`. `None` if that is not the expected shape.
    #[inline]
    pub(super) fn enter(
        &mut self,
        place: usize,
        form: Form,
        rust_type: &'static str,
    ) -> Option<Parts> {
        let is_same =
            |met: &&Met| met.code == form.code() && std::ptr::eq(met.rust_type, rust_type);
        match self.places[place].forms.iter().find(is_same) {
            Some(met) => Some(met.parts),
            None => self.enter_first(place, form, rust_type),
        }
    }

    #[cold]
    fn enter_first(&mut self, place: usize, form: Form, rust_type: &'static str) -> Option<Parts> {
        let (path, code) = (self.places[place].path.clone(), form.code());
        // A type that contains itself goes on at its outer place, so that paths stay few.
        let parent_of = |&(place, _): &(usize, usize)| self.places[place].parent;
        let outer = std::iter::successors(self.places[place].parent, parent_of)
            .map(|(place, form)| (&self.places[place].path, self.places[place].forms[form]))
            .find(|(_, met)| met.code == code && met.rust_type == rust_type);
        let (text, parts) = match outer {
            Some((outer_path, met)) => (format!("of the type of {outer_path}"), met.parts),
            None => (form.to_string(), self.add_parts(place, form)),
        };
        if let Some(stored) = self.expected.map(|shape| shape.get(&path))
            && !stored.is_some_and(|forms| forms.contains(&text))
        {
            let was = stored.and_then(BTreeSet::first);
            let was = was.map_or("not there", String::as_str);
            self.mismatch.get_or_insert(format!(
                "`{path}` was {was}, and is {text}\n  \
                 restart with a build whose state and message are as they were"
            ));
            return None;
        }
        if has_fixed_hasher(rust_type) {
            self.ordered_table.get_or_insert(path.clone());
        }
        self.found.entry(path).or_default().insert(text);
        self.places[place].forms.push(Met {
            code,
            rust_type,
            parts,
        });
        Some(parts)
    }

    fn add_parts(&mut self, place: usize, form: Form) -> Parts {
        let (first, parent) = (self.places.len(), (place, self.places[place].forms.len()));
        for step in form.steps() {
            self.places.push(Place {
                path: self.places[place].path.clone() + &step,
                parent: Some(parent),
                forms: Vec::new(),
            });
        }
        let last = self.places.len() - 1;
        Parts { first, last }
    }
}

/// Whether the type is a hash table that iterates in the same order in every run. A model may rely
/// on that order, but it depends on the table's history, which serde does not store.
fn has_fixed_hasher(rust_type: &str) -> bool {
    let Some((path, parameters)) = rust_type.split_once('<') else {
        return false;
    };
    let hasher_at = match path.rsplit("::").next() {
        _ if path.starts_with(['(', '[']) => return false,
        Some("HashMap") => 2,
        Some("HashSet") => 1,
        _ => return false,
    };
    let mut depth = 0;
    let mut parameters = parameters.split(|next| {
        depth += i32::from("<([".contains(next)) - i32::from(">)]".contains(next));
        depth == 0 && next == ','
    });
    // A type's name leaves out the default hasher, which is random.
    (parameters.nth(hasher_at)).is_some_and(|hasher| !hasher.contains("RandomState"))
}
