/* An LD_PRELOAD shim. Each fault is on while a file of its name exists in the folder $FAULTS.
 *
 *   hold-sync    the server's fsync waits          fail-sync    its fsync fails with EIO
 *   hold-child   a child's fsync waits             fail-child   a child's fsync fails with ENOSPC
 *   hold-rename  renaming waits                    fail-rename  renaming fails with EBUSY
 *   fail-fork    fork fails with ENOMEM            fail-write   a write to a log is cut short, then
 *   slow-read    reading a file past 2 MiB crawls               fails with ENOSPC
 *   hold-write   a write to a log waits
 *   fail-sync-once  the next fsync fails with EIO, as the kernel reports a failure only once
 *   no-room      no file in the data folder can grow
 *   no-flock     flock is refused                  no-locks     record locks are refused too
 *   no-link      hard links are refused            no-dir-sync  a folder's fsync is not supported
 *   bad-sector   the third page of appendonly.aof and of dump.rdb cannot be read
 *   clock-ahead  the wall clock is an hour ahead
 *   slow-disk    forks, writes to a log, syncs and renames each take 2 ms longer
 *
 * A call that waits first creates a file named "held". */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

static pid_t server;
static const char *folder;

__attribute__((constructor)) static void start(void) {
    server = getpid();
    folder = getenv("FAULTS");
}

static int is_on(const char *fault) {
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", folder, fault);
    return access(path, F_OK) == 0;
}

static void hold(const char *fault) {
    char path[4096];
    if (!is_on(fault)) return;
    snprintf(path, sizeof path, "%s/held", folder);
    close(open(path, O_WRONLY | O_CREAT, 0600));
    while (is_on(fault)) usleep(1000);
}

static int fails(const char *fault, int error) {
    if (is_on("slow-disk")) usleep(2000);
    if (!is_on(fault)) return 0;
    errno = error;
    return 1;
}

static int refuse(int error) {
    errno = error;
    return -1;
}

static int path_has(int fd, const char *part, int at_end) {
    char link[64], path[4096] = {0};
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    ssize_t length = readlink(link, path, sizeof path - 1), wanted = strlen(part);
    if (length <= wanted) return 0;
    return at_end ? strcmp(path + length - wanted, part) == 0 : strstr(path, part) != NULL;
}

int flock(int fd, int operation) {
    return is_on("no-flock") || is_on("no-locks") ? refuse(ENOLCK) : syscall(SYS_flock, fd, operation);
}

int fcntl(int fd, int command, ...) {
    va_list rest;
    va_start(rest, command);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    return command == F_OFD_SETLK && is_on("no-locks") ? refuse(ENOLCK) : syscall(SYS_fcntl, fd, command, argument);
}

int linkat(int from_folder, const char *from, int to_folder, const char *to, int flags) {
    return is_on("no-link") ? refuse(EPERM) : syscall(SYS_linkat, from_folder, from, to_folder, to, flags);
}

int clock_gettime(clockid_t clock, struct timespec *time) {
    static int (*real)(clockid_t, struct timespec *);
    if (!real) real = (int (*)(clockid_t, struct timespec *))dlsym(RTLD_NEXT, "clock_gettime");
    int outcome = real(clock, time);
    if (clock == CLOCK_REALTIME && folder && is_on("clock-ahead")) time->tv_sec += 3600;
    return outcome;
}

static int sync_with(long call, int fd) {
    int child = getpid() != server;
    struct stat file;
    if (is_on("no-dir-sync") && fstat(fd, &file) == 0 && S_ISDIR(file.st_mode)) return refuse(EOPNOTSUPP);
    hold(child ? "hold-child" : "hold-sync");
    char once[4096];
    snprintf(once, sizeof once, "%s/fail-sync-once", folder);
    if (unlink(once) == 0) return refuse(EIO);
    if (child ? fails("fail-child", ENOSPC) : fails("fail-sync", EIO)) return -1;
    return syscall(call, fd);
}

int fsync(int fd) { return sync_with(SYS_fsync, fd); }
int fdatasync(int fd) { return sync_with(SYS_fdatasync, fd); }

int rename(const char *from, const char *to) {
    hold("hold-rename");
    return fails("fail-rename", EBUSY) ? -1 : renameat(AT_FDCWD, from, AT_FDCWD, to);
}

pid_t fork(void) {
    pid_t (*real)(void) = (pid_t(*)(void))dlsym(RTLD_NEXT, "fork");
    return fails("fail-fork", ENOMEM) ? -1 : real();
}

ssize_t pread64(int fd, void *buffer, size_t count, off64_t offset) {
    if (offset > 2 << 20 && is_on("slow-read")) {
        usleep(1000);
        count = count > 16384 ? 16384 : count;
    }
    int is_data = offset < 12288 && offset + count > 8192 && is_on("bad-sector");
    if (is_data && (path_has(fd, "/appendonly.aof", 1) || path_has(fd, "/dump.rdb", 1))) {
        if (offset >= 8192) return refuse(EIO);
        count = 8192 - offset;
    }
    return syscall(SYS_pread64, fd, buffer, count, offset);
}

ssize_t writev(int fd, const struct iovec *parts, int count) {
    static __thread int cut_short;
    if (fd > 2 && is_on("no-room") && (path_has(fd, ".aof", 0) || path_has(fd, ".rdb", 0))) return refuse(ENOSPC);
    if (!path_has(fd, ".aof", 1)) return syscall(SYS_writev, fd, parts, count);
    hold("hold-write");
    if (!fails("fail-write", ENOSPC)) return syscall(SYS_writev, fd, parts, count);
    cut_short = !cut_short;
    if (cut_short && parts[0].iov_len > 1) return syscall(SYS_write, fd, parts[0].iov_base, parts[0].iov_len / 2);
    errno = ENOSPC;
    return -1;
}

ssize_t write(int fd, const void *bytes, size_t count) {
    struct iovec part = {(void *)bytes, count};
    return writev(fd, &part, 1);
}
