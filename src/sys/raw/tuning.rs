//! Short cuts past the C library, for speed alone. docs/benchmarks.md says what each gains.

/// Has the next `bytes` of the heap come in huge pages. It saves a page fault for every 4 KiB,
/// and is not worth it for less than a few MiB.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub(crate) fn expect_heap_to_grow(bytes: usize) {
    use rustix::process::{Resource, getrlimit};
    const MOST: usize = 256 << 20;
    const USUAL_MMAP_MAX: libc::c_int = 65536;
    // Under a limit, the room that this takes could be missed by a thread's stack.
    if [Resource::As, Resource::Data].into_iter().any(|it| getrlimit(it).current.is_some()) {
        return;
    }
    let bytes = bytes.min(MOST);
    // SAFETY: the advice is given on whole pages of a block that this owns, and changes no content.
    unsafe {
        // With these the block is carved from the heap, and stays there as free room.
        libc::mallopt(libc::M_TRIM_THRESHOLD, 2 * bytes as libc::c_int);
        libc::mallopt(libc::M_MMAP_MAX, 0);
        let mut block = std::ptr::null_mut();
        if libc::posix_memalign(&mut block, rustix::param::page_size(), bytes) == 0 {
            libc::madvise(block, bytes, libc::MADV_HUGEPAGE);
            libc::free(block);
        }
        libc::mallopt(libc::M_MMAP_MAX, USUAL_MMAP_MAX);
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub(crate) fn expect_heap_to_grow(_bytes: usize) {}

/// In place of libm's `pow`, by way of build.rs, so that a start need not load that library.
#[cfg(own_maths)]
// SAFETY: nothing else has this name.
#[unsafe(no_mangle)]
extern "C" fn kdl_runner_pow(base: f64, exponent: f64) -> f64 {
    libm::pow(base, exponent)
}

/// Likewise for `log`.
#[cfg(own_maths)]
// SAFETY: nothing else has this name.
#[unsafe(no_mangle)]
extern "C" fn kdl_runner_log(number: f64) -> f64 {
    libm::log(number)
}
