// The yardstick of the vector envs: `paper` and `factory`, as an RL library written in C would
// have them. It gives the same observation and reward. But its sizes are fixed when it is
// compiled, it is in single precision, and it checks nothing, breaks no ties and has no info.

#include <math.h>
#include <stdint.h>
#include <string.h>

enum { HORIZON = 500 };
enum { CLIENTS = 30, ROOM = 32, SLOTS = 32, PERIOD_FEATURES = 9 * CLIENTS + 2 * SLOTS + 1 };
enum { FLOWS = 8, PERIOD = 20, SLOT_FEATURES = 15 * FLOWS + 2 };

typedef struct {
  float reliability[ROOM], weight[ROOM], log_weight[ROOM], exponent[ROOM];
  float cycle[ROOM], deadline[ROOM], arrival[ROOM];
} Network;

static float uniform(void) {  // Marsaglia's xorshift.
  static uint64_t x = 0x2545F4914F6CDD1D;
  x ^= x << 13;
  x ^= x >> 7;
  x ^= x << 17;
  return (float)(x >> 40) * 0x1p-24f;
}

static inline float utility(const Network* net, int n, float ratio) {
  return net->weight[n] / net->exponent[n] * (expf(net->exponent[n] * logf(ratio + 1e-30f)) - 1);
}

static inline float log_marginal(const Network* net, int n, float ratio) {
  return net->log_weight[n] + (net->exponent[n] - 1) * logf(ratio);
}

typedef struct {
  float deliveries[ROOM], used[ROOM], recent_deliveries[ROOM], recent_used[ROOM];
  float periods, so_far;
} PeriodLane;

static inline float play_period(PeriodLane* restrict lane, const Network* restrict net,
                                const float* restrict action, float* restrict seen) {
  if (lane->periods == HORIZON) memset(lane, 0, sizeof *lane);
  float scores[ROOM] = {0}, blocks[9][ROOM];
  int ahead[ROOM] = {0}, order[ROOM] = {0};
  memcpy(scores, action, CLIENTS * sizeof(float));
  for (int rival = 0; rival < CLIENTS; rival++)
    for (int n = 0; n < ROOM; n++) ahead[n] += scores[rival] > scores[n];
  for (int n = 0; n < CLIENTS; n++) order[ahead[n]] = n;

  float *attempts = blocks[0], *delivered = blocks[1], *served = seen + 9 * CLIENTS;
  memset(blocks, 0, 2 * sizeof blocks[0]);
  for (int slot = 0, head = 0; slot < SLOTS; slot++) {
    if (head == CLIENTS) {
      served[slot] = -1;
      served[SLOTS + slot] = 0;
      continue;
    }
    int n = order[head], success = uniform() < net->reliability[n];
    served[slot] = n;
    served[SLOTS + slot] = delivered[n] = success;
    attempts[n] += 1;
    head += success;
  }

  float t = lane->periods += 1, total = 0;
  for (int n = 0; n < ROOM; n++) {
    float deliveries = lane->deliveries[n] += delivered[n], used = lane->used[n] += attempts[n];
    lane->recent_deliveries[n] = 0.7f * lane->recent_deliveries[n] + delivered[n];
    lane->recent_used[n] = 0.7f * lane->recent_used[n] + attempts[n];
    blocks[2][n] = deliveries / t;
    blocks[3][n] = used / t;
    blocks[4][n] = (deliveries + 1) / (used + 2);
    blocks[5][n] = (lane->recent_deliveries[n] + blocks[4][n]) / (lane->recent_used[n] + 1);
    blocks[6][n] = log_marginal(net, n, (deliveries + 0.5f) / (t + 1));
    blocks[7][n] = 1;
    blocks[8][n] = 0;
    total += utility(net, n, blocks[2][n]);
  }
  for (int b = 0; b < 9; b++) memcpy(seen + b * CLIENTS, blocks[b], CLIENTS * sizeof(float));
  seen[PERIOD_FEATURES - 1] = logf(1 + t);
  float before = lane->so_far;
  return (lane->so_far = t * total) - before;
}

void step_periods(int count, PeriodLane* lanes, const Network* net, const float* actions, float* observations,
                  float* rewards) {
  for (int i = 0; i < count; i++)
    rewards[i] = play_period(lanes + i, net, actions + i * CLIENTS, observations + i * PERIOD_FEATURES);
}

typedef struct {
  float deliveries[FLOWS], used[FLOWS], recent_deliveries[FLOWS], recent_used[FLOWS];
  float begun[FLOWS], until[FLOWS], left[FLOWS], packets[FLOWS], backlog[FLOWS];
  float slots, so_far;
} SlotLane;

static inline float is_zero(float whole) { return fmaxf(1 - fabsf(whole), 0); }

// A flow has at most two packets, all offsets are 0, and one draw decides a slot's arrivals.
static inline float play_slot(SlotLane* restrict lane, const Network* restrict net, int chosen,
                              float (*restrict blocks)[FLOWS]) {
  int tried = lane->packets[chosen] > 0, success = tried & (uniform() < net->reliability[chosen]);
  if (lane->slots == HORIZON * PERIOD) memset(lane, 0, sizeof *lane);
  int slot = (int)(lane->slots += 1) % PERIOD;
  float t = lane->slots / PERIOD, decay = slot ? 1 : 0.7f, coin = uniform(), total = 0;
#pragma GCC ivdep
  for (int n = 0; n < FLOWS; n++) {
    float cycle = net->cycle[n], deadline = net->deadline[n], backlog = lane->backlog[n];
    // Flags are 0 or 1 and come from arithmetic, since a branch would keep the loop from vectorising.
    float left = lane->left[n] - 1, until = lane->until[n] - 1, own = is_zero(n - chosen);
    float attempt = own * tried, sent = own * success;
    float gone = fmaxf(sent, is_zero(left)), kept = lane->packets[n] - gone;
    float starts = is_zero(fmaxf(until, 0)), arrives = starts * (coin < net->arrival[n]);
    float older = fminf(kept, 1) * (backlog + gone * (1 - backlog));
    float deliveries = lane->deliveries[n] += sent, used = lane->used[n] += attempt;
    float begun = lane->begun[n] += starts, estimate = (deliveries + 1) / (used + 2);
    lane->recent_deliveries[n] = (lane->recent_deliveries[n] + sent) * decay + 1e-20f;
    lane->recent_used[n] = (lane->recent_used[n] + attempt) * decay + 1e-20f;
    blocks[0][n] = attempt;
    blocks[1][n] = sent;
    blocks[2][n] = deliveries / fmaxf(begun - starts, 1);
    blocks[3][n] = used / fmaxf(t, 1);
    blocks[4][n] = estimate;
    blocks[5][n] = (lane->recent_deliveries[n] + estimate) / (lane->recent_used[n] + 1);
    blocks[6][n] = log_marginal(net, n, fminf((deliveries + 0.5f) / fmaxf(begun, 1), 1));
    blocks[7][n] = lane->packets[n] = kept + arrives;
    blocks[8][n] = 0;
    blocks[9][n] = lane->left[n] =
        fminf(kept, 1) * (left + gone * cycle) + is_zero(kept) * arrives * deadline;
    blocks[10][n] = lane->until[n] = fmaxf(until, starts * cycle);
    blocks[11][n] = lane->backlog[n] = older * (1 + starts) + arrives;
    blocks[12][n] = cycle;
    blocks[13][n] = deadline;
    blocks[14][n] = net->arrival[n];
    total += utility(net, n, blocks[2][n]);
  }
  blocks[15][0] = slot;
  blocks[15][1] = logf(1 + t);
  float before = lane->so_far;
  return (lane->so_far = t * total) - before;
}

void step_slots(int count, SlotLane* lanes, const Network* net, const int64_t* actions, float* observations,
                float* rewards) {
  for (int i = 0; i < count; i++)
    rewards[i] =
        play_slot(lanes + i, net, (int)actions[i], (float (*)[FLOWS])(observations + i * SLOT_FEATURES));
}
