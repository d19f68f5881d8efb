/* LD_PRELOAD shim: for each turn of the event loop that uses over 0.2 ms of CPU, appends that time in
 * milliseconds to the file $TURNS. Unlike a round trip, it leaves out waits for a core. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <time.h>

int epoll_wait(int poll, struct epoll_event *events, int most, int timeout) {
    static int (*real)(int, struct epoll_event *, int, int);
    static int file;
    static double began;
    struct timespec clock;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &clock);
    double now = clock.tv_sec * 1e3 + clock.tv_nsec / 1e6;
    if (!real) {
        real = dlsym(RTLD_NEXT, "epoll_wait");
        file = open(getenv("TURNS"), O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
    } else if (now - began > 0.2) {
        dprintf(file, "%.2f\n", now - began);
    }
    began = now;
    return real(poll, events, most, timeout);
}
