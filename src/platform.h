/* What the kernels need from the compiler and Cython cannot say. */
#ifndef PSNP_PLATFORM_H
#define PSNP_PLATFORM_H

#include <stdint.h>
#include <string.h>

/* The return type of a loop that is compiled once for each vector instruction set. */
#ifdef PSNP_HAS_CLONES
#define PSNP_CLONED_VOID __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default"))) void
#else
#define PSNP_CLONED_VOID void
#endif

#if defined(__GNUC__)
#define psnp_prefetch(address) __builtin_prefetch(address)
/* A helper takes on its caller's instruction set only if it is inlined. */
#undef CYTHON_INLINE
#define CYTHON_INLINE __inline__ __attribute__((always_inline, unused))
#else
#define psnp_prefetch(address) ((void)(address))
#endif

/* Doubles that are worked on as one, where the compiler would not find that by itself. */
#if defined(__GNUC__)
typedef double psnp_vector __attribute__((vector_size(32), aligned(8), may_alias));
#else
typedef double psnp_vector;
#endif
#define PSNP_VECTOR_SIZE ((int)(sizeof(psnp_vector) / sizeof(double)))

#ifdef _OPENMP
#include <omp.h>
#define psnp_thread_limit() omp_get_max_threads()
#define psnp_processors() omp_get_num_procs()
#else
#define psnp_thread_limit() 0
#define psnp_processors() 0
#endif

static CYTHON_INLINE uint64_t psnp_bits(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

static CYTHON_INLINE double psnp_from_bits(uint64_t bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

#endif
