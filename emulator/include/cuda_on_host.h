// The part of CUDA C++ that our kernels and CuPy's own use, for g++.
#pragma once
#include <math.h>
#include <stdio.h>

#include <algorithm>
#include <cassert>
#include <cstddef>
#include <cstdint>
#include <tuple>
#include <type_traits>
#include <utility>

#include "fibers.h"

#define __global__
#define __device__
#define __host__
#define __noinline__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ static
#define __align__(bytes) __attribute__((aligned(bytes)))
#define __ffs __builtin_ffs
#define __popc __builtin_popcount
#define __popcll __builtin_popcountll

using std::abs, std::isfinite, std::isinf, std::isnan, std::max, std::min;
constexpr int warpSize = 32;

template <class R> void sincospi(R x, R* sine, R* cosine) { *sine = R(sin(M_PI * x)), *cosine = R(cos(M_PI * x)); }

static inline void __syncthreads() { fibers::give_way(fibers::BARRIER); }
template <class T> T __shfl_xor_sync(unsigned mask, T value, int gap, int = 32) {
  return fibers::shuffle(mask, value, (fibers::current ^ gap) & 31);
}
template <class T> T __shfl_sync(unsigned mask, T value, int source, int width = 32) {
  return fibers::shuffle(mask, value, (fibers::current & 31) / width * width + source % width);
}
static inline void __syncwarp(unsigned mask = ~0u) { fibers::shuffle(mask, 0, fibers::current & 31); }
template <class T> T __shfl_up_sync(unsigned mask, T value, unsigned gap, int width = 32) {
  const int lane = fibers::current & 31;
  return fibers::shuffle(mask, value, lane % width >= int(gap) ? lane - gap : lane);
}
static inline unsigned __ballot_sync(unsigned mask, bool vote) { return fibers::ballot(mask, vote); }
static inline bool __any_sync(unsigned mask, bool vote) { return fibers::ballot(mask, vote); }
template <class T> T atomicAdd(T* address, T term) { return std::exchange(*address, *address + term); }
template <class T> T atomicCAS(T* address, T expected, T value) {
  return std::exchange(*address, *address == expected ? value : *address);
}

template <class To, class From> To same_bits(From from) {
  To to;
  memcpy(&to, &from, sizeof to);
  return to;
}
#define __longlong_as_double same_bits<double, long long>
#define __double_as_longlong same_bits<long long, double>
#define __int_as_float same_bits<float, int>
#define __float_as_int same_bits<int, float>

namespace exported {

template <class... P, size_t... I> void call(void (*kernel)(P...), void** values, std::index_sequence<I...>) {
  kernel(*static_cast<std::remove_cv_t<P>*>(values[I])...);
}
template <class... P> void call(void (*kernel)(P...), void** values) {
  call(kernel, values, std::index_sequence_for<P...>{});
}

// A parameter as NumPy would name it, such as "*f8" for a pointer to double.
template <class P> void describe_one(char*& text) {
  using Value = std::remove_cv_t<std::remove_pointer_t<P>>;
  using T = std::conditional_t<std::is_void_v<Value>, char, Value>;
  const char kind = std::is_floating_point_v<T> ? 'f' : std::is_class_v<T> ? 'c' : std::is_signed_v<T> ? 'i' : 'u';
  text += sprintf(text, "%s%c%zu ", std::is_pointer_v<P> ? "*" : "", kind, sizeof(T));
}
template <class... P> void describe(void (*)(P...), char* text) { (describe_one<P>(text), ...); }

}  // namespace exported

#define EXPORT_KERNEL(number, ...)                                                                  \
  extern "C" void describe_##number(char* text) { exported::describe(__VA_ARGS__, text); }          \
  extern "C" int run_##number(void** values, unsigned* d, int reverse) {                            \
    return fibers::launch([](void** values) { exported::call(__VA_ARGS__, values); }, values,       \
                          {d[0], d[1], d[2]}, {d[3], d[4], d[5]}, reverse);                         \
  }
