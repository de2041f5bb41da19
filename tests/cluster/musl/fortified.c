/*
 * Debian has OpenSSL and protobuf-c only as built for glibc. These are the few names that they use
 * and musl lacks, so that musl's loader can take them. libunknot itself must need none of them.
 */
#include <stdlib.h>
#include <string.h>

#define STANDS_IN(type, name, ...)                                                                 \
    type stand_in_##name(__VA_ARGS__) __asm__("__" #name "_chk");                                  \
    type stand_in_##name(__VA_ARGS__)

/* Nothing that the tests do prints from OpenSSL, or runs its asynchronous jobs. */
#define NEVER_CALLED(name)                                                                         \
    void stand_in_##name(void) __asm__(#name);                                                     \
    void stand_in_##name(void)                                                                     \
    {                                                                                              \
        abort();                                                                                   \
    }

STANDS_IN(void *, memcpy, void *to, const void *from, size_t size)
{
    return memcpy(to, from, size);
}

STANDS_IN(void *, memset, void *to, int byte, size_t size)
{
    return memset(to, byte, size);
}

NEVER_CALLED(__fdelt_chk)
NEVER_CALLED(__fprintf_chk)
NEVER_CALLED(__sprintf_chk)
NEVER_CALLED(__strcat_chk)
NEVER_CALLED(__syslog_chk)
NEVER_CALLED(__vfprintf_chk)
NEVER_CALLED(getcontext)
NEVER_CALLED(makecontext)
NEVER_CALLED(setcontext)
