/* Counts work that no loop can escape: each basic block entered, and the bytes that are copied. */
#ifndef TESTS_CROWDS_METER_H
#define TESTS_CROWDS_METER_H

#include <stddef.h>
#include <stdint.h>

extern uint64_t meter;

/* The compiler and the linker put calls of these into the counted code. */
void __sanitizer_cov_trace_pc(void);
void *__wrap_memcpy(void *to, const void *from, size_t size);
void *__wrap_memmove(void *to, const void *from, size_t size);

#endif
