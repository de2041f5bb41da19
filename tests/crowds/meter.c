#include "meter.h"

/* Copying so many takes about as long as a basic block. */
enum {
    BLOCK_BYTES = 32
};

uint64_t meter;

void *__real_memmove(void *to, const void *from, size_t size);

void __sanitizer_cov_trace_pc(void)
{
    meter++;
}

void *__wrap_memmove(void *to, const void *from, size_t size)
{
    meter += size / BLOCK_BYTES;
    return __real_memmove(to, from, size);
}

void *__wrap_memcpy(void *to, const void *from, size_t size)
{
    return __wrap_memmove(to, from, size);
}
