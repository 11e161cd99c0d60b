// The WASI preview 1 calls that libc makes for stdout, stderr, clocks and chance, over WASI 0.2.
//
// libc calls each under the name that PREVIEW1 gives it, so defining that name here takes the
// place of an import, and the component needs no adapter.
#include <errno.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <wasi/api.h>

#define PREVIEW1(name) __imported_wasi_snapshot_preview1_##name
#define WASI_IMPORT(interface, name) __attribute__((import_module("wasi:" interface "@0.2.0"), import_name(name)))

enum { MAX_WRITE_BYTES = 4096, NANOSECONDS = 1000000000 };

typedef struct {
    uint8_t failed;
    uint32_t error[2];
} write_result;

typedef struct {
    uint64_t seconds;
    uint32_t nanoseconds;
} datetime;

WASI_IMPORT("cli/stdout", "get-stdout") int32_t wasi_get_stdout(void);
WASI_IMPORT("cli/stderr", "get-stderr") int32_t wasi_get_stderr(void);
WASI_IMPORT("io/streams", "[method]output-stream.blocking-write-and-flush")
void wasi_write(int32_t, const uint8_t *, size_t, write_result *);
WASI_IMPORT("clocks/wall-clock", "now") void wasi_wall_clock(datetime *);
WASI_IMPORT("clocks/monotonic-clock", "now") uint64_t wasi_monotonic_clock(void);
WASI_IMPORT("random/random", "get-random-u64") uint64_t wasi_random(void);

static int is_output(int32_t fd) { return fd == STDOUT_FILENO || fd == STDERR_FILENO; }

int32_t PREVIEW1(fd_write)(int32_t fd, const __wasi_ciovec_t *parts, size_t count, size_t *written) {
    // No handle is 0.
    static int32_t streams[STDERR_FILENO + 1];
    if (!is_output(fd)) return __WASI_ERRNO_BADF;
    if (!streams[fd]) streams[fd] = fd == STDOUT_FILENO ? wasi_get_stdout() : wasi_get_stderr();
    *written = 0;
    for (size_t i = 0; i < count; i++) {
        for (size_t at = 0; at < parts[i].buf_len; at += MAX_WRITE_BYTES) {
            size_t left = parts[i].buf_len - at;
            write_result result;
            wasi_write(streams[fd], parts[i].buf + at, left < MAX_WRITE_BYTES ? left : MAX_WRITE_BYTES, &result);
            if (result.failed) return __WASI_ERRNO_IO;
        }
        *written += parts[i].buf_len;
    }
    return 0;
}

// As a terminal, stdout is written line by line, so a trap loses none.
int32_t PREVIEW1(fd_fdstat_get)(int32_t fd, __wasi_fdstat_t *status) {
    *status = (__wasi_fdstat_t){.fs_filetype = __WASI_FILETYPE_CHARACTER_DEVICE};
    return is_output(fd) ? 0 : __WASI_ERRNO_BADF;
}

int32_t PREVIEW1(fd_seek)(int32_t fd, int64_t offset, int32_t whence, const uint64_t *position) {
    (void)offset, (void)whence, (void)position;
    return is_output(fd) ? __WASI_ERRNO_SPIPE : __WASI_ERRNO_BADF;
}

// zig's own `close` imports fd_close under no name that C can define.
int close(int fd) {
    if (is_output(fd)) return 0;
    errno = EBADF;
    return -1;
}

int32_t PREVIEW1(clock_time_get)(int32_t clock, int64_t precision, uint64_t *time) {
    (void)precision;
    if (clock == __WASI_CLOCKID_MONOTONIC) {
        *time = wasi_monotonic_clock();
        return 0;
    }
    if (clock != __WASI_CLOCKID_REALTIME) return __WASI_ERRNO_INVAL;
    datetime now;
    wasi_wall_clock(&now);
    *time = now.seconds * NANOSECONDS + now.nanoseconds;
    return 0;
}

int32_t PREVIEW1(random_get)(uint8_t *bytes, size_t length) {
    for (size_t at = 0; at < length; at += sizeof(uint64_t)) {
        uint64_t chance = wasi_random();
        memcpy(bytes + at, &chance, length - at < sizeof chance ? length - at : sizeof chance);
    }
    return 0;
}

_Noreturn void PREVIEW1(proc_exit)(int32_t status) {
    fprintf(stderr, "the plugin called exit(%d)\n", status);
    abort();
}

// build.py points `assert` here, to write the place as compilers and editors do.
_Noreturn void nyi_assert_fail(const char *condition, const char *file, int line, const char *function) {
    fprintf(stderr, "%s:%d: %s: assertion failed: %s\n", file, line, function, condition);
    abort();
}

// zig's own strspn and strcspn measure the whole text first, which makes splitting it quadratic.
static size_t span(const char *text, const char *bytes, bool wanted) {
    bool is_listed[UCHAR_MAX + 1] = {false};
    for (; *bytes; bytes++) is_listed[(unsigned char)*bytes] = true;
    size_t length = 0;
    while (text[length] && is_listed[(unsigned char)text[length]] == wanted) length++;
    return length;
}

size_t strspn(const char *text, const char *accepted) { return span(text, accepted, true); }

size_t strcspn(const char *text, const char *refused) { return span(text, refused, false); }
