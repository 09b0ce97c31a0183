//! Builds one self-contained HTML page of text, tables and charts.
//!
//! This crate is a part of nodewarp and nodewarp-bench, with no stable API of its own.
//!
//! A page has no scripts and refers to no other file. All text is escaped, and no data can make
//! drawing fail: values that are not finite are left out.
//!
//! ```
//! use nodewarp_page::{Chart, Page, Point};
//!
//! let rate = Chart::lines("Rate", "wall time (s)", "events per second")
//!     .series("rank 0", [(0.0, 9.1e6), (1.0, 9.4e6)])
//!     .series("rank 1", [Point::new(0.0, 8.8e6).spread(8.1e6, 9.0e6)]);
//! let time = Chart::stacked_bars("Where the time went", "rank", "time (s)")
//!     .categories(["0", "1"])
//!     .values("events", [0.8, 0.7])
//!     .values("idle", [0.2, 0.3]);
//!
//! let mut page = Page::new("A run");
//! page.heading("Progress").chart(&rate).chart(&time);
//! page.table(["rank", "events"], [["0", "9400000"]]);
//! assert!(page.to_html().contains("<h2>Progress</h2>"));
//! ```

#![forbid(unsafe_code)]

mod axis;
mod chart;
mod draw;
mod formula;
mod page;

pub use chart::{Chart, Point};
#[doc(hidden)]
pub use formula::is_formula;
pub use page::Page;
