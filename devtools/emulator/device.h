// CUDA's keywords and intrinsics, for building a kernel's own source with g++.
#pragma once
#include <algorithm>
#include <cmath>
#include <cstring>
#include <utility>

#include "emulator.h"

#define __global__
#define __device__
#define __constant__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ static
#define DYNAMIC_SHARED(name) unsigned char* name = emulator::dynamic_shared
#define ON_TAKE(start, bytes, with_gap) emulator::fence_table(start, bytes, with_gap)
#define threadIdx emulator::thread_index
#define blockIdx emulator::block_index
#define blockDim emulator::block_size
#define gridDim emulator::grid_size
#define __syncthreads() emulator::block_barrier(__LINE__)
#define __syncwarp() emulator::warp_barrier(__LINE__)
#define __trap() emulator::fail("the kernel trapped")
#define UNWATCHED __attribute__((no_sanitize("thread"), noinline))
#define CALL_SITE int line = __builtin_LINE()

using std::abs;
using std::max;
using std::min;
using std::sqrt;

template <class T> UNWATCHED T from_lane(unsigned mask, T value, int lane, int line) {
  uint64_t bits = 0;
  std::memcpy(&bits, &value, sizeof value);
  const uint64_t* lanes = emulator::exchange(mask, bits, line);
  if (lane >= 0) std::memcpy(&value, lanes + (lane & 31), sizeof value);
  return value;
}
template <class T> T __shfl_sync(unsigned mask, T value, int lane, CALL_SITE) {
  return from_lane(mask, value, lane & 31, line);
}
template <class T> T __shfl_up_sync(unsigned mask, T value, int distance, CALL_SITE) {
  return from_lane(mask, value, int(threadIdx.x & 31) - distance, line);
}
template <class T> T __shfl_xor_sync(unsigned mask, T value, int bits, CALL_SITE) {
  return from_lane(mask, value, int(threadIdx.x & 31) ^ bits, line);
}

UNWATCHED inline unsigned lanes_with(unsigned mask, uint64_t own, uint64_t wanted, int line) {
  const uint64_t* lanes = emulator::exchange(mask, own, line);
  unsigned found = 0;
  for (int lane = 0; lane < 32; lane++) found |= unsigned(lanes[lane] == wanted) << lane;
  return found;
}
inline unsigned __ballot_sync(unsigned mask, bool flag, CALL_SITE) {
  return lanes_with(mask, flag, true, line);
}
inline unsigned __match_any_sync(unsigned mask, int value, CALL_SITE) {
  return lanes_with(mask, value, value, line);
}

// Threads switch only at barriers, so these need only tell the checker that they are atomic.
#define ATOMIC_FUNCTION(name, result)                        \
  template <class T> UNWATCHED T name(T* target, T value) {  \
    emulator::check(target, sizeof(T), emulator::ATOMIC);    \
    const T old = *target;                                   \
    *target = result;                                        \
    return old;                                              \
  }
ATOMIC_FUNCTION(atomicAdd, old + value)
ATOMIC_FUNCTION(atomicOr, old | value)
ATOMIC_FUNCTION(atomicMin, old < value ? old : value)
ATOMIC_FUNCTION(atomicMax, old > value ? old : value)

inline int __popc(unsigned word) { return __builtin_popcount(word); }
inline int __ffs(unsigned word) { return __builtin_ffs(word); }
inline int __clz(unsigned word) { return word ? __builtin_clz(word) : 32; }
inline unsigned __umulhi(unsigned a, unsigned b) { return uint64_t(a) * b >> 32; }
inline unsigned __brev(unsigned word) {
  unsigned reversed = 0;
  for (int bit = 0; bit < 32; bit++) reversed |= (word >> bit & 1) << (31 - bit);
  return reversed;
}
inline unsigned __funnelshift_r(unsigned low, unsigned high, unsigned shift) {
  return (uint64_t(high) << 32 | low) >> (shift & 31);
}
inline unsigned __funnelshift_lc(unsigned low, unsigned high, unsigned shift) {
  return (uint64_t(high) << 32 | low) << min(shift, 32u) >> 32;
}
inline unsigned __funnelshift_l(unsigned low, unsigned high, unsigned shift) {
  return __funnelshift_lc(low, high, shift & 31);
}
inline unsigned __byte_perm(unsigned low, unsigned high, unsigned choice) {
  unsigned found = 0;
  for (int at = 0; at < 4; at++)
    found |= ((uint64_t(high) << 32 | low) >> 8 * (choice >> 4 * at & 7) & 255) << 8 * at;
  return found;
}
inline unsigned __dp2a_lo(unsigned halves, unsigned bytes, unsigned sum) {
  return sum + (halves & 0xffff) * (bytes & 255) + (halves >> 16) * (bytes >> 8 & 255);
}
inline double __longlong_as_double(long long bits) {
  double value;
  std::memcpy(&value, &bits, sizeof value);
  return value;
}
inline long long __double_as_longlong(double value) {
  long long bits;
  std::memcpy(&bits, &value, sizeof bits);
  return bits;
}
inline int __float_as_int(float value) {
  int bits;
  std::memcpy(&bits, &value, sizeof bits);
  return bits;
}
inline double cospi(double turns) { return std::cos(M_PI * turns); }
inline double sinpi(double turns) { return std::sin(M_PI * turns); }
inline float sinpif(float turns) { return sinpi(turns); }
template <class T> void sincospi(T turns, T* sine, T* cosine) {
  *sine = sinpi(turns);
  *cosine = cospi(turns);
}
inline void sincospif(float turns, float* sine, float* cosine) { sincospi(turns, sine, cosine); }
inline double normcdfinv(double p) {
  double low = -9, high = 9;
  for (int step = 0; step < 60; step++) {
    const double middle = (low + high) / 2;
    (std::erfc(-middle / M_SQRT2) / 2 < p ? low : high) = middle;
  }
  return low;
}
inline float normcdfinvf(float p) { return normcdfinv(p); }

template <class... Types, size_t... At>
void unpack(void (*kernel)(Types...), void** arguments, std::index_sequence<At...>) {
  kernel(*static_cast<Types*>(arguments[At])...);
}
template <class... Types> void unpack(void (*kernel)(Types...), void** arguments) {
  unpack(kernel, arguments, std::index_sequence_for<Types...>());
}

// A kernel has no static data but its shared variables, so those are this library's .bss.
extern char __bss_start[] __attribute__((visibility("hidden")));
extern char _end[] __attribute__((visibility("hidden")));
#define EXPORT_KERNEL                                                              \
  extern "C" __attribute__((visibility("default"))) const emulator::Kernel emulated = { \
      [](void** arguments) { unpack(KERNEL, arguments); }, __bss_start, _end};
