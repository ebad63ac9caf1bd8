// What every kernel shares: teams of threads, their scratch memory, and one pair's sample.
//
// NVRTC has no standard headers, so nothing is included. The host picks a variant by defining:
//   KERNEL      its name;
//   RANK        the type of a position or a row;
//   SCORE       the type of a sum;
//   WARP_TEAMS  1 where a warp scores a pair, and 0 where a block does;
//   FORM        a number whose meaning is the kernel's own.
#pragma once
#ifndef DYNAMIC_SHARED
#define DYNAMIC_SHARED(name) extern __shared__ __align__(16) unsigned char name[]
#endif
#ifndef ON_TAKE
#define ON_TAKE(start, bytes, with_gap)  // Lets the tests watch the gap after each table.
#endif
#define DEVICE __device__ __forceinline__

typedef long long i64;
typedef unsigned long long u64;
typedef unsigned int u32;
typedef RANK Rank;
typedef SCORE Score;

constexpr u32 ALL_LANES = 0xffffffffu;
constexpr i64 OBSERVED = -1, GIVEN = -(1ll << 62);

// The launch wrapper reads this list, and each kernel's own, to check the host's arguments.
#define JOB_PARAMETERS                                                                            \
  const int *count, const RANK *order, const RANK *position, const u32 *starts,                   \
      const double *values, int rows, const int *xs, const int *ys, const i64 *draws,             \
      const i64 *offsets, const int *matchings, int segments, u64 key, int least,                 \
      unsigned char *spill, i64 spill_bytes, int shared_bytes, double *out
#define JOB_ARGUMENTS                                                                             \
  count, order, position, starts, values, rows, xs, ys, draws, offsets, matchings, segments, key, \
      least, spill, spill_bytes, shared_bytes, out

DEVICE unsigned char* shared_pool() {
  DYNAMIC_SHARED(pool);
  return pool;
}

DEVICE int start_words(int rows) { return (rows / 64 + 1) * 2; }  // Of a variable's `starts`.
DEVICE double no_score() { return __longlong_as_double(0x7ff8ll << 48); }

// The last i below `size` with edges[i] <= value.
template <class T, class V> DEVICE int bin_of(const T* edges, int size, V value) {
  int low = 0;
  while (size > 1) {
    const int half = size >> 1;
    if (edges[low + half] <= value) low += half;
    size -= half;
  }
  return low;
}

struct Pair {
  int x, y, segment;
  i64 draw;
};

struct Job {
  const int* count;
  const Rank *order, *position;
  const u32* starts;
  const double* values;
  int rows;
  const int *xs, *ys;
  const i64 *draws, *offsets;
  const int* matchings;
  int segments;
  u64 key;
  int least;
  unsigned char* spill;
  i64 spill_bytes;
  int shared_bytes;
  double* out;

  DEVICE i64 pairs() const { return offsets[segments]; }

  DEVICE Pair locate(i64 pair, int segment = -1) const {
    if (segment < 0 || pair < offsets[segment] || pair >= offsets[segment + 1])
      segment = bin_of(offsets, segments, pair);
    const i64 step = pair - offsets[segment], draw = draws[segment];
    if (draw == OBSERVED) return {xs[segment], ys[segment] + (int)step, segment, draw};
    return {xs[segment], ys[segment], segment, draw + step};
  }
};

struct Add {
  template <class T> DEVICE T operator()(T a, T b) const { return a + b; }
};
struct Larger {
  template <class T> DEVICE T operator()(T a, T b) const { return a > b ? a : b; }
};

// The threads that work on one pair.
//
// Every member must make each call below. All get the result, sums are taken in a fixed order, and
// none of the calls but sync() orders memory.
struct Team {
  static DEVICE int size() { return WARP_TEAMS ? 32 : blockDim.x; }
  static DEVICE int rank() { return WARP_TEAMS ? threadIdx.x & 31 : threadIdx.x; }
  static DEVICE int lane() { return threadIdx.x & 31; }
  static DEVICE int in_block() { return WARP_TEAMS ? threadIdx.x >> 5 : 0; }
  static DEVICE i64 id() { return (i64)blockIdx.x * (blockDim.x / size()) + in_block(); }
  static DEVICE i64 teams() { return (i64)gridDim.x * (blockDim.x / size()); }

  static DEVICE void sync() {
    if (WARP_TEAMS) __syncwarp(); else __syncthreads();
  }

  template <class T, class Combine> static DEVICE T reduce(T value, Combine combine) {
    for (int d = 16; d; d >>= 1) value = combine(value, __shfl_xor_sync(ALL_LANES, value, d));
    if (WARP_TEAMS) return value;
    const T* warps = publish(value);
    value = warps[0];
    for (int warp = 1; warp < size() >> 5; warp++) value = combine(value, warps[warp]);
    return value;
  }
  template <class T> static DEVICE T sum(T value) { return reduce(value, Add()); }
  template <class T> static DEVICE T largest(T value) { return reduce(value, Larger()); }

  // The sum of the values of this and all lower lanes.
  template <class T> static DEVICE T warp_scan(T value) {
    for (int d = 1; d < 32; d <<= 1) {
      const T lower = __shfl_up_sync(ALL_LANES, value, d);
      if (lane() >= d) value += lower;
    }
    return value;
  }

  // `running` plus the values of all lower ranks. Then `running` grows by those of every rank.
  template <class T> static DEVICE T scan(T value, T& running) {
    const T through = warp_scan(value), lower = __shfl_up_sync(ALL_LANES, through, 1);
    T before = lane() ? running + lower : running;
    if (WARP_TEAMS) {
      running += __shfl_sync(ALL_LANES, through, 31);
      return before;
    }
    const T* warps = publish(through);
    for (int warp = 0; warp < size() >> 5; warp++) {
      if (warp < rank() >> 5) before += warps[warp];
      running += warps[warp];
    }
    return before;
  }

 private:
  // The last lane's value of each warp.
  template <class T> static DEVICE const T* publish(T value) {
    __shared__ T warps[8];
    __syncthreads();
    if (lane() == 31) warps[threadIdx.x >> 5] = value;
    __syncthreads();
    return warps;
  }
};

// Each member takes every size()-th index below `stop`.
#define FOR_EACH(index, stop) for (int index = Team::rank(); index < (stop); index += Team::size())
// The same for a loop that seldom goes round often, where unrolling costs more than it saves.
#define FOR_EACH_OF_FEW(index, stop) _Pragma("unroll 1") FOR_EACH(index, stop)
// The same, but all members run equally often, so the body may call the team's functions.
#define FOR_EACH_TOGETHER(index, stop) \
  for (int index = Team::rank(); index - Team::rank() < (stop); index += Team::size())

// A team's scratch: shared memory for whatever fits, in the order asked, and global for the rest.
struct Arena {
  unsigned char *near, *far;
  i64 near_left, far_left;

  DEVICE explicit Arena(const Job& job) : near_left(job.shared_bytes), far_left(job.spill_bytes) {
    near = shared_pool() + Team::in_block() * job.shared_bytes;
    far = job.spill + Team::id() * job.spill_bytes;
  }

  template <class T> DEVICE T* take(i64 items) {
    const i64 bytes = items * sizeof(T);
    return (T*)(with_gap(bytes) <= near_left ? carve(near, near_left, bytes)
                                             : carve(far, far_left, bytes));
  }

  // For what is rarely read, or must outlast a launch.
  template <class T> DEVICE T* take_global(i64 items) {
    return (T*)carve(far, far_left, items * sizeof(T));
  }

 private:
  static DEVICE i64 with_gap(i64 bytes) { return (bytes + 8) & ~7ll; }

  static DEVICE void* carve(unsigned char*& next, i64& left, i64 bytes) {
    if (with_gap(bytes) > left)
      __trap();  // The host miscounted. Better no number than a wrong one.
    ON_TAKE(next, bytes, with_gap(bytes));
    next += with_gap(bytes);
    left -= with_gap(bytes);
    return next - with_gap(bytes);
  }
};

DEVICE void atomic_add(int* total, int value) { atomicAdd(total, value); }
DEVICE void atomic_add(i64* total, i64 value) { atomicAdd((u64*)total, (u64)value); }

DEVICE bool has_bit(const u32* bits, int at) { return bits[at >> 5] >> (at & 31) & 1; }

// The first set bit in [at, last], or something above `last` if there is none.
DEVICE int next_bit(const u32* bits, int at, int last) {
  int index = at >> 5;
  u32 word = bits[index] & (ALL_LANES << (at & 31));
  while (!word && index < last >> 5) word = bits[++index];
  return word ? (index << 5) + __ffs(word) - 1 : last + 1;
}

// The last set bit at or before `at`. There must be one.
DEVICE int previous_bit(const u32* bits, int at) {
  int index = at >> 5;
  u32 word = bits[index] & (ALL_LANES >> (31 - (at & 31)));
  while (!word) word = bits[--index];
  return (index << 5) + 31 - __clz(word);
}

// In a FOR_EACH_TOGETHER loop over 0..last: store each member's flag as bit `at`.
DEVICE void store_bit(u32* bits, int at, int last, bool flag) {
  const u32 word = __ballot_sync(ALL_LANES, flag);
  if (Team::lane() == 0 && at <= last) bits[at >> 5] = word;
}

DEVICE i64 pairs_of(i64 count) { return count * (count - 1) >> 1; }

// tau_KL's correction, from the summed shares of each level inside the range of the one before.
DEVICE i64 overlap_pairs(int m, int levels, double shares) {
  return (levels - 1) * pairs_of((i64)((double)m / levels * (shares / (levels - 1)) + 1e-9));
}

DEVICE u64 mix64(u64 z) {
  z += 0x9E3779B97F4A7C15ull;
  z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9ull;
  z = (z ^ z >> 27) * 0x94D049BB133111EBull;
  return z ^ z >> 31;
}

DEVICE u32 mix32(u32 z) {
  z = (z ^ z >> 16) * 0x85EBCA6Bu;
  z = (z ^ z >> 13) * 0xC2B2AE35u;
  return z ^ z >> 16;
}
