// With LD_PRELOAD, makes each fsync and fdatasync take 10 ms longer, as on eMMC.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <time.h>

static int call_late(const char *name, int descriptor) {
    struct timespec left = {.tv_nsec = 10 * 1000 * 1000};
    while (nanosleep(&left, &left) == -1 && errno == EINTR) {
    }
    int (*real)(int) = dlsym(RTLD_NEXT, name);
    return real(descriptor);
}

int fsync(int descriptor) { return call_late("fsync", descriptor); }

int fdatasync(int descriptor) { return call_late("fdatasync", descriptor); }
