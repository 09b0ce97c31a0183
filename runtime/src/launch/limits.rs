//! Finds the limits that the system sets on this process's memory, and who shares each of them.

use std::fs;
use std::hash::{BuildHasher, RandomState};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};
use serde::{Deserialize, Serialize};

/// What a limit counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Kind {
    /// Pages that are touched: the machine's memory, or a cgroup's.
    Resident,
    /// All that a process maps.
    Address,
    /// What a process maps for itself alone.
    Data,
    /// All that a node's processes may write to, under strict overcommit.
    Commit,
}

impl Kind {
    /// The limit as a user knows it.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Resident => "the memory of the node or cgroup",
            Self::Address => "`ulimit -v`",
            Self::Data => "`ulimit -d`",
            Self::Commit => "the commit limit of `vm.overcommit_memory=2`",
        }
    }
}

/// Whose memory counts against a limit. Ranks of one node with equal holders share it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Holder {
    Node,
    /// A cgroup, known by the device and inode of its folder, as paths differ between namespaces.
    Cgroup(u64, u64),
    /// A process, known by a random number, as process ids repeat between containers.
    Process(u64),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Limit {
    pub(crate) kind: Kind,
    pub(crate) holder: Holder,
    /// For a limit on mappings, what is left of it now.
    pub(crate) bytes: u64,
}

/// All the limits that apply to this process. The first is the machine's memory.
pub(crate) fn find() -> Vec<Limit> {
    // SAFETY: `sysconf` takes no pointers.
    let [pages, page] =
        [libc::_SC_PHYS_PAGES, libc::_SC_PAGESIZE].map(|name| unsafe { libc::sysconf(name) });
    let machine = (pages.max(1) as u64).saturating_mul(page.max(1) as u64);
    let system = System(Path::new("/"));
    let mut limits = vec![Limit {
        kind: Kind::Resident,
        holder: Holder::Node,
        bytes: machine,
    }];
    let cgroups = system.cgroups().into_iter();
    limits.extend(cgroups.filter(|limit| limit.bytes < machine));
    limits.extend(system.commit());
    for (resource, kind, used) in [
        (Resource::RLIMIT_AS, Kind::Address, "VmSize:"),
        (Resource::RLIMIT_DATA, Kind::Data, "VmData:"),
    ] {
        limits.extend(soft_limit(resource).map(|bytes| system.left_to_process(kind, bytes, used)));
    }
    limits
}

/// `ulimit -s`, in bytes. `None` if it is unlimited.
pub(super) fn stack() -> Option<u64> {
    soft_limit(Resource::RLIMIT_STACK)
}

fn soft_limit(resource: Resource) -> Option<u64> {
    let (soft, _) = getrlimit(resource).ok()?;
    (soft != RLIM_INFINITY).then_some(soft)
}

/// The number after `key` at the start of a line.
fn field(text: &str, key: &str) -> Option<u64> {
    let rest = text.lines().find_map(|line| line.strip_prefix(key))?;
    rest.split_whitespace().next()?.parse().ok()
}

/// The folder that has `proc` and `sys`.
struct System<'a>(&'a Path);

impl System<'_> {
    fn read(&self, path: impl AsRef<Path>) -> String {
        let bytes = fs::read(self.0.join(path)).unwrap_or_default();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    fn left_to_process(&self, kind: Kind, bytes: u64, used: &str) -> Limit {
        static PROCESS: LazyLock<u64> = LazyLock::new(|| RandomState::new().hash_one(0));
        let used = field(&self.read("proc/self/status"), used).unwrap_or(0) << 10;
        Limit {
            kind,
            holder: Holder::Process(*PROCESS),
            bytes: bytes.saturating_sub(used),
        }
    }

    fn commit(&self) -> Option<Limit> {
        let setting = |name| field(&self.read(format!("proc/sys/vm/{name}")), "");
        setting("overcommit_memory").filter(|&mode| mode == 2)?;
        let memory = self.read("proc/meminfo");
        let reserves = ["admin_reserve_kbytes", "user_reserve_kbytes"].map(setting);
        let taken = field(&memory, "Committed_AS:")? + reserves.iter().flatten().sum::<u64>();
        Some(Limit {
            kind: Kind::Commit,
            holder: Holder::Node,
            bytes: field(&memory, "CommitLimit:")?.saturating_sub(taken) << 10,
        })
    }

    /// A limit on any ancestor of a cgroup binds it too.
    fn cgroups(&self) -> Vec<Limit> {
        let resident = |holder, bytes| Limit {
            kind: Kind::Resident,
            holder,
            bytes,
        };
        let (mut limits, mut inherited) = (Vec::new(), u64::MAX);
        for folder in self.cgroup_folders() {
            let own = ["memory.max", "memory.high", "memory.limit_in_bytes"]
                .map(|file| field(&self.read(folder.join(file)), ""));
            if let Some(bytes) = own.into_iter().flatten().min()
                && let Ok(found) = fs::metadata(self.0.join(&folder))
                && let limit = resident(Holder::Cgroup(found.dev(), found.ino()), bytes)
                && !limits.contains(&limit)
            {
                limits.push(limit);
            }
            let statistics = self.read(folder.join("memory.stat"));
            let above = field(&statistics, "hierarchical_memory_limit ");
            inherited = inherited.min(above.unwrap_or(u64::MAX));
        }
        // Version 1 of cgroups reports the limits of ancestors that a container hides, but not who
        // shares them. Assume that the whole node does.
        if inherited < u64::MAX && limits.iter().all(|limit| inherited < limit.bytes) {
            limits.push(resident(Holder::Node, inherited));
        }
        limits
    }

    /// The folders of this process's memory cgroups and of their ancestors, as far as they show.
    fn cgroup_folders(&self) -> Vec<PathBuf> {
        let (membership, mounts) = (
            self.read("proc/self/cgroup"),
            self.read("proc/self/mountinfo"),
        );
        let has_memory = |list: &str| list.split(',').any(|name| name == "memory");
        let mut folders = Vec::new();
        for line in membership.lines() {
            let (filesystem, usual, path) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
                [_, "", path] => ("cgroup2", "/sys/fs/cgroup", path),
                [_, list, path] if has_memory(list) => ("cgroup", "/sys/fs/cgroup/memory", path),
                _ => continue,
            };
            // A mount shows only the cgroups below some root. In a container, that is the
            // container's own.
            let listed = mounts.lines().filter_map(|mount| {
                let (place, source) = mount.split_once(" - ")?;
                let (mut place, mut source) = (place.split(' ').skip(3), source.split(' '));
                let fits = source.next()? == filesystem
                    && (filesystem == "cgroup2" || has_memory(source.nth(1)?));
                fits.then_some((place.next()?, place.next()?))
            });
            for (root, point) in listed.chain([("/", usual)]) {
                let point = Path::new(point.trim_start_matches('/'));
                let below = Path::new(path).strip_prefix(root).into_iter();
                folders.extend(below.flat_map(Path::ancestors).map(|part| point.join(part)));
            }
        }
        folders.sort();
        folders.dedup();
        folders
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn write(root: &Path, files: &[(&str, &str)]) {
        for (file, text) in files {
            let file = root.join(file);
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, text).unwrap();
        }
    }

    fn cgroups_of(root: &Path, membership: &str) -> Vec<Limit> {
        write(root, &[("proc/self/cgroup", membership)]);
        System(root).cgroups()
    }

    #[test]
    fn tasks_share_their_jobs_limit_and_not_their_own_in_both_cgroup_versions() {
        for (mount, file, member) in [
            ("sys/fs/cgroup", "memory.max", "0::"),
            ("sys/fs/cgroup", "memory.high", "0::"),
            (
                "sys/fs/cgroup/memory",
                "memory.limit_in_bytes",
                "2:cpu:/\n4:memory:",
            ),
        ] {
            let root = tempfile::tempdir().unwrap();
            let groups = [
                ("", "5000"),
                ("/s", "max"),
                ("/s/0", "2000"),
                ("/s/1", "2000"),
            ];
            for (group, limit) in groups {
                write(
                    root.path(),
                    &[(&format!("{mount}/job{group}/{file}"), limit)],
                );
            }
            let [a, b] =
                [0, 1].map(|task| cgroups_of(root.path(), &format!("{member}/job/s/{task}")));
            assert_eq!(
                Vec::from_iter(a.iter().map(|limit| limit.bytes)),
                [5000, 2000]
            );
            assert_eq!(a[0], b[0]);
            assert_ne!(a[1].holder, b[1].holder);
            assert_eq!(cgroups_of(root.path(), &format!("{member}/elsewhere")), []);
        }
    }

    #[test]
    fn a_container_finds_its_cgroup_below_the_mounts_root_and_the_limit_above_it() {
        let root = tempfile::tempdir().unwrap();
        let mount = "36 32 0:33 /pod/box /cg rw shared:9 - cgroup cgroup rw,cpu,memory\n";
        write(
            root.path(),
            &[
                ("proc/self/mountinfo", mount),
                ("cg/task/memory.limit_in_bytes", "7000\n"),
                (
                    "cg/task/memory.stat",
                    "rss 1\nhierarchical_memory_limit 6000\n",
                ),
            ],
        );
        let found = cgroups_of(root.path(), "4:cpu,memory:/pod/box/task\n");
        assert_eq!((found[0].bytes, found[1].bytes), (7000, 6000));
        assert_eq!(found[1].holder, Holder::Node);
    }

    #[test]
    fn only_strict_overcommit_limits_what_is_left_to_commit() {
        let root = tempfile::tempdir().unwrap();
        for (mode, left) in [("0\n", None), ("1\n", None), ("2\n", Some(5000 << 10))] {
            write(
                root.path(),
                &[
                    ("proc/sys/vm/overcommit_memory", mode),
                    ("proc/sys/vm/user_reserve_kbytes", "1000\n"),
                    (
                        "proc/meminfo",
                        "CommitLimit:  9000 kB\nCommitted_AS: 3000 kB\n",
                    ),
                ],
            );
            assert_eq!(System(root.path()).commit().map(|limit| limit.bytes), left);
        }
    }
}
