//! C models, compiled against an installed layer and run as their users run them. The expected
//! figures are those of ROSS 8.1.1 on the same sources, with `--synch=1`.

mod building;
mod checking;
mod command_line;
mod events;
mod failures;
mod hook;
mod installed;
mod order;
