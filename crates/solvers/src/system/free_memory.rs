//! The memory that is really free. Linux grants a request for more, and then ends the process that uses it.

use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

/// One job's requests come within this time, and share one reading.
const FRESH: Duration = Duration::from_millis(100);

/// Zero until a program asks for the plans to follow the free memory.
static LIMIT: AtomicUsize = AtomicUsize::new(0);

/// Makes large jobs plan within the free memory of the machine and of the process's control groups,
/// and keep the process within a `limit` such as `500M`. A library must not decide that for its program.
pub fn plan_within_free_memory(limit: Option<&str>) -> Result<(), String> {
    let parsed = |text| {
        parse_bytes(text).ok_or_else(|| {
            format!("the limit on memory must be a size such as 500M or 4G, not {text:?}")
        })
    };
    let bytes = limit.filter(|text| !text.is_empty()).map(parsed).transpose()?;
    LIMIT.store(bytes.unwrap_or(usize::MAX).max(1), Relaxed);
    Ok(())
}

fn parse_bytes(text: &str) -> Option<usize> {
    let text = text.trim().to_lowercase();
    let text = text.trim_end_matches(['b', 'i']);
    let unit = ["k", "m", "g", "t"].iter().position(|unit| text.ends_with(unit));
    let number: f64 = text[..text.len() - usize::from(unit.is_some())].trim().parse().ok()?;
    (number > 0.0)
        .then(|| (number * 1024_f64.powi(unit.map_or(0, |unit| unit as i32 + 1))) as usize)
}

/// In bytes. It is unlimited unless the program has asked for it.
pub(super) fn free() -> usize {
    static LATEST: OnceLock<Mutex<(Instant, usize)>> = OnceLock::new();
    let limit = LIMIT.load(Relaxed);
    if limit == 0 {
        return usize::MAX;
    }
    let measure = || (Instant::now(), measured(Path::new("/"), limit));
    // Nobody waits for the lock, so a forked child cannot hang on it.
    let Ok(mut latest) = LATEST.get_or_init(|| Mutex::new(measure())).try_lock() else {
        return measure().1;
    };
    if latest.0.elapsed() > FRESH {
        *latest = measure();
    }
    latest.1
}

/// The number that follows `key` at the start of a line, or with no key the first.
fn number(file: &Path, key: &str) -> Option<usize> {
    let text = std::fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

fn measured(root: &Path, limit: usize) -> usize {
    let kilobytes =
        |file: &str, key: &str| number(&root.join("proc").join(file), key).map(|count| count << 10);
    let swap = kilobytes("meminfo", "SwapFree:").unwrap_or(0);
    let of_machine = kilobytes("meminfo", "MemAvailable:").map_or(usize::MAX, |free| free + swap);
    let of_limit = limit.saturating_sub(kilobytes("self/status", "VmRSS:").unwrap_or(0));
    of_machine.min(of_limit).min(of_groups(root).unwrap_or(usize::MAX))
}

/// The least that is left in the process's control group and those above it. Cached files count as free.
fn of_groups(root: &Path) -> Option<usize> {
    let list = std::fs::read_to_string(root.join("proc/self/cgroup")).ok()?;
    let of_line = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (mount, limit, used, prefix) = match controllers {
            "" => ("sys/fs/cgroup", "memory.max", "memory.current", ""),
            _ if controllers.split(',').any(|name| name == "memory") => {
                ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_")
            }
            _ => return None,
        };
        let left = |group: &Path| {
            let folder = root.join(mount).join(group);
            let limit = number(&folder.join(limit), "")?;
            let cached = |kind: &str| {
                number(&folder.join("memory.stat"), &format!("{prefix}{kind} ")).unwrap_or(0)
            };
            let used = number(&folder.join(used), "")?
                .saturating_sub(cached("inactive_file") + cached("active_file"));
            Some(limit.saturating_sub(used))
        };
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(left).min()
    };
    list.lines().filter_map(of_line).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_of_the_machine_the_groups_and_the_limit_counts() {
        let root = std::env::temp_dir().join(format!("pcrm-free-memory-{}", std::process::id()));
        let write = |file: &str, text: &str| {
            std::fs::create_dir_all(root.join(file).parent().unwrap()).unwrap();
            std::fs::write(root.join(file), text).unwrap();
        };
        write("proc/meminfo", "MemTotal: 900 kB\nMemAvailable:   500 kB\nSwapFree: 0 kB\n");
        write("proc/self/status", "VmRSS:\t 1 kB\n");
        assert_eq!((measured(&root, usize::MAX), measured(&root, 3000)), (512_000, 1976));

        write("proc/self/cgroup", "0::/job/step\n");
        write("sys/fs/cgroup/job/step/memory.max", "max\n");
        write("sys/fs/cgroup/job/memory.max", "9000\n");
        write("sys/fs/cgroup/job/memory.current", "5000\n");
        write("sys/fs/cgroup/job/memory.stat", "anon 4000\ninactive_file 700\nactive_file 300\n");
        assert_eq!(measured(&root, usize::MAX), 5000);

        write("proc/self/cgroup", "4:memory:/unmounted\n");
        write("sys/fs/cgroup/memory/memory.limit_in_bytes", "800\n");
        write("sys/fs/cgroup/memory/memory.usage_in_bytes", "300\n");
        assert_eq!(measured(&root, usize::MAX), 500);
        std::fs::remove_dir_all(&root).unwrap();
        assert_eq!(["2k", "1.5 GB", "lots"].map(parse_bytes), [Some(2048), Some(3 << 29), None]);
    }
}
