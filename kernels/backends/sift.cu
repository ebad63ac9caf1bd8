// Reduces a launch's scores where they lie: most pairs are only counted, and a few are kept.
// gpudep.backends.sift says what the rules mean. FORM is the rule.
#include "backends/common.cuh"

enum Rule { BY_BAR, BY_BIN, BY_CANDIDATE, BY_SCORE };
enum Tier { UNTIED, LIGHT, FILLED, ROUGH };
constexpr int KEPT = -1, DROPPED = -2;

// As gpudep.inference.score_bins.score_bins.
DEVICE i64 key_of(i64 group, double strength, int bits) {
  const int raw = __float_as_int((float)strength);
  return group << bits | (u32)(raw ^ (raw >> 31 | 1u << 31)) >> (32 - bits);
}

// As gpudep.inference.sharing.Grouping. Its constants are macros, from gpudep.backends.sift.
struct Grouping {
  const i64* facts;  // For each variable: its count, levels, longest run, kind and pattern of missing values.
  const u32* presence;
  int rows, words, patterns, shareable;
  const i64* sizes;
  const double* scales;

  DEVICE i64 of(const Pair& pair, double& scale) const {
    const i64 *x = facts + 5ll * pair.x, *y = facts + 5ll * pair.y;
    i64 n = min(x[0], y[0]);
    if (max(x[0], y[0]) < rows) {
      n = 0;
      for (int word = 0; word < words; word++)
        n += __popc(presence[x[4] * words + word] & presence[y[4] * words + word]);
    }
    const i64 run = max(x[2], y[2]), outside = max(n - x[2], 0ll) * max(n - y[2], 0ll);
    i64 tier = outside >= FILLED_POINTS * n && max(x[1], y[1]) > FEW_LEVELS ? FILLED : ROUGH;
    if (n >= LIGHT_ROWS && LIGHT_RUNS * run <= n && 2 * min(x[1], y[1]) >= min(2ll * LIGHT_LEVELS, n))
      tier = LIGHT;
    if (run == 1) tier = UNTIED;
    if (tier > shareable) tier = ROUGH;
    const i64 kind = x[3] << KIND_SHIFT | y[3];
    if (tier <= LIGHT) return tier << TIER_SHIFT | n << SIZE_SHIFT | (patterns == 1 ? kind : 0);
    scale = scales[n];
    return tier << TIER_SHIFT | sizes[n] << SIZE_SHIFT | kind;
  }
};

// Pairs [first, stop) are sifted. counts[0] is how many are kept, and the counters follow it.
// Of those kept, `room` are written, in no order.
extern "C" __global__ void __launch_bounds__(256)
KERNEL(const int *xs, const int *ys, const i64 *draws, const i64 *offsets, int segments,
       const double *out, int measures, int first, int stop, int is_signed, double bar,
       double relative, double absolute, const i64 *edges, const int *levels, int first_edge,
       int stop_edge, const i64 *tags, const double *factors, const i64 *facts,
       const u32 *presence, int rows, int words, int patterns, int shareable, const i64 *sizes,
       const double *scales, const int *names, int is_tile, int window, int *counts,
       int room, int *places, double *kept) {
  Job job{};
  job.xs = xs, job.ys = ys, job.draws = draws, job.offsets = offsets, job.segments = segments;
  const Grouping grouping{facts, presence, rows, words, patterns, shareable, sizes, scales};
  const int lane = Team::lane();
  // A warp takes a stretch of its own, so that it seldom has to search for a segment.
  const int warps = gridDim.x * blockDim.x >> 5, each = (stop - first - 1) / (32 * warps) + 1;
  int at = first + (blockIdx.x * blockDim.x + threadIdx.x - lane) * each + lane, segment = -1;
  for (int round = 0; round < each && at - lane < stop; round++, at += 32) {
    const double score = at < stop ? out[at] : no_score();
    const double strength = is_signed ? fabs(score) : score;
    int counter = DROPPED;
    if (score == score && FORM == BY_BAR) {
      counter = strength >= bar ? KEPT : 0;
    } else if (score == score) {
      Pair pair = job.locate(at, segment);
      segment = pair.segment;
      if (FORM == BY_BIN) {
        if (is_tile) pair.x = names[pair.x], pair.y = names[pair.y];
        double scale = 1;
        const i64 group = patterns ? grouping.of(pair, scale) : 0;
        const double floor = strength - (relative * fabs(strength) + absolute);
        const i64 key = key_of(group, floor * scale, BIN_BITS);
        int edge = bin_of(edges, stop_edge, key);
        edge += edges[edge] < key;  // The last edge is above every key.
        counter = edges[edge] >> BIN_BITS == group ? levels[edge] : KEPT;
      } else if (FORM == BY_SCORE) {
        const i64 key = key_of(0, strength * factors[segment], BIN_BITS);
        const int side = key >= edges[1], bin = key - edges[side];
        counter = bin >= 0 && bin < window ? (2 * tags[segment] + side) * window + bin : KEPT;
      } else if (first_edge < stop_edge) {
        const i64 key = key_of(tags[segment], strength * factors[segment], 32);
        const int edge = bin_of(edges + first_edge, stop_edge - first_edge, key);
        const i64 candidate = edges[first_edge + edge];
        if (candidate <= key && candidate >> 32 == key >> 32) counter = edge;
      }
    }
    // One lane adds for all that have the same counter.
    const u32 same = __match_any_sync(ALL_LANES, counter);
    const int leader = __ffs(same) - 1;
    int place = lane == leader && counter != DROPPED ? atomicAdd(counts + 1 + counter, __popc(same)) : 0;
    place = __shfl_sync(ALL_LANES, place, leader) + __popc(same & ~(ALL_LANES << lane));
    if (counter != KEPT || place >= room) continue;
    places[place] = at;
    for (int m = 0; m < measures; m++) kept[(i64)place * measures + m] = out[m * job.pairs() + at];
  }
}
