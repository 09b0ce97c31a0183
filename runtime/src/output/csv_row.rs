//! Writes one record as a line of CSV, and finds its columns.
//!
//! The `csv` crate would write the same bytes, but it does not report a row's columns or tell text
//! from numbers.

use std::fmt::Display;

use serde::ser::{self, Impossible, Serialize, Serializer};

/// Why a record is not a row.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct Unwritable(String);

impl ser::Error for Unwritable {
    fn custom<T: Display>(cause: T) -> Self {
        Self(cause.to_string())
    }
}

type Outcome<T = ()> = Result<T, Unwritable>;

fn not_flat<T>(what: impl Display) -> Outcome<T> {
    Err(Unwritable(format!(
        "{what}, and CSV needs a flat struct\n  flatten the record, or write .jsonl"
    )))
}

/// A row's cells and their names.
#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Columns {
    /// The fields of the outermost structs.
    pub(super) names: Vec<&'static str>,
    pub(super) cells: usize,
    /// A struct inside an option, a newtype or a tagged enum gives no header.
    pub(super) gives_header: bool,
}

/// Appends `record` to `line`, and describes it in `columns`.
#[inline]
pub(super) fn write(record: &impl Serialize, line: &mut Vec<u8>, columns: &mut Columns) -> Outcome {
    columns.names.clear();
    (columns.cells, columns.gives_header) = (0, false);
    let start = line.len();
    let mut row = Row {
        line,
        columns,
        field: None,
        is_wrapped: false,
        has_loose_cell: false,
    };
    record.serialize(&mut row)?;
    if row.has_loose_cell && columns.gives_header {
        return not_flat("it has a value outside its struct");
    }
    if line.len() == start {
        // Readers skip an empty line.
        line.extend_from_slice(b"\"\"");
    }
    line.push(b'\n');
    Ok(())
}

struct Row<'a> {
    line: &'a mut Vec<u8>,
    columns: &'a mut Columns,
    /// The field of an outermost struct that is being written.
    field: Option<&'static str>,
    /// Whether this is inside an option, a newtype or a variant.
    is_wrapped: bool,
    has_loose_cell: bool,
}

impl Row<'_> {
    #[inline]
    fn cell(&mut self, bytes: &[u8]) -> Outcome {
        if self.columns.cells > 0 {
            self.line.push(b',');
        }
        self.columns.cells += 1;
        self.has_loose_cell |= self.field.is_none();
        self.line.extend_from_slice(bytes);
        Ok(())
    }

    #[inline]
    fn text(&mut self, bytes: &[u8], is_formula: bool) -> Outcome {
        let needs_quotes = (bytes.iter()).any(|byte| matches!(byte, b',' | b'"' | b'\n' | b'\r'));
        if !needs_quotes && !is_formula {
            return self.cell(bytes);
        }
        let quote = needs_quotes.then_some(b'"');
        self.cell(quote.as_slice())?;
        self.line.extend(is_formula.then_some(b'\''));
        for &byte in bytes {
            self.line.extend((byte == b'"').then_some(b'"'));
            self.line.push(byte);
        }
        self.line.extend(quote);
        Ok(())
    }

    #[inline]
    fn wrapped(&mut self, value: &(impl Serialize + ?Sized)) -> Outcome {
        let was_wrapped = std::mem::replace(&mut self.is_wrapped, true);
        value.serialize(&mut *self)?;
        self.is_wrapped = was_wrapped;
        Ok(())
    }

    #[inline]
    fn container(&mut self) -> Outcome<&mut Self> {
        match self.field {
            Some(field) if !self.is_wrapped => {
                not_flat(format_args!("its field `{field}` has parts"))
            }
            _ => Ok(self),
        }
    }
}

macro_rules! numbers {
    ($($formatter:ident: $($method:ident $type:ty),*;)*) => {$($(
        #[inline]
        fn $method(self, number: $type) -> Outcome {
            self.cell($formatter::Buffer::new().format(number).as_bytes())
        }
    )*)*};
}

impl Serializer for &mut Row<'_> {
    type Ok = ();
    type Error = Unwritable;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeStruct = Self;
    type SerializeMap = Impossible<(), Unwritable>;
    type SerializeTupleVariant = Impossible<(), Unwritable>;
    type SerializeStructVariant = Impossible<(), Unwritable>;

    numbers! {
        itoa: serialize_i8 i8, serialize_i16 i16, serialize_i32 i32, serialize_i64 i64;
        itoa: serialize_u8 u8, serialize_u16 u16, serialize_u32 u32, serialize_u64 u64;
        itoa: serialize_i128 i128, serialize_u128 u128;
        ryu: serialize_f32 f32, serialize_f64 f64;
    }

    fn serialize_bool(self, value: bool) -> Outcome {
        self.cell(if value { b"true" } else { b"false" })
    }

    fn serialize_char(self, value: char) -> Outcome {
        self.serialize_str(value.encode_utf8(&mut [0; 4]))
    }

    fn serialize_str(self, text: &str) -> Outcome {
        self.text(text.as_bytes(), nodewarp_page::is_formula(text))
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Outcome {
        self.text(
            bytes,
            nodewarp_page::is_formula(&String::from_utf8_lossy(bytes)),
        )
    }

    fn serialize_none(self) -> Outcome {
        self.cell(b"")
    }

    fn serialize_unit(self) -> Outcome {
        self.cell(b"")
    }

    fn serialize_unit_struct(self, name: &str) -> Outcome {
        self.serialize_str(name)
    }

    fn serialize_unit_variant(self, _: &str, _: u32, variant: &str) -> Outcome {
        self.serialize_str(variant)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Outcome {
        self.wrapped(value)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, value: &T) -> Outcome {
        self.wrapped(value)
    }

    fn serialize_newtype_variant<T>(self, _: &str, _: u32, _: &str, value: &T) -> Outcome
    where
        T: Serialize + ?Sized,
    {
        self.wrapped(value)
    }

    fn serialize_seq(self, _: Option<usize>) -> Outcome<Self> {
        self.container()
    }

    fn serialize_tuple(self, _: usize) -> Outcome<Self> {
        self.container()
    }

    fn serialize_tuple_struct(self, _: &str, _: usize) -> Outcome<Self> {
        self.container()
    }

    fn serialize_struct(self, _: &str, _: usize) -> Outcome<Self> {
        self.container()
    }

    fn serialize_map(self, _: Option<usize>) -> Outcome<Self::SerializeMap> {
        not_flat("it has a map or a flattened field")
    }

    fn serialize_tuple_variant(
        self,
        _: &str,
        _: u32,
        variant: &str,
        _: usize,
    ) -> Outcome<Self::SerializeMap> {
        not_flat(format_args!("its variant `{variant}` has parts"))
    }

    fn serialize_struct_variant(
        self,
        name: &'static str,
        index: u32,
        variant: &'static str,
        len: usize,
    ) -> Outcome<Self::SerializeMap> {
        self.serialize_tuple_variant(name, index, variant, len)
    }
}

macro_rules! lists {
    ($($list:ident $method:ident),*) => {$(
        impl ser::$list for &mut Row<'_> {
            type Ok = ();
            type Error = Unwritable;

            fn $method<T: Serialize + ?Sized>(&mut self, value: &T) -> Outcome {
                value.serialize(&mut **self)
            }

            fn end(self) -> Outcome {
                Ok(())
            }
        }
    )*};
}

lists!(SerializeSeq serialize_element, SerializeTuple serialize_element);
lists!(SerializeTupleStruct serialize_field);

impl ser::SerializeStruct for &mut Row<'_> {
    type Ok = ();
    type Error = Unwritable;

    #[inline]
    fn serialize_field<T: Serialize + ?Sized>(&mut self, name: &'static str, value: &T) -> Outcome {
        let outer = self.field;
        if outer.is_none() {
            self.columns.names.push(name);
            self.columns.gives_header |= !self.is_wrapped;
            self.field = Some(name);
        }
        value.serialize(&mut **self)?;
        self.field = outer;
        Ok(())
    }

    fn end(self) -> Outcome {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;
    use serde::Serialize;

    use super::*;

    #[derive(Serialize)]
    struct Pair<A, B> {
        a: A,
        b: B,
    }

    #[derive(Serialize)]
    enum Tagged<T> {
        Unit,
        Newtype(T),
        Struct { a: T },
    }

    /// The header, if there is one, and the row.
    fn lines(record: impl Serialize) -> Option<String> {
        let (mut header, mut row, mut columns) = Default::default();
        write(&record, &mut row, &mut columns).ok()?;
        if columns.gives_header {
            write(&columns.names, &mut header, &mut Columns::default()).unwrap();
        }
        Some(String::from_utf8([header, row].concat()).unwrap())
    }

    #[track_caller]
    fn assert_is_as_the_csv_crate(record: impl Serialize) {
        let mut writer = csv::WriterBuilder::new()
            .flexible(true)
            .from_writer(Vec::new());
        let written = writer.serialize(&record).ok();
        let expected = written.map(|()| String::from_utf8(writer.into_inner().unwrap()).unwrap());
        assert_eq!(lines(record), expected);
    }

    proptest! {
        #[test]
        fn cells_are_as_the_csv_crate_writes_them(
            numbers: (i8, u64, i128, f32, Option<bool>),
            bits: u64,
            text in "[a ,\"\r\n'é#;\t]{0,5}",
        ) {
            assert_is_as_the_csv_crate((numbers, f64::from_bits(bits), &text));
            assert_is_as_the_csv_crate(&text);
        }
    }

    #[test]
    fn headers_and_refusals_are_as_the_csv_crates() {
        let pair = || Pair {
            a: 1,
            b: f64::NEG_INFINITY,
        };
        assert_is_as_the_csv_crate(());
        assert_is_as_the_csv_crate([0; 0]);
        assert_is_as_the_csv_crate(((), None::<u8>));
        assert_is_as_the_csv_crate(pair());
        assert_is_as_the_csv_crate(Some(pair()));
        assert_is_as_the_csv_crate([pair(), pair()]);
        assert_is_as_the_csv_crate((pair(), 1));
        assert_is_as_the_csv_crate((1, pair()));
        assert_is_as_the_csv_crate(Tagged::Newtype(pair()));
        assert_is_as_the_csv_crate(Tagged::Struct { a: 1 });
        assert_is_as_the_csv_crate(Pair {
            a: Tagged::<u8>::Unit,
            b: 'x',
        });
        assert_is_as_the_csv_crate(Pair { a: 1, b: pair() });
        assert_is_as_the_csv_crate(Pair {
            a: Some(pair()),
            b: Some([1, 2]),
        });
        assert_is_as_the_csv_crate(BTreeMap::from([(1, 2)]));
    }

    #[test]
    fn text_is_never_a_formula_and_numbers_stay_numbers() {
        let row = lines((-1, -0.5, "-2", "-2+3", "=A(1,\"b\")", " @x", "a=1"));
        assert_eq!(
            row.unwrap(),
            "-1,-0.5,-2,'-2+3,\"'=A(1,\"\"b\"\")\",' @x,a=1\n"
        );
    }
}
