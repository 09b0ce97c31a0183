//! What the program's own symbol table says of an address. A stripped program says nothing.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::fs::File;
use std::ptr::{NonNull, null_mut};

use libc::{Elf64_Ehdr, Elf64_Shdr, Elf64_Sym};

const SYMBOL_TABLE: u32 = 2;
/// The kinds of symbol: a variable and a function.
const KINDS: [u8; 2] = [1, 2];

/// The variable or function that holds an address.
pub(crate) struct Symbol {
    pub(crate) name: String,
    /// Its bytes before the address, and from there on.
    pub(crate) before: usize,
    pub(crate) after: usize,
}

/// One of ELF's structures, which are integers alone.
trait Integers: Copy {}
impl Integers for Elf64_Ehdr {}
impl Integers for Elf64_Shdr {}
impl Integers for Elf64_Sym {}

fn item<T: Integers>(file: &[u8], table: u64, index: usize) -> Option<T> {
    let bytes = file.get(table as usize..)?.get(index * size_of::<T>()..)?;
    // SAFETY: there are enough bytes, and any will do.
    (bytes.len() >= size_of::<T>()).then(|| unsafe { bytes.as_ptr().cast::<T>().read_unaligned() })
}

/// A C++ name as it was written. The library that reads such names is loaded here, as a linker drops it
/// from a program that calls nothing in it.
fn demangled(name: &CStr) -> Option<String> {
    type Demangle =
        unsafe extern "C" fn(*const c_char, *mut c_char, *mut usize, *mut c_int) -> *mut c_char;
    name.to_bytes().strip_prefix(b"_Z")?;
    // SAFETY: that is its signature in the C++ ABI. It returns null, or a string to be freed.
    unsafe {
        let library = NonNull::new(libc::dlopen(c"libstdc++.so.6".as_ptr(), libc::RTLD_LAZY));
        let library = library.map_or(libc::RTLD_DEFAULT, NonNull::as_ptr);
        let found = libc::dlsym(library, c"__cxa_demangle".as_ptr());
        let demangle = std::mem::transmute::<*mut c_void, Option<Demangle>>(found)?;
        let text = NonNull::new(demangle(name.as_ptr(), null_mut(), null_mut(), null_mut()))?;
        let name = CStr::from_ptr(text.as_ptr()).to_string_lossy().into_owned();
        libc::free(text.as_ptr().cast());
        Some(name)
    }
}

pub(crate) fn at(address: usize) -> Option<Symbol> {
    // SAFETY: the system lets nobody write to a program that is running.
    let file = unsafe { memmap2::Mmap::map(&File::open("/proc/self/exe").ok()?) }.ok()?;
    let header: Elf64_Ehdr = item(&file, 0, 0)?;
    // SAFETY: it takes no pointer.
    let shift = unsafe { libc::getauxval(libc::AT_ENTRY) }.wrapping_sub(header.e_entry);
    let address = (address as u64).wrapping_sub(shift);

    let section = |index| item::<Elf64_Shdr>(&file, header.e_shoff, index);
    let mut sections = (0..header.e_shnum.into()).filter_map(section);
    let table = sections.find(|section| section.sh_type == SYMBOL_TABLE)?;
    let symbol = (0..table.sh_size as usize / size_of::<Elf64_Sym>())
        .filter_map(|index| item::<Elf64_Sym>(&file, table.sh_offset, index))
        .filter(|symbol| KINDS.contains(&(symbol.st_info & 15)))
        .find(|symbol| address.wrapping_sub(symbol.st_value) < symbol.st_size)?;
    let name = section(table.sh_link as usize)?.sh_offset + u64::from(symbol.st_name);
    let name = CStr::from_bytes_until_nul(file.get(name as usize..)?).ok()?;
    let before = (address - symbol.st_value) as usize;
    Some(Symbol {
        name: demangled(name).unwrap_or_else(|| name.to_string_lossy().into_owned()),
        before,
        after: symbol.st_size as usize - before,
    })
}
